/* The ways into the SQLite extension, and the functions that it registers.
 *
 * A process may hold several copies of SQLite: apsw and pysqlite3 each bring their own. A callback
 * is not told which of them is calling, and cannot ask without knowing. So each copy gets a set
 * of callbacks of its own, which only add its table to the arguments. */
#include "functions.h"

#define EACH_COPY(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11)

typedef struct {
    RowCallback *steps[AGGREGATES], *inverse, *random_by, *step_per, *rowids;
    ResultCallback *value, *final, *final_per;
} Callbacks;

#define PLUS_ONE(copy) +1
enum { COPIES = EACH_COPY(PLUS_ONE) };

static _Atomic(const SQLite *) tables[COPIES];

#define TABLE(copy) atomic_load_explicit(&tables[copy], memory_order_relaxed)
#define FOR_ROWS(name, copy)                                                                       \
    static void name##_##copy(sqlite3_context *context, int count, sqlite3_value **values) {       \
        name(context, count, values, TABLE(copy));                                                 \
    }
#define FOR_RESULTS(name, copy)                                                                    \
    static void name##_##copy(sqlite3_context *context) { name(context, TABLE(copy)); }
#define DEFINE_CALLBACKS(copy)                                                                     \
    FOR_ROWS(step_uniform, copy)                                                                   \
    FOR_ROWS(step_one, copy)                                                                       \
    FOR_ROWS(step_weighted, copy)                                                                  \
    FOR_ROWS(step_keyed, copy)                                                                     \
    FOR_ROWS(step_any, copy)                                                                       \
    FOR_ROWS(refuse_inverse, copy)                                                                 \
    FOR_ROWS(random_by, copy)                                                                      \
    FOR_ROWS(step_per, copy)                                                                       \
    FOR_ROWS(random_rowids, copy)                                                                  \
    FOR_RESULTS(final_per, copy)                                                                   \
    FOR_RESULTS(current_value, copy)                                                               \
    FOR_RESULTS(final_value, copy)
EACH_COPY(DEFINE_CALLBACKS)

#define LIST_CALLBACKS(copy)                                                                       \
    {                                                                                              \
        .steps[UNIFORM] = step_uniform_##copy,                                                     \
        .steps[ONE] = step_one_##copy,                                                             \
        .steps[WEIGHTED] = step_weighted_##copy,                                                   \
        .steps[KEYED] = step_keyed_##copy,                                                         \
        .steps[MERGE] = step_any_##copy,                                                           \
        .steps[CHOICES] = step_uniform_##copy,                                                     \
        .inverse = refuse_inverse_##copy,                                                          \
        .random_by = random_by_##copy,                                                             \
        .step_per = step_per_##copy,                                                               \
        .rowids = random_rowids_##copy,                                                            \
        .final_per = final_per_##copy,                                                             \
        .value = current_value_##copy,                                                             \
        .final = final_value_##copy,                                                               \
    },
static const Callbacks CALLBACKS[COPIES] = {EACH_COPY(LIST_CALLBACKS)};

/* The callbacks of this copy of SQLite, or NULL if it cannot be served. */
static const Callbacks *adopt(const SQLite *api) {
    if (!api || api->libversion_number() < 3031000) return NULL;
    for (int copy = 0; copy < COPIES; copy++) {
        const SQLite *held = NULL;
        if (atomic_compare_exchange_strong(&tables[copy], &held, api) || held == api)
            return &CALLBACKS[copy];
    }
    return NULL;
}

static int register_all(sqlite3 *db, const SQLite *api, const Callbacks *callbacks) {
    rng_prepare();
    int gives_json = SQLITE_UTF8;
    if (api->libversion_number() >= 3045000) gives_json |= SQLITE_RESULT_SUBTYPE;
    for (int kind = 0; kind < AGGREGATES; kind++) {
        const Function *aggregate = &FUNCTIONS[kind];
        int flags = gives_json | SQLITE_INNOCUOUS;
        if (kind == ONE) flags |= SQLITE_SUBTYPE;
        for (int count = aggregate->fewest; count <= aggregate->most; count++) {
            int status = api->create_window_function(
                db, aggregate->name, count, flags, (void *)aggregate, callbacks->steps[kind],
                callbacks->final, callbacks->value, callbacks->inverse, NULL);
            if (status != SQLITE_OK) return status;
        }
    }
    const Function *scalar = &FUNCTIONS[RANDOM_BY];
    for (int count = scalar->fewest; count <= scalar->most; count++) {
        int status = api->create_function_v2(
            db, scalar->name, count, SQLITE_UTF8 | SQLITE_INNOCUOUS | SQLITE_DETERMINISTIC,
            (void *)scalar, callbacks->random_by, NULL, NULL, NULL);
        if (status != SQLITE_OK) return status;
    }
    const Function *per = &FUNCTIONS[PER], *rowids = &FUNCTIONS[ROWIDS];
    int status = api->create_function_v2(db, per->name, per->most, gives_json | SQLITE_INNOCUOUS,
                                         (void *)per, NULL, callbacks->step_per,
                                         callbacks->final_per, NULL);
    if (status != SQLITE_OK) return status;
    /* It reads any table that it is told to, so a view or a trigger in a file must not call it. */
    return api->create_function_v2(db, rowids->name, rowids->most, gives_json | SQLITE_DIRECTONLY,
                                   (void *)rowids, callbacks->rowids, NULL, NULL, NULL);
}

/* For sqlite3_auto_extension, where an error would stop every connection from opening. */
EXPORT int sqlsample_sqlite_hook(sqlite3 *db, char **error, const SQLite *api) {
    (void)error;
    const Callbacks *callbacks = adopt(api);
    return callbacks ? register_all(db, api, callbacks) : SQLITE_OK;
}

EXPORT int sqlite3_extension_init(sqlite3 *db, char **error, const SQLite *api) {
    const Callbacks *callbacks = adopt(api);
    if (callbacks) return register_all(db, api, callbacks);
    if (api)
        *error = api->mprintf("sqlsample needs SQLite 3.31 or later, and serves up to %d copies "
                              "of SQLite in a process", COPIES);
    return SQLITE_ERROR;
}
