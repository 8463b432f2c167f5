/* Weighted and keyed sampling: the twins of core/weighted.py and core/keyed.py.
 *
 * Both keep the k entries of lowest rank. Candidates pile up behind a sorted prefix, and are
 * sorted in when they are as many. Between sorts the cutoff is too high, which costs a few
 * copies and changes no result. */
#include "samplers.h"

enum { SLACK = 2 };

static int by_rank(const void *a, const void *b) {
    return ORDER(((const Entry *)a)->rank, ((const Entry *)b)->rank);
}

static void sort_entries(Entry *entries, size_t count) {
    if (count > 32) {
        qsort(entries, count, sizeof(Entry), by_rank);
        return;
    }
    for (size_t i = 1; i < count; i++) { /* several times faster for many small groups */
        Entry entry = entries[i];
        size_t j = i;
        for (; j && entries[j - 1].rank > entry.rank; j--) entries[j] = entries[j - 1];
        entries[j] = entry;
    }
}

/* Of two values with one key the lesser stays, whichever came first. */
static void keep_lesser(const Source *source, Cell *held, Cell rival) {
    if (source->compare(source, &rival, held) < 0) {
        cell_release(source->arena, held);
        *held = rival;
    } else {
        cell_release(source->arena, &rival);
    }
}

void ranked_settle(State *state, const Source *source, bool keyed) {
    if (state->sorted == state->length) return;
    Entry *entries = state->items;
    sort_entries(entries, state->length);
    uint32_t k = state_k(state), kept = 0;
    for (uint32_t i = 0; i < state->length; i++) {
        if (keyed && kept && entries[i].rank == entries[kept - 1].rank)
            keep_lesser(source, &entries[kept - 1].cell, entries[i].cell);
        else if (kept < k) entries[kept++] = entries[i];
        else cell_release(source->arena, &entries[i].cell);
    }
    state->length = state->sorted = kept;
    if (!keyed && kept == k) state->root = exp(from_sortable(entries[k - 1].rank) / 2);
}

/* Takes ownership of the cell, on failure too. */
static bool keep(State *state, const Source *source, Entry entry, bool keyed) {
    Entry *twin = NULL;
    if (keyed && state->sorted)
        twin = bsearch(&entry, state->items, state->sorted, sizeof(Entry), by_rank);
    if (twin) {
        keep_lesser(source, &twin->cell, entry.cell);
        return true;
    }
    uint64_t most = 2 * (uint64_t)state_k(state) + SLACK;
    if (!state_reserve(state, source->arena, state->length + 1, most, sizeof(Entry))) {
        cell_release(source->arena, &entry.cell);
        return false;
    }
    ((Entry *)state->items)[state->length++] = entry;
    if (state->length >= 2 * state->sorted + SLACK) ranked_settle(state, source, keyed);
    return true;
}

void weighted_start(State *state) { state->root = INFINITY; }

bool weighted_offer(State *state, Source *source, uint64_t row, double weight) {
    if (weight == 0 || state_k(state) == 0) return true;
    if (weighted_pass(&state->budget, state->root, weight)) return true;
    double hazard = weight * state->root * state->root;
    double exponential = -log1p(rng_unit(&source->rng) * expm1(-hazard)); /* given E < hazard */
    Entry entry = {.rank = sortable(log(exponential) - log(weight))};
    state->budget = -log(rng_unit(&source->rng));
    return source->copy(source, row, &entry.cell) && keep(state, source, entry, false);
}

void keyed_start(State *state, int64_t seed) {
    state->seed = seed;
    state->hash_seed = hash_seed_of(seed);
}

bool keyed_offer(State *state, Source *source, uint64_t row, int64_t rank) {
    if (state_k(state) == 0 || rank > ranked_cutoff(state)) return true;
    Entry entry = {.rank = rank};
    return source->copy(source, row, &entry.cell) && keep(state, source, entry, true);
}

bool ranked_combine(State *state, Source *source, const State *other, bool keyed) {
    if (!keyed) state->budget = -log(rng_unit(&source->rng));
    const Entry *from = other->items;
    for (uint32_t i = 0; i < other->length; i++) {
        if (from[i].rank > ranked_cutoff(state)) continue;
        if (!keep(state, source, (Entry){from[i].rank, cell_share(&from[i].cell)}, keyed))
            return false;
    }
    return true;
}
