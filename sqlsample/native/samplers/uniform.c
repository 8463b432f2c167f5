/* Algorithm R with exact skipping and merging: the twin of core/uniform.py. */
#include "samplers.h"

#define NEVER UINT64_MAX

bool state_reserve(State *state, Arena *arena, uint64_t needed, uint64_t most, size_t size) {
    if (needed <= state->room) return true;
    uint64_t room = lesser(most, needed < 8 ? 8 : 2 * needed);
    void *grown = arena_reallocate(arena, state->items, state->room * size, room * size);
    if (!grown) return false;
    state->items = grown;
    state->room = (uint32_t)room;
    return true;
}

/* A geometric jump at the rate k/(t+1), thinned to k/u. */
uint64_t next_entry(uint64_t k, uint64_t t, Rng *rng) {
    if (k == 0) return NEVER;
    if (t < k) return t + 1;
    while (t < DENSE * k)
        if (rng_below(rng, ++t) < k) return t;
    while (t < INT64_MAX) {
        uint64_t first = t + 1;
        double gap = log(rng_unit(rng)) / log1p(-(double)k / (double)first);
        if (gap >= 0x1p63) break;
        t = first + (uint64_t)gap;
        if (rng_below(rng, t) < first) return t;
    }
    return NEVER;
}

/* One step of the inside-out Fisher-Yates shuffle. There must be room. */
static void insert(State *state, Cell cell, Rng *rng) {
    Cell *cells = state->items;
    uint64_t last = state->length++, slot = rng_below(rng, last + 1);
    if (slot != last) cells[last] = cells[slot];
    cells[slot] = cell;
}

bool uniform_feed(State *state, Source *source, uint64_t first, uint64_t count) {
    uint64_t k = state_k(state), before = state->seen, end = before + count;
    Rng *rng = &source->rng;
    if (!state_reserve(state, source->arena, lesser(k, end), k, sizeof(Cell))) return false;
    if (!state->due) state->due = next_entry(k, before, rng);
    for (; state->due <= end; state->due = next_entry(k, state->due, rng)) {
        Cell cell;
        if (!source->copy(source, first + (state->due - before - 1), &cell)) return false;
        if (state->length < k) {
            insert(state, cell, rng);
        } else {
            Cell *slot = (Cell *)state->items + rng_below(rng, k);
            cell_release(source->arena, slot);
            *slot = cell;
        }
        state->seen = state->due;
    }
    state->seen = end;
    return true;
}

uint64_t hypergeometric(uint64_t total, uint64_t marked, uint64_t draws, Rng *rng) {
    if (draws == total) return marked;
    uint64_t fewer = lesser(draws, marked), more = draws + marked - fewer, hits = 0;
    for (uint64_t drawn = 0; drawn < fewer; drawn++)
        hits += rng_below(rng, total - drawn) < more - hits;
    return hits;
}

/* Counts n more rows, and frees the slots that they win. Returns how many, or -1. */
static int64_t give_way(State *state, Source *source, uint64_t n) {
    uint64_t k = state_k(state), total = state->seen + n, size = lesser(k, total);
    if (!state_reserve(state, source->arena, size, k, sizeof(Cell))) return -1;
    uint64_t theirs = state->seen ? hypergeometric(total, n, size, &source->rng) : size;
    Cell *cells = state->items;
    while (state->length > size - theirs) cell_release(source->arena, &cells[--state->length]);
    state->seen = total;
    state->due = 0;
    return (int64_t)theirs;
}

bool uniform_merge(State *state, Source *source, uint64_t first, uint64_t length, uint64_t n) {
    int64_t needed = give_way(state, source, n);
    /* The part may be in any order, so choose from it by selection sampling. */
    for (uint64_t i = 0; needed > 0; i++) {
        if (rng_below(&source->rng, length - i) >= (uint64_t)needed) continue;
        Cell cell;
        if (!source->copy(source, first + i, &cell)) return false;
        insert(state, cell, &source->rng);
        needed--;
    }
    return needed == 0;
}

bool uniform_combine(State *state, Source *source, const State *other) {
    int64_t theirs = give_way(state, source, other->seen);
    /* A state is in random order, so a prefix of it is a fair choice, and already shuffled. */
    const Cell *from = other->items;
    Cell *cells = state->items;
    bool empty = state->length == 0;
    for (int64_t i = 0; i < theirs; i++) {
        if (empty) cells[state->length++] = cell_share(&from[i]);
        else insert(state, cell_share(&from[i]), &source->rng);
    }
    return theirs >= 0;
}
