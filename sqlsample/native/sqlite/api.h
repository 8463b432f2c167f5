/* The part of SQLite's extension interface that is used, declared here so that nothing is needed
 * to build. */
#pragma once
#include "../samplers/common.h"

typedef struct sqlite3 sqlite3;
typedef struct sqlite3_context sqlite3_context;
typedef struct sqlite3_stmt sqlite3_stmt;
typedef struct sqlite3_value sqlite3_value;

typedef void RowCallback(sqlite3_context *, int count, sqlite3_value **);
typedef void ResultCallback(sqlite3_context *);
typedef void Destructor(void *);

enum { SQLITE_OK, SQLITE_ERROR, SQLITE_NOMEM = 7, SQLITE_ROW = 100, SQLITE_DONE };
enum { SQLITE_INTEGER = 1, SQLITE_FLOAT, SQLITE_TEXT, SQLITE_BLOB, SQLITE_NULL };
enum {
    SQLITE_UTF8 = 1,
    SQLITE_DETERMINISTIC = 0x800,
    SQLITE_DIRECTONLY = 0x80000,
    SQLITE_SUBTYPE = 0x100000,
    SQLITE_INNOCUOUS = 0x200000,
    SQLITE_RESULT_SUBTYPE = 0x1000000, /* from 3.45 */
};
#define SQLITE_TRANSIENT ((Destructor *)-1)

/* Each call's slot in the table that an extension is given, which only ever grows at the end;
 * then its result, its name and its parameters. */
#define SQLITE_CALLS(X)                                                                            \
    X(0, void *, aggregate_context, sqlite3_context *, int)                                        \
    X(5, int, bind_int64, sqlite3_stmt *, int, long long)                                          \
    X(29, long long, column_int64, sqlite3_stmt *, int)                                            \
    X(36, const unsigned char *, column_text, sqlite3_stmt *, int)                                 \
    X(38, int, column_type, sqlite3_stmt *, int)                                                   \
    X(39, sqlite3_value *, column_value, sqlite3_stmt *, int)                                      \
    X(53, const char *, errmsg, sqlite3 *)                                                         \
    X(57, int, finalize, sqlite3_stmt *)                                                           \
    X(58, void, free, void *)                                                                      \
    X(67, int, libversion_number, void)                                                            \
    X(69, char *, mprintf, const char *, ...)                                                      \
    X(77, int, reset, sqlite3_stmt *)                                                              \
    X(79, void, result_double, sqlite3_context *, double)                                          \
    X(80, void, result_error, sqlite3_context *, const char *, int)                                \
    X(83, void, result_int64, sqlite3_context *, long long)                                        \
    X(84, void, result_null, sqlite3_context *)                                                    \
    X(89, void, result_value, sqlite3_context *, sqlite3_value *)                                  \
    X(94, int, step, sqlite3_stmt *)                                                               \
    X(95, int, table_column_metadata, sqlite3 *, const char *, const char *, const char *,         \
      const char **, const char **, int *, int *, int *)                                           \
    X(101, void *, user_data, sqlite3_context *)                                                   \
    X(102, const void *, value_blob, sqlite3_value *)                                              \
    X(103, int, value_bytes, sqlite3_value *)                                                      \
    X(105, double, value_double, sqlite3_value *)                                                  \
    X(107, long long, value_int64, sqlite3_value *)                                                \
    X(109, const unsigned char *, value_text, sqlite3_value *)                                     \
    X(113, int, value_type, sqlite3_value *)                                                       \
    X(116, int, prepare_v2, sqlite3 *, const char *, int, sqlite3_stmt **, const char **)          \
    X(137, void, result_error_nomem, sqlite3_context *)                                            \
    X(146, void, result_error_code, sqlite3_context *, int)                                        \
    X(149, sqlite3 *, context_db_handle, sqlite3_context *)                                        \
    X(162, int, create_function_v2, sqlite3 *, const char *, int, int, void *, RowCallback *,      \
      RowCallback *, ResultCallback *, Destructor *)                                               \
    X(201, void, result_blob64, sqlite3_context *, const void *, unsigned long long, Destructor *) \
    X(202, void, result_text64, sqlite3_context *, const char *, unsigned long long, Destructor *, \
      unsigned char)                                                                               \
    X(208, unsigned, value_subtype, sqlite3_value *)                                               \
    X(209, void, result_subtype, sqlite3_context *, unsigned)                                      \
    X(239, int, create_window_function, sqlite3 *, const char *, int, int, void *, RowCallback *,  \
      ResultCallback *, ResultCallback *, RowCallback *, Destructor *)

/* That table. Each call stands behind as many pointers as its slot says. */
typedef union {
#define X(slot, result, name, ...)                                                                 \
    struct {                                                                                       \
        void *before_##name[slot];                                                                 \
        result (*name)(__VA_ARGS__);                                                               \
    };
    SQLITE_CALLS(X)
#undef X
} SQLite;
