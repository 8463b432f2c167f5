/* SQLite's values as the samplers hold them, and the ways in and out of a call.
 *
 * A cell is a tag byte and then the value. Only the final sample is turned into JSON. */
#pragma once
#include "../samplers/aggregate.h"
#include "api.h"
#include "json.h"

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

/* Sets up a call of the function whose Function is the context's user data. */
void begin(Call *, const SQLite *, sqlite3_context *);
void report_failure(const SQLite *, sqlite3_context *, const Call *);
bool refuse_blob(Call *);

/* False if there is no memory, as to convert text or to expand a zeroblob. */
bool read_argument(const SQLite *, sqlite3_value *, Argument *out);
bool fill(Cell *, int tag, const void *bytes, size_t size);

void write_integer(Text *, int64_t);
void write_json(Text *, const Cell *);
void return_json(const SQLite *, sqlite3_context *, Text);

INLINE bool is_integer(const SQLite *api, sqlite3_value *value, int64_t expected) {
    return api->value_type(value) == SQLITE_INTEGER && api->value_int64(value) == expected;
}

/* SQLite numbers its types in this order: integer, float, text, BLOB, NULL. */
INLINE bool is_number(int type) { return type <= SQLITE_FLOAT; }
INLINE bool is_blob_or_null(int type) { return type > SQLITE_TEXT; }
