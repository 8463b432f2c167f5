/* Random numbers: xoshiro256++ (Blackman and Vigna). */
#pragma once
#include "common.h"

typedef struct {
    uint64_t s[4];
} Rng;

/* Keys the process from the system, once, and again in each forked child. */
void rng_prepare(void);

/* A stream that no other call, thread or process gets. */
Rng rng_fresh(void);

INLINE uint64_t rng_bits(Rng *rng) {
    uint64_t *s = rng->s, result = rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = rotate(s[3], 45);
    return result;
}

/* Exactly uniform on 0 .. n-1: Lemire's multiplication, rejecting the uneven remainder. */
INLINE uint64_t rng_below(Rng *rng, uint64_t n) {
    UnsignedWide product;
    do product = (UnsignedWide)rng_bits(rng) * n;
    while (UNLIKELY((uint64_t)product < n) && (uint64_t)product < -n % n);
    return (uint64_t)(product >> 64);
}

/* Uniform on (0, 1), both ends excluded. */
INLINE double rng_unit(Rng *rng) { return ((double)(rng_bits(rng) >> 12) + 0.5) * 0x1p-52; }
