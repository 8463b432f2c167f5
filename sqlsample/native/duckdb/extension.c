/* The ways into the DuckDB extension, and the functions that it registers.
 *
 * LOAD hands the extension a table of DuckDB's calls. A static extension, which is what the Python
 * package makes of this library, gets no table, so the package finds the calls by their names. */
#include "batch.h"
#include "random_by.h"

/* The build sets it, for a release whose table has our calls at other positions than api.h. */
#ifndef SLOT_OFFSET
#define SLOT_OFFSET 0
#endif

typedef struct {
    const char *name;
    uint64_t slot;
    void **address; /* where the call is kept */
} Link;

EXPORT const Link sqlsample_duckdb_links[] = {
#define X(slot, prefix, name, ...) \
    {"duckdb_v2_" #prefix #name, slot + SLOT_OFFSET, (void **)&duckdb.name},
    DUCKDB_CALLS(X)
#undef X
    {0},
};

typedef struct {
    void *const *(*get_api)(Handle extension, const char *version); /* NULL if static */
    Handle extension, context, *error;
} Entrance;

#define API_VERSION "v2.0.0"

enum { STANDARD_PARAMETER = 1 };
enum { STABILITY = 0x10000, VOLATILE, CONSISTENT_WITHIN_QUERY };
enum { NULL_HANDLING = 0x10100, HANDLES_NULL };
enum { ORDER_DEPENDENCE = 0x30000, ANY_ORDER };

/* What registering needs. */
typedef struct {
    Handle extension, factory, *error;
    Handle any_type, double_type, default_seed;
} Registry;

/* Every parameter is ANY, or DuckDB would quietly round a k of 2.5. */
static bool sign(const Registry *registry, Handle signature, const Function *declared,
                 Handle result_type) {
    for (int i = 0; i < declared->most; i++) {
        Span name = span_of(rule_parameter(declared->parameters[i]));
        Handle fallback = declared->parameters[i] == RULE_SEED ? registry->default_seed : NULL;
        if (duckdb.signature_add_parameter(signature, &name, registry->any_type, fallback,
                                           STANDARD_PARAMETER, registry->error))
            return false;
    }
    return !duckdb.signature_set_return_type(signature, result_type, registry->error);
}

static bool document(Handle docs, const Function *declared, Handle *error) {
    Span description = span_of(declared->description), example = span_of(declared->example);
    return !duckdb.docs_set_description(docs, &description, error) &&
           !duckdb.docs_add_example(docs, NULL, &example, error);
}

enum { NAME_ROOM = 32 };

/* Not by tolower, which follows the locale. */
static Span lower_name(const Function *declared, char out[NAME_ROOM]) {
    uint64_t size = 0;
    for (char letter; (letter = declared->name[size]); size++)
        out[size] = letter == '_' ? '_' : letter - 'A' + 'a';
    return (Span){out, size};
}

static bool define_aggregate(const Registry *registry, Handle function, const Function *declared) {
    Span name = lower_name(declared, (char[NAME_ROOM]){0});
    Handle signature, docs, *error = registry->error;
    return !duckdb.set_name(function, &name, error) &&
           !duckdb.set_user_data(function, &(Opaque){.data = (void *)declared}, error) &&
           !duckdb.get_signature(function, &signature, error) &&
           sign(registry, signature, declared, registry->any_type) &&
           !duckdb.get_docs(function, &docs, error) && document(docs, declared, error) &&
           !duckdb.set_property(function, STABILITY, VOLATILE, error) &&
           !duckdb.set_property(function, NULL_HANDLING, HANDLES_NULL, error) &&
           !duckdb.set_property(function, ORDER_DEPENDENCE, ANY_ORDER, error) &&
           !duckdb.set_bind_callback(function, bind_aggregate, error) &&
           !duckdb.set_size_callback(function, on_size, error) &&
           !duckdb.set_init_callback(function, on_init, error) &&
           !duckdb.set_update_callback(function, on_update, error) &&
           !duckdb.set_combine_callback(function, on_combine, error) &&
           !duckdb.set_finalize_callback(function, on_finalize, error) &&
           !duckdb.set_destroy_callback(function, on_destroy, error);
}

static bool register_aggregate(const Registry *registry, const Function *declared) {
    Handle function = NULL;
    bool done = !duckdb.aggregate_function_create(registry->factory, &function, registry->error) &&
                define_aggregate(registry, function, declared) &&
                !duckdb.register_aggregate_function(registry->extension, function, registry->error);
    duckdb.aggregate_function_destroy(&function);
    return done;
}

static void register_random_by(const Registry *registry) {
    const Function *declared = &FUNCTIONS[RANDOM_BY];
    Span name = lower_name(declared, (char[NAME_ROOM]){0});
    Handle function = NULL, signature, docs, *error = registry->error;
    if (!duckdb.scalar_function_create(registry->factory, &function, error) &&
        !duckdb.scalar_function_set_name(function, &name, error) &&
        !duckdb.scalar_function_get_signature(function, &signature, error) &&
        sign(registry, signature, declared, registry->double_type) &&
        !duckdb.scalar_function_get_docs(function, &docs, error) &&
        document(docs, declared, error) &&
        !duckdb.scalar_function_set_property(function, NULL_HANDLING, HANDLES_NULL, error) &&
        /* So that DuckDB refuses an index on it, for which it could not call an extension. */
        !duckdb.scalar_function_set_property(function, STABILITY, CONSISTENT_WITHIN_QUERY, error) &&
        set_random_by_callbacks(function, error))
        duckdb.register_scalar_function(registry->extension, function, error);
    duckdb.scalar_function_destroy(&function);
}

static void register_all(const Entrance *entrance, Handle *error) {
    Registry registry = {.extension = entrance->extension, .error = error};
    rng_prepare();
    bool going = !duckdb.context_get_factory(entrance->context, &registry.factory, error) &&
                 !duckdb.create_type_from_id(registry.factory, ID_ANY, NULL, NULL, 0,
                                             &registry.any_type, error) &&
                 !duckdb.create_type_from_id(registry.factory, ID_DOUBLE, NULL, NULL, 0,
                                             &registry.double_type, error) &&
                 !duckdb.value_create_bigint(registry.factory, 0, &registry.default_seed, error);
    for (int kind = 0; going && kind < AGGREGATES; kind++)
        going = register_aggregate(&registry, &FUNCTIONS[kind]);
    if (going) register_random_by(&registry);
    duckdb.value_destroy(&registry.default_seed);
    duckdb.logical_type_destroy(&registry.double_type);
    duckdb.logical_type_destroy(&registry.any_type);
}

/* One library cannot call two copies of DuckDB, so the first to load it keeps it. */
static bool adopt(void *const *table) {
    static atomic_flag busy = ATOMIC_FLAG_INIT;
    bool same = true;
    while (atomic_flag_test_and_set(&busy)) continue;
    for (const Link *link = sqlsample_duckdb_links; link->name; link++) {
        if (!*link->address) *link->address = table[link->slot];
        same = same && *link->address == table[link->slot];
    }
    atomic_flag_clear(&busy);
    return same;
}

static void *call_in(void *const *table, const void *address) {
    const Link *link = sqlsample_duckdb_links;
    while (link->address != address) link++;
    return table[link->slot];
}

/* For LOAD. DuckDB has checked that the file's footer names its own release. */
EXPORT void sqlsample_init_c_api_v2(const Entrance *entrance) {
    void *const *table = entrance->get_api(entrance->extension, API_VERSION);
    if (!table) return;
    if (adopt(table)) {
        register_all(entrance, entrance->error);
        return;
    }
    DuckDB other;
    *(void **)&other.error_info_set_code = call_in(table, &duckdb.error_info_set_code);
    *(void **)&other.error_info_set_text = call_in(table, &duckdb.error_info_set_text);
    Span text = span_of("another copy of DuckDB in this process has loaded this file; "
                        "load a copy of the file from another folder");
    other.error_info_set_code(*entrance->error, ERROR_INPUT);
    other.error_info_set_text(*entrance->error, &text);
}

/* An error here would stop every database from opening, so none is reported. */
static void enter_statically(const Entrance *entrance) { register_all(entrance, NULL); }

typedef struct {
    uint32_t version;
    void *reserved[2];
    const char *name, *extension_version, *api_version;
    void *other_entries[2];
    void (*entry)(const Entrance *);
} Descriptor;

/* For duckdb_register_static_extension, once every link has its address. */
EXPORT int32_t sqlsample_duckdb_describe(Descriptor *descriptor) {
    descriptor->version = 1;
    descriptor->name = "sqlsample";
    descriptor->extension_version = "1";
    descriptor->api_version = API_VERSION;
    descriptor->entry = enter_statically;
    return 0;
}
