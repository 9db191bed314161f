#include "call/revival.h"

#include "call/agent.h"
#include "call/call_record.h"
#include "call/calls.h"
#include "call/core.h"
#include "call/hangup.h"
#include "call/mediation.h"
#include "call/refresh.h"
#include "call/subscription.h"
#include "call/usage.h"
#include "session/app_session_state.h"
#include "session/dialog.h"
#include "session/flow_record.h"
#include "session/sip_session.h"

#include <stdlib.h>

static const uint64_t TIME_LIMIT = (uint64_t)1 << 48;

bool td_stored_call_parse(struct td_stored_call *call, td_slice call_id, td_slice record, struct td_arena *arena)
{
    *call = (struct td_stored_call){.call_id = call_id};
    struct td_record_reader reader = {.rest = record};
    reader.failed = td_record_read_number(&reader, TD_RECORD_FORM) != TD_RECORD_FORM || !call_id.length;
    while (reader.rest.length && !reader.failed) {
        struct td_stored_visit *stored = td_arena_allocate(arena, sizeof *stored);
        if (!stored)
            return false;
        stored->app = td_record_read_bytes(&reader);
        stored->generation = (unsigned)td_record_read_number(&reader, UINT32_MAX);
        stored->revision = (unsigned)td_record_read_number(&reader, UINT32_MAX);
        stored->body = td_record_read_bytes(&reader);
        stored->next = call->visits;
        call->visits = stored;
    }
    return !reader.failed && call->visits;
}

/* NULL for no bytes. */
static char *read_text(struct td_record_reader *reader)
{
    td_slice bytes = td_record_read_bytes(reader);
    char *text = bytes.length ? td_slice_copy(bytes) : NULL;
    reader->failed |= bytes.length && !text;
    return text;
}

static void read_party(struct td_record_reader *reader, struct td_party *party, const struct td_listeners *listeners)
{
    td_slice target = td_record_read_bytes(reader), routes = td_record_read_bytes(reader);
    td_slice address = td_record_read_bytes(reader);
    party->cseq = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    party->invite_cseq = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    party->flow_use = (uint8_t)td_record_read_number(reader, TD_FLOW_REQUIRED);
    party->flow = td_flow_decode(reader, listeners);
    if (!td_flow_is_wire(&party->flow))
        party->flow_use = TD_FLOW_UNUSED;
    reader->failed |= !td_party_restore(party, target, routes, address);
}

static void read_agent(struct td_record_reader *reader, td_session *session, unsigned flags)
{
    struct td_agent *agent = session->agent = calloc(1, sizeof *agent);
    reader->failed |= !agent;
    if (!agent)
        return;
    agent->is_sips = flags & TD_DIALOG_IS_SIPS;
    agent->peer_takes_update = flags & TD_DIALOG_PEER_TAKES_UPDATE;
    agent->description = read_text(reader);
    agent->unfitted = read_text(reader);
    if (agent->unfitted && agent->description)
        agent->fitted = td_slice_copy(td_slice_of(agent->description));
    struct td_letter contact = {.contact_user = td_record_read_bytes(reader)};
    contact.contact_params = td_record_read_bytes(reader);
    td_slice username = td_record_read_bytes(reader), password = td_record_read_bytes(reader);
    reader->failed |= !td_agent_set_contact(agent, &contact) ||
                      (username.length && !td_agent_set_credentials(agent, username, password));
    session->party[td_session_own_side(session)].cseq += TD_CSEQ_GAP;
}

static void read_dialog(struct td_record_reader *reader, struct td_revived_session *revived,
                        const struct td_revival *revival)
{
    td_session *session = revived->named.session;
    const struct td_visit *visit = session->visit;
    unsigned flags = (unsigned)td_record_read_number(reader, 2 * TD_DIALOG_PEER_TAKES_UPDATE - 1);
    bool is_agent = flags & TD_DIALOG_IS_AGENT;
    reader->failed |= is_agent ? !visit->program : visit->is_origin;
    session->role = !is_agent ? TD_PROXY : visit->is_origin ? TD_UAC : TD_UAS;
    session->state = TD_CONFIRMED;
    session->is_saved = true;
    session->has_call = flags & (TD_DIALOG_HAS_CALL | TD_DIALOG_OWES_ENDING);
    session->answered = td_record_read_number(reader, TIME_LIMIT);
    revived->owes_ending = flags & TD_DIALOG_OWES_ENDING;
    if (revived->owes_ending) /* its duration does not count the time since */
        session->answered += revival->container->loop->wall - td_record_read_number(reader, TIME_LIMIT);
    td_slice module = td_record_read_bytes(reader);
    session->module = module.length && visit->program ? revival->find_module(visit->program, module) : NULL;
    revived->leaf = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    revived->peer = td_record_read_bytes(reader);
    reader->failed |= revived->peer.length && !is_agent;

    read_party(reader, &session->party[TD_CALLER], revival->container->settings->listeners);
    read_party(reader, &session->party[TD_CALLEE], revival->container->settings->listeners);
    if (is_agent)
        read_agent(reader, session, flags);
    td_refresh_decode(session, reader);
    td_subscriptions_decode(session, reader);
    reader->failed |= !session->answered || (!session->has_call && !session->subscriptions);
}

static void read_sessions(struct td_record_reader *reader, struct td_stored_call *call, struct td_visit *visit,
                          const struct td_revival *revival)
{
    do {
        unsigned number = (unsigned)td_record_read_number(reader, TD_FORK_LIMIT - 1);
        td_slice callee_tag = td_record_read_bytes(reader);
        struct td_revived_session *revived =
            reader->failed ? NULL : td_arena_allocate(revival->arena, sizeof(struct td_revived_session));
        td_session *session = revived ? td_visit_restore_fork(visit, number, callee_tag) : NULL;
        reader->failed |= !session;
        if (!session)
            return;
        *revived = (struct td_revived_session){.named.session = session, .next = call->sessions};
        call->sessions = revived;
        read_dialog(reader, revived, revival);
    } while (reader->rest.length && !reader->failed);
}

static td_app_session *read_app_session(struct td_record_reader *reader, struct td_program *program,
                                        const struct td_revival *revival)
{
    td_slice id = td_record_read_bytes(reader), key = td_record_read_bytes(reader);
    reader->failed |= id.length != TD_APP_SESSION_ID_LENGTH || key.length > TD_KEY_LENGTH_LIMIT;
    td_app_session *app_session =
        reader->failed ? NULL : td_app_session_revive(program, revival->container->loop, id, key);
    reader->failed |= !app_session;
    if (app_session)
        revival->take_app_session(revival->context, app_session);
    return app_session;
}

static void read_numbers(struct td_record_reader *reader, struct td_stored_visit *stored)
{
    struct td_visit *visit = stored->visit;
    unsigned flags = (unsigned)td_record_read_number(reader, 2 * TD_VISIT_IS_MEDIATED - 1);
    visit->is_origin = flags & TD_VISIT_IS_ORIGIN;
    visit->is_second_leg = flags & TD_VISIT_IS_SECOND_LEG;
    visit->id = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    stored->parent = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    visit->started = td_record_read_number(reader, TIME_LIMIT);
    visit->depth = (uint8_t)td_record_read_number(reader, UINT8_MAX);
    visit->generation = (uint8_t)td_record_read_number(reader, UINT8_MAX);
    visit->upstream_routes = (uint8_t)td_record_read_number(reader, UINT8_MAX);
    visit->session_interval = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    reader->failed |= !visit->id || (flags & TD_VISIT_IS_MEDIATED && visit->program);
    td_slice mediation = flags & TD_VISIT_IS_MEDIATED ? td_record_read_bytes(reader) : (td_slice){0};
    if (mediation.data && !reader->failed)
        reader->failed = !td_mediation_restore(visit, mediation);
}

static bool build_visit(struct td_stored_call *call, struct td_stored_visit *stored, const struct td_revival *revival)
{
    struct td_record_reader reader = {.rest = stored->body};
    struct td_visit_options options = {.program = stored->program, .call_id = call->call_id};
    options.app_session = stored->program ? read_app_session(&reader, stored->program, revival) : NULL;
    td_slice tag = td_record_read_bytes(&reader);
    options.from = td_record_read_bytes(&reader);
    options.to = td_record_read_bytes(&reader);
    td_slice caller_tag = td_record_read_bytes(&reader);
    options.method = td_method_parse(td_record_read_bytes(&reader));
    bool is_sound = !reader.failed && tag.length == TD_TAG_LENGTH && td_method_makes_dialog(options.method);
    td_session *first = is_sound ? td_visit_create(&revival->container->visits, &options) : NULL;
    if (!first)
        return false;

    struct td_visit *visit = stored->visit = td_visit_retain(first->visit);
    memcpy(visit->tag, tag.data, TD_TAG_LENGTH);
    visit->route_params = read_text(&reader);
    read_numbers(&reader, stored);
    if (!visit->is_origin) {
        const char *at = memmem(visit->from.data, visit->from.length, caller_tag.data, caller_tag.length);
        visit->caller_tag = (td_slice){at, at ? caller_tag.length : 0};
        reader.failed |= !at;
    }
    read_sessions(&reader, call, visit, revival);
    if (visit->mediation && !visit->is_restored)
        td_mediation_end(visit);
    td_session_release(first);
    return !reader.failed;
}

static struct td_visit *find_visit(const struct td_stored_call *call, uint32_t id)
{
    for (const struct td_stored_visit *stored = call->visits; stored; stored = stored->next)
        if (stored->visit->id == id)
            return stored->visit;
    return NULL;
}

static bool build_paths(const struct td_stored_call *call)
{
    for (const struct td_stored_visit *stored = call->visits; stored; stored = stored->next) {
        struct td_visit *parent = find_visit(call, stored->parent);
        if (parent && parent->depth >= stored->visit->depth)
            return false;
        stored->visit->parent = td_visit_retain(parent);
    }
    for (const struct td_revived_session *revived = call->sessions; revived; revived = revived->next) {
        td_session *session = revived->named.session;
        struct td_visit *leaf = find_visit(call, revived->leaf);
        td_session_set_leaf(session, leaf ? leaf : session->visit);
    }
    return true;
}

void td_stored_call_build(struct td_stored_call *call, const struct td_revival *revival)
{
    for (struct td_stored_visit *stored = call->visits; stored && !call->is_damaged; stored = stored->next)
        call->is_damaged = !build_visit(call, stored, revival);
    call->is_damaged = call->is_damaged || !build_paths(call);
    for (struct td_stored_visit *stored = call->visits; stored && !call->is_damaged; stored = stored->next)
        stored->visit->is_stored = true;
}

static bool names(td_slice name, const td_session *session, const struct td_naming *naming)
{
    const struct td_named_session *named = name.length ? td_naming_find(naming, name) : NULL;
    return named && named->session == session;
}

/* A leg whose peer was not established yet, or had just ended, has nobody to talk to. */
void td_stored_call_link(struct td_stored_call *call, const struct td_naming *naming)
{
    for (struct td_revived_session *revived = call->sessions; revived && !call->is_damaged; revived = revived->next) {
        td_session *session = revived->named.session;
        struct td_named_session *peer = revived->peer.length ? td_naming_find(naming, revived->peer) : NULL;
        if (peer && peer->session != session &&
            names(TD_OWNER(peer, struct td_revived_session, named)->peer, session, naming)) {
            td_latch_close(&session->visit->latch);
            session->peer = td_session_retain(peer->session);
            td_latch_open(&session->visit->latch);
        } else {
            revived->is_orphan = revived->peer.length || session->visit->is_second_leg;
        }
    }
}

static void resume(const struct td_revived_session *revived)
{
    td_session *session = revived->named.session;
    if (session->state != TD_CONFIRMED)
        return;
    /* Another node may have had visits of a Call-ID that this one has too. */
    for (struct td_visit *each = NULL; (each = td_visits_find(session->visit->visits, session->visit->call_id, each));)
        if (each->is_stored && !each->is_restored)
            td_call_note_change(session);
    td_usage_resume(session);
    td_refresh_resume(session);
    td_subscriptions_resume(session);
    if (revived->owes_ending)
        td_usage_end_call(session);
    if (revived->is_orphan)
        td_end_dialog(session);
}

void td_stored_call_resume(struct td_stored_call *call, bool forgets)
{
    forgets |= call->is_damaged;
    for (const struct td_stored_visit *stored = call->visits; stored && stored->visit; stored = stored->next) {
        stored->visit->is_dormant = false;
        stored->visit->is_stored &= !forgets;
        if (forgets && stored->visit->mediation)
            td_mediation_let_go(stored->visit);
    }
    for (const struct td_revived_session *revived = call->sessions; revived; revived = revived->next) {
        if (forgets)
            td_forget_dialog(revived->named.session);
        else
            resume(revived);
    }
    for (const struct td_revived_session *revived = call->sessions; revived; revived = revived->next)
        td_session_unpin(revived->named.session);
    for (const struct td_stored_visit *stored = call->visits; stored; stored = stored->next)
        td_visit_release(stored->visit);
}
