/* Linear hashing (Litwin, 1980): a new bucket takes half of one old bucket's members, and buckets never move. */
#include "base/map.h"

#include <stdlib.h>

enum { SEGMENT_LIMIT = 32, SPARSE_FACTOR = 4 };

static unsigned top_bit(size_t index)
{
    return 63 - (unsigned)__builtin_clzll(index);
}

static size_t without_top_bit(size_t index)
{
    return index ^ (size_t)1 << top_bit(index);
}

static size_t widest_mask(const struct td_map *map)
{
    return map->last ? ((size_t)2 << top_bit(map->last)) - 1 : 0;
}

static size_t index_of(const struct td_map *map, uint64_t hash)
{
    size_t index = hash & widest_mask(map);
    return index <= map->last ? index : without_top_bit(index);
}

static struct td_map_node **bucket(struct td_map *map, size_t index)
{
    return index ? &map->segments[top_bit(index)][without_top_bit(index)] : &map->first;
}

/* Without memory the map stays as it is, with longer chains. */
static void split(struct td_map *map)
{
    size_t fresh = map->last + 1, old = without_top_bit(fresh);
    if (top_bit(fresh) == SEGMENT_LIMIT)
        return;
    if (!map->segments)
        map->segments = calloc(SEGMENT_LIMIT, sizeof *map->segments);
    if (!map->segments)
        return;
    struct td_map_node ***segment = &map->segments[top_bit(fresh)];
    if (!*segment)
        *segment = malloc(fresh * sizeof(struct td_map_node *));
    if (!*segment)
        return;
    map->last = fresh;
    struct td_map_node **stays = bucket(map, old), **moves = bucket(map, fresh);
    for (struct td_map_node *node = *stays; node; node = node->next) {
        struct td_map_node ***end = node->hash & (fresh ^ old) ? &moves : &stays;
        **end = node;
        *end = &node->next;
    }
    *stays = *moves = NULL;
    /* The members of the next bucket to be split have long left the cache. */
    __builtin_prefetch(*bucket(map, without_top_bit(fresh + 1)));
}

static void merge(struct td_map *map)
{
    size_t gone = map->last--, heir = without_top_bit(gone);
    struct td_map_node **end = bucket(map, heir);
    while (*end)
        end = &(*end)->next;
    *end = *bucket(map, gone);
    if (heir == 0) {
        free(map->segments[top_bit(gone)]);
        map->segments[top_bit(gone)] = NULL;
    }
    if (map->last == 0) {
        free(map->segments);
        map->segments = NULL;
    }
}

void td_map_add(struct td_map *map, struct td_map_node *node, uint64_t hash)
{
    if (++map->count > map->last + SPARSE_FACTOR)
        split(map);
    struct td_map_node **head = bucket(map, index_of(map, hash));
    *node = (struct td_map_node){.next = *head, .hash = hash};
    *head = node;
}

void td_map_remove(struct td_map *map, struct td_map_node *node)
{
    struct td_map_node **place = bucket(map, index_of(map, node->hash));
    while (*place && *place != node)
        place = &(*place)->next;
    if (!*place)
        return;
    *place = node->next;
    map->count--;
    while (map->last > map->count * SPARSE_FACTOR)
        merge(map);
}

static struct td_map_node *first_with(struct td_map_node *node, uint64_t hash)
{
    while (node && node->hash != hash)
        node = node->next;
    return node;
}

struct td_map_node *td_map_find(const struct td_map *map, uint64_t hash)
{
    size_t index = index_of(map, hash);
    return first_with(index ? map->segments[top_bit(index)][without_top_bit(index)] : map->first, hash);
}

struct td_map_node *td_map_find_next(const struct td_map_node *node)
{
    return first_with(node->next, node->hash);
}

static uint64_t reversed(uint64_t bits)
{
    bits = (bits & 0x5555555555555555) << 1 | (bits >> 1 & 0x5555555555555555);
    bits = (bits & 0x3333333333333333) << 2 | (bits >> 2 & 0x3333333333333333);
    bits = (bits & 0x0f0f0f0f0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f0f0f0f0f);
    return __builtin_bswap64(bits);
}

/* With their bits reversed, the hashes of a bucket are one range, whatever the size of the table. So the cursor is a
 * position among reversed hashes, and stays true when buckets split or merge. */
uint64_t td_map_scan(struct td_map *map, uint64_t cursor, void (*visit)(struct td_map_node *, void *), void *context)
{
    size_t index = index_of(map, reversed(cursor)), mask = widest_mask(map);
    bool is_split = (index | (mask ^ mask >> 1)) <= map->last;
    uint64_t range_end = cursor | ~reversed(is_split ? mask : mask >> 1);
    for (struct td_map_node *node = *bucket(map, index), *next; node; node = next) {
        next = node->next;
        uint64_t position = reversed(node->hash);
        if (position >= cursor && position <= range_end)
            visit(node, context);
    }
    return range_end + 1;
}

uint64_t td_map_position(uint64_t hash)
{
    return reversed(hash);
}

void td_map_free(struct td_map *map)
{
    for (unsigned i = 0; map->segments && i < SEGMENT_LIMIT; i++)
        free(map->segments[i]);
    free(map->segments);
    *map = (struct td_map){0};
}
