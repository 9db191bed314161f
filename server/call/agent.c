#include "call/agent.h"

#include "call/own_uri.h"
#include "call/reliable.h"
#include "call/sdp.h"
#include "call/sent.h"

#include <stdlib.h>

/* Gives a fork what the first session was told about being this caller. Without memory it goes without. */
static void inherit(struct td_agent *agent, const struct td_agent *model)
{
    agent->is_sips = model->is_sips;
    agent->may_park = model->may_park;
    agent->wants_offer = model->wants_offer;
    agent->description = model->description ? td_slice_copy(td_slice_of(model->description)) : NULL;
    if (model->contact)
        td_agent_set_contact(agent, model->contact);
    if (model->username)
        td_agent_set_credentials(agent, td_slice_of(model->username), td_slice_of(model->password));
}

struct td_agent *td_agent_of(td_session *session)
{
    if (session->agent || session->is_removed)
        return session->agent;
    const struct td_agent *model = session->visit->is_origin ? session->visit->first.agent : NULL;
    session->agent = calloc(1, sizeof *session->agent);
    if (session->agent && model)
        inherit(session->agent, model);
    return session->agent;
}

bool td_agent_set_contact(struct td_agent *agent, const struct td_letter *letter)
{
    if (!letter->contact_user.length && !letter->contact_params.length)
        return true;
    struct td_letter parts = agent->contact ? *agent->contact : (struct td_letter){0};
    if (letter->contact_user.length)
        parts.contact_user = letter->contact_user;
    if (letter->contact_params.length)
        parts.contact_params = letter->contact_params;
    struct td_letter *contact = td_letter_copy(&parts);
    if (!contact)
        return false;
    free(agent->contact);
    agent->contact = contact;
    return true;
}

bool td_agent_set_credentials(struct td_agent *agent, td_slice username, td_slice password)
{
    free(agent->username);
    free(agent->password);
    agent->password = td_slice_copy(password);
    agent->username = agent->password ? td_slice_copy(username) : NULL;
    return agent->username != NULL;
}

void td_agent_print_contact(const td_session *session, const struct td_flow *flow, struct td_buffer *out)
{
    const struct td_agent *agent = session->agent;
    td_print_contact(td_container_of(session)->settings, flow, agent->contact ? agent->contact : &(struct td_letter){0},
                     agent->is_sips, out);
}

td_slice td_agent_describe(td_session *session, enum td_method method, const struct td_letter *letter,
                           struct td_buffer *space)
{
    struct td_agent *agent = session->agent;
    bool negotiates = method == TD_INVITE || method == TD_ACK || method == TD_UPDATE || method == TD_PRACK;
    if (!negotiates || !letter->body.length || !td_is_sdp(letter->content_type))
        return letter->body;
    td_slice former = td_slice_of(agent->description);
    bool is_rewritten = session->state == TD_CONFIRMED && td_sdp_continue(former, letter->body, space);
    td_slice body = is_rewritten ? td_buffer_slice(space) : letter->body;
    if (td_slice_equal(body, former))
        return body;
    char *description = td_slice_copy(body);
    space->failed |= !description;
    free(agent->description);
    agent->description = description;
    return body;
}

void td_agent_print_body(td_session *session, enum td_method method, const struct td_letter *letter,
                         struct td_buffer *out)
{
    char space[1024];
    struct td_buffer body = TD_BUFFER_ON(space);
    td_compose_body(out, letter->body.length ? letter->content_type : (td_slice){0},
                    td_agent_describe(session, method, letter, &body));
    out->failed |= body.failed;
    td_buffer_free(&body);
}

void td_agent_learn(struct td_agent *agent, const struct td_packet *packet)
{
    if (packet->first[TD_H_ALLOW])
        agent->peer_takes_update = td_packet_lists(packet, TD_H_ALLOW, TD_S("UPDATE"));
}

void td_agent_forget(const struct td_incoming *incoming)
{
    td_session *session = incoming->session;
    for (td_session *fork = incoming->is_initial ? &session->visit->first : session; fork;
         fork = incoming->is_initial ? fork->next_fork : NULL) {
        struct td_agent *agent = fork->agent;
        if (agent && agent->offer_in == incoming)
            agent->offer_in = NULL;
        if (agent && agent->invite_in == incoming) {
            agent->invite_in = NULL;
            td_reliable_stop_provisionals(agent);
            td_sent_resume(fork);
        }
    }
}

void td_agent_end_call(td_session *session)
{
    struct td_agent *agent = session->agent;
    if (!agent)
        return;
    td_reliable_stop(agent);
    td_debt_refuse(session);
    /* RFC 3261 §15.1.2 */
    if (agent->invite_in && !agent->invite_in->is_initial)
        td_incoming_abort(agent->invite_in, 487, TD_S(""));
    td_sent_resume(session);
}

void td_agent_free(td_session *session)
{
    struct td_agent *agent = session->agent;
    if (!agent)
        return;
    td_reliable_stop(agent);
    free(agent->ack);
    free(agent->description);
    free(agent->unfitted);
    free(agent->fitted);
    free(agent->contact);
    free(agent->username);
    free(agent->password);
    free(agent);
    session->agent = NULL;
}
