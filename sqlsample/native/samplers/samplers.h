/* The samplers of core, which has the proofs. They know no database.
 *
 * Each has an inline test that passes over a row at the cost of a few instructions, and a
 * function for the rare row that may enter. Those return false when they fail. */
#pragma once
#include "cell.h"
#include "hash.h"
#include "random.h"

/* How a sampler reaches the engine's rows. The glue embeds it in a struct of its own. */
typedef struct Source Source;
struct Source {
    bool (*copy)(Source *, uint64_t row, Cell *);
    int (*compare)(const Source *, const Cell *, const Cell *);
    Rng rng;
    Arena *arena; /* of the samples */
};

typedef struct {
    int64_t rank;
    Cell cell;
} Entry;

/* One group's state. It starts zeroed. DuckDB moves states, so one never points into itself. */
typedef struct {
    union {
        struct { uint64_t seen, due; };             /* uniform; due is 0 until it is drawn */
        struct { double budget, root; };            /* weighted */
        struct { uint64_t hash_seed; int64_t seed; }; /* keyed */
    };
    uint32_t k_plus_one; /* 0 before the first row */
    uint32_t length, room;
    uint32_t sorted; /* ranked: how many leading entries are in order and distinct */
    void *items;     /* Cells if uniform, Entries if ranked */
} State;

INLINE uint32_t state_k(const State *state) { return state->k_plus_one - 1; }

/* Makes room for `needed` items of `size` bytes, growing to no more than `most`. */
bool state_reserve(State *, Arena *, uint64_t needed, uint64_t most, size_t size);

/* Uniform: Algorithm R. */

/* Before row DENSE * k, testing each row is cheaper than the two logarithms of a jump. */
enum { DENSE = 16 };

/* The number of the first row after row `seen` to enter. */
uint64_t next_entry(uint64_t k, uint64_t seen, Rng *);

/* How many marked items turn up in `draws` draws from `total`, without replacement. */
uint64_t hypergeometric(uint64_t total, uint64_t marked, uint64_t draws, Rng *);

INLINE bool uniform_pass(State *state) {
    if (UNLIKELY(state->seen + 1 >= state->due)) return false;
    state->seen++;
    return true;
}

/* Takes `count` consecutive rows, copying only those that enter. */
bool uniform_feed(State *, Source *, uint64_t first, uint64_t count);

/* Takes n rows, given a fair sample of them as `length` rows, which it copies in order. */
bool uniform_merge(State *, Source *, uint64_t first, uint64_t length, uint64_t n);
bool uniform_combine(State *, Source *, const State *other);

/* Which item of a sample of n rows is the next draw with replacement. `used` starts at 0. */
INLINE uint64_t next_choice(uint64_t n, uint64_t *used, Rng *rng) {
    uint64_t position = rng_below(rng, n);
    return position < *used ? position : (*used)++;
}

/* Ranked: the k entries of lowest rank, which is an arrival time or the hash of a key. */

/* No row of higher rank can be in the sample. */
INLINE int64_t ranked_cutoff(const State *state) {
    if (state->sorted < state_k(state)) return INT64_MAX;
    return state->sorted ? ((Entry *)state->items)[state->sorted - 1].rank : INT64_MIN;
}

INLINE bool weighted_pass(double *budget, double root, double weight) {
    double hazard = weight * root * root;
    if (UNLIKELY(!(weight >= 0 && hazard < *budget))) return false; /* NaN ends here too */
    *budget -= hazard;
    return true;
}

INLINE uint64_t hash_seed_of(int64_t seed) { return xxh64(&seed, sizeof seed, 42); }

/* The value of RANDOM_BY: the top 52 bits of the rank, counted from the lowest rank. */
INLINE double rank_as_unit(int64_t rank) {
    return ((double)(int64_t)(((uint64_t)rank ^ (uint64_t)1 << 63) >> 12) + 0.5) * 0x1p-52;
}

INLINE int64_t keyed_rank(const State *state, const void *key, size_t size) {
    return (int64_t)xxh64(key, size, state->hash_seed);
}

void weighted_start(State *);
bool weighted_offer(State *, Source *, uint64_t row, double weight);
void keyed_start(State *, int64_t seed);
bool keyed_offer(State *, Source *, uint64_t row, int64_t rank);
bool ranked_combine(State *, Source *, const State *other, bool keyed);

/* Leaves the sample, and nothing else, in order. */
void ranked_settle(State *, const Source *, bool keyed);
