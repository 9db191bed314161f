/* A hash table whose nodes live inside its members. It knows hashes only: the caller compares keys. It grows and
 * shrinks a bucket at a time, so no call stalls, and adding cannot fail. One thread at a time. */
#ifndef TD_BASE_MAP_H
#define TD_BASE_MAP_H

#include "base/list.h"

#include <stdint.h>

struct td_map_node {
    struct td_map_node *next;
    uint64_t hash;
};

/* A zeroed map is empty and ready. */
struct td_map {
    size_t count;
    size_t last;                    /* the index of the last bucket */
    struct td_map_node *first;      /* bucket 0, which needs no memory */
    struct td_map_node ***segments; /* segment n holds the 2^n buckets from index 2^n on */
};

void td_map_add(struct td_map *map, struct td_map_node *node, uint64_t hash);

/* Does nothing to a node that is not in the map. */
void td_map_remove(struct td_map *map, struct td_map_node *node);

/* The first node with this hash, and the ones after it; NULL at the end. */
struct td_map_node *td_map_find(const struct td_map *map, uint64_t hash);
struct td_map_node *td_map_find_next(const struct td_map_node *node);

/* Visits one bucket and returns the next cursor. Start with 0; 0 comes back at the end. The map may change between
 * calls: a member that stays throughout is visited exactly once. `visit` may remove the node that it is given. */
uint64_t td_map_scan(struct td_map *map, uint64_t cursor, void (*visit)(struct td_map_node *, void *), void *context);

/* The cursor from which a scan visits this hash, and none of those that it visits earlier. */
uint64_t td_map_position(uint64_t hash);

/* Frees the table and not its members. */
void td_map_free(struct td_map *map);

#endif
