/* What one callback from DuckDB works on. */
#pragma once
#include "bind.h"
#include "values.h"

typedef struct {
    Call call;
    const Plan *plan;
    Handle *error;
    State **states; /* or Smalls, if the plan says so */
    uint64_t count;
    Column *columns; /* one for each node */
    Column *value, *extra, *k, *seed; /* NULL if the call has no such argument */
} Batch;

/* Feeds each row of the batch to its state. */
bool batch_update(Batch *, Handle info);

Callback on_size, on_init, on_update, on_combine, on_finalize, on_destroy;
