#include "call/answer.h"

#include "call/command.h"
#include "call/hangup.h"
#include "call/objection.h"
#include "call/own_uri.h"
#include "call/refresh.h"
#include "call/reliable.h"
#include "call/subscription.h"
#include "call/usage.h"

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
    agent->request_mark = td_request_mark(incoming);
    agent->is_sips = request->uri.scheme == TD_SIPS;
    agent->invite_in = request->method == TD_INVITE ? incoming : NULL;
    agent->offer_in = request->method == TD_INVITE && request->body.length ? incoming : NULL;
    td_agent_learn(agent, request);
    return session;
}

static void print_lines_in_dialog(struct td_incoming *incoming, td_session *session, const struct td_letter *letter,
                                  struct td_buffer *lines)
{
    const struct td_packet *request = incoming->packet;
    if (incoming->is_initial || request->method == TD_NOTIFY)
        td_compose_copy(lines, request, TD_H_RECORD_ROUTE);
    if (td_method_refreshes_target(request->method))
        td_agent_print_contact(session, &request->flow, lines);
    bool speaks_for_itself = request->method == TD_INVITE && !letter->is_relayed;
    if (speaks_for_itself && !td_letter_value(letter, TD_H_ALLOW).data)
        td_buffer_add(lines, TD_S(TD_ALLOW_LINE));
    if (speaks_for_itself && !td_letter_value(letter, TD_H_SUPPORTED).data)
        td_buffer_add(lines, TD_S(TD_SUPPORTED_LINE));
    if (letter->status >= 200 && (request->method == TD_INVITE || session->state == TD_CONFIRMED))
        td_refresh_print_answer(session, request, letter, lines);
    else
        td_buffer_add(lines, letter->lines);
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
        print_lines_in_dialog(incoming, session, letter, &lines);
    else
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

static void end_replaced(const struct td_command *command)
{
    if (td_session_is_agent(command->session))
        td_hang_up(command->session, NULL);
}

static void answer_in_dialog(struct td_incoming *incoming, td_session *session, struct td_letter letter)
{
    struct td_agent *agent = session->agent;
    const struct td_packet *request = incoming->packet;
    bool is_invite = request->method == TD_INVITE;
    letter.is_reliable = is_invite && letter.status < 200 &&
                         (td_packet_lists(request, TD_H_REQUIRE, TD_S("100rel")) ||
                          (letter.is_reliable && td_packet_lists(request, TD_H_SUPPORTED, TD_S("100rel"))));
    if (is_invite && td_reliable_must_wait(agent, &letter)) {
        td_reliable_enqueue(incoming, agent, &letter);
        return;
    }
    if (letter.is_reliable)
        agent->sent_rseq += agent->sent_rseq ? 1 : (uint32_t)(td_loop_random(incoming->container->loop) % 100000) + 1;
    struct td_packet *response = td_agent_set_contact(agent, &letter) ? compose(incoming, session, &letter) : NULL;
    if (!response || (is_invite && !td_reliable_note(incoming, session, &letter, response))) {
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
