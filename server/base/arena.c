#include "base/arena.h"

#include <stdalign.h>
#include <stdlib.h>

enum { BLOCK_SIZE = 2048 };

struct td_arena_block {
    struct td_arena_block *next;
    alignas(max_align_t) char memory[];
};

void td_arena_init(struct td_arena *arena, void *memory, size_t size)
{
    *arena = (struct td_arena){.free_space = memory, .room = size};
}

static char *add_block(struct td_arena *arena, size_t size)
{
    struct td_arena_block *block = malloc(sizeof *block + size);
    if (!block)
        return NULL;
    block->next = arena->blocks;
    arena->blocks = block;
    arena->size += size;
    return block->memory;
}

static char *take(struct td_arena *arena, size_t size)
{
    if (size > SIZE_MAX / 2)
        return NULL;
    size = ((size ? size : 1) + alignof(max_align_t) - 1) & ~(alignof(max_align_t) - 1);
    if (size > arena->room) {
        if (size > BLOCK_SIZE / 2)
            return add_block(arena, size);
        char *block = add_block(arena, BLOCK_SIZE);
        if (!block)
            return NULL;
        arena->free_space = block;
        arena->room = BLOCK_SIZE;
    }
    char *memory = arena->free_space;
    arena->free_space += size;
    arena->room -= size;
    return memory;
}

void *td_arena_allocate(struct td_arena *arena, size_t size)
{
    char *memory = take(arena, size);
    return memory ? memset(memory, 0, size) : NULL;
}

char *td_arena_copy(struct td_arena *arena, td_slice text)
{
    char *copy = take(arena, text.length + 1);
    if (!copy)
        return NULL;
    if (text.length)
        memcpy(copy, text.data, text.length);
    copy[text.length] = '\0';
    return copy;
}

void td_arena_free(struct td_arena *arena)
{
    for (struct td_arena_block *block = arena->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
    *arena = (struct td_arena){0};
}
