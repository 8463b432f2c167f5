#include "small.h"

/* The other state holds every row that it saw, so offer them as rows. */
INLINE void take_rows(Small *state, const Small *other, Shape shape, Source *source) {
    Rng *rng = &source->rng;
    for (uint64_t i = 0; i < other->seen; i++) {
        if (small_pass(state)) continue;
        if (shape.words) {
            small_offer_word(state, shape.k, small_words(other)[i], rng);
        } else {
            uint64_t slot = small_slot(state, shape.k, rng);
            if (slot < shape.k)
                small_place_cell(state, shape.k, slot, cell_share(&small_cells(other)[i]),
                                 source->arena);
        }
    }
}

/* As uniform_combine, for another state that is full: a hypergeometric number of its items take
 * the place of as many of ours, and are shuffled in. */
static void take_sample(Small *state, const Small *other, Shape shape, Source *source) {
    Rng *rng = &source->rng;
    uint64_t k = shape.k, total = state->seen + other->seen;
    uint64_t theirs = hypergeometric(total, other->seen, k, rng), ours = k - theirs;
    if (!shape.words)
        for (uint64_t i = ours; i < lesser(k, state->seen); i++)
            cell_release(source->arena, &small_cells(state)[i]);
    for (uint64_t i = 0; i < theirs; i++) {
        uint64_t last = ours + i, slot = rng_below(rng, last + 1);
        if (shape.words) {
            small_words(state)[last] = small_words(state)[slot];
            small_words(state)[slot] = small_words(other)[i];
        } else {
            small_cells(state)[last] = small_cells(state)[slot];
            small_cells(state)[slot] = cell_share(&small_cells(other)[i]);
        }
    }
    *state = (Small){.seen = total};
}

INLINE void combine(Small **states, Small *const *others, uint64_t count, Shape shape,
                    Source *source) {
    enum { AHEAD = 16 };
    for (uint64_t i = 0; i < count; i++) {
        __builtin_prefetch(states[lesser(i + AHEAD, count - 1)], 1);
        if (others[i]->seen <= shape.k) take_rows(states[i], others[i], shape, source);
        else take_sample(states[i], others[i], shape, source);
    }
}

void small_combine(Small **states, Small *const *others, uint64_t count, Shape shape,
                   Source *source) {
    if (shape.words) combine(states, others, count, (Shape){shape.k, true}, source);
    else combine(states, others, count, (Shape){shape.k, false}, source);
}

void small_release(Small *state, Shape shape, Arena *arena) {
    if (!shape.words)
        for (uint64_t i = 0; i < lesser(shape.k, state->seen); i++)
            cell_release(arena, &small_cells(state)[i]);
    *state = (Small){0};
}
