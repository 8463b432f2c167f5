/* The aggregates' DuckDB callbacks. ../engines/duckdb registers them, and binds each call. */
#include "duckdb_batch.h"

#include <dlfcn.h>

DuckDB duckdb;

/* Returns whether every call was found in the library that dlopen gave this handle for. */
EXPORT int sqlsample_duckdb_link(void *library) {
    rng_prepare();
#define X(prefix, name, ...)                                                                       \
    if (!(*(void **)&duckdb.name = dlsym(library, "duckdb_v2_" #prefix #name))) return false;
    DUCKDB_CALLS(X)
#undef X
    return true;
}

static bool copy(Source *source, uint64_t row, Cell *cell) {
    Batch *batch = (Batch *)source;
    return column_copy(&batch->columns[1], row, cell, batch->error);
}

static int compare(const Source *source, const Cell *a, const Cell *b) {
    return compare_cells(&((const Batch *)source)->plan->nodes[1], a, b);
}

/* Runs `work` on a batch whose plan, states and count are set, and reports any failure. */
static void run(Batch *batch, Handle info, bool (*work)(Batch *, Handle)) {
    batch->call.kind = batch->plan->kind;
    batch->call.source = (Source){copy, compare, rng_fresh()};
    batch->columns = calloc(batch->plan->node_count, sizeof(Column));
    bool done = batch->columns && work(batch, info);
    free(batch->columns);
    int code = 0;
    if (done || (!duckdb.error_info_get_code(*batch->error, &code) && code)) return;
    char *text = batch->call.error;
    duckdb.error_info_set_code(*batch->error, text[0] ? ERROR_INPUT : ERROR_MEMORY);
    if (!text[0]) call_fail(&batch->call, "the sample does not fit in memory; use a smaller k");
    duckdb.error_info_set_text(*batch->error, &(Span){text, strlen(text)});
}

EXPORT void sqlsample_duckdb_update(Handle info, Handle *error) {
    Batch batch = {.error = error};
    if (!duckdb.update_get_bind_data(info, &batch.plan, error) &&
        !duckdb.update_get_row_count(info, &batch.count, error) &&
        !duckdb.update_get_states(info, &batch.states, error) && batch.count)
        run(&batch, info, batch_update);
}

#define GET_STATES(phase, states_call, plan, count, states)                                        \
    (!duckdb.phase##_get_bind_data(info, &plan, error) &&                                          \
     !duckdb.phase##_get_state_count(info, &count, error) &&                                       \
     !duckdb.phase##_get_##states_call(info, &states, error))

EXPORT void sqlsample_duckdb_size(Handle info, Handle *error) {
    const Plan *plan;
    if (!duckdb.size_get_bind_data(info, &plan, error))
        duckdb.size_set_state_size(info, sizeof(State) + plan->room * sizeof(Cell),
                                   error);
}

EXPORT void sqlsample_duckdb_init(Handle info, Handle *error) {
    const Plan *plan;
    uint64_t count;
    State **states;
    if (!GET_STATES(init, states, plan, count, states)) return;
    for (uint64_t i = 0; i < count; i++) *states[i] = (State){.room = plan->room};
}

static bool combine(Batch *batch, Handle info) {
    State **sources;
    if (duckdb.combine_get_sources(info, &sources, batch->error)) return false;
    for (uint64_t i = 0; i < batch->count; i++)
        if (!aggregate_combine(&batch->call, batch->states[i], sources[i])) return false;
    return true;
}

EXPORT void sqlsample_duckdb_combine(Handle info, Handle *error) {
    Batch batch = {.error = error};
    if (GET_STATES(combine, targets, batch.plan, batch.count, batch.states))
        run(&batch, info, combine);
}

static bool finalize(Batch *batch, Handle info) {
    Handle result, *error = batch->error;
    Kind kind = batch->call.kind;
    uint64_t offset, total = 0, item = 0;
    if (duckdb.finalize_get_result(info, &result, error) ||
        duckdb.finalize_get_result_offset(info, &offset, error))
        return false;
    Column *list = &batch->columns[0], *values = list + 1;
    int root = kind == ONE;
    if (!column_open_output(list + root, &batch->plan->nodes[root], result, offset + batch->count,
                            error))
        return false;
    for (uint64_t i = 0; i < batch->count; i++) {
        if (aggregate_finish(&batch->call, batch->states[i])) total += batch->states[i]->length;
        else if (duckdb.vector_set_null(result, offset + i, error)) return false;
    }
    if (kind != ONE && !column_grow_items(list, total, &item, error)) return false;
    for (uint64_t i = 0; i < batch->count; i++) {
        const State *state = batch->states[i];
        if (kind == ONE) item = offset + i;
        else ((ListEntry *)list->view.data)[offset + i] = (ListEntry){item, state->length};
        for (uint32_t j = 0; j < state->length; j++)
            if (!column_write(values, item++, aggregate_cell(kind, state, j), error)) return false;
    }
    return true;
}

EXPORT void sqlsample_duckdb_finalize(Handle info, Handle *error) {
    Batch batch = {.error = error};
    if (GET_STATES(finalize, states, batch.plan, batch.count, batch.states))
        run(&batch, info, finalize);
}

EXPORT void sqlsample_duckdb_destroy(Handle info, Handle *error) {
    const Plan *plan;
    uint64_t count;
    State **states;
    if (!GET_STATES(destroy, states, plan, count, states)) return;
    for (uint64_t i = 0; i < count; i++) aggregate_release(plan->kind, states[i]);
}
