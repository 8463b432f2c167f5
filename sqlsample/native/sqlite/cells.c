#include "cells.h"

bool fill(Cell *cell, int tag, const void *bytes, size_t size) {
    uint8_t *out = cell_new(NULL, cell, 1 + size);
    if (!out) return false;
    *out = (uint8_t)tag;
    if (size) memcpy(out + 1, bytes, size);
    return true;
}

bool read_argument(const SQLite *api, sqlite3_value *value, Argument *out) {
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

void begin(Call *call, const SQLite *api, sqlite3_context *context) {
    call->kind = (Kind)((const Function *)api->user_data(context) - FUNCTIONS);
    call->source.copy = call->kind == MERGE ? copy_json : copy_value;
    call->source.compare = compare;
    call->source.arena = NULL; /* SQLite finalizes every state */
    call->error[0] = 0;
}

void report_failure(const SQLite *api, sqlite3_context *context, const Call *call) {
    if (call->error[0]) api->result_error(context, call->error, -1);
    else api->result_error_nomem(context);
}

bool refuse_blob(Call *call) {
    return call_fail(call, "x is a BLOB, which JSON cannot hold; sample hex(x) or the rowid");
}

void write_integer(Text *text, int64_t value) {
    char digits[20], *end = digits + sizeof digits, *at = end;
    uint64_t left = value < 0 ? -(uint64_t)value : (uint64_t)value;
    do *--at = (char)('0' + left % 10);
    while (left /= 10);
    if (value < 0) *--at = '-';
    text_append(text, at, (size_t)(end - at));
}

void write_json(Text *text, const Cell *cell) {
    int tag = *cell_bytes(cell);
    const uint8_t *bytes = cell_bytes(cell) + 1;
    size_t size = cell_size(cell) - 1;
    if (tag == SQLITE_TEXT) {
        json_write_string(text, bytes, size);
    } else if (tag == JSON_VALUE) {
        text_append(text, bytes, size);
    } else if (tag == SQLITE_INTEGER) {
        write_integer(text, LOAD(int64_t, bytes));
    } else {
        char number[REAL_TEXT];
        double real = LOAD(double, bytes);
        if (isinf(real)) strcpy(number, real < 0 ? "-9e999" : "9e999");
        else format_real(number, real);
        text_append(text, number, strlen(number));
    }
}

void return_json(const SQLite *api, sqlite3_context *context, Text text) {
    if (text.failed) {
        free(text.bytes);
        api->result_error_nomem(context);
    } else { /* SQLite frees the text, even if it finds it too long */
        api->result_text64(context, text.bytes, text.size, free, SQLITE_UTF8);
        api->result_subtype(context, JSON_SUBTYPE);
    }
}
