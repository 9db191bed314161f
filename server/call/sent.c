#include "call/sent.h"

#include "call/bridge.h"
#include "call/path.h"
#include "call/refresh.h"
#include "call/sdp.h"
#include "call/search.h"
#include "call/subscription.h"
#include "call/usage.h"
#include "message/digest.h"
#include "session/delivery.h"

#include <stdlib.h>

struct td_sent {
    struct td_outgoing outgoing;
    struct td_sent *next; /* among those that wait */
    td_session *session;  /* pinned */
    struct td_letter *letter;
    enum td_method method;
    struct td_sending sending;
    struct td_packet *asked;
    struct td_buffer credentials;
    char *former_description; /* holds again if its offer is refused */
    struct td_interval interval;
    struct td_timer timer; /* timer C; or, while it waits, the delay after a 491 */
    uint32_t rseq;         /* of a PRACK */
    unsigned tries, holds;
    bool is_cancelled;
};

static void release(struct td_sent *sent)
{
    if (--sent->holds)
        return;
    td_session *session = sent->session;
    td_attempt_release(sent->sending.attempt);
    td_incoming_release(sent->sending.relayed);
    td_packet_release(sent->asked);
    td_buffer_free(&sent->credentials);
    free(sent->former_description);
    free(sent->letter);
    free(sent);
    td_session_unpin(session);
}

static void refuse(const struct td_sending *sending, unsigned status)
{
    if (sending->attempt)
        td_attempt_fail(sending->attempt, status);
    if (sending->relayed)
        td_bridge_relay_back(sending->relayed, status, NULL);
}

static void fail(struct td_sent *sent, unsigned status)
{
    refuse(&sent->sending, status);
    release(sent);
}

bool td_agent_answer_challenge(td_session *session, const struct td_packet *request, const struct td_packet *response,
                               struct td_buffer *lines)
{
    const struct td_agent *agent = session->agent;
    if (!agent || !agent->username || (response->status != 401 && response->status != 407))
        return false;
    struct td_digest_client client = {td_slice_of(agent->username), td_slice_of(agent->password),
                                      td_loop_random(td_session_loop(session))};
    td_buffer_free(lines);
    return td_digest_answer(response, request, &client, lines) && !lines->failed;
}

static bool is_offer(const struct td_sent *sent)
{
    return (sent->method == TD_INVITE || sent->method == TD_UPDATE) && sent->letter->body.length &&
           td_may_describe_session(sent->letter->content_type);
}

static void proceed(const struct td_delivery *delivery, enum td_handling outcome)
{
    struct td_sent *sent = delivery->owner;
    struct td_incoming *relayed = outcome == TD_DROPPED ? NULL : sent->sending.relayed;
    if (relayed)
        td_bridge_relay_back(relayed, delivery->status, delivery->packet);
    if (delivery->status < 200 && !relayed)
        td_settle_prack(sent->session);
    if (delivery->status >= 200 && sent->sending.attempt && delivery->packet)
        td_attempt_resolve(sent->sending.attempt,
                           &(struct td_result){delivery->status, delivery->packet, sent->asked, sent->session});
    else if (delivery->status >= 200 && sent->sending.attempt)
        td_attempt_fail(sent->sending.attempt, delivery->status);
    release(sent);
}

static void resume_after_glare(struct td_timer *timer)
{
    td_session *session = td_session_pin(TD_OWNER(timer, struct td_sent, timer)->session);
    td_sent_resume(session);
    td_session_unpin(session);
}

static void wait_first(struct td_sent *sent)
{
    struct td_agent *agent = sent->session->agent;
    sent->next = agent->waiting;
    agent->waiting = sent;
}

static bool tries_again(struct td_sent *sent, const struct td_packet *response)
{
    td_session *session = sent->session;
    struct td_loop *loop = td_session_loop(session);
    if (!response || sent->is_cancelled || sent->tries >= TD_TRY_LIMIT)
        return false;
    /* Across a bridge both parties see the 491, and sort it out between them. */
    if (response->status == 491 && !sent->sending.relayed && session->has_call) {
        /* RFC 3261 §14.1: who chose the Call-ID waits longer. */
        uint64_t delay =
            session->role == TD_UAC ? 2100 + td_loop_random(loop) % 191 * 10 : td_loop_random(loop) % 201 * 10;
        td_timer_start(loop, &sent->timer, delay, resume_after_glare);
    } else if (response->status == 422
                   ? !td_refresh_raise(&sent->interval, response)
                   : !td_agent_answer_challenge(session, sent->asked, response, &sent->credentials)) {
        return false;
    }
    wait_first(sent);
    return true;
}

static void run_out(struct td_timer *timer)
{
    td_outgoing_cancel(&TD_OWNER(timer, struct td_sent, timer)->outgoing, TD_S(""));
}

/* RFC 3261 §14.1: a refused offer leaves the session as it was. */
static void close_offer(struct td_sent *sent, unsigned status)
{
    struct td_agent *agent = sent->session->agent;
    agent->offer_out = NULL;
    if (status < 300 || !sent->former_description)
        return;
    free(agent->description);
    agent->description = sent->former_description;
    sent->former_description = NULL;
}

/* False if the request is to be sent again. */
static bool hear_final(struct td_sent *sent, unsigned status, struct td_packet *response)
{
    td_session *session = sent->session;
    struct td_agent *agent = session->agent;
    td_timer_stop(&sent->timer);
    if (agent->invite_out == sent)
        agent->invite_out = NULL;
    if (agent->offer_out == sent)
        close_offer(sent, status);
    if (tries_again(sent, response))
        return false;
    if (status < 300 && sent->letter->from.length)
        td_dialog_follow_address(session, td_session_own_side(session), sent->letter->from);
    td_usage_outcome(session, td_session_own_side(session), sent->asked, status, response);
    if (status < 300 && sent->method == TD_INVITE)
        td_hear_answer(session, sent->asked, response);
    if (sent->method == TD_UPDATE && (status == 405 || status == 501))
        td_refresh_without_update(session);
    /* Nobody is there to answer an offer that the container has drawn by itself, but the last description will do. */
    if (status < 300 && sent->method == TD_INVITE && !sent->sending.attempt && !sent->sending.relayed)
        td_debt_pay(session, &(struct td_letter){.content_type = TD_S("application/sdp"),
                                                 .body = td_slice_of(agent->description)});
    return true;
}

static void hear(struct td_outgoing *outgoing, unsigned status, struct td_packet *response, struct td_visit *leaf)
{
    (void)leaf;
    struct td_sent *sent = TD_OWNER(outgoing, struct td_sent, outgoing);
    td_session *session = td_session_pin(sent->session);
    bool is_news = status >= 200 ? hear_final(sent, status, response)
                                 : sent->method == TD_INVITE && response && td_hear_provisional(session, response);
    if (is_news) {
        sent->holds += status < 200;
        td_deliver(&(struct td_delivery){.kind = TD_ON_RESPONSE,
                                         .session = session,
                                         .packet = response,
                                         .status = status,
                                         .attempt = sent->sending.attempt,
                                         .asked = sent->asked,
                                         .proceed = proceed,
                                         .owner = sent});
    }
    td_sent_resume(session);
    td_session_unpin(session);
}

void td_agent_print_request(td_session *session, const struct td_letter *letter, uint32_t cseq, struct td_buffer *out)
{
    td_dialog_compose(session,
                      &(struct td_dialog_request){.sender = td_session_own_side(session),
                                                  .method = letter->method,
                                                  .cseq = cseq,
                                                  .max_forwards = letter->hops ? letter->hops - 1 : 70,
                                                  .from = letter->from},
                      out);
}

static struct td_packet *compose(struct td_sent *sent)
{
    td_session *session = sent->session;
    const struct td_letter *letter = sent->letter;
    struct td_party *own = &session->party[td_session_own_side(session)];
    char space[2048];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_agent_print_request(session, letter, ++own->cseq, &out);
    if (td_method_refreshes_target(sent->method))
        td_agent_print_contact(session, NULL, &out);
    if ((sent->method == TD_INVITE || sent->method == TD_UPDATE) && session->state == TD_CONFIRMED)
        td_refresh_print_request(session, letter, sent->interval, &out);
    else
        td_buffer_add(&out, letter->lines);
    if (sent->method == TD_PRACK)
        td_buffer_printf(&out, "RAck: %u %u INVITE\r\n", sent->rseq, own->invite_cseq);
    if (sent->method == TD_NOTIFY)
        td_subscription_complete_notify(session, letter, &out);
    if (sent->method == TD_SUBSCRIBE)
        td_subscription_complete_subscribe(session, letter, &out);
    td_buffer_add(&out, td_buffer_slice(&sent->credentials));
    td_agent_print_body(session, sent->method, letter, &out);
    return td_compose_finish(&out);
}

static void transmit(struct td_sent *sent)
{
    td_session *session = sent->session;
    struct td_agent *agent = session->agent;
    enum td_side side = td_session_own_side(session);
    if (is_offer(sent) && agent->description && !sent->former_description)
        sent->former_description = td_slice_copy(td_slice_of(agent->description));
    td_packet_release(sent->asked);
    sent->asked = compose(sent);
    sent->tries++;
    if (session->visit->is_restored)
        td_call_note_change(session);
    if (!sent->asked || !td_usage_begin(session, side, sent->asked)) {
        if (sent->method == TD_BYE)
            td_usage_end_call(session);
        fail(sent, 500);
        return;
    }
    if (sent->method == TD_INVITE) {
        agent->invite_out = sent;
        agent->wants_offer = !sent->letter->body.length;
        agent->has_negotiated = false;
        td_timer_start(td_session_loop(session), &sent->timer, TD_TIMER_C, run_out);
    }
    if (is_offer(sent))
        agent->offer_out = sent;
    struct td_subscription *subscription =
        sent->method == TD_REFER ? td_subscription_of(session, side, sent->asked) : NULL;
    if (subscription && sent->sending.relayed)
        subscription->relayed_by = sent->sending.relayed->packet->cseq;
    sent->outgoing.hear = hear;
    td_outgoing_init(&sent->outgoing, td_container_of(session), sent->asked, session->leaf);
    td_path_send(&sent->outgoing, session, side);
    if (sent->method == TD_BYE)
        td_usage_end_call(session);
}

enum verdict { GO, WAIT, CLASH, GONE };

static enum verdict judge(const struct td_sent *sent)
{
    const td_session *session = sent->session;
    const struct td_agent *agent = session->agent;
    bool needs_call = sent->method == TD_INVITE || sent->method == TD_UPDATE || sent->method == TD_INFO;
    if (td_container_of(session)->is_closed)
        return GONE;
    /* RFC 3261 §15: a callee's BYE waits for the ACK. */
    if (sent->method == TD_BYE)
        return sent->tries ? GO : !session->has_call ? GONE : agent->answer ? WAIT : GO;
    if (session->state == TD_TERMINATED || (needs_call && (!session->has_call || agent->is_ending)))
        return GONE;
    if (td_timer_is_running(&sent->timer))
        return WAIT;
    if (sent->method != TD_INVITE && !is_offer(sent))
        return GO;
    bool is_busy = agent->offer_in || agent->offer_out || agent->invite_out ||
                   (sent->method == TD_INVITE && (agent->invite_in || session->state != TD_CONFIRMED));
    if (is_busy)
        return sent->sending.relayed ? CLASH : WAIT;
    return agent->answer || agent->debt ? WAIT : GO;
}

void td_sent_resume(td_session *session)
{
    struct td_sent **place = &session->agent->waiting;
    while (*place) {
        struct td_sent *sent = *place;
        enum verdict verdict = judge(sent);
        if (verdict == WAIT && !sent->is_cancelled) {
            place = &sent->next;
            continue;
        }
        *place = sent->next;
        td_timer_stop(&sent->timer);
        if (verdict == GO && !sent->is_cancelled)
            transmit(sent);
        else
            fail(sent, sent->is_cancelled ? 487 : verdict == CLASH ? 491 : 481);
        place = &session->agent->waiting;
    }
}

/* True if the request needs no transaction, and has been dealt with. */
static bool is_settled_at_once(td_session *session, const struct td_letter *letter, const struct td_sending *sending)
{
    struct td_agent *agent = session->agent;
    enum td_method method = td_method_parse(letter->method);
    if (method == TD_ACK) {
        bool is_owed = agent->debt != NULL;
        td_debt_pay(session, letter);
        refuse(sending, is_owed ? 200 : 481);
    } else if (method == TD_PRACK && !agent->owes_prack) {
        refuse(sending, sending->relayed ? 200 : 481);
    } else if (method == TD_BYE && agent->is_ending) {
        refuse(sending, 481);
    } else {
        return false;
    }
    return true;
}

void td_agent_send(td_session *session, const struct td_letter *letter, const struct td_sending *sending)
{
    struct td_agent *agent = session->state != TD_TERMINATED && session->callee_tag ? td_agent_of(session) : NULL;
    if (!agent) {
        refuse(sending, 481);
        return;
    }
    if (is_settled_at_once(session, letter, sending))
        return;
    unsigned count = 0;
    struct td_sent **last = &agent->waiting;
    for (; *last; last = &(*last)->next)
        count++;
    enum td_method method = td_method_parse(letter->method);
    struct td_sent *sent = count < TD_WAITING_REQUEST_LIMIT || method == TD_BYE ? calloc(1, sizeof *sent) : NULL;
    if (!sent || !td_agent_set_contact(agent, letter) || !(sent->letter = td_letter_copy(letter))) {
        free(sent);
        refuse(sending, 500);
        if (method == TD_BYE)
            td_usage_end_call(session);
        return;
    }
    sent->session = td_session_pin(session);
    sent->method = method;
    sent->sending = (struct td_sending){td_attempt_retain(sending->attempt), td_incoming_retain(sending->relayed)};
    sent->holds = 1;
    sent->rseq = agent->heard_rseq;
    *last = sent;
    agent->owes_prack &= method != TD_PRACK;
    if (method == TD_BYE) {
        agent->is_ending = true;
        td_debt_refuse(session);
    }
    td_sent_resume(session);
}

static bool is_for(const struct td_sent *sent, const struct td_sending *sending)
{
    return sent->sending.attempt == sending->attempt && sent->sending.relayed == sending->relayed;
}

void td_sent_cancel(td_session *session, const struct td_sending *sending, td_slice lines)
{
    struct td_agent *agent = session->agent;
    if (!agent)
        return;
    if (agent->invite_out && is_for(agent->invite_out, sending)) {
        agent->invite_out->is_cancelled = true;
        td_outgoing_cancel(&agent->invite_out->outgoing, lines);
    }
    for (struct td_sent *sent = agent->waiting; sent; sent = sent->next)
        sent->is_cancelled |= is_for(sent, sending);
    td_sent_resume(session);
}
