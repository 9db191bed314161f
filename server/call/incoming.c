#include "call/incoming.h"

#include "call/agent.h"
#include "call/attempt.h"
#include "call/forwarding.h"
#include "call/observe.h"
#include "call/outgoing.h"
#include "call/path.h"
#include "call/usage.h"
#include "session/delivery.h"
#include "transaction/server.h"

#include <stdlib.h>

bool td_heading_copy(struct td_heading *to, const struct td_heading *from)
{
    *to = *from;
    td_progress_copy(&to->progress, &from->progress);
    td_session_retain(to->aimed);
    td_session_retain(to->beyond);
    to->notes.user = from->notes.user ? td_slice_copy(td_slice_of(from->notes.user)) : NULL;
    return to->notes.user || !from->notes.user;
}

void td_heading_clear(struct td_heading *heading)
{
    td_progress_clear(&heading->progress);
    td_session_release(heading->aimed);
    td_session_release(heading->beyond);
    free(heading->notes.user);
    *heading = (struct td_heading){0};
}

static void cancelled_on_the_wire(void *owner, struct td_packet *cancel)
{
    char space[256];
    struct td_buffer lines = TD_BUFFER_ON(space);
    td_compose_copy(&lines, cancel, TD_H_REASON);
    td_incoming_cancel(owner, cancel, lines.failed ? TD_S("") : td_buffer_slice(&lines));
    td_buffer_free(&lines);
}

static void run_out(struct td_timer *timer)
{
    struct td_incoming *incoming = TD_OWNER(timer, struct td_incoming, deadline);
    if (incoming->is_passed_on) {
        td_incoming_extend(incoming);
        return;
    }
    const struct td_program *program = incoming->session ? incoming->session->visit->program : NULL;
    td_log_about(incoming->container->loop->all->log,
                 (struct td_log_entry){.level = TD_LOG_WARNING,
                                       .app = program ? program->name : NULL,
                                       .call_id = incoming->packet->call_id},
                 "%.*s was left unanswered for too long", TD_SLICE_ARGS(incoming->packet->method_name));
    td_incoming_abort(incoming, incoming->packet->method == TD_INVITE ? 408 : 500, TD_S(""));
}

void td_incoming_extend(struct td_incoming *incoming)
{
    if (incoming->packet->method != TD_ACK)
        td_timer_start(incoming->container->loop, &incoming->deadline,
                       incoming->packet->method == TD_INVITE ? TD_RINGING_LIMIT : TD_ANSWER_LIMIT, run_out);
}

struct td_incoming *td_incoming_create(struct td_container *container, struct td_packet *request,
                                       struct td_server *server)
{
    struct td_incoming *incoming = calloc(1, sizeof *incoming);
    if (!incoming)
        return NULL;
    td_ref_init(&incoming->ref);
    incoming->container = container;
    incoming->packet = td_packet_retain(request);
    incoming->server = server;
    incoming->is_from_wire = server != NULL;
    incoming->is_initial = !request->to_tag.length;
    if (container->settings->cluster)
        incoming->refusals = td_keeper_refusals(container->keeping.keeper);
    td_list_append(&container->pending, &incoming->link);
    container->pending_count++;
    td_incoming_extend(incoming);
    if (server && request->method == TD_INVITE)
        td_server_watch(server, cancelled_on_the_wire, incoming, (td_slice){0});
    return incoming;
}

struct td_incoming *td_incoming_retain(struct td_incoming *incoming)
{
    if (incoming)
        td_ref_retain(&incoming->ref);
    return incoming;
}

void td_incoming_release(struct td_incoming *incoming)
{
    if (!incoming || !td_ref_release(&incoming->ref))
        return;
    td_packet_release(incoming->packet);
    td_session_release(incoming->session);
    td_visit_release(incoming->leaf);
    td_program_release(incoming->program);
    td_heading_clear(&incoming->heading);
    free(incoming->popped_route);
    free(incoming->subscriber);
    free(incoming);
}

static void publish(struct td_visit *visit, struct td_incoming *request)
{
    td_latch_close(&visit->latch);
    visit->request = request;
    td_latch_open(&visit->latch);
}

void td_incoming_settle(struct td_incoming *incoming, td_session *session)
{
    incoming->session = td_session_retain(td_session_pin(session));
    td_observe_arrival(incoming);
    if (!incoming->is_initial)
        return;
    publish(session->visit, incoming);
    if (incoming->server && incoming->packet->method == TD_INVITE)
        td_server_watch(incoming->server, cancelled_on_the_wire, incoming, td_visit_tag(session->visit));
}

bool td_incoming_replace(struct td_incoming *incoming, struct td_packet *packet)
{
    if (!packet)
        return false;
    td_packet_release(incoming->packet);
    incoming->packet = packet;
    return true;
}

bool td_incoming_claim(struct td_incoming *incoming, enum td_answerer claim)
{
    uint8_t unclaimed = TD_UNCLAIMED;
    return atomic_compare_exchange_strong(&incoming->claim, &unclaimed, (uint8_t)claim);
}

static void transmit(struct td_incoming *incoming, const struct td_response_parts *parts, struct td_packet *response,
                     struct td_visit *leaf)
{
    struct td_server *server = incoming->server;
    struct td_outgoing *sender = incoming->sender;
    if (incoming->status) {
        incoming->server = NULL;
        incoming->sender = NULL;
    }
    if (!sender || response)
        td_observe_response(incoming, parts->status, response);
    if (server && response && response->status / 100 == 2 && td_keeping_holds_answer(incoming, server, response, leaf))
        return;
    if (server && response) {
        td_server_respond(server, response);
    } else if (server) {
        td_server_reply(server, parts);
    } else if (sender) {
        struct td_packet *made = response || !parts->status ? NULL : td_response_create(incoming->packet, parts);
        if (made)
            td_observe_response(incoming, parts->status, made);
        td_outgoing_hear(sender, parts->status, response ? response : made, leaf);
        td_packet_release(made);
    }
}

static void conclude_initial(struct td_incoming *incoming)
{
    struct td_visit *visit = incoming->session->visit;
    publish(visit, NULL);
    td_attempt_publish(incoming, NULL);
    td_usage_initial_outcome(visit, incoming->packet, incoming->status);
    if (incoming->forwarding)
        td_forwarding_stop(incoming->forwarding);
    else
        td_visit_end_early_forks(visit);
}

static void conclude(struct td_incoming *incoming, const struct td_packet *response)
{
    td_timer_stop(&incoming->deadline);
    td_list_remove(&incoming->link);
    incoming->container->pending_count--;
    td_session *session = incoming->session;
    if (session) {
        td_agent_forget(incoming);
        if (incoming->is_initial)
            conclude_initial(incoming);
        else if (incoming->packet->method != TD_ACK)
            td_usage_outcome(session, incoming->side, incoming->packet, incoming->status, response);
        td_delivery_step_aside_for(session->visit, incoming);
        td_session_unpin(session);
    }
    td_incoming_release(incoming);
}

static void respond(struct td_incoming *incoming, struct td_response_parts parts, struct td_packet *response,
                    struct td_visit *leaf)
{
    if (incoming->status) {
        if (response && incoming->session && response->method == TD_INVITE && parts.status / 100 == 2)
            td_path_answer_late(incoming->container, incoming->session->visit, response, leaf);
        return;
    }
    if (incoming->packet->method == TD_ACK) {
        td_incoming_finish(incoming);
        return;
    }
    char tag[TD_TAG_LENGTH];
    td_buffer_add_hex(&TD_BUFFER_ON(tag), td_loop_random(incoming->container->loop), TD_TAG_LENGTH);
    parts.to_tag = incoming->session ? td_visit_tag(incoming->session->visit) : (td_slice){tag, sizeof tag};
    if (parts.status < 200) {
        incoming->has_rung = true;
        if (incoming->session)
            td_delivery_step_aside_for(incoming->session->visit, incoming);
        transmit(incoming, &parts, response, leaf);
        return;
    }
    incoming->status = (uint16_t)parts.status;
    td_incoming_claim(incoming, TD_CLAIMED);
    transmit(incoming, &parts, response, leaf);
    conclude(incoming, response);
}

void td_incoming_respond(struct td_incoming *incoming, unsigned status, struct td_packet *response,
                         struct td_visit *leaf)
{
    /* A success that there was no memory to write would make a dialog that nobody has. */
    if (!response && status < 300 && status >= 200)
        status = 500;
    if (response || status >= 200)
        respond(incoming, (struct td_response_parts){.status = status}, response, leaf);
}

void td_incoming_reply(struct td_incoming *incoming, unsigned status, td_slice lines)
{
    respond(incoming, (struct td_response_parts){.status = status, .lines = lines}, NULL, incoming->leaf);
}

void td_incoming_abort(struct td_incoming *incoming, unsigned status, td_slice lines)
{
    td_incoming_claim(incoming, TD_CANCELLED);
    td_incoming_reply(incoming, status, lines);
}

void td_incoming_finish(struct td_incoming *incoming)
{
    if (incoming->status)
        return;
    incoming->status = 200;
    td_incoming_claim(incoming, TD_CLAIMED);
    transmit(incoming, &(struct td_response_parts){0}, NULL, NULL);
    conclude(incoming, NULL);
}

void td_incoming_cancel(struct td_incoming *incoming, struct td_packet *cancel, td_slice lines)
{
    if (incoming->status)
        return;
    if (incoming->cancelled) {
        incoming->cancelled(incoming, lines);
        return;
    }
    if (!td_incoming_claim(incoming, TD_CANCELLED))
        return;
    td_incoming_retain(incoming);
    if (incoming->session)
        td_announce(incoming->session, TD_EVENT_CANCELLED, incoming, cancel);
    /* A proxy has no say in the outcome: its branches' own responses decide (RFC 3261 §16.10). */
    if (!incoming->forwarding || !td_forwarding_cancel(incoming->forwarding, lines))
        td_incoming_reply(incoming, 487, TD_S(""));
    td_incoming_release(incoming); /* NOLINT(clang-analyzer-unix.Malloc): it does not count references */
}
