/* Moves values of any DuckDB type between vectors and cells. */
#pragma once
#include "../samplers/aggregate.h"
#include "layout.h"

/* A vector being read or written. Columns lie in an array parallel to the nodes. */
typedef struct {
    const Node *node;
    Handle vector;
    View view;
    bool constant;
    bool children_open;
    Handle arena; /* where the long strings of an output go */
} Column;

/* Those that return bool give false on failure. DuckDB's own failures are left in `error`. */

/* Prepares to read. A nested vector's children are opened only once a row is copied. */
bool column_open(Column *, const Node *, Handle vector, Handle *error);
bool column_open_children(Column *, Handle *error);
bool column_copy(Column *, uint64_t row, Arena *, Cell *, Handle *error);

/* False only if none of the first `count` rows is NULL. The column may be absent. */
bool column_has_nulls(const Column *, uint64_t count);

/* Prepares to write rows below `size`, growing the vector if need be. */
bool column_open_output(Column *, const Node *, Handle vector, uint64_t size, Handle *error);

/* Adds `length` rows to the items of a list, and gives the first one's number. */
bool column_grow_items(Column *list, uint64_t length, uint64_t *first, Handle *error);
bool column_write(Column *, uint64_t row, const Cell *, Handle *error);

/* Numbers by value, text by its bytes, nested values item by item with NULL first. */
int compare_cells(const Node *, const Cell *, const Cell *);

/* The usual widths as constants, which the compiler turns into single moves. */
INLINE void copy_fixed(void *to, const void *from, size_t width) {
    if (width == 8) memcpy(to, from, 8);
    else if (width == 4) memcpy(to, from, 4);
    else memcpy(to, from, width);
}

INLINE uint64_t column_position(const Column *column, uint64_t row) {
    return column->constant ? 0 : column->view.selection ? column->view.selection[row] : row;
}

INLINE bool column_is_null(const Column *column, uint64_t row) {
    if (!column->view.validity) return false;
    uint64_t position = column_position(column, row);
    return !(column->view.validity[position / 64] >> position % 64 & 1);
}

INLINE const uint8_t *column_at(const Column *column, uint64_t row, size_t width) {
    return (const uint8_t *)column->view.data + column_position(column, row) * width;
}

INLINE uint8_t *output_at(const Column *column, uint64_t row, size_t width) {
    return (uint8_t *)column->view.data + row * width;
}

INLINE Span column_span(const Column *column, uint64_t row) {
    const String *string = (const String *)column_at(column, row, sizeof(String));
    const char *inlined = string->inlined;
    return (Span){string->size <= STRING_INLINE ? inlined : LOAD(const char *, inlined + 4),
                  string->size};
}

/* An UNSIGNED value of 2^127 or more comes back negative. */
INLINE Wide load_integer(const Node *node, const uint8_t *at) {
    bool plain = node->form == UNSIGNED;
    switch (node->width) {
    case 8: return plain ? (Wide)LOAD(uint64_t, at) : LOAD(int64_t, at);
    case 4: return plain ? (Wide)LOAD(uint32_t, at) : LOAD(int32_t, at);
    case 2: return plain ? (Wide)LOAD(uint16_t, at) : LOAD(int16_t, at);
    case 1: return plain ? (Wide)*at : (int8_t)*at;
    default: return LOAD(Wide, at);
    }
}

INLINE double load_real(const Node *node, const uint8_t *at) {
    return node->width == 8 ? LOAD(double, at) : LOAD(float, at);
}

/* A k, seed, weight, key or n. `scratch` holds the text of a UUID. */
Argument column_argument(const Column *, uint64_t row, char scratch[36]);
