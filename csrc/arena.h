/* Carving one block of memory into a System's arrays. With no block, it only measures. */
#ifndef BBGKY_ARENA_H
#define BBGKY_ARENA_H

#include <stddef.h>

typedef struct {
    char *memory;
    size_t used;
} Arena;

void *arena_take(Arena *arena, size_t bytes);

#define TAKE(arena, type, count) ((type *)arena_take(arena, sizeof(type) * (size_t)(count)))

#endif
