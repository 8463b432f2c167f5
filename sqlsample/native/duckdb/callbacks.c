/* The life of an aggregate's states: DuckDB calls these in turn, each time for many states. */
#include "batch.h"

static bool copy(Source *source, uint64_t row, Cell *cell) {
    Batch *batch = (Batch *)source;
    return column_copy(&batch->columns[VALUE_NODE], row, source->arena, cell, batch->error);
}

static int compare(const Source *source, const Cell *a, const Cell *b) {
    return compare_cells(&((const Batch *)source)->plan->nodes[VALUE_NODE], a, b);
}

/* Runs `work` on a batch whose plan, states and count are set, and reports any failure. */
static void run(Batch *batch, Handle info, bool (*work)(Batch *, Handle)) {
    Call *call = &batch->call;
    call->kind = batch->plan->kind;
    call->source = (Source){copy, compare, rng_fresh(), pool_borrow(batch->plan->pool)};
    batch->columns = calloc(batch->plan->node_count, sizeof(Column));
    bool done = call->source.arena && batch->columns && work(batch, info);
    pool_give_back(call->source.arena);
    free(batch->columns);
    if (done) return;
    int code = call->error[0] ? ERROR_INPUT : ERROR_MEMORY;
    if (code == ERROR_MEMORY) call_fail(call, "the sample does not fit in memory; use a smaller k");
    report(batch->error, code, call->error);
}

#define GET_STATES(phase, states_call, plan, count, states)                                        \
    (!duckdb.phase##_get_bind_data(info, &plan, error) &&                                          \
     !duckdb.phase##_get_state_count(info, &count, error) &&                                       \
     !duckdb.phase##_get_##states_call(info, &states, error))

void on_size(Handle info, Handle *error) {
    const Plan *plan;
    if (duckdb.size_get_bind_data(info, &plan, error)) return;
    Shape shape = plan_shape(plan);
    size_t size = shape.k ? sizeof(Small) + shape.k * small_item_size(shape) : sizeof(State);
    duckdb.size_set_state_size(info, size, error);
}

void on_init(Handle info, Handle *error) {
    const Plan *plan;
    uint64_t count;
    void **states;
    if (!GET_STATES(init, states, plan, count, states)) return;
    if (plan->small_k)
        for (uint64_t i = 0; i < count; i++) *(Small *)states[i] = (Small){0};
    else
        for (uint64_t i = 0; i < count; i++) *(State *)states[i] = (State){0};
}

void on_update(Handle info, Handle *error) {
    Batch batch = {.error = error};
    if (!duckdb.update_get_bind_data(info, &batch.plan, error) &&
        !duckdb.update_get_row_count(info, &batch.count, error) &&
        !duckdb.update_get_states(info, &batch.states, error) && batch.count)
        run(&batch, info, batch_update);
}

static bool combine(Batch *batch, Handle info) {
    State **sources;
    if (duckdb.combine_get_sources(info, &sources, batch->error)) return false;
    if (batch->plan->small_k) {
        small_combine((Small **)batch->states, (Small **)sources, batch->count,
                      plan_shape(batch->plan), &batch->call.source);
        return true;
    }
    for (uint64_t i = 0; i < batch->count; i++)
        if (!aggregate_combine(&batch->call, batch->states[i], sources[i])) return false;
    return true;
}

void on_combine(Handle info, Handle *error) {
    Batch batch = {.error = error};
    if (GET_STATES(combine, targets, batch.plan, batch.count, batch.states))
        run(&batch, info, combine);
}

static uint64_t rows_seen(const Plan *plan, const State *state) {
    return plan->small_k ? ((const Small *)state)->seen : state->seen;
}

/* Makes a state ready to be read. False if its result is NULL. */
static bool finish(Batch *batch, State *state) {
    if (batch->plan->small_k) return rows_seen(batch->plan, state);
    return aggregate_finish(&batch->call, state);
}

static uint64_t sample_length(const Plan *plan, const State *state) {
    if (plan->kind == CHOICES && rows_seen(plan, state))
        return plan->small_k ? plan->small_k : state_k(state);
    return plan->small_k ? lesser(plan->small_k, rows_seen(plan, state)) : state->length;
}

/* Writes a state's sample to consecutive rows of the values. */
static bool write_sample(Batch *batch, const State *state, uint64_t first) {
    const Plan *plan = batch->plan;
    Column *values = &batch->columns[VALUE_NODE];
    Shape shape = plan_shape(plan);
    const Small *small = (const Small *)state;
    for (uint64_t i = 0, used = 0, length = sample_length(plan, state); i < length; i++) {
        uint64_t item = i;
        if (plan->kind == CHOICES)
            item = next_choice(rows_seen(plan, state), &used, &batch->call.source.rng);
        if (shape.k && shape.words) {
            size_t width = values->node->width;
            copy_fixed(output_at(values, first + i, width), &small_words(small)[item], width);
            continue;
        }
        Cell *cell = shape.k ? &small_cells(small)[item] : aggregate_cell(plan->kind, state, item);
        if (!column_write(values, first + i, cell, batch->error)) return false;
    }
    return true;
}

static bool finalize(Batch *batch, Handle info) {
    const Plan *plan = batch->plan;
    Handle result, *error = batch->error;
    uint64_t offset, total = 0, item = 0;
    if (duckdb.finalize_get_result(info, &result, error) ||
        duckdb.finalize_get_result_offset(info, &offset, error))
        return false;
    bool listed = plan->kind != ONE;
    int root = listed ? LIST_NODE : VALUE_NODE;
    Column *output = &batch->columns[root];
    if (!column_open_output(output, &plan->nodes[root], result, offset + batch->count, error))
        return false;
    for (uint64_t i = 0; i < batch->count; i++) {
        if (finish(batch, batch->states[i])) total += sample_length(plan, batch->states[i]);
        else if (duckdb.vector_set_null(result, offset + i, error)) return false;
    }
    if (listed && !column_grow_items(output, total, &item, error)) return false;
    for (uint64_t i = 0; i < batch->count; i++) {
        uint64_t length = sample_length(plan, batch->states[i]);
        if (listed) ((ListEntry *)output->view.data)[offset + i] = (ListEntry){item, length};
        if (!write_sample(batch, batch->states[i], listed ? item : offset + i)) return false;
        item += length;
    }
    return true;
}

void on_finalize(Handle info, Handle *error) {
    Batch batch = {.error = error};
    if (GET_STATES(finalize, states, batch.plan, batch.count, batch.states))
        run(&batch, info, finalize);
}

void on_destroy(Handle info, Handle *error) {
    const Plan *plan;
    uint64_t count;
    void **states;
    if (!GET_STATES(destroy, states, plan, count, states)) return;
    Shape shape = plan_shape(plan);
    Arena *arena = shape.k && shape.words ? NULL : pool_borrow(plan->pool);
    if (!arena) return; /* whatever they hold goes with the pool */
    for (uint64_t i = 0; i < count; i++) {
        if (shape.k) small_release(states[i], shape, arena);
        else aggregate_release(plan->kind, states[i], arena);
    }
    pool_give_back(arena);
}
