#include "call/reliable.h"

#include "call/answer.h"
#include "call/hangup.h"
#include "call/path.h"
#include "call/sent.h"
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

void td_reliable_stop_provisionals(struct td_agent *agent)
{
    stop_repeating(&agent->provisional);
    while (agent->queue) {
        struct td_queued *queued = agent->queue;
        agent->queue = queued->next;
        free(queued->letter);
        free(queued);
    }
}

void td_reliable_stop(struct td_agent *agent)
{
    td_reliable_stop_provisionals(agent);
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

bool td_reliable_take_ack(td_session *session, const struct td_packet *ack)
{
    struct td_agent *agent = session->agent;
    if (!agent->answer || agent->answer->response->cseq != ack->cseq)
        return false;
    stop_repeating(&agent->answer);
    return true;
}

bool td_reliable_take_prack(td_session *session, const struct td_packet *prack)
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

void td_reliable_flush(td_session *session)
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

bool td_reliable_must_wait(const struct td_agent *agent, const struct td_letter *letter)
{
    if (letter->status >= 200)
        return (agent->provisional && agent->provisional->response->body.length) || agent->queue;
    return (letter->is_reliable && agent->provisional) || agent->queue;
}

void td_reliable_enqueue(struct td_incoming *incoming, struct td_agent *agent, const struct td_letter *letter)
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

bool td_reliable_note(struct td_incoming *incoming, td_session *session, const struct td_letter *letter,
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
    agent->provisional_has_offer = !incoming->packet->body.length && letter->body.length && !agent->has_negotiated;
    if (letter->body.length) {
        agent->has_negotiated = true;
        agent->offer_in = agent->offer_in == incoming ? NULL : agent->offer_in;
    }
    return start_repeating(&agent->provisional, session, incoming, response);
}
