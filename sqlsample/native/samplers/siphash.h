/* SipHash-1-3 (Aumasson and Bernstein), for hash tables whose keys a user chooses. XXH64 will not
 * do there: some long inputs collide whatever its seed. */
#pragma once
#include "common.h"

INLINE void sip_round(uint64_t v[4]) {
    v[0] += v[1], v[1] = rotate(v[1], 13) ^ v[0], v[0] = rotate(v[0], 32);
    v[2] += v[3], v[3] = rotate(v[3], 16) ^ v[2];
    v[0] += v[3], v[3] = rotate(v[3], 21) ^ v[0];
    v[2] += v[1], v[1] = rotate(v[1], 17) ^ v[2], v[2] = rotate(v[2], 32);
}

INLINE void sip_absorb(uint64_t v[4], uint64_t word) {
    v[3] ^= word;
    sip_round(v);
    v[0] ^= word;
}

INLINE uint64_t siphash(const uint8_t *at, size_t size, const uint64_t key[2]) {
    uint64_t v[4] = {key[0] ^ 0x736f6d6570736575, key[1] ^ 0x646f72616e646f6d,
                     key[0] ^ 0x6c7967656e657261, key[1] ^ 0x7465646279746573};
    uint64_t last = (uint64_t)size << 56;
    for (; size >= 8; size -= 8, at += 8) sip_absorb(v, LOAD(uint64_t, at));
    for (size_t i = 0; i < size; i++) last |= (uint64_t)at[i] << 8 * i;
    sip_absorb(v, last);
    v[2] ^= 0xff;
    for (int i = 0; i < 3; i++) sip_round(v);
    return v[0] ^ v[1] ^ v[2] ^ v[3];
}
