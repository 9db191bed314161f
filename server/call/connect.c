#include "call/connect.h"

#include "call/bridge.h"
#include "call/hangup.h"
#include "call/origin.h"
#include "call/sent.h"

static void join(td_session *first, td_session *second, const struct td_packet *answer)
{
    struct td_letter letter = {
        .method = TD_S("INVITE"), .content_type = td_packet_value(answer, TD_H_CONTENT_TYPE), .body = answer->body};
    td_bridge_link(first, second);
    if (first->agent->debt)
        td_debt_pay(first, &letter);
    else if (letter.body.length)
        td_agent_send(first, &letter, &(struct td_sending){0});
}

static void second_done(struct td_attempt *second)
{
    struct td_attempt *whole = second->partner;
    td_session *first = whole->answered_by;
    const struct td_result *result = &second->result;
    if (result->status < 300 && first->has_call && !first->agent->is_ending) {
        td_session_pin(first);
        join(first, result->session, result->response);
        td_session_unpin(first);
    } else {
        char space[48];
        struct td_buffer reason = TD_BUFFER_ON(space);
        td_buffer_printf(&reason, "Reason: SIP;cause=%u\r\n", result->status);
        td_hang_up(result->status < 300 ? result->session : first,
                   &(struct td_letter){.lines = td_buffer_slice(&reason)});
    }
    td_attempt_resolve(whole, &(struct td_result){result->status, result->response, result->asked, first});
}

static bool take_offer(struct td_attempt *second, const struct td_packet *answer)
{
    struct td_edits edits;
    td_edits_init(&edits, second->request);
    if (answer->body.length)
        td_edits_set_body(&edits, td_packet_value(answer, TD_H_CONTENT_TYPE), answer->body);
    struct td_packet *request = td_edits_finish(&edits);
    if (!request)
        return false;
    td_packet_release(second->request);
    second->request = request;
    return true;
}

static void first_done(struct td_attempt *first)
{
    struct td_attempt *second = first->partner, *whole = second->partner;
    const struct td_result *result = &first->result;
    if (result->status >= 300) {
        td_attempt_resolve(whole, result);
        return;
    }
    td_session *leg = second->session;
    whole->answered_by = td_session_retain(result->session);
    if (!result->session->has_call || !take_offer(second, result->response)) {
        td_attempt_fail(second, 487);
        return;
    }
    leg->visit->is_second_leg = true;
    /* Linked from the start, the second stops ringing if the first hangs up. */
    if (td_visit_enter(leg->visit))
        td_bridge_link(result->session, leg);
    td_origin_send(leg, second);
    td_session_unpin(leg);
}

void td_connect_start(struct td_attempt *first)
{
    first->done = first_done;
    first->partner->done = second_done;
    td_visit_enter(first->session->visit);
    td_origin_send(first->session, first);
    td_session_unpin(first->session);
}
