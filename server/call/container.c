#include "call/core.h"

#include "call/agent.h"
#include "call/bridge.h"
#include "call/calls.h"
#include "call/command.h"
#include "call/door.h"
#include "call/hangup.h"
#include "call/mediation.h"
#include "call/observe.h"
#include "call/origin.h"
#include "call/parking.h"
#include "call/path.h"
#include "call/refresh.h"
#include "call/subscription.h"
#include "call/trust.h"
#include "media/rtpengine.h"
#include "session/app_session_state.h"

#include <stdlib.h>

static void end_expired(const struct td_command *command)
{
    td_end_dialog(command->session);
}

static void expire(td_session *session)
{
    td_command_send(td_session_loop(session), &(struct td_command){.run = end_expired, .session = session});
}

static void terminated(td_session *session)
{
    td_observe_end(session);
    session->has_call = false;
    td_call_note_change(session);
    td_refresh_stop(session);
    td_subscriptions_clear(session);
    td_agent_end_call(session);
    td_packet_release(session->edited_answer);
    session->edited_answer = NULL;
    struct td_visit *visit = session->visit;
    bool is_last = !visit->request && !visit->origin;
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        is_last &= fork->state == TD_TERMINATED;
    if (is_last)
        td_call_count(visit, false);
}

static void removed(td_session *session)
{
    struct td_visit *visit = session->visit;
    td_bridge_leave(session);
    td_agent_free(session);
    if (session == &visit->first) {
        td_attempt_release(visit->plan);
        visit->plan = NULL;
    }
    if (visit->live_count == 1)
        td_call_count(visit, false);
    if (visit->live_count == 1 && visit->mediation)
        td_mediation_end(visit);
}

static void answer_arrived_late(void *context, uint32_t cookie, struct td_packet *response)
{
    struct td_container *container = context;
    response = td_must_screen(container->settings, response) ? td_screen(response) : td_packet_retain(response);
    if (response && !container->is_closed)
        td_path_hear_late(container, cookie, response);
    td_packet_release(response);
}

static void answer_arrived_astray(void *context, struct td_packet *response)
{
    if (td_path_is_restored(context, response))
        answer_arrived_late(context, 0, response);
}

static void flow_closed(void *context, const struct td_flow *flow)
{
    struct td_container *container = context;
    if (container->options.flow_closed)
        container->options.flow_closed(container->options.context, container->loop, flow);
}

struct td_container *td_container_create(const struct td_container_options *options)
{
    static const struct td_visit_hooks hooks = {
        .expire = expire, .terminated = terminated, .removed = removed, .mediate = td_mediate};
    static const struct td_transaction_user user = {.screen = td_door_screen,
                                                    .request = td_door_enter,
                                                    .late_answer = answer_arrived_late,
                                                    .stray_answer = answer_arrived_astray,
                                                    .flow_closed = flow_closed};
    struct td_container *container = calloc(1, sizeof *container);
    if (!container)
        return NULL;
    container->loop = options->network->loop;
    container->options = *options;
    container->settings = options->settings;
    container->visits = (struct td_visits){.loop = container->loop, .hooks = &hooks, .dispatcher = options->dispatcher};
    td_list_init(&container->pending);
    td_list_init(&container->parked);
    td_keeping_init(&container->keeping, options->keeper);
    td_lobby_init(&container->lobby, container->loop, options->settings->overload_delay);
    bool has_relay = options->settings->rtpengine.version;
    if (has_relay)
        container->rtpengine = td_rtpengine_create(options->network, &options->settings->rtpengine,
                                                   container->loop->index ? options->siblings[0]->rtpengine : NULL);
    if (container->rtpengine || !has_relay)
        container->transactions = td_transactions_create(options->network, &user, container);
    if (container->transactions)
        return container;
    td_rtpengine_free(container->rtpengine);
    free(container);
    return NULL;
}

void td_container_set_selector(struct td_container *container, struct td_selector *selector)
{
    if (!container->started) {
        /* Ids stand in routes that outlive the process, so the next one must not count through the same. */
        container->visits.last_id = (uint32_t)td_loop_random(container->loop);
        container->started = container->loop->wall;
    }
    td_selector_release(container->selector);
    container->selector = selector;
}

void td_container_serve_scope(struct td_container *container, struct td_scope *scope)
{
    scope->visits = &container->visits;
}

struct td_resolver *td_container_resolver(struct td_container *container)
{
    return td_transactions_resolver(container->transactions);
}

struct td_lobby *td_container_lobby(struct td_container *container)
{
    return &container->lobby;
}

void td_container_set_starting(struct td_container *container, bool is_starting)
{
    container->is_starting = is_starting;
}

void td_container_drain(struct td_container *container)
{
    container->is_draining = true;
}

/* An answer may end other requests of the list, so each is taken off before it is looked at. */
void td_container_refuse_pending(struct td_container *container)
{
    container->is_draining = true;
    td_lobby_clear(&container->lobby);
    struct td_link unseen;
    td_list_init(&unseen);
    while (!td_list_is_empty(&container->pending))
        td_list_append(&unseen, td_list_take_first(&container->pending));
    while (!td_list_is_empty(&unseen)) {
        struct td_incoming *incoming = TD_OWNER(td_list_take_first(&unseen), struct td_incoming, link);
        td_list_append(&container->pending, &incoming->link);
        if (incoming->server && (incoming->is_initial || incoming->packet->method == TD_INVITE))
            td_incoming_abort(incoming, 503, TD_TRY_LATER);
    }
}

static void forget(struct td_visit *visit, const void *context)
{
    (void)context;
    if (visit->origin)
        td_origin_cancel(visit->origin, (td_slice){0}, TD_S(""));
    for (td_session *fork = &visit->first; fork; fork = fork->next_fork)
        td_forget_dialog(fork);
}

void td_container_close(struct td_container *container)
{
    container->is_closed = true;
    td_transactions_close(container->transactions);
    td_lobby_clear(&container->lobby);
    while (!td_list_is_empty(&container->pending))
        td_incoming_abort(TD_OWNER(container->pending.next, struct td_incoming, link), 503, TD_S(""));
    td_rtpengine_close(container->rtpengine);
    td_parking_close(container);
    td_keeping_close(&container->keeping);
    td_visits_each(&container->visits, forget, NULL);
    td_selector_release(container->selector);
    container->selector = NULL;
}

void td_container_free(struct td_container *container)
{
    if (!container)
        return;
    td_selector_release(container->selector);
    td_transactions_free(container->transactions);
    td_rtpengine_free(container->rtpengine);
    td_map_free(&container->visits.map);
    free(container);
}

void td_container_count(const struct td_container *container, struct td_container_counts *counts)
{
    *counts =
        (struct td_container_counts){.calls = container->visits.call_count,
                                     .sessions = container->visits.session_count,
                                     .transactions = td_transactions_count(container->transactions),
                                     .pending_requests = container->pending_count + container->keeping.queues.count,
                                     .waiting_requests = container->lobby.count,
                                     .refusals = container->lobby.refusals};
}
