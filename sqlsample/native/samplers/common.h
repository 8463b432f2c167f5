/* What every file of the library needs. Include it first. */
#pragma once
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE

#include <math.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Keys and values are read as little-endian. Other machines use the Python backend."
#endif

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

typedef __int128 Wide;
typedef unsigned __int128 UnsignedWide;

INLINE uint64_t rotate(uint64_t x, int bits) { return x << bits | x >> (64 - bits); }
INLINE uint64_t lesser(uint64_t a, uint64_t b) { return a < b ? a : b; }

/* -1, 0 or 1. */
#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

/* Reads a value of the given type from memory that may not be aligned. */
#define LOAD(type, from) (*(type *)memcpy(&(type){0}, (from), sizeof(type)))

/* An integer that sorts as the double does, with -0.0 before 0.0. */
INLINE int64_t sortable(double x) {
    int64_t bits = LOAD(int64_t, &x);
    return bits < 0 ? bits ^ INT64_MAX : bits;
}

INLINE double from_sortable(int64_t rank) {
    int64_t bits = rank < 0 ? rank ^ INT64_MAX : rank;
    return LOAD(double, &bits);
}

INLINE int compare_bytes(const void *a, size_t a_size, const void *b, size_t b_size) {
    int order = memcmp(a, b, lesser(a_size, b_size));
    return order ? order : ORDER(a_size, b_size);
}

/* How many bytes of UTF-8 text, up to `most`, can be shown without cutting a character. */
INLINE size_t whole_characters(const char *text, size_t size, size_t most) {
    size_t shown = lesser(size, most);
    while (shown && shown < size && (text[shown] & 0xc0) == 0x80) shown--;
    return shown;
}
