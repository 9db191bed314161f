/* tandem/call.h: following an attempt, and the way from a response back to what asked for it. */
#include "api/handles.h"
#include "api/message_text.h"
#include "call/forwarding.h"
#include "call/hangup.h"
#include "call/origin.h"
#include "call/sent.h"

struct wait {
    td_activity *activity;
    td_attempt *attempt;
    td_continuation *next;
    void *context;
    bool has_begun;
};

static void begin_wait(void *context)
{
    struct wait *wait = context;
    wait->has_begun = td_attempt_wait(wait->attempt, wait->activity, wait->next, wait->context);
}

bool td_attempt_await(td_activity *activity, td_attempt *attempt, td_continuation *next, void *context)
{
    if (attempt->request->method == TD_ACK)
        return td_activity_refuse(activity, "an ACK gets no response to wait for");
    struct wait wait = {.activity = activity, .attempt = attempt, .next = next, .context = context};
    td_at_home(begin_wait, &wait);
    return wait.has_begun;
}

static const struct td_result *result_of(const td_attempt *attempt)
{
    return atomic_load_explicit(&attempt->is_done, memory_order_acquire) ? &attempt->result : NULL;
}

td_message *td_attempt_response(td_activity *activity, td_attempt *attempt)
{
    const struct td_result *result = result_of(attempt);
    if (!result)
        return NULL;
    if (!result->response) {
        td_activity_refuse(activity, "out of memory");
        return NULL;
    }
    return td_view_open(activity, &(td_message){.packet = result->response,
                                                .is_sealed = true,
                                                .session = result->session,
                                                .incoming = attempt->incoming,
                                                .attempt = attempt,
                                                .asked = result->asked});
}

td_session *td_attempt_session(td_activity *activity, td_attempt *attempt)
{
    td_session *session = attempt->session;
    const struct td_result *result = result_of(attempt);
    if (result && result->status < 300 && result->session)
        session = result->session;
    return td_hand_out_session(activity, td_session_retain(session));
}

static void cancel(const struct td_command *command)
{
    td_attempt *attempt = command->attempt;
    td_session *session = attempt->session;
    td_slice uri = command->letter->body;
    if (attempt->is_done)
        return;
    if (attempt->incoming) {
        if (attempt->incoming->forwarding)
            td_search_cancel(&attempt->incoming->forwarding->search, attempt, uri, TD_S(""));
    } else if (attempt->kind == TD_CONNECTING) {
        td_hang_up(attempt->answered_by ? attempt->answered_by : session, NULL);
    } else if (session->visit->origin && session->state <= TD_EARLY && !attempt->request->to_tag.length) {
        td_origin_cancel(session->visit->origin, uri, TD_S(""));
    } else if (!session->is_removed) {
        td_session_pin(session);
        td_sent_cancel(session, &(struct td_sending){.attempt = attempt}, TD_S(""));
        td_session_unpin(session);
    }
}

bool td_attempt_cancel(td_activity *activity, td_attempt *attempt, td_slice uri)
{
    struct td_uri parsed;
    if (uri.data && !td_uri_parse(uri, &parsed))
        return td_activity_refuse(activity, "\"%.*s\" is not a URI", TD_EXCERPT(uri));
    return td_activity_command(
        activity, attempt->container->loop,
        &(struct td_command){.run = cancel, .attempt = attempt, .letter = &(struct td_letter){.body = uri}});
}

td_attempt *td_message_attempt(td_message *message)
{
    if (message->attempt)
        return message->is_draft && !message->is_sealed ? NULL : message->attempt;
    const struct td_incoming *incoming = message->incoming;
    if (!incoming || !incoming->session)
        return NULL;
    td_latch_close(&incoming->session->visit->latch);
    td_attempt *attempt = td_attempt_retain(incoming->attempt);
    td_latch_open(&incoming->session->visit->latch);
    return attempt ? td_hand_out_attempt(message->activity, attempt) : NULL;
}

td_message *td_response_request(td_message *response)
{
    struct td_incoming *incoming = response->packet->status ? response->incoming : NULL;
    if (incoming)
        return td_view_open(response->activity,
                            &(td_message){.packet = response->attempt ? response->attempt->received : incoming->packet,
                                          .session = incoming->session,
                                          .incoming = incoming});
    if (!response->asked)
        return NULL;
    return td_view_open(response->activity, &(td_message){.packet = response->asked,
                                                          .is_sealed = true,
                                                          .session = response->session,
                                                          .attempt = response->attempt});
}

td_slice td_response_target(const td_message *response)
{
    return response->asked ? response->asked->uri.text : (td_slice){0};
}
