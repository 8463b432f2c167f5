#define _CRT_RAND_S /* makes Windows' stdlib.h declare rand_s */
#include "system.h"

#include <time.h>

#ifdef _WIN32

#include <process.h>

bool system_entropy(uint64_t words[4]) {
    for (int i = 0; i < 4; i++) {
        unsigned high, low;
        if (rand_s(&high) || rand_s(&low)) return false;
        words[i] = (uint64_t)high << 32 | low;
    }
    return true;
}

uint64_t system_time_and_process(void) {
    return (uint64_t)time(NULL) << 30 ^ (uint64_t)clock() ^ (uint64_t)_getpid() << 40;
}

__declspec(dllimport) int __stdcall SwitchToThread(void);

void system_yield(void) { SwitchToThread(); }

/* Windows has no fork. */
void system_once_per_process(void (*task)(void)) {
    static atomic_flag busy = ATOMIC_FLAG_INIT;
    static bool done;
    while (atomic_flag_test_and_set(&busy)) continue;
    if (!done) task();
    done = true;
    atomic_flag_clear(&busy);
}

#else

#include <pthread.h>
#include <sched.h>
#include <unistd.h>
#ifdef __APPLE__
#include <dlfcn.h>
#include <sys/random.h>
#endif

bool system_entropy(uint64_t words[4]) { return getentropy(words, 4 * sizeof *words) == 0; }

uint64_t system_time_and_process(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec << 30 ^ (uint64_t)now.tv_nsec ^ (uint64_t)getpid() << 40;
}

void system_yield(void) { sched_yield(); }

static _Atomic(void (*)(void)) process_task;

static void start_process_task(void) {
    void (*task)(void) = process_task;
    task();
    pthread_atfork(NULL, NULL, task);
#ifdef __APPLE__
    /* SQLite unloads an extension with its connection, which would leave the fork handler
     * dangling. So the library holds on to itself. On Linux a linker option does that. */
    Dl_info self;
    if (dladdr((void *)task, &self)) dlopen(self.dli_fname, RTLD_LAZY | RTLD_LOCAL);
#endif
}

void system_once_per_process(void (*task)(void)) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    process_task = task;
    pthread_once(&once, start_process_task);
}

#endif
