#include "call/answer.h"

#include "call/command.h"
#include "call/hangup.h"
#include "call/objection.h"
#include "call/own_uri.h"
#include "call/path.h"
#include "call/refresh.h"
#include "call/sent.h"
#include "call/subscription.h"
#include "call/usage.h"
#include "session/delivery.h"

#include <stdlib.h>

struct td_repeat {
    struct td_timer timer;
    td_session *session;
    struct td_packet *response;
    uint32_t interval, waited;
};

struct td_queued {
    struct td_queued *next;
    struct td_letter *letter;
};

static void stop_repeating(struct td_repeat **repeat)
{
    if (!*repeat)
        return;
    td_timer_stop(&(*repeat)->timer);
    td_packet_release((*repeat)->response);
    free(*repeat);
    *repeat = NULL;
}

void td_answer_stop_provisionals(struct td_agent *agent)
{
    stop_repeating(&agent->provisional);
    while (agent->queue) {
        struct td_queued *queued = agent->queue;
        agent->queue = queued->next;
        free(queued->letter);
        free(queued);
    }
}

void td_answer_stop(struct td_agent *agent)
{
    td_answer_stop_provisionals(agent);
    stop_repeating(&agent->answer);
}

static void give_up(td_session *session, struct td_packet *response)
{
    struct td_agent *agent = session->agent;
    td_announce(session, response->status < 200 ? TD_EVENT_NO_PRACK : TD_EVENT_NO_ACK, NULL, response);
    if (response->status < 200) {
        td_incoming_abort(agent->invite_in, 504, TD_S(""));
        return;
    }
    stop_repeating(&agent->answer);
    td_hang_up(session, &(struct td_letter){.lines = TD_S("Reason: SIP;cause=408;text=\"No ACK\"\r\n")});
    td_sent_resume(session);
}

static void repeat_now(struct td_timer *timer)
{
    struct td_repeat *repeat = TD_OWNER(timer, struct td_repeat, timer);
    td_session *session = td_session_pin(repeat->session);
    struct td_packet *response = td_packet_retain(repeat->response);
    repeat->waited += repeat->interval;
    if (repeat->waited >= TD_TRANSACTION_TIMEOUT) {
        give_up(session, response);
    } else {
        repeat->interval *= 2;
        if (response->status >= 200 && repeat->interval > TD_T2)
            repeat->interval = TD_T2;
        if (repeat->interval > TD_TRANSACTION_TIMEOUT - repeat->waited)
            repeat->interval = TD_TRANSACTION_TIMEOUT - repeat->waited;
        td_timer_start(td_session_loop(session), timer, repeat->interval, repeat_now);
        if (response->status >= 200)
            td_path_answer_late(td_container_of(session), session->visit, response, session->leaf);
        else
            td_incoming_respond(session->agent->invite_in, response->status, response, session->leaf);
    }
    td_packet_release(response);
    td_session_unpin(session);
}

static bool start_repeating(struct td_repeat **place, td_session *session, const struct td_incoming *incoming,
                            struct td_packet *response)
{
    stop_repeating(place);
    struct td_repeat *repeat = *place = calloc(1, sizeof *repeat);
    if (!repeat)
        return false;
    repeat->session = session;
    repeat->response = td_packet_retain(response);
    /* Between apps nothing is lost, so only the end of the wait matters. */
    repeat->interval = td_flow_is_wire(&incoming->packet->flow) ? TD_T1 : TD_TRANSACTION_TIMEOUT;
    td_timer_start(td_session_loop(session), &repeat->timer, repeat->interval, repeat_now);
    return true;
}

bool td_answer_take_ack(td_session *session, const struct td_packet *ack)
{
    struct td_agent *agent = session->agent;
    if (!agent->answer || agent->answer->response->cseq != ack->cseq)
        return false;
    stop_repeating(&agent->answer);
    return true;
}

bool td_answer_take_prack(td_session *session, const struct td_packet *prack)
{
    struct td_agent *agent = session->agent;
    td_slice rest = td_packet_value(prack, TD_H_RACK);
    uint64_t rseq, cseq;
    if (!agent->awaits_prack || !td_slice_to_number(td_slice_cut(&rest, ' '), UINT32_MAX, &rseq))
        return false;
    rest = td_slice_trim(rest);
    if (!td_slice_to_number(td_slice_cut(&rest, ' '), UINT32_MAX, &cseq) || rseq != agent->sent_rseq ||
        cseq != session->party[td_other_side(td_session_own_side(session))].invite_cseq ||
        !td_slice_equal(td_slice_trim(rest), TD_S("INVITE")))
        return false;
    agent->awaits_prack = false;
    stop_repeating(&agent->provisional);
    return true;
}

void td_answer_flush(td_session *session)
{
    struct td_agent *agent = session->agent;
    struct td_queued *queue = agent->queue;
    struct td_incoming *incoming = td_incoming_retain(agent->invite_in);
    agent->queue = NULL;
    while (queue) {
        struct td_queued *queued = queue;
        queue = queued->next;
        td_answer(incoming, session, queued->letter);
        free(queued->letter);
        free(queued);
    }
    td_incoming_release(incoming);
}

td_session *td_answer_open_dialog(struct td_incoming *incoming, bool is_further)
{
    struct td_visit *visit = incoming->session->visit;
    const struct td_packet *request = incoming->packet;
    char fresh[TD_TAG_LENGTH];
    td_buffer_add_hex(&TD_BUFFER_ON(fresh), td_loop_random(incoming->container->loop), TD_TAG_LENGTH);
    td_session *session = is_further ? NULL : td_visit_find_fork(visit, td_visit_tag(visit));
    if (session && session->state != TD_TERMINATED)
        return td_session_pin(session);
    session = td_visit_add_fork(visit, is_further || session ? (td_slice){fresh, sizeof fresh} : td_visit_tag(visit));
    if (!session)
        return NULL;
    session->role = TD_UAS;
    session->is_passing = false;
    session->party[TD_CALLER].invite_cseq = request->cseq;
    td_session_set_leaf(session, visit);
    struct td_agent *agent = td_agent_of(session);
    if (!agent || !td_dialog_learn_request(session, TD_CALLER, request) ||
        !td_usage_begin(session, TD_CALLER, request)) {
        td_session_set_state(session, TD_TERMINATED);
        td_session_unpin(session);
        return NULL;
    }
    agent->is_sips = request->uri.scheme == TD_SIPS;
    agent->invite_in = request->method == TD_INVITE ? incoming : NULL;
    agent->offer_in = request->method == TD_INVITE && request->body.length ? incoming : NULL;
    td_agent_learn(agent, request);
    return session;
}

static void print_dialog_lines(struct td_incoming *incoming, td_session *session, const struct td_letter *letter,
                               struct td_buffer *lines)
{
    const struct td_packet *request = incoming->packet;
    if (incoming->is_initial || request->method == TD_NOTIFY)
        td_compose_copy(lines, request, TD_H_RECORD_ROUTE);
    if (td_method_refreshes_target(request->method))
        td_agent_print_contact(session, &request->flow, lines);
    if (request->method == TD_INVITE && letter->status >= 200 && !session->peer &&
        !td_letter_value(letter, TD_H_ALLOW).data)
        td_buffer_add(lines, TD_S(TD_ALLOW_LINE));
    if (letter->status >= 200 && (request->method == TD_INVITE || session->state == TD_CONFIRMED))
        td_refresh_print_answer(session, request, letter, lines);
    if (request->method == TD_SUBSCRIBE && !td_letter_value(letter, TD_H_EXPIRES).data) {
        uint32_t seconds = TD_DEFAULT_EXPIRES;
        td_packet_number(request, TD_H_EXPIRES, &seconds);
        td_compose_number(lines, TD_H_EXPIRES, seconds < TD_EXPIRES_LIMIT ? seconds : TD_EXPIRES_LIMIT);
    }
    if (letter->is_reliable) {
        td_compose_header(lines, TD_H_REQUIRE, TD_S("100rel"));
        td_compose_number(lines, TD_H_RSEQ, session->agent->sent_rseq);
    }
}

/* `session` is NULL for a response that no dialog of ours has a say in. */
static struct td_packet *compose(struct td_incoming *incoming, td_session *session, const struct td_letter *letter)
{
    char line_space[768], space[2048];
    struct td_buffer lines = TD_BUFFER_ON(line_space), out = TD_BUFFER_ON(space);
    if (session)
        print_dialog_lines(incoming, session, letter, &lines);
    td_buffer_add(&lines, letter->lines);
    td_slice tag = session ? td_slice_of(session->callee_tag) : td_visit_tag(incoming->session->visit);
    struct td_response_parts parts = {.status = letter->status,
                                      .reason = letter->reason,
                                      .to_tag = tag,
                                      .lines = td_buffer_slice(&lines),
                                      .content_type = letter->content_type,
                                      .body = letter->body};
    char body_space[1024];
    struct td_buffer continued = TD_BUFFER_ON(body_space);
    if (session)
        parts.body = td_agent_describe(session, incoming->packet->method, letter, &continued);
    td_compose_response(&out, incoming->packet, &parts);
    out.failed |= lines.failed || continued.failed;
    td_buffer_free(&lines);
    td_buffer_free(&continued);
    return td_compose_finish(&out);
}

/* RFC 3262 §3: one reliable response at a time, and no 2xx while one with a description is unacknowledged. */
static bool must_wait(const struct td_agent *agent, const struct td_letter *letter)
{
    if (letter->status >= 200)
        return (agent->provisional && agent->provisional->response->body.length) || agent->queue;
    return (letter->is_reliable && agent->provisional) || agent->queue;
}

static void enqueue(struct td_incoming *incoming, struct td_agent *agent, const struct td_letter *letter)
{
    unsigned count = 0;
    struct td_queued **last = &agent->queue;
    for (; *last; last = &(*last)->next)
        count++;
    if (count >= TD_QUEUED_RESPONSE_LIMIT && letter->status < 200)
        return;
    struct td_queued *queued = calloc(1, sizeof *queued);
    if (!queued || !(queued->letter = td_letter_copy(letter))) {
        free(queued);
        td_incoming_abort(incoming, 500, TD_S(""));
        return;
    }
    *last = queued;
    if (letter->status >= 200)
        td_incoming_claim(incoming, TD_CLAIMED);
}

static void end_replaced(const struct td_command *command)
{
    if (td_session_is_agent(command->session))
        td_hang_up(command->session, NULL);
}

/* False without memory. */
static bool note_invite_response(struct td_incoming *incoming, td_session *session, const struct td_letter *letter,
                                 struct td_packet *response)
{
    struct td_agent *agent = session->agent;
    if (letter->status >= 200) {
        agent->answer_has_offer = !incoming->packet->body.length && letter->body.length && !agent->has_negotiated;
        return start_repeating(&agent->answer, session, incoming, response);
    }
    agent->has_sent_media |= letter->body.length || letter->is_reliable;
    if (!letter->is_reliable)
        return true;
    agent->awaits_prack = true;
    if (letter->body.length) {
        agent->has_negotiated = true;
        agent->offer_in = agent->offer_in == incoming ? NULL : agent->offer_in;
    }
    return start_repeating(&agent->provisional, session, incoming, response);
}

static void answer_in_dialog(struct td_incoming *incoming, td_session *session, struct td_letter letter)
{
    struct td_agent *agent = session->agent;
    const struct td_packet *request = incoming->packet;
    bool is_invite = request->method == TD_INVITE;
    letter.is_reliable = is_invite && letter.status < 200 &&
                         (td_packet_lists(request, TD_H_REQUIRE, TD_S("100rel")) ||
                          (letter.is_reliable && td_packet_lists(request, TD_H_SUPPORTED, TD_S("100rel"))));
    if (is_invite && must_wait(agent, &letter)) {
        enqueue(incoming, agent, &letter);
        return;
    }
    if (letter.is_reliable)
        agent->sent_rseq += agent->sent_rseq ? 1 : (uint32_t)(td_loop_random(incoming->container->loop) % 100000) + 1;
    struct td_packet *response = td_agent_set_contact(agent, &letter) ? compose(incoming, session, &letter) : NULL;
    if (!response || (is_invite && !note_invite_response(incoming, session, &letter, response))) {
        td_packet_release(response);
        td_incoming_abort(incoming, 500, TD_S(""));
        return;
    }
    if (incoming->is_initial)
        td_usage_establish(session, request, response);
    else if (letter.status >= 200 && (is_invite || request->method == TD_UPDATE))
        td_dialog_follow_address(session, incoming->side, td_packet_value(request, TD_H_FROM));
    td_incoming_respond(incoming, letter.status, response, incoming->is_initial ? session->visit : incoming->leaf);
    td_packet_release(response);

    /* RFC 3891 §3. Across a bridge it is the far party that replaces the call. */
    td_session *replaced = request->first[TD_H_REPLACES] && !letter.is_relayed ? incoming->heading.aimed : NULL;
    if (replaced && incoming->is_initial && letter.status >= 200)
        td_command_send(td_session_loop(replaced), &(struct td_command){.run = end_replaced, .session = replaced});
}

static bool objects(struct td_incoming *incoming, const struct td_letter *letter)
{
    struct td_buffer lines = {0};
    unsigned status = letter->is_relayed ? 0 : td_answer_objection(incoming, letter, &lines);
    if (status)
        td_incoming_abort(incoming, status, lines.failed ? TD_S("") : td_buffer_slice(&lines));
    td_buffer_free(&lines);
    return status != 0;
}

void td_answer(struct td_incoming *incoming, td_session *dialog, const struct td_letter *letter)
{
    if (incoming->status || objects(incoming, letter))
        return;
    td_session *first = incoming->session;
    enum td_method method = incoming->packet->method;
    bool is_positive = letter->status > 100 && letter->status < 300;
    bool makes_dialog = incoming->is_initial && is_positive && td_method_makes_dialog(method) &&
                        (method == TD_INVITE || letter->status >= 200);
    if (letter->status < 200 && method == TD_INVITE)
        td_incoming_extend(incoming);
    if (incoming->is_initial && first->role == TD_NO_ROLE && letter->status > 100)
        first->role = TD_UAS;
    if (!makes_dialog && (incoming->is_initial || !is_positive || !first->agent || first->state == TD_TERMINATED)) {
        struct td_packet *response = compose(incoming, NULL, letter);
        td_incoming_respond(incoming, letter->status, response, incoming->leaf);
        td_packet_release(response);
        return;
    }
    td_session *session = dialog         ? td_session_pin(dialog)
                          : makes_dialog ? td_answer_open_dialog(incoming, false)
                                         : td_session_pin(first);
    if (!session) {
        td_incoming_abort(incoming, 500, TD_S(""));
        return;
    }
    answer_in_dialog(incoming, session, *letter);
    td_session_unpin(session);
}
