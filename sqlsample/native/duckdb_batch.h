/* What one callback from DuckDB works on. */
#pragma once
#include "duckdb_values.h"

/* The bind data. The nodes are those of a list of the sampled type, then one for each further
 * argument. So the sampled type starts at node 1, be it the argument, its items or the result's. */
typedef struct {
    uint32_t kind;
    uint32_t room; /* how many cells to keep inside each state */
    uint32_t node_count, unused;
    Node nodes[];
} Plan;

typedef struct {
    Call call;
    const Plan *plan;
    Handle *error;
    State **states;
    uint64_t count;
    Column *columns; /* one for each node */
    Column *value, *extra, *k, *seed; /* NULL if the call has no such argument */
} Batch;

/* Feeds each row of the batch to its state. */
bool batch_update(Batch *, Handle info);
