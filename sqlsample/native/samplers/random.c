#include "random.h"

#include <pthread.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

/* Stream number i is a scrambling of i under the process's 256-bit key. */
static _Atomic uint64_t key[4], streams;

static uint64_t scramble(uint64_t x) { /* the SplitMix64 finalizer */
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

static void set_key(const uint64_t words[4]) {
    for (int i = 0; i < 4; i++) key[i] = words[i];
    streams = 0;
}

static void key_from_system(void) {
    uint64_t words[4];
    if (getentropy(words, sizeof words) != 0) { /* a sandbox may forbid the call */
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        uint64_t x = scramble((uint64_t)now.tv_sec << 30 ^ (uint64_t)now.tv_nsec) ^ getpid();
        for (int i = 0; i < 4; i++) words[i] = x = scramble(x + 1);
    }
    set_key(words);
}

static void prepare(void) {
    key_from_system();
    pthread_atfork(NULL, NULL, key_from_system);
}

void rng_prepare(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, prepare);
}

EXPORT void sqlsample_seed(const uint64_t words[4]) {
    rng_prepare();
    set_key(words);
}

Rng rng_fresh(void) {
    uint64_t offset = streams++ * 0x9e3779b97f4a7c15;
    Rng rng;
    for (int i = 0; i < 4; i++) rng.s[i] = scramble(key[i] + offset);
    return rng;
}
