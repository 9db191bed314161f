/* The simulator's life, its clock and its schedule. */
#include "sim/world.h"

#include "base/loop_driver.h"

#include <stdlib.h>

static void add_default_listeners(struct td_listeners *listeners, td_slice host, unsigned prefix_length)
{
    static const uint16_t PORTS[] = {
        [TD_UDP] = 5060, [TD_TCP] = 5060, [TD_TLS] = 5061, [TD_WS] = 5066, [TD_WSS] = 7443};
    for (enum td_transport transport = TD_UDP; transport <= TD_WSS; transport++) {
        struct td_listener *listener = &listeners->listener[listeners->count++];
        *listener =
            (struct td_listener){.transport = transport, .prefix_length = prefix_length, .port = PORTS[transport]};
        td_address_parse(host, listener->port, &listener->address);
        memcpy(listener->host, host.data, host.length);
    }
}

static void set_clock(struct td_sim *sim, uint64_t now)
{
    td_loop_set_clock(td_sim_outside(sim), now, TD_SIM_EPOCH + now);
    for (unsigned i = 0; i < sim->loops->count; i++)
        td_loop_set_clock(sim->loops->loop[i], now, TD_SIM_EPOCH + now);
}

struct td_sim *td_sim_create(const struct td_sim_options *options)
{
    struct td_sim *sim = calloc(1, sizeof *sim);
    if (!sim)
        return NULL;
    sim->loops =
        td_loops_create(options->workers ? options->workers : 1, &(struct td_key){{options->seed, 1}}, options->log);
    sim->outside = td_loops_create(1, &(struct td_key){{options->seed, 2}}, options->log);
    if (!sim->loops || !sim->outside) {
        td_loops_free(sim->loops);
        td_loops_free(sim->outside);
        free(sim);
        return NULL;
    }
    if (options->listeners) {
        sim->listeners = *options->listeners;
    } else {
        add_default_listeners(&sim->listeners, TD_S("192.0.2.1"), 24);
        add_default_listeners(&sim->listeners, TD_S("[2001:db8::1]"), 64);
    }
    for (unsigned i = 0; i < sim->loops->count; i++) {
        sim->workers[i] = (struct td_sim_worker){.sim = sim,
                                                 .network = {.operations = &td_sim_operations,
                                                             .loop = sim->loops->loop[i],
                                                             .listeners = &sim->listeners,
                                                             .siblings = sim->networks}};
        sim->networks[i] = &sim->workers[i].network;
    }
    td_list_init(&sim->endpoints);
    td_list_init(&sim->parcels);
    td_list_init(&sim->zone);
    td_list_init(&sim->queries);
    td_list_init(&sim->fetches);
    set_clock(sim, 0);
    return sim;
}

void td_sim_free(struct td_sim *sim)
{
    if (!sim)
        return;
    do
        td_loops_drain(sim->loops);
    while (td_sim_fail_queries(sim) || td_sim_fail_fetches(sim));
    td_parcels_free(sim);
    struct td_sim_connection *connection;
    for (uint64_t id = 1; (connection = td_sim_connection(sim, id)); id++)
        td_buffer_free(&connection->tickets);
    for (size_t i = 0; i < td_sim_count_messages(sim); i++)
        free(sim->record[i]);
    td_buffer_free(&sim->connections);
    td_arena_free(&sim->arena);
    td_loops_free(sim->loops);
    td_loops_free(sim->outside);
    free(sim);
}

struct td_loops *td_sim_loops(struct td_sim *sim)
{
    return sim->loops;
}

struct td_network *const *td_sim_networks(struct td_sim *sim)
{
    return sim->networks;
}

const struct td_listeners *td_sim_listeners(const struct td_sim *sim)
{
    return &sim->listeners;
}

struct td_loop *td_sim_outside(struct td_sim *sim)
{
    return sim->outside->loop[0];
}

uint64_t td_sim_now(const struct td_sim *sim)
{
    return sim->outside->loop[0]->now;
}

void td_sim_set_conditions(struct td_sim *sim, const struct td_sim_conditions *conditions)
{
    sim->conditions = *conditions;
}

/* The workers' loops, and after them the outside's. */
static struct td_loop *loop_at(struct td_sim *sim, unsigned index)
{
    return index < sim->loops->count ? sim->loops->loop[index] : td_sim_outside(sim);
}

static struct td_loop *pick_due_loop(struct td_sim *sim)
{
    struct td_loop *due[TD_LOOP_LIMIT + 1];
    unsigned count = 0;
    for (unsigned i = 0; i <= sim->loops->count; i++)
        if (td_loop_deadline(loop_at(sim, i)) <= td_sim_now(sim))
            due[count++] = loop_at(sim, i);
    if (count <= 1)
        return count ? due[0] : NULL;
    return due[td_sim_random(sim, count)];
}

bool td_sim_settle(struct td_sim *sim)
{
    if (sim->is_running)
        return false;
    sim->is_running = true;
    bool has_run = false;
    struct td_loop *former = td_loop_enter(NULL);
    for (struct td_loop *loop; (loop = pick_due_loop(sim)); has_run = true) {
        td_loop_enter(loop);
        td_loop_turn(loop);
    }
    td_loop_enter(former);
    sim->is_running = false;
    return has_run;
}

bool td_sim_step(struct td_sim *sim, uint64_t limit)
{
    if (td_sim_settle(sim))
        return true;
    uint64_t next = TD_NO_DEADLINE;
    for (unsigned i = 0; i <= sim->loops->count; i++) {
        uint64_t deadline = td_loop_deadline(loop_at(sim, i));
        next = deadline < next ? deadline : next;
    }
    if (next > limit)
        next = limit;
    if (next != TD_NO_DEADLINE && next > td_sim_now(sim))
        set_clock(sim, next);
    return td_sim_settle(sim);
}

void td_sim_advance(struct td_sim *sim, uint64_t milliseconds)
{
    uint64_t limit = td_sim_now(sim) + milliseconds;
    while (td_sim_step(sim, limit))
        continue;
}

size_t td_sim_count_timers(struct td_sim *sim)
{
    size_t count = 0;
    for (unsigned i = 0; i < sim->loops->count; i++)
        count += td_loop_count_timers(sim->loops->loop[i]);
    return count;
}
