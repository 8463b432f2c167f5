/* One sampled value, as bytes whose meaning only the engine glue knows.
 *
 * Up to 15 bytes sit in the cell. More go into a box, which cells share when states are
 * combined. Window functions combine one state from several threads, so the count is atomic. */
#pragma once
#include "common.h"

typedef struct {
    atomic_size_t owners;
    size_t size;
    void (*dispose)(void *bytes); /* if set, releases what the bytes point to */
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

/* Both return where to write the value, or NULL when memory has run out. */
INLINE uint8_t *cell_new_boxed(Cell *cell, size_t size) {
    Box *box = malloc(sizeof(Box) + size);
    if (!box) return NULL;
    atomic_init(&box->owners, 1);
    box->size = size;
    box->dispose = NULL;
    cell->box = box;
    cell->size = BOXED;
    return box->bytes;
}

INLINE uint8_t *cell_new(Cell *cell, size_t size) {
    if (size > CELL_ROOM) return cell_new_boxed(cell, size);
    cell->size = (uint8_t)size;
    return cell->bytes;
}

INLINE const uint8_t *cell_bytes(const Cell *cell) {
    return cell->size == BOXED ? cell->box->bytes : cell->bytes;
}

INLINE size_t cell_size(const Cell *cell) {
    return cell->size == BOXED ? cell->box->size : cell->size;
}

INLINE Cell cell_share(const Cell *cell) {
    if (cell->size == BOXED) cell->box->owners++;
    return *cell;
}

INLINE void cell_release(Cell *cell) {
    if (cell->size != BOXED || --cell->box->owners) return;
    if (cell->box->dispose) cell->box->dispose(cell->box->bytes);
    free(cell->box);
}
