/* A memory pool: blocks are freed one by one, and whatever is left is freed with the pool.
 *
 * DuckDB never destroys the states of groups that a query does not read, as under a LIMIT. It does
 * destroy the call's bind data, so that owns a pool in which the samples lie. */
#pragma once
#include "common.h"

typedef struct Block Block;

/* One thread's access to a pool. Small blocks come from it without a lock. NULL stands for plain
 * malloc, which is enough for an engine that destroys every state. */
typedef struct Arena Arena;

/* It starts zeroed. */
typedef struct {
    atomic_bool locked;
    Block *blocks; /* all that the pool has from malloc */
    Arena *idle;
} Pool;

/* NULL if there is no memory. Only the caller may use it, until it gives it back. */
Arena *pool_borrow(Pool *);
void pool_give_back(Arena *);

/* Nothing else may be using the pool. */
void pool_destroy(Pool *);

/* As malloc, realloc and free, but aligned only for 8-byte words, and told each block's size. A
 * block may be freed through any arena of its pool. */
void *arena_allocate(Arena *, size_t size);
void *arena_reallocate(Arena *, void *block, size_t old_size, size_t size);
void arena_free(Arena *, void *block, size_t size);

/* A block from malloc, for which `finalize` is called before it is freed. It needs an arena. */
void *arena_allocate_alone(Arena *, size_t size, void (*finalize)(void *block));
void arena_free_alone(Arena *, void *block);
