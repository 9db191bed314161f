/* The proxy's work inside a dialog: each request goes on along the path, and its responses come back. */
#include "call/handover.h"
#include "call/pass.h"
#include "call/proxy.h"

#include "call/hangup.h"
#include "call/objection.h"
#include "call/path.h"
#include "call/refresh.h"
#include "call/usage.h"
#include "session/delivery.h"

#include <stdlib.h>

struct relay {
    struct td_outgoing outgoing;
    struct td_incoming *incoming;
    struct td_packet *asked;
    struct td_timer timer_c;
    struct td_timer watch; /* of one that is passed to another node, until its final response */
    bool is_given_up;      /* on that node, so the request has gone another way */
    unsigned holds;        /* the outgoing, and each response that is with the app */
};

static void release(struct relay *relay)
{
    if (--relay->holds)
        return;
    if (relay->incoming->session)
        td_session_unpin(relay->incoming->session);
    td_incoming_release(relay->incoming);
    td_packet_release(relay->asked);
    free(relay);
}

static void cancel(struct td_incoming *incoming, td_slice lines)
{
    td_outgoing_cancel(incoming->onward, lines);
}

static void run_out(struct td_timer *timer)
{
    td_outgoing_cancel(&TD_OWNER(timer, struct relay, timer_c)->outgoing, TD_S(""));
}

static void give_up_on_node(struct relay *relay)
{
    relay->is_given_up = true;
    td_timer_stop(&relay->timer_c);
    relay->incoming->cancelled = NULL;
    td_handover_retry(relay->incoming);
}

static void watch_node(struct td_timer *timer)
{
    struct relay *relay = TD_OWNER(timer, struct relay, watch);
    const struct td_container *container = relay->incoming->container;
    if (td_next_seating(container->settings, relay->asked) == TD_ELSEWHERE)
        td_timer_start(container->loop, timer, TD_HANDOVER_WATCH, watch_node);
    else
        give_up_on_node(relay);
}

static void pass_back(struct relay *relay, unsigned status, struct td_packet *response)
{
    struct td_incoming *incoming = relay->incoming;
    /* A lost flow ends the dialog for both parties, as silence would (RFC 5626 §5.3). */
    if (status == 503 || status == 430)
        td_incoming_reply(incoming, status == 503 ? 500 : 481, TD_S(""));
    else
        td_incoming_respond(incoming, status, response, incoming->leaf);
    release(relay);
}

static void proceed_back(const struct td_delivery *delivery, enum td_handling outcome)
{
    struct relay *relay = delivery->owner;
    if (relay->asked && relay->asked->method == TD_INVITE && delivery->status / 100 == 2) {
        delivery->session->holds_answer = false;
        td_proxy_note_answer(delivery->session, delivery->packet, delivery->is_edited);
    }
    pass_back(relay, delivery->status, outcome == TD_DROPPED ? NULL : delivery->packet);
}

static void hear(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf)
{
    (void)leaf;
    struct relay *relay = TD_OWNER(outgoing, struct relay, outgoing);
    struct td_incoming *incoming = relay->incoming;
    /* No node passes a 503 on, so this one has found the other unreachable. */
    if (td_timer_is_running(&relay->watch) && status == 503)
        give_up_on_node(relay);
    if (status / 100 != 1)
        td_timer_stop(&relay->watch);
    if (relay->is_given_up) {
        if (status / 100 != 1)
            release(relay);
        return;
    }
    if (status / 100 == 1) {
        relay->holds++;
        if (td_timer_is_running(&relay->timer_c))
            td_timer_start(incoming->container->loop, &relay->timer_c, TD_TIMER_C, run_out);
    } else {
        td_timer_stop(&relay->timer_c);
        incoming->cancelled = NULL;
    }
    if (!status) {
        td_incoming_finish(incoming);
        release(relay);
    } else if (!incoming->session) {
        pass_back(relay, status, response);
    } else {
        struct td_packet *completed = status / 100 == 2 ? td_refresh_complete_answer(relay->asked, response) : NULL;
        incoming->session->holds_answer |= status / 100 == 2 && relay->asked->method == TD_INVITE;
        td_deliver(&(struct td_delivery){.kind = TD_ON_RESPONSE,
                                         .session = incoming->session,
                                         .packet = completed ? completed : response,
                                         .status = status,
                                         .is_edited = completed != NULL,
                                         .incoming = incoming,
                                         .asked = relay->asked,
                                         .proceed = proceed_back,
                                         .owner = relay});
        td_packet_release(completed);
    }
}

static struct td_packet *with_session_timer(struct td_packet *request, const td_session *session)
{
    if (!session || !session->visit->session_interval || (request->method != TD_INVITE && request->method != TD_UPDATE))
        return td_packet_retain(request);
    struct td_edits edits;
    td_edits_init(&edits, request);
    td_refresh_edit_request(&edits, session->visit->session_interval);
    return td_edits_finish(&edits);
}

static void pass_on(struct td_incoming *incoming, struct td_packet *request)
{
    struct relay *relay = calloc(1, sizeof *relay);
    if (!relay || !(relay->asked = with_session_timer(request, incoming->session))) {
        free(relay);
        td_incoming_abort(incoming, 500, TD_S(""));
        return;
    }
    relay->incoming = td_incoming_retain(incoming);
    relay->holds = 1;
    relay->outgoing.hear = hear;
    incoming->is_passed_on = true;
    if (request->method == TD_INVITE) {
        incoming->cancelled = cancel;
        incoming->onward = &relay->outgoing;
        td_timer_start(incoming->container->loop, &relay->timer_c, TD_TIMER_C, run_out);
    }
    td_outgoing_init(&relay->outgoing, incoming->container, relay->asked, incoming->leaf);
    if (incoming->session) {
        td_path_send(&relay->outgoing, td_session_pin(incoming->session), incoming->side);
    } else {
        relay->outgoing.is_watched = td_next_seating(incoming->container->settings, relay->asked) == TD_ELSEWHERE;
        if (relay->outgoing.is_watched)
            td_timer_start(incoming->container->loop, &relay->watch, TD_HANDOVER_WATCH, watch_node);
        td_outgoing_to_wire(&relay->outgoing, (struct td_client_options){.flow = incoming->heading.flow,
                                                                         .flow_use = incoming->heading.flow_use});
    }
}

static void proceed(const struct td_delivery *delivery, enum td_handling outcome)
{
    struct td_incoming *incoming = delivery->incoming;
    enum td_method method = incoming->packet->method;
    if (incoming->claim != TD_UNCLAIMED) {
        /* The app has answered. If that was to a BYE, the other party must still hear of it. */
        if (method == TD_BYE && incoming->status != 401 && incoming->status != 407)
            td_speak_for(delivery->session, incoming->side, &(struct td_letter){.method = TD_S("BYE")});
    } else if (outcome == TD_FAILED && method != TD_BYE && method != TD_ACK) {
        td_incoming_reply(incoming, 500, TD_S(""));
    } else {
        pass_on(incoming, delivery->packet);
    }
    if (method == TD_ACK && delivery->session->is_ending)
        td_hang_up(delivery->session, NULL);
    td_incoming_release(incoming);
}

/* True if this is the first ACK for the latest 2xx. Its edited copy stays, since a repeat may cross the ACK. */
static bool take_ack(td_session *session, const struct td_incoming *ack)
{
    if (!session->awaits_ack || ack->packet->cseq < session->party[ack->side].invite_cseq)
        return false;
    session->awaits_ack = false;
    return true;
}

void td_proxy_receive(struct td_incoming *incoming)
{
    td_session *session = incoming->session;
    struct td_packet *request = incoming->packet;
    struct td_buffer lines = {0};
    unsigned status = td_proxy_objection(incoming, request, &lines);
    if (!status && session &&
        !(td_dialog_refresh(session, incoming->side, request) && td_usage_begin(session, incoming->side, request)))
        status = 500;
    if (status) {
        td_incoming_reply(incoming, status, lines.failed ? TD_S("") : td_buffer_slice(&lines));
        td_buffer_free(&lines);
        return;
    }
    /* An app sees no repeated ACK, but the relay must: it may have the answer. */
    if (!session || (request->method == TD_ACK && !take_ack(session, incoming) && !session->visit->mediation)) {
        pass_on(incoming, request);
        return;
    }
    if (request->method == TD_INVITE)
        session->party[incoming->side].invite_cseq = request->cseq;
    td_deliver(&(struct td_delivery){.kind = TD_ON_DIALOG,
                                     .session = session,
                                     .packet = request,
                                     .incoming = td_incoming_retain(incoming),
                                     .proceed = proceed});
}
