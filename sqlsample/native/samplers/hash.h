/* XXH64, written from its specification. The tests compare it with the xxhash package. */
#pragma once
#include "common.h"

static const uint64_t P1 = 0x9e3779b185ebca87, P2 = 0xc2b2ae3d27d4eb4f, P3 = 0x165667b19e3779f9,
                      P4 = 0x85ebca77c2b2ae63, P5 = 0x27d4eb2f165667c5;

INLINE uint64_t hash_round(uint64_t lane, uint64_t word) {
    return rotate(lane + word * P2, 31) * P1;
}

/* Inlined, so that a constant size leaves only the steps which that size needs. */
INLINE uint64_t xxh64(const void *data, size_t size, uint64_t seed) {
    const uint8_t *at = data;
    size_t left = size;
    uint64_t h = seed + P5;
    if (left >= 32) {
        uint64_t lane[4] = {seed + P1 + P2, seed + P2, seed, seed - P1};
        for (; left >= 32; left -= 32)
            for (int i = 0; i < 4; i++, at += 8) lane[i] = hash_round(lane[i], LOAD(uint64_t, at));
        h = rotate(lane[0], 1) + rotate(lane[1], 7) + rotate(lane[2], 12) + rotate(lane[3], 18);
        for (int i = 0; i < 4; i++) h = (h ^ hash_round(0, lane[i])) * P1 + P4;
    }
    h += size;
    for (; left >= 8; left -= 8, at += 8)
        h = rotate(h ^ hash_round(0, LOAD(uint64_t, at)), 27) * P1 + P4;
    for (; left >= 4; left -= 4, at += 4) h = rotate(h ^ LOAD(uint32_t, at) * P1, 23) * P2 + P3;
    for (; left; left--, at++) h = rotate(h ^ *at * P5, 11) * P1;
    h = (h ^ h >> 33) * P2;
    h = (h ^ h >> 29) * P3;
    return h ^ h >> 32;
}
