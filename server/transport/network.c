/* What real and simulated networks share: the way from the worker that read a message to the one that owns it. */
#include "transport/network.h"

#include <stdlib.h>

enum { CONNECTION_BACKLOG_FACTOR = 4 };

struct closure {
    struct td_ref ref;
    struct td_flow flow;
    struct notice {
        struct td_task task;
        struct td_network *network;
        struct closure *closure;
    } notices[];
};

static uint16_t listening_port_of(const struct td_packet *packet)
{
    enum td_transport transport = packet->flow.transport;
    if (packet->status || packet->fault || (transport != TD_TCP && transport != TD_TLS))
        return 0;
    struct td_address claimed;
    if (td_address_parse(packet->via.host, 0, &claimed) ? !td_address_same_host(&claimed, &packet->flow.remote)
                                                        : td_slice_ends_with_fold(packet->via.host, TD_S(".invalid")))
        return 0;
    return td_port_or_default(packet->via.port, transport);
}

static void receive(struct td_network *network, struct td_packet *packet)
{
    if (network->receiver)
        network->receiver->packet(network->receiver_context, packet);
    td_packet_release(packet);
}

static void arrive(struct td_task *task)
{
    struct td_packet *packet = TD_OWNER(task, struct td_packet, task);
    atomic_fetch_sub_explicit(&packet->destination->backlog, 1, memory_order_relaxed);
    receive(packet->destination, packet);
}

static void hand_over(struct td_network *owner, struct td_packet *packet)
{
    /* A datagram will be sent again; a message on a connection will not. */
    unsigned limit = TD_BACKLOG_LIMIT * (packet->flow.transport == TD_UDP ? 1 : CONNECTION_BACKLOG_FACTOR);
    if (atomic_load_explicit(&owner->backlog, memory_order_relaxed) >= limit) {
        if (atomic_fetch_add_explicit(&owner->dropped, 1, memory_order_relaxed) % TD_BACKLOG_LIMIT == 0)
            td_log(owner->loop->all->log, TD_LOG_WARNING, "worker %u is %u messages behind, so new ones are dropped",
                   owner->loop->index, limit);
        td_packet_release(packet);
        return;
    }
    atomic_fetch_add_explicit(&owner->backlog, 1, memory_order_relaxed);
    packet->destination = owner;
    packet->task.run = arrive;
    td_loop_post(owner->loop, &packet->task);
}

/* True if the packet is for this worker. */
static bool keep_or_hand_over(struct td_network *network, struct td_packet *packet)
{
    /* Refusing a faulty message needs no state. Doing it here lets the reader close a broken stream right after. */
    const struct td_loops *loops = network->loop->all;
    const struct td_loop *owner = network->loop;
    if (loops->count > 1 && !packet->fault)
        owner = td_loops_owner(loops, td_call_hash(loops, packet->call_id));
    if (owner != network->loop)
        hand_over(network->siblings[owner->index], packet);
    return owner == network->loop;
}

uint16_t td_network_deliver(struct td_network *network, td_slice bytes, const struct td_flow *flow)
{
    struct td_packet *packet = td_packet_parse(bytes, flow);
    if (!packet)
        return 0;
    uint16_t listening_port = listening_port_of(packet);
    if (listening_port)
        packet->flow.listening_port = listening_port;
    if (keep_or_hand_over(network, packet))
        receive(network, packet);
    return listening_port;
}

void td_network_deliver_all(struct td_network *network, struct td_packet **packets, unsigned count)
{
    unsigned kept = 0;
    for (unsigned i = 0; i < count; i++)
        if (keep_or_hand_over(network, packets[i]))
            packets[kept++] = packets[i];
    if (network->receiver && network->receiver->expect)
        network->receiver->expect(network->receiver_context, packets, kept);
    for (unsigned i = 0; i < kept; i++)
        receive(network, packets[i]);
}

static void tell_closed(struct td_task *task)
{
    struct notice *notice = TD_OWNER(task, struct notice, task);
    if (notice->network->receiver)
        notice->network->receiver->flow_closed(notice->network->receiver_context, &notice->closure->flow);
    struct closure *closure = notice->closure;
    if (td_ref_release(&closure->ref))
        free(closure);
}

void td_network_report_closed(struct td_network *network, const struct td_flow *flow)
{
    unsigned count = network->loop->all->count;
    struct closure *closure = malloc(sizeof *closure + count * sizeof(struct notice));
    if (!closure)
        return; /* whatever waits on the flow is left to its timer */
    atomic_init(&closure->ref.count, count);
    closure->flow = *flow;
    for (unsigned i = 0; i < count; i++) {
        closure->notices[i] = (struct notice){{.run = tell_closed}, network->siblings[i], closure};
        td_loop_post(network->siblings[i]->loop, &closure->notices[i].task);
    }
}

uint32_t td_call_mark(td_slice call_id)
{
    uint64_t mark = 0, word;
    for (size_t at = 0; at + sizeof word <= call_id.length; at += sizeof word) {
        memcpy(&word, call_id.data + at, sizeof word);
        mark = (mark ^ mark >> 32 ^ word) * 0x9e3779b97f4a7c15;
    }
    return (uint32_t)(mark >> 32) | 1;
}

void td_peer_release(struct td_peer *peer)
{
    if (peer && td_ref_release(&peer->ref))
        free(peer);
}
