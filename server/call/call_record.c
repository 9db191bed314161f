#include "call/call_record.h"

#include "call/agent.h"
#include "call/core.h"
#include "call/mediation.h"
#include "call/refresh.h"
#include "call/subscription.h"
#include "session/app_session_state.h"
#include "session/dialog.h"
#include "session/flow_record.h"
#include "session/sip_session.h"
#include "session/value_record.h"

#include <stdio.h>

enum { RECORD_SPACE = 2048 };

void td_calls_print_collection(const char *node, char name[TD_COLLECTION_SIZE])
{
    if (node)
        snprintf(name, TD_COLLECTION_SIZE, "calls@%s", node);
    else
        memcpy(name, "calls", sizeof "calls");
}

bool td_visit_is_durable(const struct td_visit *visit)
{
    if (visit->program)
        return visit->program->is_durable && visit->program->scope->keeper;
    for (visit = visit->parent; visit; visit = visit->parent)
        if (visit->program && td_visit_is_durable(visit))
            return true;
    return false;
}

/* A proxy that is not durable is passed over after a restart, but without its user agent there is no dialog. */
static bool has_durable_ends(const td_session *session)
{
    struct td_visit *leaf = session->leaf, *root = session->visit;
    const td_session *last = leaf ? td_visit_find_fork(leaf, td_slice_of(session->callee_tag)) : NULL;
    while (root->parent)
        root = root->parent;
    return (!root->is_origin || td_visit_is_durable(root)) &&
           (!last || last->role != TD_UAS || td_visit_is_durable(leaf));
}

static bool has_lasting_usage(const td_session *session)
{
    if (session->state != TD_CONFIRMED || session->is_passing || (session->agent && session->agent->is_unwanted))
        return false;
    bool lasts = session->has_call;
    for (const struct td_subscription *each = session->subscriptions; each; each = each->next)
        lasts |= td_subscription_lasts(each);
    return lasts;
}

static bool is_kept(const td_session *session)
{
    return !session->is_removed && (session->owes_ending || (has_lasting_usage(session) && has_durable_ends(session)));
}

static bool has_kept_session(const struct td_visit *visit)
{
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        if (is_kept(fork))
            return td_visit_is_durable(visit);
    return false;
}

/* The id of the nearest one on the path that is in the record, from this one upstream; or 0. */
static uint32_t nearest_stored(const struct td_visit *visit)
{
    while (visit && !(visit->is_stored && visit->live_count))
        visit = visit->parent;
    return visit ? visit->id : 0;
}

static void add_text(struct td_buffer *record, const char *text)
{
    td_record_add_bytes(record, td_slice_of(text));
}

static void encode_party(const struct td_party *party, const struct td_listeners *listeners, struct td_buffer *record)
{
    size_t addressed = (size_t)party->target_length + party->routes_length;
    td_record_add_bytes(record, td_party_target(party));
    td_record_add_bytes(record, td_party_routes(party));
    td_record_add_bytes(record, party->text ? (td_slice){party->text + addressed, party->address_length} : TD_S(""));
    td_record_add_number(record, party->cseq);
    td_record_add_number(record, party->invite_cseq);
    td_record_add_number(record, party->flow_use);
    td_flow_encode(&party->flow, listeners, record);
}

static void encode_agent(const struct td_agent *agent, struct td_buffer *record)
{
    const struct td_letter *contact = agent->contact ? agent->contact : &(struct td_letter){0};
    bool is_fitted = agent->fitted && agent->description && strcmp(agent->fitted, agent->description) == 0;
    add_text(record, agent->description);
    add_text(record, is_fitted ? agent->unfitted : NULL);
    td_record_add_bytes(record, contact->contact_user);
    td_record_add_bytes(record, contact->contact_params);
    add_text(record, agent->username);
    add_text(record, agent->password);
}

static unsigned flags_of(const td_session *session)
{
    const struct td_agent *agent = session->agent;
    return (session->has_call ? TD_DIALOG_HAS_CALL : 0) | (session->owes_ending ? TD_DIALOG_OWES_ENDING : 0) |
           (td_session_is_agent(session) ? TD_DIALOG_IS_AGENT : 0) | (agent && agent->is_sips ? TD_DIALOG_IS_SIPS : 0) |
           (agent && agent->peer_takes_update ? TD_DIALOG_PEER_TAKES_UPDATE : 0);
}

static void encode_session(const td_session *session, struct td_buffer *record)
{
    const struct td_container *container = td_container_of(session);
    td_record_add_number(record, session->number);
    add_text(record, session->callee_tag);
    td_record_add_number(record, flags_of(session));
    td_record_add_number(record, session->answered);
    if (session->owes_ending)
        td_record_add_number(record, container->loop->wall);
    add_text(record, session->module);
    td_record_add_number(record, nearest_stored(session->leaf));

    const td_session *peer = has_lasting_usage(session) ? session->peer : NULL;
    td_record_add_number(record, peer ? TD_TAG_LENGTH + 1 + peer->visit->call_id.length : 0);
    if (peer)
        td_session_print_name(peer, record);
    encode_party(&session->party[TD_CALLER], container->settings->listeners, record);
    encode_party(&session->party[TD_CALLEE], container->settings->listeners, record);
    if (td_session_is_agent(session))
        encode_agent(session->agent ? session->agent : &(struct td_agent){0}, record);
    td_refresh_encode(session, record);
    td_subscriptions_encode(session, record);
}

static void encode_mediation(const struct td_visit *visit, struct td_buffer *record)
{
    struct td_buffer bytes = {0};
    td_mediation_save(visit, &bytes);
    td_record_add_bytes(record, td_buffer_slice(&bytes));
    record->failed |= bytes.failed;
    td_buffer_free(&bytes);
}

static void encode_visit(const struct td_visit *visit, struct td_buffer *record)
{
    if (visit->program) {
        td_slice id = td_app_session_make_id(visit->app_session, visit->program->scope, visit->visits->loop);
        record->failed |= !id.data;
        td_record_add_bytes(record, id);
        td_record_add_bytes(record, td_entry_text(visit->app_session->key));
    }
    td_record_add_bytes(record, td_visit_tag(visit));
    td_record_add_bytes(record, visit->from);
    td_record_add_bytes(record, visit->to);
    td_record_add_bytes(record, visit->is_origin ? TD_S("") : visit->caller_tag);
    td_record_add_bytes(record, td_method_name(visit->method));
    add_text(record, visit->route_params);
    const uint64_t numbers[] = {
        (visit->is_origin ? TD_VISIT_IS_ORIGIN : 0) | (visit->is_second_leg ? TD_VISIT_IS_SECOND_LEG : 0) |
            (visit->mediation ? TD_VISIT_IS_MEDIATED : 0),
        visit->id,
        nearest_stored(visit->parent),
        visit->started,
        visit->depth,
        visit->generation,
        visit->upstream_routes,
        visit->session_interval,
    };
    for (size_t i = 0; i < TD_COUNT(numbers); i++)
        td_record_add_number(record, numbers[i]);
    if (visit->mediation)
        encode_mediation(visit, record);
    for (const td_session *fork = &visit->first; fork; fork = fork->next_fork)
        if (is_kept(fork))
            encode_session(fork, record);
}

/* The app comes first and the rest as bytes, so that its version can be loaded before any worker reads on. */
static void add_visit(const struct td_visit *visit, struct td_buffer *record)
{
    char space[RECORD_SPACE];
    struct td_buffer body = TD_BUFFER_ON(space);
    encode_visit(visit, &body);
    add_text(record, visit->program ? visit->program->name : NULL);
    td_record_add_number(record, visit->program ? visit->program->scope->generation : 0);
    td_record_add_number(record, visit->program ? td_program_current(visit->program)->revision : 0);
    td_record_add_bytes(record, td_buffer_slice(&body));
    record->failed |= body.failed;
    td_buffer_free(&body);
}

void td_batch_put_call(struct td_batch *batch, const char *collection, struct td_visit *visit)
{
    bool was_stored = visit->is_stored, is_stored = false;
    visit->is_stored = false;
    for (struct td_visit *each = NULL; (each = td_visits_find(visit->visits, visit->call_id, each));) {
        was_stored |= each->is_stored;
        each->is_changed = false;
        each->is_stored = has_kept_session(each);
        is_stored |= each->is_stored;
    }
    if (!is_stored) {
        if (was_stored)
            td_batch_delete(batch, collection, visit->call_id);
        return;
    }

    char space[RECORD_SPACE];
    struct td_buffer record = TD_BUFFER_ON(space);
    td_record_add_number(&record, TD_RECORD_FORM);
    for (struct td_visit *each = NULL; (each = td_visits_find(visit->visits, visit->call_id, each));)
        if (each->is_stored)
            add_visit(each, &record);
    td_batch_put(batch, collection, visit->call_id, td_buffer_slice(&record));
    batch->writes.failed |= record.failed;
    td_buffer_free(&record);
}
