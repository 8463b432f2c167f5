#include "random.h"

#include "system.h"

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
    if (!system_entropy(words)) {
        uint64_t x = system_time_and_process();
        for (int i = 0; i < 4; i++) words[i] = x = scramble(x + 1);
    }
    set_key(words);
}

void rng_prepare(void) { system_once_per_process(key_from_system); }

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
