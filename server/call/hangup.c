#include "call/hangup.h"

#include "call/agent.h"
#include "call/bridge.h"
#include "call/command.h"
#include "call/origin.h"
#include "call/path.h"
#include "call/revival.h"
#include "call/sent.h"
#include "call/subscription.h"
#include "call/usage.h"

/* Room for the requests of an early dialog that nobody remembers. */
enum { STRAY_CSEQ_STEP = 1000 };

static void speak(td_session *session, enum td_side sender, const struct td_letter *letter, uint32_t cseq)
{
    struct td_buffer out = {0};
    td_dialog_compose(
        session,
        &(struct td_dialog_request){.sender = sender, .method = letter->method, .cseq = cseq, .max_forwards = 70},
        &out);
    if (td_method_refreshes_target(td_method_parse(letter->method)))
        td_buffer_printf(&out, "Contact: <%.*s>\r\n", TD_SLICE_ARGS(td_party_target(&session->party[sender])));
    td_buffer_add(&out, letter->lines);
    td_compose_body(&out, letter->content_type, letter->body);
    td_path_send_and_forget(session, sender, td_compose_finish(&out));
}

void td_speak_for(td_session *session, enum td_side sender, const struct td_letter *letter)
{
    session->party[sender].cseq += session->visit->is_restored ? TD_CSEQ_GAP : 1;
    speak(session, sender, letter, session->party[sender].cseq);
}

void td_hang_up_unwanted(td_session *session, const struct td_packet *answer)
{
    speak(session, TD_CALLER, &(struct td_letter){.method = TD_S("ACK")}, answer->cseq);
    td_speak_for(session, TD_CALLER, &(struct td_letter){.method = TD_S("BYE")});
    session->is_unwanted = true;
    td_usage_end_call(session);
}

static void send_for_stray(struct td_container *container, const struct td_packet *answer, td_slice method,
                           uint32_t cseq)
{
    struct td_uri contact;
    if (!td_packet_address(answer, TD_H_CONTACT, NULL, &contact))
        return;
    struct td_buffer out = {0}, routes = {0};
    td_print_reversed_routes(answer, 0, &routes);
    td_buffer_printf(&out, "%.*s %.*s SIP/2.0\r\nMax-Forwards: 70\r\nCSeq: %u %.*s\r\n", TD_SLICE_ARGS(method),
                     TD_SLICE_ARGS(td_uri_without_headers(&contact)), cseq, TD_SLICE_ARGS(method));
    if (routes.length)
        td_compose_header(&out, TD_H_ROUTE, td_buffer_slice(&routes));
    td_compose_copy(&out, answer, TD_H_FROM);
    td_compose_copy(&out, answer, TD_H_TO);
    td_compose_copy(&out, answer, TD_H_CALL_ID);
    td_compose_body(&out, (td_slice){0}, TD_S(""));
    out.failed |= routes.failed;
    td_buffer_free(&routes);
    td_send_and_forget(container, td_compose_finish(&out), &answer->flow);
}

void td_hang_up_stray(struct td_container *container, const struct td_packet *answer, bool says_bye)
{
    send_for_stray(container, answer, TD_S("ACK"), answer->cseq);
    if (says_bye)
        send_for_stray(container, answer, TD_S("BYE"), answer->cseq + STRAY_CSEQ_STEP);
}

static void stop_waiting_for_ack(struct td_timer *timer)
{
    td_session *session = TD_OWNER(timer, td_session, timer);
    session->awaits_ack = false;
    td_hang_up(session, NULL);
}

/* A BYE must not overtake the 2xx: the caller would refuse it, and then take the call. */
static void hang_up_as_proxy(td_session *session, const struct td_letter *bye)
{
    if (session->holds_answer || session->awaits_ack) {
        if (!session->is_ending)
            td_timer_start(td_session_loop(session), &session->timer, TD_TRANSACTION_TIMEOUT, stop_waiting_for_ack);
        session->is_ending = true;
        return;
    }
    td_speak_for(session, TD_CALLER, bye);
    td_speak_for(session, TD_CALLEE, bye);
    td_usage_end_call(session);
}

static void hang_up_unanswered(td_session *session, td_slice lines)
{
    struct td_visit *visit = session->visit;
    if (visit->origin) {
        td_origin_cancel(visit->origin, (td_slice){0}, lines);
    } else if (visit->request) {
        struct td_incoming *request = visit->request;
        td_incoming_abort(request, request->packet->method == TD_INVITE ? 487 : 480, lines);
    } else {
        td_session_set_state(session, TD_TERMINATED);
    }
}

static void hang_up_one_leg(td_session *session, const struct td_letter *farewell)
{
    struct td_letter bye = farewell ? *farewell : (struct td_letter){0};
    bye.method = TD_S("BYE");
    if (session->state == TD_TERMINATED)
        return;
    td_session_pin(session);
    if (session->state != TD_CONFIRMED)
        hang_up_unanswered(session, TD_S(""));
    else if (session->has_call && td_session_is_agent(session))
        td_agent_send(session, &bye, &(struct td_sending){0});
    else if (session->has_call)
        hang_up_as_proxy(session, &bye);
    td_session_unpin(session);
}

static void follow_peer(const struct td_command *command)
{
    td_session *session = command->session;
    if (session->peer != command->other || session->state == TD_TERMINATED)
        return;
    if (session->agent && command->other->state >= TD_CONFIRMED)
        session->agent->is_ended_by_peer = true;
    hang_up_one_leg(session, command->letter);
}

void td_hang_up_peer(td_session *session, const struct td_letter *farewell)
{
    if (session->peer)
        td_command_send(
            td_session_loop(session->peer),
            &(struct td_command){.run = follow_peer, .session = session->peer, .other = session, .letter = farewell});
}

void td_hang_up(td_session *session, const struct td_letter *farewell)
{
    if (session->state == TD_TERMINATED)
        return;
    td_session_pin(session);
    hang_up_one_leg(session, farewell);
    if (!session->agent || !session->agent->is_ended_by_peer)
        td_hang_up_peer(session, farewell);
    td_session_unpin(session);
}

void td_end_dialog(td_session *session)
{
    if (session->state == TD_TERMINATED)
        return;
    td_session_pin(session);
    if (session->state == TD_CONFIRMED && session->subscriptions) {
        td_subscriptions_end(session);
        if (!td_session_is_agent(session)) {
            td_subscriptions_clear(session);
            td_usage_check(session);
        }
    }
    td_hang_up(session, NULL);
    td_session_unpin(session);
}

void td_end_unwanted(td_session *session)
{
    if (session->agent)
        session->agent->is_unwanted = true;
    td_bridge_unlink(session);
    td_end_dialog(session);
}

void td_forget_dialog(td_session *session)
{
    if (session->is_removed)
        return;
    td_session_pin(session);
    td_latch_close(&session->visit->latch);
    td_session *peer = session->peer;
    session->peer = NULL;
    td_latch_open(&session->visit->latch);
    td_session_release(peer);
    td_session_set_state(session, TD_TERMINATED);
    td_session_unpin(session);
}
