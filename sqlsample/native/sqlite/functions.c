/* A cell is a tag byte and then the value. Only the final sample is turned into JSON. */
#include "functions.h"
#include "json.h"

#include <inttypes.h>

/* The tags are SQLite's type codes, and this one for a value that is JSON already. */
enum { JSON_VALUE = 0 };

/* The mark by which SQLite's JSON functions know text that is to be nested, not quoted. */
enum { JSON_SUBTYPE = 'J' };

typedef struct {
    Call call;
    const SQLite *api;
    sqlite3_value *value;
    const char *json; /* when merging: the unread end of the sample, */
    uint64_t passed;  /* and how many values came before it */
} Row;

static bool fill(Cell *cell, int tag, const void *bytes, size_t size) {
    uint8_t *out = cell_new(NULL, cell, 1 + size);
    if (!out) return false;
    *out = (uint8_t)tag;
    if (size) memcpy(out + 1, bytes, size);
    return true;
}

/* False if SQLite had no memory to convert the text or to expand a zeroblob. */
static bool read_argument(const SQLite *api, sqlite3_value *value, Argument *out) {
    int type = api->value_type(value);
    *out = (Argument){.type = ARG_NULL};
    if (type == SQLITE_INTEGER) *out = integer_argument(api->value_int64(value));
    if (type == SQLITE_FLOAT) *out = (Argument){ARG_REAL, .real = api->value_double(value)};
    if (type != SQLITE_TEXT && type != SQLITE_BLOB) return true;
    out->type = type == SQLITE_TEXT ? ARG_TEXT : ARG_BLOB;
    out->bytes = type == SQLITE_TEXT ? api->value_text(value) : api->value_blob(value);
    out->size = (size_t)api->value_bytes(value);
    return out->bytes || (type == SQLITE_BLOB && !out->size);
}

static bool copy_value(Source *source, uint64_t index, Cell *cell) {
    (void)index;
    Row *row = (Row *)source;
    Argument value;
    if (!read_argument(row->api, row->value, &value)) return false;
    if (value.type == ARG_TEXT && row->call.kind == ONE &&
        row->api->value_subtype(row->value) == JSON_SUBTYPE)
        return fill(cell, JSON_VALUE, value.bytes, value.size);
    if (value.type == ARG_INTEGER) return fill(cell, SQLITE_INTEGER, &value.integer, 8);
    if (value.type == ARG_REAL) return fill(cell, SQLITE_FLOAT, &value.real, 8);
    return fill(cell, value.type == ARG_TEXT ? SQLITE_TEXT : SQLITE_BLOB, value.bytes, value.size);
}

static bool copy_json(Source *source, uint64_t index, Cell *cell) {
    Row *row = (Row *)source;
    const char *start;
    do start = json_next(&row->json);
    while (row->passed++ < index);
    return fill(cell, JSON_VALUE, start, (size_t)(row->json - start));
}

/* Negative if the integer comes first, as it does when they are equal. */
static int compare_mixed(int64_t integer, double real) {
    if ((double)integer != real) return ORDER((double)integer, real);
    return real < 0x1p63 && integer > (int64_t)real ? 1 : -1;
}

/* Numbers by value, then text by its bytes. */
static int compare(const Source *source, const Cell *left, const Cell *right) {
    (void)source;
    const uint8_t *a = cell_bytes(left), *b = cell_bytes(right);
    if (*a == SQLITE_TEXT || *b == SQLITE_TEXT)
        return compare_bytes(a, cell_size(left), b, cell_size(right));
    int64_t i = LOAD(int64_t, a + 1), j = LOAD(int64_t, b + 1);
    double x = LOAD(double, a + 1), y = LOAD(double, b + 1);
    if (*a != *b) return *a == SQLITE_INTEGER ? compare_mixed(i, y) : -compare_mixed(j, x);
    return *a == SQLITE_INTEGER ? ORDER(i, j) : ORDER(sortable(x), sortable(y));
}

static void begin(Call *call, const SQLite *api, sqlite3_context *context) {
    call->kind = (Kind)((const Function *)api->user_data(context) - FUNCTIONS);
    call->source.copy = call->kind == MERGE ? copy_json : copy_value;
    call->source.compare = compare;
    call->source.arena = NULL; /* SQLite finalizes every state */
    call->error[0] = 0;
}

static void report(const SQLite *api, sqlite3_context *context, const Call *call) {
    if (call->error[0]) api->result_error(context, call->error, -1);
    else api->result_error_nomem(context);
}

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
    if (type == SQLITE_BLOB && call->kind != ONE)
        return call_fail(call, "x is a BLOB, which JSON cannot hold; sample hex(x) or the rowid");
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
    if (!state || !add_row(&row, state, count, values)) report(api, context, &row.call);
}

INLINE bool is_integer(const SQLite *api, sqlite3_value *value, int64_t expected) {
    return api->value_type(value) == SQLITE_INTEGER && api->value_int64(value) == expected;
}

/* SQLite numbers its types in this order: integer, float, text, BLOB, NULL. */
INLINE bool is_number(int type) { return type <= SQLITE_FLOAT; }
INLINE bool is_blob_or_null(int type) { return type > SQLITE_TEXT; }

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

static void write_json(Text *text, const Cell *cell) {
    int tag = *cell_bytes(cell);
    const uint8_t *bytes = cell_bytes(cell) + 1;
    size_t size = cell_size(cell) - 1;
    if (tag == SQLITE_TEXT) {
        json_write_string(text, bytes, size);
    } else if (tag == JSON_VALUE) {
        text_append(text, bytes, size);
    } else {
        char number[REAL_TEXT];
        double real = LOAD(double, bytes);
        if (tag == SQLITE_INTEGER)
            snprintf(number, sizeof number, "%" PRId64, LOAD(int64_t, bytes));
        else if (isinf(real)) strcpy(number, real < 0 ? "-9e999" : "9e999");
        else format_real(number, real);
        text_append(text, number, strlen(number));
    }
}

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
    if (text.failed) {
        free(text.bytes);
        api->result_error_nomem(context);
    } else { /* SQLite frees the text, even if it finds it too long */
        api->result_text64(context, text.bytes, text.size, free, SQLITE_UTF8);
        api->result_subtype(context, JSON_SUBTYPE);
    }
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
    report(api, context, &call);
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
    else report(api, context, &call);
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
