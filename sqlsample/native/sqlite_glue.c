/* The aggregates as a SQLite extension.
 *
 * A cell is a tag byte and then the value. Only the final sample is turned into JSON. */
#include "aggregate.h"
#include "json.h"

#include <inttypes.h>
#include <sqlite3ext.h>

static const sqlite3_api_routines *sqlite3_api;

/* The tags are SQLite's type codes, and this one for a value that is JSON already. */
enum { JSON_VALUE = 0 };

typedef struct {
    Call call;
    sqlite3_value *value;
    const char *json; /* when merging: the unread end of the sample, */
    uint64_t passed;  /* and how many values came before it */
} Row;

static bool fill(Cell *cell, int tag, const void *bytes, size_t size) {
    uint8_t *out = cell_new(cell, 1 + size);
    if (!out) return false;
    *out = (uint8_t)tag;
    if (size) memcpy(out + 1, bytes, size);
    return true;
}

/* False if SQLite had no memory to convert the text or to expand a zeroblob. */
static bool read_argument(sqlite3_value *value, Argument *out) {
    int type = sqlite3_value_type(value);
    *out = (Argument){.type = ARG_NULL};
    if (type == SQLITE_INTEGER) *out = integer_argument(sqlite3_value_int64(value));
    if (type == SQLITE_FLOAT) *out = (Argument){ARG_REAL, .real = sqlite3_value_double(value)};
    if (type != SQLITE_TEXT && type != SQLITE_BLOB) return true;
    out->type = type == SQLITE_TEXT ? ARG_TEXT : ARG_BLOB;
    out->bytes = type == SQLITE_TEXT ? sqlite3_value_text(value) : sqlite3_value_blob(value);
    out->size = (size_t)sqlite3_value_bytes(value);
    return out->bytes || (type == SQLITE_BLOB && !out->size);
}

static bool copy_value(Source *source, uint64_t index, Cell *cell) {
    (void)index;
    Argument value;
    if (!read_argument(((Row *)source)->value, &value)) return false;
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

static void begin(Call *call, sqlite3_context *context) {
    call->kind = (Kind)((const Aggregate *)sqlite3_user_data(context) - AGGREGATES);
    call->source.copy = call->kind == MERGE ? copy_json : copy_value;
    call->source.compare = compare;
    call->error[0] = 0;
}

static void report(sqlite3_context *context, const Call *call) {
    if (call->error[0]) sqlite3_result_error(context, call->error, -1);
    else sqlite3_result_error_nomem(context);
}

static bool add_part(Row *row, State *state, Argument n) {
    Argument sample;
    if (!read_argument(row->value, &sample)) return false;
    int64_t length = sample.type == ARG_TEXT ? json_count(sample.bytes, sample.size) : -1;
    if (length < 0) return call_reject(&row->call, RULE_SAMPLE, sample);
    row->json = sample.bytes;
    row->passed = 0;
    return aggregate_add_part(&row->call, state, 0, (uint64_t)length, n);
}

static bool add_row(Row *row, State *state, int count, sqlite3_value **values) {
    Call *call = &row->call;
    int first = AGGREGATES[call->kind].first_setting, type = sqlite3_value_type(values[0]);
    Argument extra = {0}, k = integer_argument(1), seed = integer_argument(0);
    if (first > 1 && !read_argument(values[1], &extra)) return false;
    if (type == SQLITE_NULL || (is_ranked(call->kind) && extra.type == ARG_NULL)) return true;
    if (count > first && !read_argument(values[first], &k)) return false;
    if (count > first + 1 && !read_argument(values[first + 1], &seed)) return false;
    if (!aggregate_configure(call, state, k, seed)) return false;
    row->value = values[0];
    if (call->kind == MERGE) return add_part(row, state, extra);
    if (type == SQLITE_BLOB && call->kind != ONE)
        return call_fail(call, "x is a BLOB, which JSON cannot hold; sample hex(x) or the rowid");
    return aggregate_add(call, state, 0, extra);
}

/* Handles any row. */
__attribute__((noinline)) static void step_fully(sqlite3_context *context, State *state, int count,
                                                 sqlite3_value **values) {
    Row row;
    begin(&row.call, context);
    row.call.source.rng = rng_fresh();
    if (!state || !add_row(&row, state, count, values)) report(context, &row.call);
}

INLINE bool is_integer(sqlite3_value *value, int64_t expected) {
    return sqlite3_value_type(value) == SQLITE_INTEGER && sqlite3_value_int64(value) == expected;
}

/* Passes over a row that is in order and does not enter. False leaves it to step_fully. */
INLINE bool pass(Kind kind, State *state, int count, sqlite3_value **values) {
    int type = sqlite3_value_type(values[0]);
    if (kind == ONE) return type != SQLITE_NULL && uniform_pass(state);
    if (type > SQLITE_TEXT || !state->k_plus_one) return false;
    if (!is_integer(values[is_ranked(kind) ? 2 : 1], state_k(state))) return false;
    if (kind == UNIFORM) return uniform_pass(state);
    type = sqlite3_value_type(values[1]);
    if (kind == WEIGHTED)
        return type <= SQLITE_FLOAT &&
               weighted_pass(&state->budget, state->root, sqlite3_value_double(values[1]));
    if (count > 3 && !is_integer(values[3], state->seed)) return false;
    if (type == SQLITE_INTEGER) {
        int64_t key = sqlite3_value_int64(values[1]);
        return keyed_rank(state, &key, sizeof key) > ranked_cutoff(state);
    }
    const void *key = type == SQLITE_TEXT ? sqlite3_value_text(values[1]) : NULL;
    return key && keyed_rank(state, key, sqlite3_value_bytes(values[1])) > ranked_cutoff(state);
}

#define STEP(kind)                                                                                 \
    static void step_##kind(sqlite3_context *context, int count, sqlite3_value **values) {         \
        State *state = sqlite3_aggregate_context(context, sizeof(State));                          \
        if (UNLIKELY(kind == MERGE || !state || !pass(kind, state, count, values)))                \
            step_fully(context, state, count, values);                                             \
    }
STEP(UNIFORM) STEP(ONE) STEP(WEIGHTED) STEP(KEYED) STEP(MERGE)

static void write_json(Text *text, const Cell *cell) {
    const uint8_t *bytes = cell_bytes(cell) + 1;
    size_t size = cell_size(cell) - 1;
    int tag = bytes[-1];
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

static void return_list(sqlite3_context *context, Kind kind, const State *state) {
    Text text = {0};
    text_append(&text, "[", 1);
    for (uint32_t i = 0; i < state->length; i++) {
        if (i) text_append(&text, ",", 1);
        write_json(&text, aggregate_cell(kind, state, i));
    }
    text_append(&text, "]", 1);
    if (text.failed) {
        free(text.bytes);
        sqlite3_result_error_nomem(context);
    } else { /* SQLite frees the text, even if it finds it too long */
        sqlite3_result_text64(context, text.bytes, text.size, free, SQLITE_UTF8);
    }
}

static void return_one(sqlite3_context *context, const Cell *cell) {
    const uint8_t *bytes = cell_bytes(cell) + 1;
    size_t size = cell_size(cell) - 1;
    switch (bytes[-1]) {
    case SQLITE_INTEGER: sqlite3_result_int64(context, LOAD(int64_t, bytes)); break;
    case SQLITE_FLOAT: sqlite3_result_double(context, LOAD(double, bytes)); break;
    case SQLITE_BLOB: sqlite3_result_blob64(context, bytes, size, SQLITE_TRANSIENT); break;
    default:
        sqlite3_result_text64(context, (const char *)bytes, size, SQLITE_TRANSIENT, SQLITE_UTF8);
    }
}

static void current_value(sqlite3_context *context) {
    State *state = sqlite3_aggregate_context(context, 0);
    Call call;
    begin(&call, context);
    if (!state || !aggregate_finish(&call, state)) sqlite3_result_null(context);
    else if (call.kind == ONE) return_one(context, aggregate_cell(ONE, state, 0));
    else return_list(context, call.kind, state);
}

/* SQLite calls this after an error or an interrupt too. */
static void final(sqlite3_context *context) {
    current_value(context);
    State *state = sqlite3_aggregate_context(context, 0);
    Call call;
    begin(&call, context);
    if (state) aggregate_release(call.kind, state);
}

static void inverse(sqlite3_context *context, int count, sqlite3_value **values) {
    (void)count, (void)values;
    Call call;
    begin(&call, context);
    call_fail(&call, "a sliding window frame is not supported on SQLite, because a row cannot "
                     "leave a sample; start the frame at UNBOUNDED PRECEDING");
    report(context, &call);
}

/* A process may hold several copies of SQLite. This library can serve only one. */
static bool adopt(const sqlite3_api_routines *api) {
    static _Atomic(const sqlite3_api_routines *) adopted;
    const sqlite3_api_routines *expected = NULL;
    if (!api || api->libversion_number() < 3031000) return false;
    if (!atomic_compare_exchange_strong(&adopted, &expected, api) && expected != api) return false;
    if (!sqlite3_api) sqlite3_api = api;
    return true;
}

/* For sqlite3_auto_extension, where an error would stop every connection from opening. */
EXPORT int sqlsample_sqlite_hook(sqlite3 *db, char **error, const sqlite3_api_routines *api) {
    static void (*const steps[KINDS])(sqlite3_context *, int, sqlite3_value **) = {
        step_UNIFORM, step_ONE, step_WEIGHTED, step_KEYED, step_MERGE};
    (void)error;
    if (!adopt(api)) return SQLITE_OK;
    rng_prepare();
    for (Kind kind = 0; kind < KINDS; kind++) {
        const Aggregate *aggregate = &AGGREGATES[kind];
        for (int count = aggregate->fewest; count <= aggregate->most; count++) {
            int status = sqlite3_create_window_function(
                db, aggregate->name, count, SQLITE_UTF8 | SQLITE_INNOCUOUS, (void *)aggregate,
                steps[kind], final, current_value, inverse, NULL);
            if (status != SQLITE_OK) return status;
        }
    }
    return SQLITE_OK;
}

EXPORT int sqlite3_extension_init(sqlite3 *db, char **error, const sqlite3_api_routines *api) {
    if (adopt(api)) return sqlsample_sqlite_hook(db, error, api);
    if (api)
        *error = api->mprintf("sqlsample needs SQLite 3.31 or later, and a separate copy of its "
                              "library file for each copy of SQLite in the process");
    return SQLITE_ERROR;
}
