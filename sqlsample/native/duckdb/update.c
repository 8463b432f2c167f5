/* The way of a batch of DuckDB's rows into their states.
 *
 * add_row is complete. The skims are shortcuts for a constant k and seed: they pass over rows
 * that cannot enter, and the flags they take are constants once they are inlined. */
#include "batch.h"

static bool open_arguments(Batch *batch, Handle info) {
    const Plan *plan = batch->plan;
    const Function *aggregate = &FUNCTIONS[plan->kind];
    int needed = plan->small_k ? 1 : aggregate->most;
    for (int i = 0; i < needed; i++) {
        Rule parameter = aggregate->parameters[i];
        uint32_t node = plan->nodes[LIST_NODE].span + i - 1;
        if (parameter == RULE_X) node = VALUE_NODE;
        if (parameter == RULE_SAMPLE) node = LIST_NODE;
        Column *column = &batch->columns[node];
        Handle vector;
        if (duckdb.update_get_arg(info, i, &vector, batch->error) ||
            !column_open(column, &plan->nodes[node], vector, batch->error))
            return false;
        if (i == 0) batch->value = column;
        else if (parameter == RULE_K) batch->k = column;
        else if (parameter == RULE_SEED) batch->seed = column;
        else batch->extra = column;
    }
    return true;
}

static Argument argument(const Column *column, uint64_t row, int64_t otherwise, char *scratch) {
    return column ? column_argument(column, row, scratch) : integer_argument(otherwise);
}

static bool configure(Batch *batch, uint64_t row) {
    return aggregate_configure(&batch->call, batch->states[row], argument(batch->k, row, 1, NULL),
                               argument(batch->seed, row, 0, NULL));
}

static bool add_part(Batch *batch, uint64_t row, Argument n) {
    if (!column_open_children(batch->value, batch->error)) return false;
    ListEntry part = LOAD(ListEntry, column_at(batch->value, row, sizeof part));
    for (uint64_t i = 0; i < part.length; i++)
        if (column_is_null(batch->value + 1, part.offset + i))
            return call_reject(&batch->call, RULE_SAMPLE, (Argument){.type = ARG_NULL});
    return aggregate_add_part(&batch->call, batch->states[row], part.offset, part.length, n);
}

/* Handles any row. */
static bool add_row(Batch *batch, uint64_t row) {
    char scratch[36];
    Kind kind = batch->call.kind;
    if (column_is_null(batch->value, row)) return true;
    Argument extra = argument(batch->extra, row, 0, scratch);
    if (is_ranked(kind) && extra.type == ARG_NULL) return true;
    if (!configure(batch, row)) return false;
    if (kind == MERGE) return add_part(batch, row, extra);
    return aggregate_add(&batch->call, batch->states[row], row, extra);
}

static bool is_skipped(const Batch *batch, uint64_t row) {
    return column_is_null(batch->value, row) || (batch->extra && column_is_null(batch->extra, row));
}

enum { BLOCK = 512, AHEAD = 32 };

/* First counts rows, setting aside those that are due. A state stands still at its due row, so
 * its later rows are set aside as well and keep their order. Then takes those rows, having asked
 * for all their memory at once. `young` states are a sign of more groups than the cache holds. */
INLINE bool skim_uniform(Batch *batch, uint64_t row, uint32_t k_plus_one, bool nulls, bool young) {
    State **states = batch->states;
    const Column value = *batch->value;
    size_t width = value.node->form == BYTES ? sizeof(String) : value.node->width;
    while (row < batch->count) {
        uint32_t aside[BLOCK], found = 0;
        uint64_t end = lesser(batch->count, row + BLOCK);
#pragma GCC unroll 4
        for (; row < end; row++) {
            if (nulls && column_is_null(&value, row)) continue;
            State *state = states[row];
            if (young) __builtin_prefetch(states[lesser(row + AHEAD, end - 1)], 1);
            if (UNLIKELY(state->k_plus_one != k_plus_one || !uniform_pass(state)))
                aside[found++] = (uint32_t)row;
        }
        for (uint32_t i = 0; i < found; i++) {
            if (is_flat(value.node)) __builtin_prefetch(column_at(&value, aside[i], width));
            __builtin_prefetch(states[aside[i]]->items);
        }
        for (uint32_t i = 0; i < found; i++) {
            State *state = states[aside[i]];
            if (!state->k_plus_one) state->k_plus_one = k_plus_one;
            bool added = state->k_plus_one == k_plus_one
                             ? uniform_feed(state, &batch->call.source, aside[i], 1)
                             : add_row(batch, aside[i]);
            if (!added) return false;
        }
    }
    return true;
}

/* How to read a weight or a key. */
typedef struct {
    Kind kind;
    Node node;
    double unit; /* of a decimal */
} Reading;

INLINE double weight_at(const Column *extra, uint64_t row, Reading how) {
    const uint8_t *at = column_at(extra, row, how.node.width);
    if (how.node.form == FLOAT) return load_real(&how.node, at);
    return (double)(int64_t)load_integer(&how.node, at) / how.unit;
}

INLINE int64_t rank_at(const State *state, const Column *extra, uint64_t row, Reading how) {
    if (how.node.form == BYTES) {
        Span key = column_span(extra, row);
        return keyed_rank(state, key.bytes, key.size);
    }
    int64_t key = (int64_t)load_integer(&how.node, column_at(extra, row, how.node.width));
    return keyed_rank(state, &key, sizeof key);
}

/* Passes over one state's rows from `row` on. Returns the first that may enter, or `end`. */
INLINE uint64_t pass_ranked(State *state, const Column *extra, uint64_t row, uint64_t end,
                            Reading how) {
    if (how.kind == WEIGHTED) {
        double budget = state->budget;
        while (row < end && weighted_pass(&budget, state->root, weight_at(extra, row, how))) row++;
        state->budget = budget;
    } else {
        int64_t cutoff = ranked_cutoff(state);
        while (row < end && rank_at(state, extra, row, how) > cutoff) row++;
    }
    return row;
}

/* `plain` means one state, no NULLs and rows in place. */
INLINE bool skim_ranked(Batch *batch, uint64_t row, bool plain, Kind kind, Form form, int width) {
    State **states = batch->states, model = *states[row];
    const Column value = *batch->value, extra = *batch->extra;
    const Column flat = {.view.data = extra.view.data};
    const Reading how = {kind, {form, width, 0, 1}, pow(10, extra.node->scale)};
    for (uint64_t count = batch->count; row < count; row++) {
        State *state = states[row];
        if (plain) {
            row = pass_ranked(state, &flat, row, count, how);
            if (row == count) break;
        } else {
            if (column_is_null(&value, row) || column_is_null(&extra, row)) continue;
            bool agrees = state->k_plus_one == model.k_plus_one &&
                          (kind != KEYED || state->seed == model.seed);
            if (agrees && pass_ranked(state, &extra, row, row + 1, how) > row) continue;
        }
        if (!add_row(batch, row)) return false;
    }
    return true;
}

static bool add_rows(Batch *batch, uint64_t row) {
    for (; row < batch->count; row++)
        if (!add_row(batch, row)) return false;
    return true;
}

/* The inner loop has no branch and several sums, so that it is vectorized well. */
INLINE bool all_equal(State *const *states, uint64_t count) {
    enum { LANES = 16 };
    uintptr_t first = (uintptr_t)states[0], differences[LANES] = {0}, any = 0;
    uint64_t row = 0;
    for (; row + LANES <= count; row += LANES)
        for (int i = 0; i < LANES; i++) differences[i] |= (uintptr_t)states[row + i] ^ first;
    for (; row < count; row++) any |= (uintptr_t)states[row] ^ first;
    for (int i = 0; i < LANES; i++) any |= differences[i];
    return !any;
}

#ifdef __x86_64__
__attribute__((target("avx2"))) static bool all_equal_avx2(State *const *states, uint64_t count) {
    return all_equal(states, count);
}
#endif

/* DuckDB passes a state for each row even when they are all the same. Finding that out is most of
 * the work of an ungrouped sample. Not by memcmp: Zig links its own, which goes a byte at a time. */
static bool has_one_state(const Batch *batch) {
    State **states = batch->states;
    if (states[batch->count / 2] != states[0]) return false;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) return all_equal_avx2(states, batch->count);
#endif
    return all_equal(states, batch->count);
}

/* Takes a row that a small state has counted and not passed over. */
INLINE bool offer_small(Batch *batch, const Column *value, Small *state, uint64_t row, Shape shape,
                        Rng *rng) {
    if (!shape.words) return small_offer_cell(state, shape.k, &batch->call.source, row, rng);
    uint64_t word = 0;
    copy_fixed(&word, column_at(value, row, value->node->width), value->node->width);
    small_offer_word(state, shape.k, word, rng);
    return true;
}

/* For states that most rows enter or are tested for. Young states are a sign of more groups than
 * the cache holds, so their memory is asked for early. */
INLINE bool skim_young(Batch *batch, Shape shape, bool nulls) {
    Small **states = (Small **)batch->states;
    const Column value = *batch->value;
    Rng rng = batch->call.source.rng;
    for (uint64_t row = 0, count = batch->count; row < count; row++) {
        const Small *soon = states[lesser(row + AHEAD, count - 1)];
        __builtin_prefetch(soon, 1);
        __builtin_prefetch((char *)(soon + 1) + shape.k * small_item_size(shape) - 1, 1);
        if (nulls && column_is_null(&value, row)) continue;
        if (!small_pass(states[row]) && !offer_small(batch, &value, states[row], row, shape, &rng))
            return false;
    }
    return true;
}

/* For states that most rows pass. Rows are counted and set aside as in skim_uniform. */
INLINE bool skim_old(Batch *batch, Shape shape) {
    Small **states = (Small **)batch->states;
    for (uint64_t row = 0; row < batch->count;) {
        uint32_t aside[BLOCK], found = 0;
#pragma GCC unroll 4
        for (uint64_t end = lesser(batch->count, row + BLOCK); row < end; row++) {
            Small *state = states[row];
            if (UNLIKELY(state->seen + 1 >= state->due)) aside[found++] = (uint32_t)row;
            else state->seen++;
        }
        for (uint32_t i = 0; shape.words && i < found; i++)
            __builtin_prefetch(column_at(batch->value, aside[i], batch->value->node->width));
        for (uint32_t i = 0; i < found; i++) {
            Small *state = states[aside[i]];
            if (!small_pass(state) &&
                !offer_small(batch, batch->value, state, aside[i], shape, &batch->call.source.rng))
                return false;
        }
    }
    return true;
}

INLINE bool update_small(Batch *batch, Shape shape) {
    Small *first = (Small *)batch->states[0];
    uint64_t count = batch->count;
    if (column_has_nulls(batch->value, count)) return skim_young(batch, shape, true);
    if (!has_one_state(batch))
        return first->due ? skim_old(batch, shape) : skim_young(batch, shape, false);
    for (uint64_t row = 0; (row += small_skip(first, count - row)) < count; row++)
        if (!offer_small(batch, batch->value, first, row, shape, &batch->call.source.rng))
            return false;
    return true;
}

bool batch_update(Batch *batch, Handle info) {
    if (!open_arguments(batch, info)) return false;
    Shape shape = plan_shape(batch->plan);
    if (shape.k)
        return shape.words ? update_small(batch, (Shape){shape.k, true})
                           : update_small(batch, (Shape){shape.k, false});
    Kind kind = batch->call.kind;
    bool fixed = (!batch->k || batch->k->constant) && (!batch->seed || batch->seed->constant);
    if (!fixed || kind == MERGE) return add_rows(batch, 0);

    State **states = batch->states;
    uint64_t row = 0, count = batch->count;
    while (row < count && is_skipped(batch, row)) row++;
    if (row == count) return true;
    if (!configure(batch, row)) return false;

    bool nulls = column_has_nulls(batch->value, count) || column_has_nulls(batch->extra, count);
    bool plain = !nulls && has_one_state(batch);
    if (!is_ranked(kind)) {
        if (plain) return uniform_feed(states[0], &batch->call.source, 0, count);
        uint32_t k_plus_one = states[row]->k_plus_one;
        if (nulls) return skim_uniform(batch, row, k_plus_one, true, true);
        return states[row]->seen < 256 ? skim_uniform(batch, row, k_plus_one, false, true)
                                       : skim_uniform(batch, row, k_plus_one, false, false);
    }
    const Node *node = batch->extra->node;
    plain = plain && !batch->extra->constant && !batch->extra->view.selection;
#define SKIM(KIND, FORM, WIDTH)                                                                    \
    if (kind == KIND && node->form == FORM && node->width == WIDTH)                                \
        return plain ? skim_ranked(batch, row, true, KIND, FORM, WIDTH)                            \
                     : skim_ranked(batch, row, false, KIND, FORM, WIDTH);
    SKIM(WEIGHTED, FLOAT, 8) SKIM(WEIGHTED, FLOAT, 4)
    SKIM(WEIGHTED, SIGNED, 8) SKIM(WEIGHTED, SIGNED, 4)
    SKIM(KEYED, SIGNED, 8) SKIM(KEYED, SIGNED, 4) SKIM(KEYED, BYTES, 0)
#undef SKIM
    return add_rows(batch, row);
}
