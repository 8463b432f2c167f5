/* Algorithm R for a small k that is known before the first row, which is how many groups are
 * usually sampled. The whole sample lies inside the engine's state, so nothing is allocated, and
 * the state is as narrow as it can be, because a parallel GROUP BY spends its time moving states.
 *
 * The items are cells, or plain 8-byte words where the values fit in those. As in uniform.c they
 * are in uniformly random order at all times. */
#pragma once
#include "samplers.h"

/* The most bytes of items. A heap block and the State that points to it take more than this. */
enum { SMALL_ROOM = 128 };

/* It starts zeroed. min(k, seen) items follow it. */
typedef struct {
    uint64_t seen;
    uint64_t due; /* the next row to enter; if it is not above `seen`, that is not drawn yet */
} Small;

typedef struct {
    uint32_t k;
    bool words;
} Shape;

INLINE size_t small_item_size(Shape shape) { return shape.words ? sizeof(uint64_t) : sizeof(Cell); }
INLINE uint64_t *small_words(const Small *state) { return (uint64_t *)(state + 1); }
INLINE Cell *small_cells(const Small *state) { return (Cell *)(state + 1); }

/* Counts a row. If the result is false the row may enter, and must be offered. */
INLINE bool small_pass(Small *state) { return !UNLIKELY(++state->seen >= state->due); }

/* Passes over as many of `count` rows as it can, and returns how many. If that is not all of
 * them, the next is counted too, and must be offered. */
INLINE uint64_t small_skip(Small *state, uint64_t count) {
    uint64_t passed = state->due > state->seen ? lesser(count, state->due - state->seen - 1) : 0;
    state->seen += passed < count ? passed + 1 : passed;
    return passed;
}

/* The slot that the row just counted takes, or k or more if it does not enter. A row that is due
 * enters for certain. Any other gets the textbook's draw, which is also the step of the
 * inside-out shuffle while the sample fills. */
INLINE uint64_t small_slot(Small *state, uint64_t k, Rng *rng) {
    uint64_t slot = rng_below(rng, state->seen == state->due ? k : state->seen);
    if (UNLIKELY(state->seen >= DENSE * k)) {
        Rng lent = *rng; /* so that the caller's can stay in registers */
        state->due = next_entry(k, state->seen, &lent);
        *rng = lent;
    }
    return slot;
}

/* Without branches: which rows enter is random, so the processor would often guess wrong. */
INLINE void small_offer_word(Small *state, uint64_t k, uint64_t word, Rng *rng) {
    uint64_t *words = small_words(state), unused = 0, slot = small_slot(state, k, rng);
    uint64_t *taken = slot < k ? &words[slot] : &unused;
    uint64_t *moved = state->seen <= k ? &words[state->seen - 1] : &unused;
    *moved = *taken;
    *taken = word;
}

/* Puts the row just counted in its slot, and takes ownership of the cell. */
INLINE void small_place_cell(Small *state, uint64_t k, uint64_t slot, Cell cell, Arena *arena) {
    Cell *cells = small_cells(state);
    if (state->seen <= k) cells[state->seen - 1] = cells[slot];
    else cell_release(arena, &cells[slot]);
    cells[slot] = cell;
}

INLINE bool small_offer_cell(Small *state, uint64_t k, Source *source, uint64_t row, Rng *rng) {
    uint64_t slot = small_slot(state, k, rng);
    if (slot >= k) return true;
    Cell cell;
    if (!source->copy(source, row, &cell)) {
        state->seen--; /* so that no item is counted that is not there */
        return false;
    }
    small_place_cell(state, k, slot, cell, source->arena);
    return true;
}

/* Takes the rows of each of `others` into the state at the same position. Those stay as they are. */
void small_combine(Small **states, Small *const *others, uint64_t count, Shape, Source *);

void small_release(Small *, Shape, Arena *);
