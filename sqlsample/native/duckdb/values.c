/* A cell holds a fixed-width value or a string as it is. A nested value is packed depth first:
 * each item has a byte that is 0 for NULL, and each string or list has its length in front. */
#include "values.h"

#define EACH_FIELD(field, node)                                                                    \
    for (const Node *field = (node) + 1; field < (node) + (node)->span; field += field->span)

INLINE Column *column_of(Column *parent, const Node *child) {
    return parent + (child - parent->node);
}

/* Reading */

bool column_open(Column *column, const Node *node, Handle vector, Handle *error) {
    int type;
    if (duckdb.vector_get_vector_type(vector, &type, error)) return false;
    if (type == VECTOR_OTHER && duckdb.vector_flatten(vector, error)) return false;
    *column = (Column){.node = node, .vector = vector, .constant = type == VECTOR_CONSTANT};
    return !duckdb.vector_get_view(vector, &column->view, error);
}

bool column_open_children(Column *column, Handle *error) {
    if (column->children_open) return true;
    uint64_t index = 0;
    EACH_FIELD(field, column->node) {
        Handle vector;
        Column *child = column_of(column, field);
        if (duckdb.vector_get_child(column->vector, index++, &vector, error) ||
            !column_open(child, field, vector, error) || !column_open_children(child, error))
            return false;
    }
    column->children_open = true;
    return true;
}

bool column_has_nulls(const Column *column, uint64_t count) {
    if (!column || !column->view.validity) return false;
    if (column->constant) return column_is_null(column, 0);
    if (column->view.selection) return true;
    for (uint64_t word = 0; word < count / 64; word++)
        if (~column->view.validity[word]) return true;
    uint64_t rest = count % 64;
    if (!rest) return false;
    uint64_t nulls = ~column->view.validity[count / 64];
    return nulls << (64 - rest) != 0; /* the shift drops the bits beyond the last row */
}

static size_t pack(Column *, uint64_t row, uint8_t *out, size_t used);

static size_t pack_item(Column *column, uint64_t row, uint8_t *out, size_t used) {
    bool present = !column_is_null(column, row);
    if (out) out[used] = present;
    return present ? pack(column, row, out, used + 1) : used + 1;
}

/* Writes at out + used, or only measures if `out` is NULL. Returns the new `used`. */
static size_t pack(Column *column, uint64_t row, uint8_t *out, size_t used) {
    const Node *node = column->node;
    uint64_t position = column_position(column, row);
    ListEntry items = {position * node->width, node->width};
    switch (node->form) {
    case BYTES: {
        Span span = column_span(column, row);
        if (out) {
            memcpy(out + used, &(uint32_t){(uint32_t)span.size}, 4);
            memcpy(out + used + 4, span.bytes, span.size);
        }
        return used + 4 + span.size;
    }
    case STRUCT:
        EACH_FIELD(field, node) used = pack_item(column_of(column, field), position, out, used);
        return used;
    case LIST:
        items = LOAD(ListEntry, column_at(column, row, sizeof items));
        if (out) memcpy(out + used, &items.length, 8);
        used += 8;
        /* fall through */
    case ARRAY:
        for (uint64_t i = 0; i < items.length; i++)
            used = pack_item(column + 1, items.offset + i, out, used);
        return used;
    default:
        if (out) copy_fixed(out + used, column_at(column, row, node->width), node->width);
        return used + node->width;
    }
}

static void destroy_value(void *box) { duckdb.value_destroy((Handle *)((Box *)box)->bytes); }

bool column_copy(Column *column, uint64_t row, Arena *arena, Cell *cell, Handle *error) {
    const Node *node = column->node;
    uint8_t *out;
    if (has_fixed_width(node)) {
        if ((out = cell_new(arena, cell, node->width)))
            copy_fixed(out, column_at(column, row, node->width), node->width);
    } else if (node->form == BYTES) {
        Span span = column_span(column, row);
        if ((out = cell_new(arena, cell, span.size))) memcpy(out, span.bytes, span.size);
    } else if (node->form == OPAQUE) {
        if (!(out = cell_new_boxed(arena, cell, sizeof(Handle), destroy_value))) return false;
        *(Handle *)out = NULL;
        if (duckdb.vector_get_value(column->vector, row, (Handle *)out, error)) {
            cell_release(arena, cell);
            return false;
        }
    } else {
        if (!column_open_children(column, error)) return false;
        if ((out = cell_new(arena, cell, pack(column, row, NULL, 0))))
            pack(column, row, out, 0);
    }
    return out;
}

/* Beyond 64 bits an integer becomes a real, which only a weight may be. */
static Argument wide_argument(const Node *node, Wide value) {
    Wide unit = 1;
    for (uint32_t i = 0; i < node->scale; i++) unit *= 10;
    if (node->form == UNSIGNED && value < 0)
        return (Argument){ARG_REAL, .real = (double)(UnsignedWide)value};
    if (value % unit == 0 && value / unit == (int64_t)(value / unit))
        return integer_argument((int64_t)(value / unit));
    return (Argument){ARG_REAL, .real = (double)value / (double)unit};
}

Argument column_argument(const Column *column, uint64_t row, char scratch[36]) {
    const Node *node = column->node;
    if (column_is_null(column, row)) return (Argument){.type = ARG_NULL};
    if (node->form == BYTES) {
        Span span = column_span(column, row);
        return (Argument){ARG_TEXT, .bytes = span.bytes, .size = span.size};
    }
    const uint8_t *at = column_at(column, row, node->width);
    if (node->form == FLOAT) return (Argument){ARG_REAL, .real = load_real(node, at)};
    Wide value = load_integer(node, at);
    if (node->form == UUID) { /* stored with the top bit flipped, to sort as a signed number */
        UnsignedWide bits = (UnsignedWide)value ^ (UnsignedWide)1 << 127;
        for (int i = 35; i >= 0; i--) {
            bool hyphen = i == 8 || i == 13 || i == 18 || i == 23;
            scratch[i] = hyphen ? '-' : "0123456789abcdef"[bits & 15];
            if (!hyphen) bits >>= 4;
        }
        return (Argument){ARG_TEXT, .bytes = scratch, .size = 36};
    }
    if (!node->scale && value >= 0 && value <= INT64_MAX) return integer_argument((int64_t)value);
    return wide_argument(node, value);
}

/* Writing */

/* Growing a vector moves its data and that of its fields, so all are looked up again. */
static bool find_output(Column *column, const Node *node, Handle vector, Handle *error) {
    *column = (Column){.node = node, .vector = vector};
    if (node->form == BYTES && duckdb.vector_get_arena(vector, &column->arena, error)) return false;
    if ((is_flat(node) || node->form == LIST) &&
        duckdb.vector_get_data_mutable(vector, &column->view.data, error))
        return false;
    uint64_t index = 0;
    EACH_FIELD(field, node) {
        Handle child;
        if (duckdb.vector_get_child(vector, index++, &child, error) ||
            !find_output(column_of(column, field), field, child, error))
            return false;
    }
    return true;
}

bool column_open_output(Column *column, const Node *node, Handle vector, uint64_t size,
                        Handle *error) {
    uint64_t present;
    if (duckdb.vector_get_size(vector, &present, error)) return false;
    if (present < size && duckdb.vector_set_size(vector, size, error)) return false;
    return find_output(column, node, vector, error);
}

bool column_grow_items(Column *list, uint64_t length, uint64_t *first, Handle *error) {
    Column *items = list + 1;
    return !duckdb.vector_get_size(items->vector, first, error) &&
           column_open_output(items, items->node, items->vector, *first + length, error);
}

static bool write_string(Column *column, uint64_t row, const uint8_t *bytes, uint32_t size,
                         Handle *error) {
    String string = {.size = size};
    memcpy(string.inlined, bytes, size <= STRING_INLINE ? size : 4);
    if (size > STRING_INLINE) {
        uint8_t *copy;
        if (duckdb.arena_allocate(column->arena, size, &copy, error)) return false;
        memcpy(copy, bytes, size);
        memcpy(string.inlined + 4, &copy, sizeof copy);
    }
    memcpy(output_at(column, row, sizeof string), &string, sizeof string);
    return true;
}

static const uint8_t *unpack(Column *, uint64_t row, const uint8_t *in, Handle *error);

static const uint8_t *unpack_item(Column *column, uint64_t row, const uint8_t *in, Handle *error) {
    if (*in) return unpack(column, row, in + 1, error);
    return duckdb.vector_set_null(column->vector, row, error) ? NULL : in + 1;
}

/* Returns the end of what it read, or NULL on failure. */
static const uint8_t *unpack(Column *column, uint64_t row, const uint8_t *in, Handle *error) {
    const Node *node = column->node;
    ListEntry items = {row * node->width, node->width};
    switch (node->form) {
    case BYTES: {
        uint32_t size = LOAD(uint32_t, in);
        return write_string(column, row, in + 4, size, error) ? in + 4 + size : NULL;
    }
    case STRUCT:
        EACH_FIELD(field, node) {
            if (!(in = unpack_item(column_of(column, field), row, in, error))) return NULL;
        }
        return in;
    case LIST:
        items.length = LOAD(uint64_t, in);
        in += 8;
        if (!column_grow_items(column, items.length, &items.offset, error)) return NULL;
        memcpy(output_at(column, row, sizeof items), &items, sizeof items);
        /* fall through */
    case ARRAY:
        for (uint64_t i = 0; in && i < items.length; i++)
            in = unpack_item(column + 1, items.offset + i, in, error);
        return in;
    default:
        copy_fixed(output_at(column, row, node->width), in, node->width);
        return in + node->width;
    }
}

bool column_write(Column *column, uint64_t row, const Cell *cell, Handle *error) {
    const uint8_t *bytes = cell_bytes(cell);
    if (column->node->form == BYTES)
        return write_string(column, row, bytes, (uint32_t)cell_size(cell), error);
    if (column->node->form == OPAQUE)
        return !duckdb.vector_set_value(column->vector, row, LOAD(Handle, bytes), error);
    return unpack(column, row, bytes, error);
}

/* Comparing */

static int compare_packed(const Node *, const uint8_t **a, const uint8_t **b);

static int compare_items(const Node *node, const uint8_t **a, const uint8_t **b) {
    int a_present = **a, b_present = **b;
    *a += 1;
    *b += 1;
    return a_present && b_present ? compare_packed(node, a, b) : a_present - b_present;
}

static int compare_fixed(const Node *node, const uint8_t *a, const uint8_t *b) {
    if (node->form == FLOAT)
        return ORDER(sortable(load_real(node, a)), sortable(load_real(node, b)));
    Wide left = load_integer(node, a), right = load_integer(node, b);
    return node->form == UNSIGNED ? ORDER((UnsignedWide)left, (UnsignedWide)right)
                                  : ORDER(left, right);
}

/* Moves both pointers past their values, if those are equal. */
static int compare_packed(const Node *node, const uint8_t **a, const uint8_t **b) {
    const uint8_t *x = *a, *y = *b;
    uint64_t left = node->width, right = node->width;
    int order = 0;
    switch (node->form) {
    case BYTES:
        left = LOAD(uint32_t, x);
        right = LOAD(uint32_t, y);
        *a += 4 + left;
        *b += 4 + right;
        return compare_bytes(x + 4, left, y + 4, right);
    case STRUCT:
        EACH_FIELD(field, node) {
            if ((order = compare_items(field, a, b))) break;
        }
        return order;
    case LIST:
        left = LOAD(uint64_t, x);
        right = LOAD(uint64_t, y);
        *a += 8;
        *b += 8;
        /* fall through */
    case ARRAY:
        for (uint64_t i = 0; !order && i < lesser(left, right); i++)
            order = compare_items(node + 1, a, b);
        return order ? order : ORDER(left, right);
    default:
        *a += left;
        *b += right;
        return compare_fixed(node, x, y);
    }
}

int compare_cells(const Node *node, const Cell *left, const Cell *right) {
    const uint8_t *a = cell_bytes(left), *b = cell_bytes(right);
    if (node->form == BYTES) return compare_bytes(a, cell_size(left), b, cell_size(right));
    if (node->form != OPAQUE) return compare_packed(node, &a, &b);
    uint64_t x_size, y_size;
    char *x = render(duckdb.value_to_string, LOAD(Handle, a), &x_size);
    char *y = render(duckdb.value_to_string, LOAD(Handle, b), &y_size);
    int order = x && y ? compare_bytes(x, x_size, y, y_size) : 0;
    free(x);
    free(y);
    return order;
}
