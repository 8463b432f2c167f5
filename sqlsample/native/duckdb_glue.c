/* The aggregates' DuckDB callbacks. ../engines/duckdb registers them, and binds each call. */
#include "duckdb_values.h"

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

/* The bind data. The nodes are those of a list of the sampled type, then one for each further
 * argument. So the sampled type starts at node 1, be it the argument, its items or the result's. */
typedef struct {
    uint32_t kind;
    uint32_t room; /* how many cells to keep inside each state */
    uint32_t node_count, unused;
    Node nodes[];
} Plan;

typedef struct {
    Call call;
    const Plan *plan;
    Handle *error;
    State **states;
    uint64_t count;
    Column *columns; /* one for each node */
    Column *value, *extra, *k, *seed; /* NULL if the call has no such argument */
} Batch;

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

/* Update */

static bool open_arguments(Batch *batch, Handle info) {
    const Plan *plan = batch->plan;
    uint32_t first = AGGREGATES[plan->kind].first_setting;
    for (uint32_t i = 0; i < (uint32_t)AGGREGATES[plan->kind].most; i++) {
        uint32_t node = i ? plan->nodes[0].span + i - 1 : plan->kind != MERGE;
        Column *column = &batch->columns[node];
        Handle vector;
        if (duckdb.update_get_arg(info, i, &vector, batch->error) ||
            !column_open(column, &plan->nodes[node], vector, batch->error))
            return false;
        *(!i ? &batch->value : i < first ? &batch->extra : i == first ? &batch->k : &batch->seed) =
            column;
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

static bool has_nulls(const Column *column, uint64_t count) {
    if (!column || !column->view.validity) return false;
    if (column->constant) return column_is_null(column, 0);
    if (column->view.selection) return true;
    for (uint64_t word = 0; word < count / 64; word++)
        if (~column->view.validity[word]) return true;
    return count % 64 && ~column->view.validity[count / 64] << (64 - count % 64);
}

/* The rest of the batch when k and the seed are constant, and `model` has accepted them. A row
 * that does not enter takes a few instructions. The flags are constants after inlining. */
INLINE bool skim(Batch *batch, uint64_t row, const State *model, Kind kind, bool nulls, Form form,
                 uint32_t width) {
    State **states = batch->states;
    const Column value = *batch->value, extra = batch->extra ? *batch->extra : value;
    const Node node = {.form = form, .width = width};
    const uint32_t k_plus_one = model->k_plus_one;
    const int64_t seed = model->seed;
    double unit = 1;
    for (uint32_t i = 0; i < extra.node->scale; i++) unit *= 10;
    for (uint64_t count = batch->count; row < count; row++) {
        if (nulls && (column_is_null(&value, row) || column_is_null(&extra, row))) continue;
        State *state = states[row];
        bool passed = state->k_plus_one == k_plus_one;
        if (kind == UNIFORM) {
            passed = passed && uniform_pass(state);
            if (!passed && state->k_plus_one == k_plus_one) {
                if (!uniform_feed(state, &batch->call.source, row, 1)) return false;
                continue;
            }
        } else if (kind == WEIGHTED) {
            const uint8_t *at = column_at(&extra, row, width);
            double weight = form == FLOAT ? load_real(&node, at)
                                          : (double)(int64_t)load_integer(&node, at) / unit;
            passed = passed && weighted_pass(state, weight);
        } else if (form == BYTES) {
            Span key = column_span(&extra, row);
            passed = passed && state->seed == seed &&
                     keyed_rank(state, key.bytes, key.size) > ranked_cutoff(state);
        } else {
            int64_t key = (int64_t)load_integer(&node, column_at(&extra, row, width));
            passed = passed && state->seed == seed &&
                     keyed_rank(state, &key, sizeof key) > ranked_cutoff(state);
        }
        if (UNLIKELY(!passed) && !add_row(batch, row)) return false;
    }
    return true;
}

static bool update(Batch *batch, Handle info) {
    if (!open_arguments(batch, info)) return false;
    Kind kind = batch->call.kind == ONE ? UNIFORM : batch->call.kind;
    State **states = batch->states;
    uint64_t row = 0, count = batch->count;
    bool nulls = has_nulls(batch->value, count) || has_nulls(batch->extra, count);
    bool fixed = (!batch->k || batch->k->constant) && (!batch->seed || batch->seed->constant);
    if (fixed && kind != MERGE) {
        while (row < count && (column_is_null(batch->value, row) ||
                               (batch->extra && column_is_null(batch->extra, row))))
            row++;
        if (row == count) return true;
        if (!configure(batch, row)) return false;
        /* DuckDB passes a state for each row even when they are all the same. */
        if (kind == UNIFORM && !nulls && !memcmp(states, states + 1, (count - 1) * sizeof *states))
            return uniform_feed(states[0], &batch->call.source, 0, count);
#define SKIM(KIND, FORM, WIDTH)                                                                    \
    if (kind == KIND &&                                                                            \
        (KIND == UNIFORM || (batch->extra->node->form == FORM && batch->extra->node->width == WIDTH))) \
        return nulls ? skim(batch, row, states[row], KIND, true, FORM, WIDTH)                      \
                     : skim(batch, row, states[row], KIND, false, FORM, WIDTH);
        SKIM(UNIFORM, SIGNED, 0)
        SKIM(WEIGHTED, FLOAT, 8) SKIM(WEIGHTED, FLOAT, 4)
        SKIM(WEIGHTED, SIGNED, 8) SKIM(WEIGHTED, SIGNED, 4)
        SKIM(KEYED, SIGNED, 8) SKIM(KEYED, SIGNED, 4) SKIM(KEYED, BYTES, 0)
#undef SKIM
    }
    for (; row < count; row++)
        if (!add_row(batch, row)) return false;
    return true;
}

EXPORT void sqlsample_duckdb_update(Handle info, Handle *error) {
    Batch batch = {.error = error};
    if (!duckdb.update_get_bind_data(info, &batch.plan, error) &&
        !duckdb.update_get_row_count(info, &batch.count, error) &&
        !duckdb.update_get_states(info, &batch.states, error) && batch.count)
        run(&batch, info, update);
}

/* The other phases */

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
