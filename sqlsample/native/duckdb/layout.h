/* How a DuckDB type lies in memory: a tree of nodes, in preorder. */
#pragma once
#include "api.h"

/* An OPAQUE value has a layout that the C API does not show, and is held through its value API. */
typedef enum { SIGNED, UNSIGNED, FLOAT, UUID, BYTES, STRUCT, LIST, ARRAY, OPAQUE } Form;

typedef struct {
    uint32_t form;
    uint32_t width; /* bytes of a fixed-width value, or items of an array */
    uint32_t scale; /* of a decimal */
    uint32_t span;  /* nodes in this subtree */
} Node;

INLINE bool has_fixed_width(const Node *node) { return node->form < BYTES; }

/* Of fixed width or a string: its vector has no children. */
INLINE bool is_flat(const Node *node) { return node->form <= BYTES; }

/* A growing array of nodes. It starts zeroed, and its owner frees `nodes`. */
typedef struct {
    Node *nodes;
    uint32_t count, room;
} Layout;

/* Each returns false on failure. DuckDB's own failures are left in `error`. */

/* Appends a node whose children will follow. layout_close then gives it its span. */
bool layout_open(Layout *, Form, uint32_t width);
void layout_close(Layout *, uint32_t opened);

/* Appends the nodes of a type: a single OPAQUE one if any part of it is opaque. */
bool layout_add(Layout *, Handle type, Handle *error);

/* The type of a list's items, or of a struct's field. The caller destroys it. */
bool child_type(Handle type, uint64_t index, Handle *child, Handle *error);

/* The number that a value is written as, if that is nothing but up to nine digits. */
bool value_digits(Handle value, uint32_t *number);
