#include "call/connect.h"

#include "call/bridge.h"
#include "call/hangup.h"
#include "call/mediation.h"
#include "call/origin.h"
#include "call/sent.h"

static struct td_letter description_in(const struct td_packet *answer)
{
    return (struct td_letter){
        .method = TD_S("INVITE"), .content_type = td_packet_value(answer, TD_H_CONTENT_TYPE), .body = answer->body};
}

/* Re-invites a party, and calls `done` with the outcome; its `answered_by` is then the other party. */
static void reinvite(td_session *party, td_session *other, const struct td_result *cause,
                     const struct td_letter *letter, void (*done)(struct td_attempt *attempt))
{
    struct td_attempt *attempt =
        party->has_call ? td_attempt_create(TD_SENDING, td_container_of(party), cause->asked) : NULL;
    if (!attempt) {
        td_hang_up(other, NULL);
        return;
    }
    td_attempt_set_session(attempt, party);
    attempt->answered_by = td_session_retain(other);
    attempt->done = done;
    td_session_pin(party);
    td_agent_send(party, letter, &(struct td_sending){.attempt = attempt});
    td_session_unpin(party);
    td_attempt_release(attempt);
}

static void pass_answer(struct td_attempt *attempt)
{
    td_session *offerer = attempt->answered_by;
    if (attempt->result.status >= 300 || !offerer->has_call) {
        td_hang_up(offerer, NULL);
        return;
    }
    struct td_letter answer = description_in(attempt->result.response);
    td_session_pin(offerer);
    td_debt_pay(offerer, &answer);
    td_session_unpin(offerer);
}

static void pass_offer(struct td_attempt *attempt)
{
    if (attempt->result.status >= 300) {
        td_hang_up(attempt->session, NULL);
        return;
    }
    struct td_letter offer = description_in(attempt->result.response);
    reinvite(attempt->answered_by, attempt->session, &attempt->result, &offer, pass_answer);
}

static void join(td_session *first, const struct td_result *result)
{
    td_session *second = result->session;
    struct td_letter description = description_in(result->response);
    td_bridge_link(first, second);
    if (first->agent->debt)
        td_debt_pay(first, &description);
    else if (second->agent->debt) /* the first has made no offer, so the second has */
        reinvite(first, second, result, &description, pass_answer);
    else /* the first is parked, and its old offer is spent */
        reinvite(first, second, result, &(struct td_letter){.method = TD_S("INVITE")}, pass_offer);
}

static void second_done(struct td_attempt *second)
{
    struct td_attempt *whole = second->partner;
    td_session *first = whole->answered_by;
    const struct td_result *result = &second->result;
    if (result->status < 300 && first->has_call && !first->agent->is_ending) {
        td_session_pin(first);
        join(first, result);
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
    if (second->media)
        second->media = (uint8_t)td_media_wish_of(result->response);
    /* Linked from the start, the second stops ringing if the first hangs up. */
    if (td_visit_enter(leg->visit))
        td_bridge_link(result->session, leg);
    td_origin_send(leg, second);
    td_session_unpin(leg);
}

void td_connect_start(struct td_attempt *first)
{
    first->done = first_done;
    first->media = TD_NO_RELAY; /* one relay between the two is enough */
    first->partner->done = second_done;
    td_visit_enter(first->session->visit);
    td_origin_send(first->session, first);
    td_session_unpin(first->session);
}
