/* The part of DuckDB's C API v2 that the extension uses, declared here so that nothing is needed
 * to build. extension.c finds the calls at run time. */
#pragma once
#include "../samplers/common.h"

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

INLINE Span span_of(const char *text) { return (Span){text, strlen(text)}; }

/* Our data in DuckDB's keeping. Without `equals` it is compared by address. */
typedef struct {
    void *data;
    void (*destroy)(void *);
    bool (*equals)(void *, void *);
} Opaque;

typedef void Callback(Handle info, Handle *error);
typedef void ScalarCallback(Handle info, Handle context, Handle *error);
typedef void BindCallback(Handle info, Handle result, Handle context, Handle *error);

enum { VECTOR_OTHER = 0, VECTOR_CONSTANT = 2 };
enum { ERROR_INPUT = 2001, ERROR_MEMORY = 3002, ERROR_BINDER = 5003, ERROR_UNRESOLVED = 5010 };

typedef enum {
    ID_NULL = 1, ID_UNKNOWN, ID_ANY,
    ID_BOOLEAN = 10, ID_TINYINT, ID_SMALLINT, ID_INTEGER, ID_BIGINT, ID_DATE, ID_TIME,
    ID_TIMESTAMP_SEC, ID_TIMESTAMP_MS, ID_TIMESTAMP, ID_TIMESTAMP_NS,
    ID_DECIMAL, ID_FLOAT, ID_DOUBLE,
    ID_VARCHAR = 25, ID_BLOB, ID_INTERVAL, ID_UTINYINT, ID_USMALLINT, ID_UINTEGER, ID_UBIGINT,
    ID_TIMESTAMP_TZ, ID_TIMESTAMP_TZ_NS, ID_TIME_TZ, ID_TIME_NS, ID_BIT,
    ID_BIGNUM = 39, ID_UHUGEINT = 49, ID_HUGEINT, ID_UUID = 54,
    ID_STRUCT = 100, ID_LIST, ID_MAP, ID_ENUM = 104, ID_UNION = 107, ID_ARRAY, ID_TUPLE = 110,
} TypeId;

/* Each call's slot, the prefix that our name for it leaves out, that name, and its parameters.
 * A slot is a position in the table that a loaded extension is given, in the DUCKDB_RELEASE of
 * ../loadable.py.
 *
 * A call returns 0, or an error code after describing the failure in its last argument. */
#define DUCKDB_CALLS(X)                                                                            \
    X(221, , aggregate_function_create, Handle, Handle *, Handle *)                                \
    X(222, , aggregate_function_destroy, Handle *)                                                 \
    X(243, aggregate_function_, set_name, Handle, const Span *, Handle *)                          \
    X(246, aggregate_function_, set_user_data, Handle, Opaque *, Handle *)                         \
    X(258, aggregate_function_, set_property, Handle, int, int, Handle *)                          \
    X(233, aggregate_function_, get_signature, Handle, Handle *, Handle *)                         \
    X(566, aggregate_function_, get_docs, Handle, Handle *, Handle *)                              \
    X(238, aggregate_function_, set_bind_callback, Handle, BindCallback *, Handle *)               \
    X(244, aggregate_function_, set_size_callback, Handle, Callback *, Handle *)                   \
    X(242, aggregate_function_, set_init_callback, Handle, Callback *, Handle *)                   \
    X(245, aggregate_function_, set_update_callback, Handle, Callback *, Handle *)                 \
    X(239, aggregate_function_, set_combine_callback, Handle, Callback *, Handle *)                \
    X(241, aggregate_function_, set_finalize_callback, Handle, Callback *, Handle *)               \
    X(240, aggregate_function_, set_destroy_callback, Handle, Callback *, Handle *)                \
    X(195, function_, signature_add_parameter, Handle, const Span *, Handle, Handle, int, Handle *)\
    X(196, function_, signature_set_return_type, Handle, Handle, Handle *)                         \
    X(572, function_, docs_set_description, Handle, const Span *, Handle *)                        \
    X(571, function_, docs_add_example, Handle, const Span *, const Span *, Handle *)              \
    X(257, extension_, register_aggregate_function, Handle, Handle, Handle *)                      \
    X(529, function_, bind_get_user_data, Handle, void *, Handle *)                                \
    X(527, function_, bind_get_arg_type, Handle, uint64_t, Handle *, Handle *)                     \
    X(528, function_, bind_get_arg_value, Handle, uint64_t, Handle *, Handle *)                    \
    X(530, function_, bind_set_bind_data, Handle, Opaque *, Handle *)                              \
    X(215, aggregate_function_, bind_set_return_type, Handle, Handle, Handle *)                    \
    X(247, aggregate_function_, size_get_bind_data, Handle, void *, Handle *)                      \
    X(249, aggregate_function_, size_set_state_size, Handle, uint64_t, Handle *)                   \
    X(234, aggregate_function_, init_get_bind_data, Handle, void *, Handle *)                      \
    X(235, aggregate_function_, init_get_state_count, Handle, uint64_t *, Handle *)                \
    X(236, aggregate_function_, init_get_states, Handle, void *, Handle *)                         \
    X(252, aggregate_function_, update_get_bind_data, Handle, void *, Handle *)                    \
    X(253, aggregate_function_, update_get_row_count, Handle, uint64_t *, Handle *)                \
    X(254, aggregate_function_, update_get_states, Handle, void *, Handle *)                       \
    X(250, aggregate_function_, update_get_arg, Handle, uint64_t, Handle *, Handle *)              \
    X(216, aggregate_function_, combine_get_bind_data, Handle, void *, Handle *)                   \
    X(218, aggregate_function_, combine_get_state_count, Handle, uint64_t *, Handle *)             \
    X(217, aggregate_function_, combine_get_sources, Handle, void *, Handle *)                     \
    X(219, aggregate_function_, combine_get_targets, Handle, void *, Handle *)                     \
    X(227, aggregate_function_, finalize_get_bind_data, Handle, void *, Handle *)                  \
    X(230, aggregate_function_, finalize_get_state_count, Handle, uint64_t *, Handle *)            \
    X(231, aggregate_function_, finalize_get_states, Handle, void *, Handle *)                     \
    X(228, aggregate_function_, finalize_get_result, Handle, Handle *, Handle *)                   \
    X(229, aggregate_function_, finalize_get_result_offset, Handle, uint64_t *, Handle *)          \
    X(223, aggregate_function_, destroy_get_bind_data, Handle, void *, Handle *)                   \
    X(224, aggregate_function_, destroy_get_state_count, Handle, uint64_t *, Handle *)             \
    X(225, aggregate_function_, destroy_get_states, Handle, void *, Handle *)                      \
    X(197, , scalar_function_create, Handle, Handle *, Handle *)                                   \
    X(198, , scalar_function_destroy, Handle *)                                                    \
    X(213, , scalar_function_set_name, Handle, const Span *, Handle *)                             \
    X(259, , scalar_function_set_property, Handle, int, int, Handle *)                             \
    X(206, , scalar_function_get_signature, Handle, Handle *, Handle *)                            \
    X(582, , scalar_function_get_docs, Handle, Handle *, Handle *)                                 \
    X(210, , scalar_function_set_bind_callback, Handle, BindCallback *, Handle *)                  \
    X(553, , scalar_function_bind_set_bind_data, Handle, Opaque *, Handle *)                       \
    X(211, scalar_function_, set_exec_callback, Handle, ScalarCallback *, Handle *)                \
    X(201, scalar_function_, exec_get_bind_data, Handle, void *, Handle *)                         \
    X(204, scalar_function_, exec_get_row_count, Handle, uint64_t *, Handle *)                     \
    X(199, scalar_function_, exec_get_arg, Handle, uint64_t, Handle *, Handle *)                   \
    X(203, scalar_function_, exec_get_result, Handle, Handle *, Handle *)                          \
    X(194, extension_, register_scalar_function, Handle, Handle, Handle *)                         \
    X(184, , vector_get_vector_type, Handle, int *, Handle *)                                      \
    X(176, , vector_flatten, Handle, Handle *)                                                     \
    X(185, , vector_get_view, Handle, View *, Handle *)                                            \
    X(178, , vector_get_child, Handle, uint64_t, Handle *, Handle *)                               \
    X(182, , vector_get_size, Handle, uint64_t *, Handle *)                                        \
    X(190, , vector_set_size, Handle, uint64_t, Handle *)                                          \
    X(180, , vector_get_data_mutable, Handle, void *, Handle *)                                    \
    X(189, , vector_set_null, Handle, uint64_t, Handle *)                                          \
    X(177, , vector_get_arena, Handle, Handle *, Handle *)                                         \
    X(183, , vector_get_value, Handle, uint64_t, Handle *, Handle *)                               \
    X(191, , vector_set_value, Handle, uint64_t, Handle, Handle *)                                 \
    X(21, , arena_allocate, Handle, uint64_t, uint8_t **, Handle *)                                \
    X(173, , value_to_string, Handle, char *, uint64_t, uint64_t *, Handle *)                      \
    X(139, , value_destroy, Handle *)                                                              \
    X(54, , error_info_get_code, Handle, int *)                                                    \
    X(57, , error_info_set_code, Handle, int)                                                      \
    X(58, , error_info_set_text, Handle, const Span *)                                             \
    X(103, , value_create_bigint, Handle, int64_t, Handle *, Handle *)                             \
    X(131, , value_create_type, Handle, Handle, Handle *, Handle *)                                \
    X(164, , value_get_type, Handle, Handle *, Handle *)                                           \
    X(551, , context_get_factory, Handle, Handle *, Handle *)                                      \
    X(59, factory_, create_type_from_id, Handle, int, Span *, Handle *, uint64_t, Handle *, Handle *)\
    X(71, , logical_type_get_id, Handle, int *, Handle *)                                          \
    X(74, , logical_type_get_param_count, Handle, uint64_t *, Handle *)                            \
    X(73, , logical_type_get_param, Handle, uint64_t, Span *, Handle *, Handle *)                  \
    X(76, , logical_type_to_text, Handle, char *, uint64_t, uint64_t *, Handle *)                  \
    X(70, , logical_type_destroy, Handle *)

typedef struct {
#define X(slot, prefix, name, ...) int (*name)(__VA_ARGS__);
    DUCKDB_CALLS(X)
#undef X
} DuckDB;

extern DuckDB duckdb;

/* Describes a failure, unless one of DuckDB's calls has done so already. Returns false. */
bool report(Handle *error, int code, const char *message);

/* What a call such as value_to_string gives, for the caller to free. NULL on failure. */
char *render(int (*call)(Handle, char *, uint64_t, uint64_t *, Handle *), Handle, uint64_t *size);
