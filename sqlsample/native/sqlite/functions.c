/* The functions that DuckDB has too. */
#include "functions.h"

static bool add_part(Row *row, State *state, Argument n) {
    Argument sample;
    if (!read_argument(row->api, row->value, &sample)) return false;
    int64_t length = sample.type == ARG_TEXT ? json_count(sample.bytes, sample.size) : -1;
    if (length < 0) return call_reject(&row->call, RULE_SAMPLE, sample);
    row->json = sample.bytes;
    row->passed = 0;
    return aggregate_add_part(&row->call, state, 0, (uint64_t)length, n);
}

static bool add_row(Row *row, State *state, int count, sqlite3_value **values) {
    Call *call = &row->call;
    const SQLite *api = row->api;
    int first = FUNCTIONS[call->kind].first_setting, type = api->value_type(values[0]);
    Argument extra = {0}, k = integer_argument(1), seed = integer_argument(0);
    bool has_extra = first > 1, has_k = count > first, has_seed = count > first + 1;
    if (has_extra && !read_argument(api, values[1], &extra)) return false;
    if (type == SQLITE_NULL || (is_ranked(call->kind) && extra.type == ARG_NULL)) return true;
    if (has_k && !read_argument(api, values[first], &k)) return false;
    if (has_seed && !read_argument(api, values[first + 1], &seed)) return false;
    if (!aggregate_configure(call, state, k, seed)) return false;
    row->value = values[0];
    if (call->kind == MERGE) return add_part(row, state, extra);
    if (type == SQLITE_BLOB && call->kind != ONE) return refuse_blob(call);
    return aggregate_add(call, state, 0, extra);
}

/* Handles any row. */
__attribute__((noinline)) void step_any(sqlite3_context *context, int count, sqlite3_value **values,
                                        const SQLite *api) {
    State *state = api->aggregate_context(context, sizeof(State));
    Row row;
    row.api = api;
    begin(&row.call, api, context);
    row.call.source.rng = rng_fresh();
    if (!state || !add_row(&row, state, count, values)) report_failure(api, context, &row.call);
}

/* Passes over a row that is in order and does not enter. False leaves it to step_any. */
INLINE bool pass(const SQLite *api, Kind kind, State *state, int count, sqlite3_value **values) {
    int type = api->value_type(values[0]);
    if (kind == ONE) return type != SQLITE_NULL && uniform_pass(state);
    if (is_blob_or_null(type) || !state->k_plus_one) return false;
    sqlite3_value *k = is_ranked(kind) ? values[2] : values[1];
    if (!is_integer(api, k, state_k(state))) return false;
    if (kind == UNIFORM) return uniform_pass(state);
    type = api->value_type(values[1]);
    if (kind == WEIGHTED)
        return is_number(type) &&
               weighted_pass(&state->budget, state->root, api->value_double(values[1]));
    if (count > 3 && !is_integer(api, values[3], state->seed)) return false;
    if (type == SQLITE_INTEGER) {
        int64_t key = api->value_int64(values[1]);
        return keyed_rank(state, &key, sizeof key) > ranked_cutoff(state);
    }
    const void *key = type == SQLITE_TEXT ? api->value_text(values[1]) : NULL;
    return key && keyed_rank(state, key, api->value_bytes(values[1])) > ranked_cutoff(state);
}

#define STEP(name, kind)                                                                           \
    void name(sqlite3_context *context, int count, sqlite3_value **values, const SQLite *api) {    \
        State *state = api->aggregate_context(context, sizeof(State));                             \
        if (UNLIKELY(!state || !pass(api, kind, state, count, values)))                            \
            step_any(context, count, values, api);                                                 \
    }
STEP(step_uniform, UNIFORM)
STEP(step_one, ONE)
STEP(step_weighted, WEIGHTED)
STEP(step_keyed, KEYED)

static void return_list(const SQLite *api, sqlite3_context *context, Kind kind, const State *state) {
    Text text = {0};
    text_append(&text, "[", 1);
    Rng rng = kind == CHOICES ? rng_fresh() : (Rng){{0}};
    uint64_t length = kind == CHOICES ? state_k(state) : state->length;
    /* SQLite takes no longer text than this, and a few rows can be chosen a billion times. */
    for (uint64_t i = 0, used = 0; i < length && !text.failed && text.size <= INT32_MAX; i++) {
        if (i) text_append(&text, ",", 1);
        uint64_t item = kind == CHOICES ? next_choice(state->seen, &used, &rng) : i;
        write_json(&text, aggregate_cell(kind, state, item));
    }
    text_append(&text, "]", 1);
    return_json(api, context, text);
}

static void return_one(const SQLite *api, sqlite3_context *context, const Cell *cell) {
    int tag = *cell_bytes(cell);
    const uint8_t *bytes = cell_bytes(cell) + 1;
    size_t size = cell_size(cell) - 1;
    switch (tag) {
    case SQLITE_INTEGER: api->result_int64(context, LOAD(int64_t, bytes)); break;
    case SQLITE_FLOAT: api->result_double(context, LOAD(double, bytes)); break;
    case SQLITE_BLOB: api->result_blob64(context, bytes, size, SQLITE_TRANSIENT); break;
    default:
        api->result_text64(context, (const char *)bytes, size, SQLITE_TRANSIENT, SQLITE_UTF8);
        if (tag == JSON_VALUE) api->result_subtype(context, JSON_SUBTYPE);
    }
}

void current_value(sqlite3_context *context, const SQLite *api) {
    State *state = api->aggregate_context(context, 0);
    Call call;
    begin(&call, api, context);
    if (!state || !aggregate_finish(&call, state)) api->result_null(context);
    else if (call.kind == ONE) return_one(api, context, aggregate_cell(ONE, state, 0));
    else return_list(api, context, call.kind, state);
}

/* SQLite calls this after an error or an interrupt too. */
void final_value(sqlite3_context *context, const SQLite *api) {
    current_value(context, api);
    State *state = api->aggregate_context(context, 0);
    Call call;
    begin(&call, api, context);
    if (state) aggregate_release(call.kind, state, NULL);
}

void refuse_inverse(sqlite3_context *context, int count, sqlite3_value **values,
                    const SQLite *api) {
    (void)count, (void)values;
    Call call;
    begin(&call, api, context);
    call_fail(&call, "a sliding window frame is not supported on SQLite, because a row cannot "
                     "leave a sample; start the frame at UNBOUNDED PRECEDING");
    report_failure(api, context, &call);
}

/* Handles any arguments. */
__attribute__((noinline)) static void random_by_any(sqlite3_context *context, int count,
                                                    sqlite3_value **values, const SQLite *api) {
    Call call;
    begin(&call, api, context);
    Argument key, seed = integer_argument(0);
    uint64_t hash_seed;
    int64_t rank;
    bool read = read_argument(api, values[0], &key) &&
                (count < 2 || read_argument(api, values[1], &seed));
    if (read && key.type == ARG_NULL) api->result_null(context);
    else if (read && read_seed(&call, seed, &hash_seed) && rank_key(&call, key, hash_seed, &rank))
        api->result_double(context, rank_as_unit(rank));
    else report_failure(api, context, &call);
}

void random_by(sqlite3_context *context, int count, sqlite3_value **values, const SQLite *api) {
    if (api->value_type(values[0]) != SQLITE_INTEGER ||
        (count > 1 && api->value_type(values[1]) != SQLITE_INTEGER)) {
        random_by_any(context, count, values, api);
        return;
    }
    int64_t key = api->value_int64(values[0]), seed = count > 1 ? api->value_int64(values[1]) : 0;
    api->result_double(context, rank_as_unit((int64_t)xxh64(&key, sizeof key, hash_seed_of(seed))));
}
