#include "call/admission.h"

#include "call/agent.h"
#include "call/calls.h"
#include "call/forwarding.h"
#include "call/mediation.h"
#include "session/app_session.h"
#include "session/delivery.h"
#include "tandem/app_session.h"

void td_compose_capabilities(struct td_buffer *lines)
{
    td_buffer_add(lines, TD_S(TD_ALLOW_LINE "Accept: application/sdp\r\nSupported: "));
    for (const char *const *tag = td_supported_extensions(); *tag; tag++) {
        td_buffer_add(lines, td_slice_of(*tag));
        td_buffer_add(lines, tag[1] ? TD_S(", ") : TD_S("\r\n"));
    }
}

void td_answer_options(struct td_incoming *incoming)
{
    struct td_buffer lines = {0};
    td_compose_capabilities(&lines);
    td_incoming_reply(incoming, 200, lines.failed ? TD_S("") : td_buffer_slice(&lines));
    td_buffer_free(&lines);
}

static bool open_visit(struct td_incoming *incoming, td_app_session *app_session)
{
    struct td_container *container = incoming->container;
    const struct td_packet *request = incoming->packet;
    td_session *session =
        td_visit_create(&container->visits, &(struct td_visit_options){.program = incoming->program,
                                                                       .app_session = app_session,
                                                                       .call_id = request->call_id,
                                                                       .from = td_packet_value(request, TD_H_FROM),
                                                                       .to = td_packet_value(request, TD_H_TO),
                                                                       .method = request->method,
                                                                       .request = request,
                                                                       .parent = incoming->leaf,
                                                                       .depth = incoming->heading.depth,
                                                                       .generation = incoming->heading.generation,
                                                                       .random = td_loop_random(container->loop)});
    if (!session)
        return false;
    bool has_entered = td_visit_enter(session->visit);
    if (has_entered) {
        td_incoming_settle(incoming, session);
        td_call_count(session->visit, !incoming->sender);
    }
    td_session_unpin(session);
    td_session_release(session);
    return has_entered;
}

static void proceed(const struct td_delivery *delivery, enum td_handling outcome)
{
    struct td_incoming *incoming = delivery->incoming;
    if (outcome == TD_UNHANDLED && !incoming->status)
        td_incoming_reply(incoming, 501, TD_S(""));
    else if (outcome == TD_FAILED && td_incoming_claim(incoming, TD_CANCELLED))
        td_incoming_reply(incoming, 500, TD_S(""));
    td_incoming_release(incoming);
}

/* Takes the reference to the application session, which may be NULL. */
static void visit_app(struct td_incoming *incoming, td_app_session *app_session)
{
    if (app_session && open_visit(incoming, app_session))
        td_deliver(&(struct td_delivery){.kind = TD_ON_REQUEST,
                                         .session = incoming->session,
                                         .packet = incoming->packet,
                                         .incoming = td_incoming_retain(incoming),
                                         .proceed = proceed});
    else
        td_incoming_reply(incoming, 503, TD_TRY_LATER);
    td_app_session_release(app_session);
}

static void key_found(struct td_incoming *incoming, td_slice key, bool failed)
{
    if (incoming->status)
        return;
    if (failed) {
        td_incoming_reply(incoming, 500, TD_S(""));
        return;
    }
    struct td_program *program = incoming->program;
    struct td_loop *loop = incoming->container->loop;
    if (key.data) {
        visit_app(incoming, td_app_session_open(program, loop, key));
        return;
    }
    td_slice token = td_param(incoming->packet->uri.params, TD_S(TD_APP_SESSION_PARAMETER));
    td_app_session *encoded = token.length ? td_app_session_find_token(program->scope, loop, token) : NULL;
    visit_app(incoming, encoded ? encoded : td_app_session_create(program, loop));
}

static void proxy_as_addressed(struct td_incoming *incoming, struct td_packet *request)
{
    struct td_attempt *attempt = td_attempt_create(TD_PROXYING, incoming->container, request);
    if (attempt && td_attempt_set_targets(attempt, &(td_target){.uri = request->uri.text}, 1)) {
        attempt->incoming = td_incoming_retain(incoming);
        attempt->recurse = TD_NO;
        attempt->record_route = incoming->session->visit->mediation ? TD_YES : TD_DEFAULT;
        td_forwarding_start(attempt);
    } else {
        td_incoming_reply(incoming, 500, TD_S(""));
    }
    td_attempt_release(attempt);
}

static void proceed_mediated(const struct td_delivery *delivery, enum td_handling outcome)
{
    if (outcome == TD_FAILED)
        td_incoming_reply(delivery->incoming, 500, TD_S(""));
    else if (!delivery->incoming->status)
        proxy_as_addressed(delivery->incoming, delivery->packet);
    td_incoming_release(delivery->incoming);
}

static void pass_on(struct td_incoming *incoming)
{
    if (!open_visit(incoming, NULL))
        td_incoming_reply(incoming, 500, TD_S(""));
    else if (!incoming->heading.media)
        proxy_as_addressed(incoming, incoming->packet);
    else if (td_mediation_begin(incoming))
        td_deliver(&(struct td_delivery){.kind = TD_ON_REQUEST,
                                         .session = incoming->session,
                                         .packet = incoming->packet,
                                         .incoming = td_incoming_retain(incoming),
                                         .proceed = proceed_mediated});
}

void td_admit(struct td_incoming *incoming)
{
    if (incoming->status)
        return;
    const struct td_program *program = incoming->program;
    const td_session *aimed = incoming->heading.aimed;
    const struct td_visit *joined = aimed ? aimed->visit : NULL;
    if (!program)
        pass_on(incoming);
    else if (program->is_durable && !td_keeping_admits(incoming))
        td_incoming_reply(incoming, 503, TD_TRY_LATER);
    else if (joined && joined->program && joined->program->scope == program->scope &&
             td_app_session_is_valid(joined->app_session))
        visit_app(incoming, td_app_session_retain(joined->app_session));
    else if (!(program->kinds >> TD_ON_SESSION_KEY & 1))
        key_found(incoming, (td_slice){0}, false);
    else if (!incoming->container->visits.dispatcher->find_key(incoming, key_found))
        key_found(incoming, (td_slice){0}, true);
}
