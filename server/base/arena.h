/* Many small allocations that are freed in one call. A zeroed arena is empty and ready. One thread at a time. */
#ifndef TD_BASE_ARENA_H
#define TD_BASE_ARENA_H

#include "base/slice.h"

struct td_arena {
    struct td_arena_block *blocks;
    char *free_space;
    size_t room;
    size_t size; /* bytes taken from the heap */
};

/* Starts in the caller's memory, which must be aligned for any type. */
void td_arena_init(struct td_arena *arena, void *memory, size_t size);

/* Zeroed and aligned for any type; NULL without memory. */
void *td_arena_allocate(struct td_arena *arena, size_t size);

/* A copy that ends in NUL; NULL without memory. */
char *td_arena_copy(struct td_arena *arena, td_slice text);

void td_arena_free(struct td_arena *arena);

#endif
