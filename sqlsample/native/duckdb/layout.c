#include "layout.h"

static bool append(Layout *layout, Form form, uint32_t width, uint32_t scale) {
    if (layout->count == layout->room) {
        uint32_t room = 2 * layout->room + 8;
        Node *grown = realloc(layout->nodes, room * sizeof(Node));
        if (!grown) return false;
        layout->nodes = grown;
        layout->room = room;
    }
    layout->nodes[layout->count++] = (Node){form, width, scale, .span = 1};
    return true;
}

bool layout_open(Layout *layout, Form form, uint32_t width) {
    return append(layout, form, width, 0);
}

void layout_close(Layout *layout, uint32_t opened) {
    layout->nodes[opened].span = layout->count - opened;
}

bool value_digits(Handle value, uint32_t *number) {
    uint64_t size;
    char *text = render(duckdb.value_to_string, value, &size);
    bool plain = text && size > 0 && size <= 9 && strspn(text, "0123456789") == size;
    if (plain) *number = (uint32_t)strtoul(text, NULL, 10);
    free(text);
    return plain;
}

bool child_type(Handle type, uint64_t index, Handle *child, Handle *error) {
    Handle value;
    Span name;
    if (duckdb.logical_type_get_param(type, index, &name, &value, error)) return false;
    bool found = !duckdb.value_get_type(value, child, error);
    duckdb.value_destroy(&value);
    return found;
}

static bool number_parameter(Handle type, uint64_t index, uint32_t *number, Handle *error) {
    Handle value;
    Span name;
    if (duckdb.logical_type_get_param(type, index, &name, &value, error)) return false;
    bool found = value_digits(value, number);
    duckdb.value_destroy(&value);
    return found;
}

static uint32_t decimal_width(uint32_t digits) {
    if (digits <= 4) return 2;
    if (digits <= 9) return 4;
    return digits <= 18 ? 8 : 16;
}

static bool add_decimal(Layout *layout, Handle type, Handle *error) {
    uint32_t digits, scale;
    if (!number_parameter(type, 0, &digits, error) || !number_parameter(type, 1, &scale, error))
        return false;
    return append(layout, SIGNED, decimal_width(digits), scale);
}

static bool add_enum(Layout *layout, Handle type, Handle *error) {
    uint64_t members;
    if (duckdb.logical_type_get_param_count(type, &members, error)) return false;
    return append(layout, UNSIGNED, members <= UINT8_MAX ? 1 : members <= UINT16_MAX ? 2 : 4, 0);
}

/* A map is a list of structs. A union is a struct of a tag and then a field for each member. */
static bool add_nested(Layout *layout, Handle type, TypeId id, Handle *error) {
    uint32_t first = layout->count, length = 0;
    uint64_t children = 1;
    Form form = STRUCT;
    if (id == ID_LIST || id == ID_MAP) form = LIST;
    if (id == ID_ARRAY) {
        form = ARRAY;
        if (!number_parameter(type, 1, &length, error)) return false;
    } else if (duckdb.logical_type_get_param_count(type, &children, error)) {
        return false;
    }
    if (!layout_open(layout, form, length)) return false;
    if (id == ID_MAP && !layout_open(layout, STRUCT, 0)) return false;
    if (id == ID_UNION && !append(layout, UNSIGNED, 1, 0)) return false;
    for (uint64_t i = 0; i < children; i++) {
        Handle child;
        if (!child_type(type, i, &child, error)) return false;
        bool added = layout_add(layout, child, error);
        duckdb.logical_type_destroy(&child);
        if (!added) return false;
        if (layout->nodes[layout->count - 1].form == OPAQUE) {
            layout->count = first;
            return append(layout, OPAQUE, 0, 0);
        }
    }
    if (id == ID_MAP) layout_close(layout, first + 1);
    layout_close(layout, first);
    return true;
}

bool layout_add(Layout *layout, Handle type, Handle *error) {
    int id;
    if (duckdb.logical_type_get_id(type, &id, error)) return false;
    switch (id) {
    case ID_BOOLEAN: case ID_TINYINT: return append(layout, SIGNED, 1, 0);
    case ID_SMALLINT: return append(layout, SIGNED, 2, 0);
    case ID_NULL: case ID_INTEGER: case ID_DATE: return append(layout, SIGNED, 4, 0);
    case ID_BIGINT: case ID_TIME: case ID_TIME_TZ: case ID_TIME_NS:
    case ID_TIMESTAMP_SEC: case ID_TIMESTAMP_MS: case ID_TIMESTAMP: case ID_TIMESTAMP_NS:
    case ID_TIMESTAMP_TZ: case ID_TIMESTAMP_TZ_NS: return append(layout, SIGNED, 8, 0);
    case ID_HUGEINT: case ID_INTERVAL: return append(layout, SIGNED, 16, 0);
    case ID_UTINYINT: return append(layout, UNSIGNED, 1, 0);
    case ID_USMALLINT: return append(layout, UNSIGNED, 2, 0);
    case ID_UINTEGER: return append(layout, UNSIGNED, 4, 0);
    case ID_UBIGINT: return append(layout, UNSIGNED, 8, 0);
    case ID_UHUGEINT: return append(layout, UNSIGNED, 16, 0);
    case ID_FLOAT: return append(layout, FLOAT, 4, 0);
    case ID_DOUBLE: return append(layout, FLOAT, 8, 0);
    case ID_UUID: return append(layout, UUID, 16, 0);
    case ID_VARCHAR: case ID_BLOB: case ID_BIT: case ID_BIGNUM: return append(layout, BYTES, 0, 0);
    case ID_DECIMAL: return add_decimal(layout, type, error);
    case ID_ENUM: return add_enum(layout, type, error);
    case ID_STRUCT: case ID_TUPLE: case ID_UNION:
    case ID_LIST: case ID_MAP: case ID_ARRAY: return add_nested(layout, type, id, error);
    default: return append(layout, OPAQUE, 0, 0);
    }
}
