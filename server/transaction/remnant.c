#include "transaction/remnant.h"

#include "transaction/transactions.h"

#include <stdlib.h>

/* A remnant is dead on the millisecond, but buried with others, so that a busy worker is not woken for each. */
enum { SWEEP_INTERVAL = 100, SWEEP_LIMIT = 4096 };

void td_remnants_init(struct td_remnants *remnants, struct td_loop *loop)
{
    *remnants = (struct td_remnants){.loop = loop};
    for (size_t i = 0; i < TD_REMNANT_LIFE_COUNT; i++)
        remnants->queues[i].all = remnants;
}

static int32_t time_left(const struct td_remnants *remnants, const struct td_remnant *remnant)
{
    return (int32_t)(remnant->expires - (uint32_t)remnants->loop->now);
}

static void remove_oldest(struct td_remnant_queue *queue)
{
    struct td_remnant *remnant = queue->oldest;
    queue->oldest = remnant->younger;
    queue->all->bytes -= remnant->length;
    td_map_remove(&queue->all->map, &remnant->node);
    free(remnant);
}

static void sweep(struct td_timer *timer)
{
    struct td_remnant_queue *queue = TD_OWNER(timer, struct td_remnant_queue, timer);
    for (unsigned count = 0; queue->oldest; count++) {
        int32_t left = time_left(queue->all, queue->oldest);
        if (left > 0 || count == SWEEP_LIMIT) {
            uint64_t wait = left > SWEEP_INTERVAL ? (uint64_t)left : SWEEP_INTERVAL;
            td_timer_start(queue->all->loop, timer, left > 0 ? wait : 1, sweep);
            return;
        }
        remove_oldest(queue);
    }
}

void td_remnants_clear(struct td_remnants *remnants)
{
    for (size_t i = 0; i < TD_REMNANT_LIFE_COUNT; i++) {
        td_timer_stop(&remnants->queues[i].timer);
        while (remnants->queues[i].oldest)
            remove_oldest(&remnants->queues[i]);
    }
    td_map_free(&remnants->map);
}

void td_remnants_add(struct td_remnants *remnants, const struct td_remnant_options *options)
{
    size_t length = options->flow && options->message.length <= UINT16_MAX ? options->message.length : 0;
    struct td_remnant *remnant = malloc(sizeof *remnant + (options->flow ? sizeof *options->flow + length : 0));
    if (!remnant)
        return;
    uint32_t life = options->life == TD_LIVES_T4 ? TD_T4 : TD_TRANSACTION_TIMEOUT;
    *remnant = (struct td_remnant){.expires = (uint32_t)remnants->loop->now + life,
                                   .detail = options->detail,
                                   .length = (uint16_t)length,
                                   .method = options->method,
                                   .is_accepted = options->is_accepted};
    if (options->flow)
        remnant->flow[0] = *options->flow;
    if (length)
        memcpy(remnant->flow + 1, options->message.data, length);
    remnants->bytes += length;
    td_map_add(&remnants->map, &remnant->node, options->key);

    struct td_remnant_queue *queue = &remnants->queues[options->life];
    if (queue->oldest) {
        queue->youngest->younger = remnant;
    } else {
        queue->oldest = remnant;
        td_timer_start(remnants->loop, &queue->timer, life, sweep);
    }
    queue->youngest = remnant;
}

const struct td_remnant *td_remnants_find(const struct td_remnants *remnants, uint64_t key,
                                          const struct td_remnant *after)
{
    struct td_map_node *node = after ? td_map_find_next(&after->node) : td_map_find(&remnants->map, key);
    while (node && time_left(remnants, TD_OWNER(node, struct td_remnant, node)) <= 0)
        node = td_map_find_next(node);
    return node ? TD_OWNER(node, struct td_remnant, node) : NULL;
}
