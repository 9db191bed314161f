/* tandem/session.h. What is read here is constant, atomic or latched; what changes a session is a command. */
#include "api/handles.h"
#include "api/message_text.h"
#include "app/handlers.h"
#include "call/bridge.h"
#include "call/hangup.h"
#include "call/keeping.h"

bool td_session_check_use(td_activity *activity, td_session *session)
{
    td_latch_close(&session->visit->latch);
    bool is_removed = session->is_removed;
    td_latch_open(&session->visit->latch);
    return !is_removed ||
           td_activity_refuse(activity, "the SIP session has been removed: its dialog and transactions are over");
}

td_session *td_message_session(td_message *message)
{
    if (message->session)
        message->session->is_exposed = true;
    return message->session;
}

td_slice td_session_id(td_activity *activity, const td_session *session)
{
    struct td_buffer id = {0};
    td_buffer_add(&id, td_visit_tag(session->visit));
    td_buffer_add_hex(&id, session->number, 2);
    return td_text_adopt(activity, &id);
}

td_slice td_session_call_id(const td_session *session)
{
    return session->visit->call_id;
}

td_session_state td_session_get_state(const td_session *session)
{
    return session->state;
}

td_role td_session_role(const td_session *session)
{
    return session->role;
}

td_slice td_session_from(const td_session *session)
{
    return session->visit->from;
}

td_slice td_session_to(const td_session *session)
{
    return session->visit->to;
}

td_app_session *td_session_app_session(td_activity *activity, td_session *session)
{
    (void)activity;
    session->is_exposed = true;
    return session->visit->app_session;
}

td_message *td_session_request(td_activity *activity, td_session *session)
{
    struct td_visit *visit = session->visit;
    td_latch_close(&visit->latch);
    struct td_incoming *incoming = td_incoming_retain(visit->request);
    td_latch_open(&visit->latch);
    td_message *view = NULL;
    if (incoming && incoming->claim == TD_UNCLAIMED)
        view = td_view_open(
            activity, &(td_message){.packet = incoming->packet, .session = incoming->session, .incoming = incoming});
    td_incoming_release(incoming);
    return view;
}

td_session **td_session_forks(td_activity *activity, td_session *session, size_t *count)
{
    struct td_visit *visit = session->visit;
    td_session *found[TD_FORK_LIMIT];
    *count = 0;
    td_latch_close(&visit->latch);
    for (td_session *fork = &visit->first; fork; fork = fork->next_fork)
        if (!fork->is_removed)
            found[(*count)++] = td_session_retain(fork);
    td_latch_open(&visit->latch);
    td_session **forks = td_activity_allocate(activity, (*count + 1) * sizeof(td_session *));
    bool are_kept = forks != NULL;
    for (size_t i = 0; i < *count; i++) {
        are_kept &= td_hand_out_session(activity, found[i]) != NULL;
        if (are_kept)
            forks[i] = found[i];
    }
    return are_kept ? forks : NULL;
}

td_session *td_session_peer(td_activity *activity, td_session *session)
{
    td_latch_close(&session->visit->latch);
    td_session *peer = td_session_retain(session->peer);
    td_latch_open(&session->visit->latch);
    return td_hand_out_session(activity, peer);
}

static bool order(td_activity *activity, void (*run)(const struct td_command *), td_session *session, td_session *other)
{
    return td_activity_command(activity, td_session_loop(session),
                               &(struct td_command){.run = run, .session = session, .other = other});
}

static void link_now(const struct td_command *command)
{
    td_bridge_link(command->session, command->other);
}

bool td_session_link(td_activity *activity, td_session *session, td_session *peer)
{
    if (session == peer)
        return td_activity_refuse(activity, "a session cannot be linked to itself");
    if (!td_session_is_agent(session) || !td_session_is_agent(peer))
        return td_activity_refuse(activity, "only sessions in which the app has called or answered can be linked");
    return td_session_check_use(activity, session) && td_session_check_use(activity, peer) &&
           order(activity, link_now, session, peer);
}

static void unlink_now(const struct td_command *command)
{
    td_bridge_unlink(command->session);
}

bool td_session_unlink(td_activity *activity, td_session *session)
{
    return order(activity, unlink_now, session, NULL);
}

static void end_now(const struct td_command *command)
{
    td_end_dialog(command->session);
}

bool td_session_end(td_activity *activity, td_session *session)
{
    return order(activity, end_now, session, NULL);
}

static void note_change(const struct td_command *command)
{
    td_call_note_change(command->session);
}

bool td_session_set_module(td_activity *activity, td_session *session, const char *module)
{
    const char *found = td_session_check_use(activity, session) ? td_activity_find_module(activity, module) : NULL;
    if (!found)
        return false;
    /* The name must outlive the session, which may run on another version than this activity does. */
    found = td_app_find_module(td_app_of(td_program_current(session->visit->program)), td_slice_of(found));
    if (!found)
        return td_activity_refuse(activity, "the version that the session runs on has no module \"%s\"", module);
    session->module = found;
    return !session->visit->program->is_durable || order(activity, note_change, session, NULL);
}
