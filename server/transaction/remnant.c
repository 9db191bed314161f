/* A busy worker has a million remnants, and none of them in its cache. So a queue lays them one behind the other, and
 * the index is one of open addressing: a search that finds nothing, as nearly all do, reads one line of memory. */
#include "transaction/remnant.h"

#include "transaction/transactions.h"

#include <stdalign.h>
#include <stdlib.h>

/* A remnant is dead on the millisecond, but buried with others, so that a busy worker is not woken for each. */
enum { SWEEP_INTERVAL = 100, SWEEP_LIMIT = 2048, SWEEP_GROUP = 16 };
enum { BLOCK_SIZE = 32 * 1024, CACHE_LINE = 64, LEAST_SLOTS = 8 };

struct td_remnant_block {
    struct td_remnant_block *younger;
    uint32_t start, end, size; /* of the remnants that are left, and of all the room */
    alignas(struct td_remnant) char bytes[];
};

struct td_remnant_slot {
    uint64_t key;
    const struct td_remnant *remnant; /* NULL if it is free */
};

/* The index */

static size_t home_of(const struct td_remnant_shard *shard, uint64_t key)
{
    return key / TD_REMNANT_SHARDS & (shard->size - 1);
}

static size_t after_slot(const struct td_remnant_shard *shard, size_t index)
{
    return (index + 1) & (shard->size - 1);
}

static void place(struct td_remnant_shard *shard, struct td_remnant_slot slot)
{
    size_t index = home_of(shard, slot.key);
    while (shard->slots[index].remnant)
        index = after_slot(shard, index);
    shard->slots[index] = slot;
}

static bool resize(struct td_remnant_shard *shard, uint32_t size)
{
    struct td_remnant_shard resized = {calloc(size, sizeof *shard->slots), size, shard->count};
    if (!resized.slots)
        return false;
    for (size_t i = 0; i < shard->size; i++)
        if (shard->slots[i].remnant)
            place(&resized, shard->slots[i]);
    free(shard->slots);
    *shard = resized;
    return true;
}

/* No gap may stay between a slot and its home, so those behind the freed one move up where they can. */
static void unlist(struct td_remnant_shard *shard, const struct td_remnant *remnant)
{
    size_t gap = home_of(shard, remnant->key), mask = shard->size - 1;
    while (shard->slots[gap].remnant != remnant)
        gap = after_slot(shard, gap);
    for (size_t index = gap; shard->slots[index = after_slot(shard, index)].remnant;) {
        if (((index - home_of(shard, shard->slots[index].key)) & mask) >= ((index - gap) & mask)) {
            shard->slots[gap] = shard->slots[index];
            gap = index;
        }
    }
    shard->slots[gap].remnant = NULL;
    if (--shard->count < shard->size / 8 && shard->size > LEAST_SLOTS)
        resize(shard, shard->size / 2);
}

void td_remnants_expect(const struct td_remnants *remnants, uint64_t key)
{
    const struct td_remnant_shard *shard = &remnants->shards[key % TD_REMNANT_SHARDS];
    if (shard->slots)
        __builtin_prefetch(&shard->slots[home_of(shard, key)]);
}

static int32_t time_left(const struct td_remnants *remnants, const struct td_remnant *remnant)
{
    return (int32_t)(remnant->expires - (uint32_t)remnants->loop->now);
}

const struct td_remnant *td_remnants_find(const struct td_remnants *remnants, uint64_t key,
                                          const struct td_remnant *after)
{
    const struct td_remnant_shard *shard = &remnants->shards[key % TD_REMNANT_SHARDS];
    if (!shard->count)
        return NULL;
    for (size_t index = home_of(shard, key); shard->slots[index].remnant; index = after_slot(shard, index)) {
        const struct td_remnant_slot *slot = &shard->slots[index];
        if (slot->remnant == after)
            after = NULL;
        else if (!after && slot->key == key && time_left(remnants, slot->remnant) > 0)
            return slot->remnant;
    }
    return NULL;
}

/* The queues */

static uint32_t size_of(const struct td_remnant *remnant)
{
    size_t size = sizeof *remnant + (remnant->has_flow ? sizeof(struct td_flow) + remnant->length : 0);
    return (uint32_t)((size + alignof(struct td_remnant) - 1) & -alignof(struct td_remnant));
}

static const struct td_remnant *remnant_at(const struct td_remnant_block *block, uint32_t offset)
{
    return (const struct td_remnant *)(const void *)(block->bytes + offset);
}

static void remove_oldest(struct td_remnant_queue *queue)
{
    struct td_remnant_block *block = queue->oldest;
    const struct td_remnant *remnant = remnant_at(block, block->start);
    unlist(&queue->all->shards[remnant->key % TD_REMNANT_SHARDS], remnant);
    queue->all->count--;
    queue->all->bytes -= remnant->length;
    block->start += size_of(remnant);
    if (block->start < block->end)
        return;
    queue->oldest = block->younger;
    free(block);
}

static void expect_oldest(const struct td_remnant_queue *queue)
{
    const struct td_remnant_block *block = queue->oldest;
    for (uint32_t count = 0, offset = block->start; count < SWEEP_GROUP && offset < block->end; count++) {
        td_remnants_expect(queue->all, remnant_at(block, offset)->key);
        offset += size_of(remnant_at(block, offset));
    }
}

static void sweep(struct td_timer *timer)
{
    struct td_remnant_queue *queue = TD_OWNER(timer, struct td_remnant_queue, timer);
    for (unsigned count = 0; queue->oldest; count++) {
        int32_t left = time_left(queue->all, remnant_at(queue->oldest, queue->oldest->start));
        if (left > 0 || count == SWEEP_LIMIT) {
            uint64_t wait = left > SWEEP_INTERVAL ? (uint64_t)left : SWEEP_INTERVAL;
            td_timer_start(queue->all->loop, timer, left > 0 ? wait : 1, sweep);
            return;
        }
        if (count % SWEEP_GROUP == 0)
            expect_oldest(queue);
        remove_oldest(queue);
    }
}

/* NULL without memory. */
static struct td_remnant *append(struct td_remnant_queue *queue, uint32_t size)
{
    struct td_remnant_block *block = queue->oldest ? queue->youngest : NULL;
    if (!block || block->size - block->end < size) {
        uint32_t room = BLOCK_SIZE - sizeof *block > size ? BLOCK_SIZE - sizeof *block : size;
        struct td_remnant_block **end = block ? &block->younger : &queue->oldest;
        if (!(block = malloc(sizeof *block + room)))
            return NULL;
        *block = (struct td_remnant_block){.size = room};
        *end = block;
        queue->youngest = block;
    }
    char *start = block->bytes + block->end;
    block->end += size;
    for (uint32_t ahead = block->end; ahead < block->size && ahead <= block->end + size; ahead += CACHE_LINE)
        __builtin_prefetch(block->bytes + ahead, 1);
    return (struct td_remnant *)(void *)start;
}

void td_remnants_add(struct td_remnants *remnants, const struct td_remnant_options *options)
{
    struct td_remnant_shard *shard = &remnants->shards[options->key % TD_REMNANT_SHARDS];
    if (shard->count >= shard->size / 8 * 5 && !resize(shard, shard->size ? 2 * shard->size : LEAST_SLOTS))
        return;
    size_t length = options->flow && options->message.length <= UINT16_MAX ? options->message.length : 0;
    uint32_t life = options->life == TD_LIVES_T4 ? TD_T4 : TD_TRANSACTION_TIMEOUT;
    struct td_remnant head = {.key = options->key,
                              .expires = (uint32_t)remnants->loop->now + life,
                              .detail = options->detail,
                              .length = (uint16_t)length,
                              .method = options->method,
                              .is_accepted = options->is_accepted,
                              .has_flow = options->flow != NULL};
    struct td_remnant_queue *queue = &remnants->queues[options->life];
    bool is_first = !queue->oldest;
    struct td_remnant *remnant = append(queue, size_of(&head));
    if (!remnant)
        return;
    *remnant = head;
    if (options->flow)
        remnant->flow[0] = *options->flow;
    if (length)
        memcpy(remnant->flow + 1, options->message.data, length);
    place(shard, (struct td_remnant_slot){options->key, remnant});
    shard->count++;
    remnants->count++;
    remnants->bytes += length;
    if (is_first)
        td_timer_start(remnants->loop, &queue->timer, life, sweep);
}

void td_remnants_init(struct td_remnants *remnants, struct td_loop *loop)
{
    *remnants = (struct td_remnants){.loop = loop};
    for (size_t i = 0; i < TD_REMNANT_LIFE_COUNT; i++)
        remnants->queues[i].all = remnants;
}

void td_remnants_clear(struct td_remnants *remnants)
{
    for (struct td_remnant_queue *queue = remnants->queues; queue < remnants->queues + TD_REMNANT_LIFE_COUNT; queue++) {
        td_timer_stop(&queue->timer);
        for (struct td_remnant_block *block = queue->oldest, *younger; block; block = younger) {
            younger = block->younger;
            free(block);
        }
    }
    for (size_t i = 0; i < TD_REMNANT_SHARDS; i++)
        free(remnants->shards[i].slots);
    td_remnants_init(remnants, remnants->loop);
}
