#include "api/handles.h"

static void release_incoming(void *incoming)
{
    td_incoming_release(incoming);
}

static void release_attempt(void *attempt)
{
    td_attempt_release(attempt);
}

static void release_packet(void *packet)
{
    td_packet_release(packet);
}

td_message *td_view_open(td_activity *activity, const td_message *model)
{
    td_message *view = td_view_create(activity, model->packet);
    td_session *session = model->session;
    if (!view ||
        (session && session != td_activity_own_session(activity) &&
         !td_activity_keep_resource(activity, &session->resource)) ||
        (model->incoming && !td_activity_keep(activity, td_incoming_retain(model->incoming), release_incoming)) ||
        (model->attempt && !td_activity_keep(activity, td_attempt_retain(model->attempt), release_attempt)) ||
        (model->asked && !td_activity_keep(activity, td_packet_retain(model->asked), release_packet)))
        return NULL;
    view->is_sealed = model->is_sealed;
    view->session = session;
    view->incoming = model->incoming;
    view->attempt = model->attempt;
    view->asked = model->asked;
    return view;
}

td_session *td_hand_out_session(td_activity *activity, td_session *session)
{
    if (!session)
        return NULL;
    session->is_exposed = true;
    bool is_kept = td_activity_keep_resource(activity, &session->resource);
    td_session_release(session);
    return is_kept ? session : NULL;
}

td_attempt *td_hand_out_attempt(td_activity *activity, td_attempt *attempt)
{
    if (!attempt) {
        td_activity_refuse(activity, "out of memory");
        return NULL;
    }
    return td_activity_keep(activity, attempt, release_attempt) ? attempt : NULL;
}

struct sending {
    struct td_loop *owner;
    const struct td_command *command;
    bool is_sent;
};

static void send_command(void *context)
{
    struct sending *sending = context;
    sending->is_sent = td_command_send(sending->owner, sending->command);
}

/* Always by way of the activity's worker, so that commands keep their order, and the step sees what they have done. */
bool td_activity_command(td_activity *activity, struct td_loop *owner, const struct td_command *command)
{
    struct sending sending = {.owner = owner, .command = command};
    td_at_home(send_command, &sending);
    return sending.is_sent || td_activity_refuse(activity, "out of memory");
}

struct td_incoming *td_view_received(const td_message *message, const char *verb)
{
    if (message->incoming && !message->packet->status)
        return message->incoming;
    td_activity_refuse(message->activity, "only a received request can be %s, not %s", verb,
                       message->packet->status ? "a response"
                       : message->session      ? "one of the app's own"
                                               : "in a session key function");
    return NULL;
}

struct td_request_notes *td_view_notes(td_message *message)
{
    return message->incoming && !message->packet->status ? &message->incoming->heading.notes : NULL;
}
