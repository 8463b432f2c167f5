/* Binding: checks the types of a call, sets its result type, and leaves a plan for the callbacks. */
#pragma once
#include "../samplers/aggregate.h"
#include "../samplers/small.h"
#include "layout.h"

/* An aggregate's nodes are those of a list of the sampled type, then one for each further
 * argument. So the sampled type starts at VALUE_NODE, be it the argument, its items or the result's. */
enum { LIST_NODE, VALUE_NODE };

typedef struct {
    Pool *pool; /* holds the samples of the call's states */
    uint32_t kind;
    uint32_t small_k; /* k if the states are Smalls, and 0 if they are States */
    uint32_t node_count;
    Node nodes[];
} Plan;

/* NULL if there is no memory. */
Plan *plan_new(Kind, uint32_t small_k, const Layout *);
/* It also frees the samples of states that DuckDB has dropped without destroying them. */
void plan_free(void *);
bool plans_equal(void *, void *);

INLINE bool fits_a_word(const Node *node) { return has_fixed_width(node) && node->width <= 8; }

INLINE Shape plan_shape(const Plan *plan) {
    return (Shape){plan->small_k, fits_a_word(&plan->nodes[VALUE_NODE])};
}

/* The function's user data is its Function. */
BindCallback bind_aggregate;

/* Whether an argument of this type can be used. If not, `error` says why. */
bool check_type(Call *, Rule, Handle type, Handle *error);
