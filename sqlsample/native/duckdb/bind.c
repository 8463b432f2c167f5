#include "bind.h"

static bool is_integer(TypeId id) {
    return (id >= ID_TINYINT && id <= ID_BIGINT) || (id >= ID_UTINYINT && id <= ID_UBIGINT) ||
           id == ID_HUGEINT || id == ID_UHUGEINT;
}

static bool accepts(Rule parameter, TypeId id) {
    if (parameter == RULE_X || id == ID_NULL) return true;
    if (parameter == RULE_SAMPLE) return id == ID_LIST;
    if (parameter == RULE_KEY)
        return is_integer(id) || id == ID_VARCHAR || id == ID_BLOB || id == ID_UUID;
    return is_integer(id) || id == ID_FLOAT || id == ID_DOUBLE || id == ID_DECIMAL;
}

bool check_type(Call *call, Rule parameter, Handle type, Handle *error) {
    int id;
    if (duckdb.logical_type_get_id(type, &id, error)) return false;
    /* DuckDB answers this error by binding again once it has the parameters' values. */
    if (id == ID_UNKNOWN)
        return report(error, ERROR_UNRESOLVED, "Parameter types could not be resolved");
    if (accepts(parameter, id)) return true;
    uint64_t size;
    char got[200], *name = render(duckdb.logical_type_to_text, type, &size);
    if (!name) return false;
    snprintf(got, sizeof got, "a value of type %.*s", (int)whole_characters(name, size, 150), name);
    free(name);
    call_complain(call, parameter, got);
    return report(error, ERROR_BINDER, call->error);
}

/* All that a binding owns, so that one place can release it. */
typedef struct {
    Call call;
    Handle info, *error;
    Handle types[MOST_ARGUMENTS];
    Handle merged_type; /* of the items of RESERVOIR_MERGE's samples */
    Layout layout;
} Binding;

static Handle sampled_type(const Binding *binding) {
    return binding->merged_type ? binding->merged_type : binding->types[0];
}

static bool read_types(Binding *binding) {
    const Function *aggregate = &FUNCTIONS[binding->call.kind];
    Handle *error = binding->error;
    for (int i = 0; i < aggregate->most; i++)
        if (duckdb.bind_get_arg_type(binding->info, i, &binding->types[i], error) ||
            !check_type(&binding->call, aggregate->parameters[i], binding->types[i], error))
            return false;
    if (binding->call.kind != MERGE) return true;
    int id;
    if (duckdb.logical_type_get_id(binding->types[0], &id, error)) return false;
    return id == ID_NULL || child_type(binding->types[0], 0, &binding->merged_type, error);
}

static bool set_result_type(const Binding *binding, Handle result, Handle context) {
    Handle *error = binding->error, sampled = sampled_type(binding);
    if (binding->call.kind == ONE) return !duckdb.bind_set_return_type(result, sampled, error);
    Handle factory, item = NULL, list = NULL;
    bool done = !duckdb.context_get_factory(context, &factory, error) &&
                !duckdb.value_create_type(factory, sampled, &item, error) &&
                !duckdb.create_type_from_id(factory, ID_LIST, NULL, &item, 1, &list, error) &&
                !duckdb.bind_set_return_type(result, list, error);
    duckdb.logical_type_destroy(&list);
    duckdb.value_destroy(&item);
    return done;
}

static bool lay_out(Binding *binding) {
    Layout *layout = &binding->layout;
    if (!layout_open(layout, LIST, 0) || !layout_add(layout, sampled_type(binding), binding->error))
        return false;
    layout_close(layout, LIST_NODE);
    for (int i = 1; i < FUNCTIONS[binding->call.kind].most; i++)
        if (!layout_add(layout, binding->types[i], binding->error)) return false;
    return true;
}

/* k, if it is a constant for which a uniform sample fits in a Small. Otherwise 0. */
static uint32_t small_k(const Binding *binding) {
    if (binding->call.kind == ONE) return 1;
    if (binding->call.kind != UNIFORM && binding->call.kind != CHOICES) return 0;
    Handle constant;
    if (duckdb.bind_get_arg_value(binding->info, 1, &constant, NULL)) return 0;
    Shape shape = {.words = fits_a_word(&binding->layout.nodes[VALUE_NODE])};
    bool plain = value_digits(constant, &shape.k);
    duckdb.value_destroy(&constant);
    return plain && shape.k <= SMALL_ROOM / small_item_size(shape) ? shape.k : 0;
}

/* DuckDB copies a call for each use of its alias, and for nullif, CASE and the like. It computes
 * the copies as one, and so draws once, only if their plans are equal. */
bool plans_equal(void *left, void *right) {
    const Plan *a = left, *b = right;
    return a->kind == b->kind && a->small_k == b->small_k && a->node_count == b->node_count &&
           !memcmp(a->nodes, b->nodes, a->node_count * sizeof(Node));
}

Plan *plan_new(Kind kind, uint32_t k, const Layout *layout) {
    Plan *plan = malloc(sizeof(Plan) + layout->count * sizeof(Node));
    Pool *pool = calloc(1, sizeof(Pool));
    if (!plan || !pool) {
        free(plan);
        free(pool);
        return NULL;
    }
    *plan = (Plan){pool, kind, k, layout->count};
    memcpy(plan->nodes, layout->nodes, layout->count * sizeof(Node));
    return plan;
}

void plan_free(void *data) {
    Plan *plan = data;
    if (!plan) return;
    pool_destroy(plan->pool);
    free(plan->pool);
    free(plan);
}

static bool attach_plan(const Binding *binding) {
    Plan *plan = plan_new(binding->call.kind, small_k(binding), &binding->layout);
    if (!plan) return false;
    if (!duckdb.bind_set_bind_data(binding->info, &(Opaque){plan, plan_free, plans_equal},
                                   binding->error))
        return true;
    plan_free(plan);
    return false;
}

void bind_aggregate(Handle info, Handle result, Handle context, Handle *error) {
    const Function *aggregate;
    if (duckdb.bind_get_user_data(info, &aggregate, error)) return;
    Binding binding = {.call.kind = (Kind)(aggregate - FUNCTIONS), .info = info, .error = error};
    if (!read_types(&binding) || !set_result_type(&binding, result, context) ||
        !lay_out(&binding) || !attach_plan(&binding))
        report(error, ERROR_MEMORY, "sqlsample: there is no memory to bind the call");
    for (int i = 0; i < MOST_ARGUMENTS; i++) duckdb.logical_type_destroy(&binding.types[i]);
    duckdb.logical_type_destroy(&binding.merged_type);
    free(binding.layout.nodes);
}
