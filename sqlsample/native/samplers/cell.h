/* One sampled value, as bytes whose meaning only the engine glue knows.
 *
 * Up to 15 bytes sit in the cell. More go into a box, which cells share when states are
 * combined. Window functions combine one state from several threads, so the count is atomic. */
#pragma once
#include "pool.h"

typedef struct {
    atomic_size_t owners;
    uint64_t size : 63, has_finalizer : 1;
    uint8_t bytes[];
} Box;

enum { CELL_ROOM = 15, BOXED = 255 };

typedef union {
    Box *box;
    struct {
        uint8_t bytes[CELL_ROOM];
        uint8_t size; /* or BOXED */
    };
} Cell;

/* Both return where to write the value, or NULL when memory has run out. `finalize`, if given,
 * gets the box before it is freed, to release what its bytes point to. */
INLINE uint8_t *cell_new_boxed(Arena *arena, Cell *cell, size_t size, void (*finalize)(void *)) {
    Box *box = finalize ? arena_allocate_alone(arena, sizeof(Box) + size, finalize)
                        : arena_allocate(arena, sizeof(Box) + size);
    if (!box) return NULL;
    *box = (Box){1, size, finalize != NULL};
    cell->box = box;
    cell->size = BOXED;
    return box->bytes;
}

INLINE uint8_t *cell_new(Arena *arena, Cell *cell, size_t size) {
    if (size > CELL_ROOM) return cell_new_boxed(arena, cell, size, NULL);
    cell->size = (uint8_t)size;
    return cell->bytes;
}

INLINE const uint8_t *cell_bytes(const Cell *cell) {
    return cell->size == BOXED ? cell->box->bytes : cell->bytes;
}

INLINE size_t cell_size(const Cell *cell) {
    return cell->size == BOXED ? (size_t)cell->box->size : cell->size;
}

INLINE Cell cell_share(const Cell *cell) {
    if (cell->size == BOXED) cell->box->owners++;
    return *cell;
}

INLINE void cell_release(Arena *arena, Cell *cell) {
    if (cell->size != BOXED || --cell->box->owners) return;
    if (cell->box->has_finalizer) arena_free_alone(arena, cell->box);
    else arena_free(arena, cell->box, sizeof(Box) + (size_t)cell->box->size);
}
