/* What a user agent owes for the responses to its INVITE: a PRACK for each reliable one, and an ACK for each 2xx. */
#include "call/keeping.h"
#include "call/sent.h"

#include "call/hangup.h"
#include "call/path.h"
#include "call/sdp.h"

#include <stdlib.h>

/* The other party repeats its 2xx for 32 s, and hangs up after that. */
enum { DEBT_LIMIT = 25000 };

struct td_debt {
    struct td_timer timer;
    td_session *session;
    struct td_packet *answer;
    struct td_buffer credentials;
};

bool td_hear_provisional(td_session *session, const struct td_packet *response)
{
    struct td_agent *agent = session->agent;
    uint32_t rseq;
    td_agent_learn(agent, response);
    if (!response->first[TD_H_RSEQ] || !td_packet_lists(response, TD_H_REQUIRE, TD_S("100rel")) ||
        !td_packet_number(response, TD_H_RSEQ, &rseq))
        return true;
    struct td_party *own = &session->party[td_session_own_side(session)];
    if (agent->heard_rseq && own->invite_cseq == response->cseq && rseq != agent->heard_rseq + 1)
        return false;
    td_settle_prack(session);
    own->invite_cseq = response->cseq;
    agent->heard_rseq = rseq;
    agent->owes_prack = true;
    if (response->body.length) {
        agent->has_negotiated = true;
        agent->offer_out = NULL;
    }
    return true;
}

void td_settle_prack(td_session *session)
{
    if (session->agent && session->agent->owes_prack && td_session_has_dialog(session))
        td_agent_send(session, &(struct td_letter){.method = TD_S("PRACK")}, &(struct td_sending){0});
}

static void send_ack(td_session *session, uint32_t cseq)
{
    const struct td_agent *agent = session->agent;
    struct td_letter letter = agent->ack && agent->acked_cseq == cseq ? *agent->ack : (struct td_letter){0};
    letter.method = TD_S("ACK");
    char space[1024];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_agent_print_request(session, &letter, cseq, &out);
    td_buffer_add(&out, letter.lines);
    td_agent_print_body(session, TD_ACK, &letter, &out);
    td_path_send_and_forget(session, td_session_own_side(session), td_compose_finish(&out));
}

/* RFC 3261 §13.2.2.4: an ACK has the credentials of its INVITE. */
static void acknowledge(td_session *session, uint32_t cseq, struct td_letter letter, struct td_buffer *credentials)
{
    struct td_agent *agent = session->agent;
    td_buffer_add(credentials, letter.lines);
    letter.lines = credentials->failed ? TD_S("") : td_buffer_slice(credentials);
    free(agent->ack);
    agent->ack = letter.lines.length || letter.body.length ? td_letter_copy(&letter) : NULL;
    agent->acked_cseq = cseq;
    td_buffer_free(credentials);
    send_ack(session, cseq);
}

void td_debt_pay(td_session *session, const struct td_letter *ack)
{
    struct td_debt *debt = session->agent ? session->agent->debt : NULL;
    if (!debt)
        return;
    session->agent->debt = NULL;
    td_timer_stop(&debt->timer);
    td_call_note_change(session);
    acknowledge(session, debt->answer->cseq, *ack, &debt->credentials);
    td_packet_release(debt->answer);
    free(debt);
    td_sent_resume(session);
}

static void pay_blindly(td_session *session, void (*answer)(td_slice offer, struct td_buffer *out))
{
    if (!session->agent || !session->agent->debt)
        return;
    struct td_buffer body = {0};
    answer(session->agent->debt->answer->body, &body);
    struct td_letter ack = {.content_type = TD_S("application/sdp"), .body = td_buffer_slice(&body)};
    td_debt_pay(session, body.failed ? &(struct td_letter){0} : &ack);
    td_buffer_free(&body);
}

void td_debt_refuse(td_session *session)
{
    pay_blindly(session, td_sdp_refuse);
}

static void run_out(struct td_timer *timer)
{
    td_session *session = td_session_pin(TD_OWNER(timer, struct td_debt, timer)->session);
    if (session->agent->may_park)
        pay_blindly(session, td_sdp_park);
    else
        td_hang_up(session, NULL);
    td_session_unpin(session);
}

void td_hear_answer(td_session *session, const struct td_packet *invite, struct td_packet *response)
{
    struct td_agent *agent = session->agent;
    struct td_buffer credentials = {0};
    td_agent_learn(agent, response);
    if (invite) {
        td_compose_copy(&credentials, invite, TD_H_AUTHORIZATION);
        td_compose_copy(&credentials, invite, TD_H_PROXY_AUTHORIZATION);
    }
    bool has_offer = agent->wants_offer && response->body.length && !agent->has_negotiated;
    struct td_debt *debt = has_offer && session->has_call && !agent->debt ? calloc(1, sizeof *debt) : NULL;
    if (!debt) {
        acknowledge(session, response->cseq, (struct td_letter){0}, &credentials);
        return;
    }
    *debt = (struct td_debt){.session = session, .answer = td_packet_retain(response), .credentials = credentials};
    td_timer_start(td_session_loop(session), &debt->timer, DEBT_LIMIT, run_out);
    agent->debt = debt;
}

void td_repeat_ack(struct td_container *container, td_session *session, const struct td_packet *response)
{
    const struct td_agent *agent = session->agent;
    if (agent && agent->debt && agent->debt->answer->cseq == response->cseq)
        return;
    if (agent)
        send_ack(session, response->cseq);
    else if (td_flow_is_wire(&response->flow))
        td_hang_up_stray(container, response, false);
}
