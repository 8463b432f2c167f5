/* The scalar function RANDOM_BY(key, seed). */
#include "random_by.h"

#include "values.h"

enum { KEY, SEED };

static const Node RESULT = {FLOAT, sizeof(double), 0, 1};

static void on_bind(Handle info, Handle result, Handle context, Handle *error) {
    (void)context;
    Call call = {.kind = RANDOM_BY};
    Layout layout = {0};
    bool going = true;
    for (int i = KEY; going && i <= SEED; i++) {
        Handle type = NULL;
        going = !duckdb.bind_get_arg_type(info, i, &type, error) &&
                check_type(&call, FUNCTIONS[RANDOM_BY].parameters[i], type, error) &&
                layout_add(&layout, type, error);
        duckdb.logical_type_destroy(&type);
    }
    Plan *plan = going ? plan_new(RANDOM_BY, 0, &layout) : NULL;
    free(layout.nodes);
    Opaque data = {plan, plan_free, plans_equal};
    if (plan && !duckdb.scalar_function_bind_set_bind_data(result, &data, error)) return;
    plan_free(plan);
    report(error, ERROR_MEMORY, "sqlsample: there is no memory to bind the call");
}

/* Handles any rows. */
static bool compute(Call *call, const Column *columns, uint64_t count, double *out, Handle result,
                    Handle *error) {
    char scratch[36];
    uint64_t hash_seed = 0;
    bool seeded = false;
    for (uint64_t row = 0; row < count; row++) {
        Argument key = column_argument(&columns[KEY], row, scratch);
        if (key.type == ARG_NULL) {
            if (duckdb.vector_set_null(result, row, error)) return false;
            continue;
        }
        if (!seeded || !columns[SEED].constant) {
            Argument seed = column_argument(&columns[SEED], row, NULL);
            if (!read_seed(call, seed, &hash_seed)) return false;
            seeded = true;
        }
        int64_t rank;
        if (!rank_key(call, key, hash_seed, &rank)) return false;
        out[row] = rank_as_unit(rank);
    }
    return true;
}

/* A shortcut for signed integers without NULLs. The width is a constant once it is inlined. */
INLINE void compute_integers(const Column *column, uint32_t width, uint64_t count,
                             uint64_t hash_seed, double *out) {
    const Column keys = *column;
    const Node node = {SIGNED, width, 0, 1};
    for (uint64_t row = 0; row < count; row++) {
        int64_t key = (int64_t)load_integer(&node, column_at(&keys, row, width));
        out[row] = rank_as_unit((int64_t)xxh64(&key, sizeof key, hash_seed));
    }
}

static void on_execute(Handle info, Handle context, Handle *error) {
    (void)context;
    const Plan *plan;
    uint64_t count, hash_seed;
    Handle vector, result;
    Column columns[2], output;
    if (duckdb.exec_get_bind_data(info, &plan, error) ||
        duckdb.exec_get_row_count(info, &count, error) ||
        duckdb.exec_get_result(info, &result, error) || !count ||
        !column_open_output(&output, &RESULT, result, count, error))
        return;
    double *out = (double *)output.view.data;
    for (int i = KEY; i <= SEED; i++)
        if (duckdb.exec_get_arg(info, i, &vector, error) ||
            !column_open(&columns[i], &plan->nodes[i], vector, error))
            return;
    Call call = {.kind = RANDOM_BY};
    const Node *key = &plan->nodes[KEY];
    bool plain = key->form == SIGNED && (key->width == 8 || key->width == 4) &&
                 columns[SEED].constant && !column_has_nulls(&columns[KEY], count) &&
                 read_seed(&call, column_argument(&columns[SEED], 0, NULL), &hash_seed);
    if (plain && key->width == 8) compute_integers(&columns[KEY], 8, count, hash_seed, out);
    else if (plain) compute_integers(&columns[KEY], 4, count, hash_seed, out);
    else if (!compute(&call, columns, count, out, result, error))
        report(error, ERROR_INPUT, call.error);
}

bool set_random_by_callbacks(Handle function, Handle *error) {
    return !duckdb.scalar_function_set_bind_callback(function, on_bind, error) &&
           !duckdb.set_exec_callback(function, on_execute, error);
}
