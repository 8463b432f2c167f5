#include "pool.h"

#include "system.h"

#ifdef __SANITIZE_ADDRESS__ /* so that it sees the misuse of a small block, as of any other */
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(at, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(at, size) ((void)0)
#endif

/* Small blocks are cut from chunks, in sizes that are multiples of STEP. */
enum { STEP = 16, LARGEST_SMALL = 1024, FIRST_CHUNK = 2048, LARGEST_CHUNK = 64 * 1024 };

/* It lies before the bytes that were asked for. */
struct Block {
    Block *next, **link; /* `link` is the pointer that leads here */
    void (*finalize)(void *);
};

struct Arena {
    Pool *pool;
    Arena *next_idle;
    uint8_t *unused; /* the rest of the newest chunk */
    size_t unused_size, chunk_size;
    void *freed[LARGEST_SMALL / STEP + 1]; /* a list for each size, linked through its blocks */
};

static void lock(Pool *pool) {
    while (atomic_exchange_explicit(&pool->locked, true, memory_order_acquire))
        for (int spins = 0; atomic_load_explicit(&pool->locked, memory_order_relaxed); spins++)
            if (spins > 100) system_yield();
}

static void unlock(Pool *pool) {
    atomic_store_explicit(&pool->locked, false, memory_order_release);
}

static void *attach(Pool *pool, Block *block) {
    lock(pool);
    block->link = &pool->blocks;
    if ((block->next = pool->blocks)) block->next->link = &block->next;
    pool->blocks = block;
    unlock(pool);
    return block + 1;
}

static Block *detach(Pool *pool, void *bytes) {
    Block *block = (Block *)bytes - 1;
    lock(pool);
    if ((*block->link = block->next)) block->next->link = block->link;
    unlock(pool);
    return block;
}

static void *new_block(Pool *pool, size_t size, void (*finalize)(void *)) {
    Block *block = malloc(sizeof(Block) + size);
    if (!block) return NULL;
    block->finalize = finalize;
    return attach(pool, block);
}

static void free_block(Block *block) {
    if (block->finalize) block->finalize(block + 1);
    free(block);
}

Arena *pool_borrow(Pool *pool) {
    lock(pool);
    Arena *arena = pool->idle;
    if (arena) pool->idle = arena->next_idle;
    unlock(pool);
    if (!arena && (arena = new_block(pool, sizeof(Arena), NULL)))
        *arena = (Arena){.pool = pool, .chunk_size = FIRST_CHUNK};
    return arena;
}

void pool_give_back(Arena *arena) {
    if (!arena) return;
    lock(arena->pool);
    arena->next_idle = arena->pool->idle;
    arena->pool->idle = arena;
    unlock(arena->pool);
}

void pool_destroy(Pool *pool) {
    for (Block *block; (block = pool->blocks); free_block(block)) pool->blocks = block->next;
}

void *arena_allocate_alone(Arena *arena, size_t size, void (*finalize)(void *)) {
    return new_block(arena->pool, size, finalize);
}

void arena_free_alone(Arena *arena, void *block) { free_block(detach(arena->pool, block)); }

static size_t steps_of(size_t size) { return (size + STEP - 1) / STEP; }

static void *cut(Arena *arena, size_t size) {
    if (arena->unused_size < size) {
        uint8_t *chunk = new_block(arena->pool, arena->chunk_size, NULL);
        if (!chunk) return NULL;
        ASAN_POISON_MEMORY_REGION(chunk, arena->chunk_size);
        arena->unused = chunk;
        arena->unused_size = arena->chunk_size;
        arena->chunk_size = lesser(2 * arena->chunk_size, LARGEST_CHUNK);
    }
    arena->unused += size;
    arena->unused_size -= size;
    return arena->unused - size;
}

void *arena_allocate(Arena *arena, size_t size) {
    if (!arena) return malloc(size);
    if (size > LARGEST_SMALL) return arena_allocate_alone(arena, size, NULL);
    void **freed = &arena->freed[steps_of(size)];
    void *block = *freed ? *freed : cut(arena, steps_of(size) * STEP);
    if (!block) return NULL;
    ASAN_UNPOISON_MEMORY_REGION(block, size);
    if (*freed) *freed = *(void **)block;
    return block;
}

void arena_free(Arena *arena, void *block, size_t size) {
    if (!arena || !block) {
        free(block);
    } else if (size > LARGEST_SMALL) {
        arena_free_alone(arena, block);
    } else {
        void **freed = &arena->freed[steps_of(size)];
        *(void **)block = *freed;
        *freed = block;
        ASAN_POISON_MEMORY_REGION(block, size);
    }
}

void *arena_reallocate(Arena *arena, void *block, size_t old_size, size_t size) {
    if (!arena) return realloc(block, size);
    if (old_size > LARGEST_SMALL && size > LARGEST_SMALL) {
        Block *old = detach(arena->pool, block), *moved = realloc(old, sizeof(Block) + size);
        if (moved) return attach(arena->pool, moved);
        attach(arena->pool, old);
        return NULL;
    }
    void *moved = arena_allocate(arena, size);
    if (moved && block) {
        memcpy(moved, block, lesser(old_size, size));
        arena_free(arena, block, old_size);
    }
    return moved;
}
