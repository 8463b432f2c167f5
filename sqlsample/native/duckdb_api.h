/* The part of DuckDB's C API v2 that the callbacks use. It is looked up at run time in the
 * copy of DuckDB that Python loaded, so nothing is needed to build. */
#pragma once
#include "common.h"

typedef void *Handle;

typedef struct {
    const void *data;
    const uint64_t *validity;  /* NULL if no row is NULL */
    const uint32_t *selection; /* NULL if rows are in place */
    uint64_t count;
} View;

typedef struct {
    uint64_t offset, length;
} ListEntry;

typedef struct {
    const char *bytes;
    uint64_t size;
} Span;

/* Text of up to 12 bytes is inline. Longer text has its first 4 bytes there, then a pointer. */
enum { STRING_INLINE = 12 };
typedef struct {
    uint32_t size;
    char inlined[STRING_INLINE];
} String;

enum { VECTOR_OTHER = 0, VECTOR_CONSTANT = 2, ERROR_INPUT = 2001, ERROR_MEMORY = 3002 };

/* Each returns 0, or an error code after describing the failure in its last argument. */
#define DUCKDB_CALLS(X)                                                                            \
    X(aggregate_function_, size_get_bind_data, Handle, void *, Handle *)                           \
    X(aggregate_function_, size_set_state_size, Handle, uint64_t, Handle *)                        \
    X(aggregate_function_, init_get_bind_data, Handle, void *, Handle *)                           \
    X(aggregate_function_, init_get_state_count, Handle, uint64_t *, Handle *)                     \
    X(aggregate_function_, init_get_states, Handle, void *, Handle *)                              \
    X(aggregate_function_, update_get_bind_data, Handle, void *, Handle *)                         \
    X(aggregate_function_, update_get_row_count, Handle, uint64_t *, Handle *)                     \
    X(aggregate_function_, update_get_states, Handle, void *, Handle *)                            \
    X(aggregate_function_, update_get_arg, Handle, uint64_t, Handle *, Handle *)                   \
    X(aggregate_function_, combine_get_bind_data, Handle, void *, Handle *)                        \
    X(aggregate_function_, combine_get_state_count, Handle, uint64_t *, Handle *)                  \
    X(aggregate_function_, combine_get_sources, Handle, void *, Handle *)                          \
    X(aggregate_function_, combine_get_targets, Handle, void *, Handle *)                          \
    X(aggregate_function_, finalize_get_bind_data, Handle, void *, Handle *)                       \
    X(aggregate_function_, finalize_get_state_count, Handle, uint64_t *, Handle *)                 \
    X(aggregate_function_, finalize_get_states, Handle, void *, Handle *)                          \
    X(aggregate_function_, finalize_get_result, Handle, Handle *, Handle *)                        \
    X(aggregate_function_, finalize_get_result_offset, Handle, uint64_t *, Handle *)               \
    X(aggregate_function_, destroy_get_bind_data, Handle, void *, Handle *)                        \
    X(aggregate_function_, destroy_get_state_count, Handle, uint64_t *, Handle *)                  \
    X(aggregate_function_, destroy_get_states, Handle, void *, Handle *)                           \
    X(, vector_get_vector_type, Handle, int *, Handle *)                                           \
    X(, vector_flatten, Handle, Handle *)                                                          \
    X(, vector_get_view, Handle, View *, Handle *)                                                 \
    X(, vector_get_child, Handle, uint64_t, Handle *, Handle *)                                    \
    X(, vector_get_size, Handle, uint64_t *, Handle *)                                             \
    X(, vector_set_size, Handle, uint64_t, Handle *)                                               \
    X(, vector_get_data_mutable, Handle, void *, Handle *)                                         \
    X(, vector_set_null, Handle, uint64_t, Handle *)                                               \
    X(, vector_get_arena, Handle, Handle *, Handle *)                                              \
    X(, vector_get_value, Handle, uint64_t, Handle *, Handle *)                                    \
    X(, vector_set_value, Handle, uint64_t, Handle, Handle *)                                      \
    X(, arena_allocate, Handle, uint64_t, uint8_t **, Handle *)                                    \
    X(, value_to_string, Handle, char *, uint64_t, uint64_t *, Handle *)                           \
    X(, value_destroy, Handle *)                                                                   \
    X(, error_info_get_code, Handle, int *)                                                        \
    X(, error_info_set_code, Handle, int)                                                          \
    X(, error_info_set_text, Handle, const Span *)

typedef struct {
#define X(prefix, name, ...) int (*name)(__VA_ARGS__);
    DUCKDB_CALLS(X)
#undef X
} DuckDB;

extern DuckDB duckdb;
