/* tandem/call.h: the requests that an app makes itself. Until it is sent, such a request is a view with an attempt that
 * has not been handed over. */
#include "api/message_text.h"
#include "api/order.h"
#include "app/node.h"
#include "call/connect.h"
#include "call/observe.h"
#include "call/origin.h"
#include "tandem/app_session.h"

#include <stdlib.h>

struct head {
    td_slice method, uri, from, to, from_tag, to_tag, call_id;
};

/* RFC 3261 §19.1.5: a URI may ask for headers, such as the Replaces of a transfer. Those that an app could not set
 * itself are passed over. */
static void print_uri_headers(td_activity *activity, enum td_method method, td_slice target, struct td_buffer *out)
{
    struct td_uri uri;
    for (td_slice rest = td_uri_parse(target, &uri) ? uri.headers : (td_slice){0}; rest.length;) {
        td_slice escaped = td_slice_cut(&rest, '&'), name = td_slice_cut(&escaped, '=');
        struct td_buffer value = {0};
        td_unescape(escaped, &value);
        td_field field = {name, td_buffer_slice(&value)};
        enum td_header_id id = td_header_id_parse(name);
        bool is_safe = id == TD_H_REPLACES || id == TD_H_JOIN || id == TD_H_SUBJECT || id == TD_H_ACCEPT_CONTACT ||
                       id == TD_H_REJECT_CONTACT || id == TD_H_REQUIRE;
        if (is_safe && !value.failed && td_view_check_header(activity, method, 0, &field))
            td_compose_field(out, field.name, field.value);
        td_activity_clear_error(activity);
        td_buffer_free(&value);
    }
}

static void print_head(td_activity *activity, const struct head *head, struct td_buffer *out)
{
    struct td_uri uri;
    td_slice target = td_uri_parse(head->uri, &uri) ? td_uri_without_headers(&uri) : head->uri;
    td_buffer_printf(out, "%.*s %.*s SIP/2.0\r\nCall-ID: %.*s\r\nCSeq: 1 %.*s\r\nFrom: ", TD_SLICE_ARGS(head->method),
                     TD_SLICE_ARGS(target), TD_SLICE_ARGS(head->call_id), TD_SLICE_ARGS(head->method));
    td_print_with_tag(head->from, head->from_tag, out);
    td_buffer_add(out, TD_S("\r\nTo: "));
    td_print_with_tag(head->to, head->to_tag, out);
    td_buffer_add(out, TD_S("\r\n"));
    print_uri_headers(activity, td_method_parse(head->method), head->uri, out);
}

static bool write_request(td_activity *activity, td_attempt *attempt, const struct head *head,
                          const td_content *content)
{
    struct td_buffer out = {0}, lines = {0};
    struct td_letter letter = {0};
    struct td_content_use use = {.method = td_method_parse(head->method)};
    if (!td_order_content(activity, content, use, &letter, &lines) || !td_order_contact(activity, attempt, &letter)) {
        td_buffer_free(&lines);
        return false;
    }
    print_head(activity, head, &out);
    td_buffer_add(&out, letter.lines);
    td_compose_body(&out, letter.content_type, letter.body);
    td_buffer_free(&lines);
    attempt->request = td_compose_finish(&out);
    return attempt->request || td_activity_refuse(activity, "the request is too large, or memory ran out");
}

static td_slice address_or(td_activity *activity, td_slice given, td_slice otherwise)
{
    struct td_buffer address = {0};
    if (td_order_address(activity, given.length ? given : otherwise, (td_slice){0}, &address))
        return td_text_adopt(activity, &address);
    td_buffer_free(&address);
    return (td_slice){0};
}

static td_slice own_address(td_activity *activity)
{
    const struct td_settings *settings = &td_activity_node(activity)->settings;
    struct td_buffer uri = {0};
    td_buffer_add(&uri, TD_S("sip:"));
    td_escape(td_slice_of(td_activity_program(activity)->name), "", &uri);
    td_buffer_printf(&uri, "@%s",
                     settings->domain_count ? settings->domains[0] : settings->listeners->listener[0].host);
    return td_text_adopt(activity, &uri);
}

/* The received request that the activity's session is waiting to answer, with a reference; or NULL. */
static struct td_incoming *pending_request(td_activity *activity)
{
    td_session *session = td_activity_own_session(activity);
    if (!session)
        return NULL;
    td_latch_close(&session->visit->latch);
    struct td_incoming *incoming = td_incoming_retain(session->visit->request);
    td_latch_open(&session->visit->latch);
    return incoming;
}

static bool check_initial(td_activity *activity, td_slice method, size_t count, const td_app_session *app_session)
{
    enum td_method known = td_method_parse(method);
    if (!td_is_token(method))
        return td_activity_refuse(activity, "\"%.*s\" is not a method", TD_EXCERPT(method));
    if (known == TD_ACK || known == TD_CANCEL || known == TD_BYE || known == TD_PRACK || known == TD_UPDATE)
        return td_activity_refuse(activity, "%.*s cannot begin anything; it belongs to a session",
                                  TD_SLICE_ARGS(method));
    if (!count)
        return td_activity_refuse(activity, "a request needs a target");
    if (!app_session || !td_app_session_is_valid(app_session))
        return td_activity_refuse(activity, "a request needs an application session that has not been removed");
    return true;
}

/* An order for an initial request, with a session that is yet to be entered. */
static td_attempt *order_initial(td_activity *activity, td_slice method, struct td_attempt *attempt,
                                 const td_request_options *options)
{
    td_app_session *app_session = options->app_session ? options->app_session : td_activity_app_session(activity);
    if (!check_initial(activity, method, attempt->target_count, app_session) ||
        !td_order_search(activity, attempt, &options->search) || !td_order_caller(activity, attempt, &options->caller))
        return NULL;
    if (attempt->directive != TD_NEW && !(attempt->continued = pending_request(activity))) {
        td_activity_refuse(activity, "there is no pending request whose chain this one could go on with");
        return NULL;
    }
    struct head head = {.method = method, .uri = attempt->targets[0].uri};
    head.from =
        address_or(activity, options->caller.from, options->caller.from.length ? TD_S("") : own_address(activity));
    head.to = address_or(activity, options->caller.to, td_method_parse(method) == TD_REGISTER ? head.from : head.uri);
    if (!head.from.data || !head.to.data)
        return NULL;
    const td_session *cause = td_activity_own_session(activity);
    td_session *session = td_origin_create_session(
        attempt->container, td_activity_loop(activity),
        (struct td_visit_options){.program = td_activity_program(activity),
                                  .app_session = app_session,
                                  .from = head.from,
                                  .to = head.to,
                                  .method = td_method_parse(method),
                                  .generation = cause && !cause->visit->is_origin ? cause->visit->generation + 1U : 0});
    if (!session) {
        td_activity_refuse(activity, "out of memory");
        return NULL;
    }
    if (cause)
        td_observe_link(cause, session);
    attempt->session = session;
    session->module = cause ? cause->module : NULL;
    head.call_id = session->visit->call_id;
    head.from_tag = session->visit->caller_tag;
    return write_request(activity, attempt, &head, &options->caller.content) ? attempt : NULL;
}

static td_attempt *new_order(td_activity *activity, enum td_attempt_kind kind, const td_target *targets, size_t count)
{
    struct td_container *container = td_activity_node(activity)->containers[td_activity_loop(activity)->index];
    td_attempt *attempt = td_hand_out_attempt(activity, td_attempt_create(kind, container, NULL));
    return attempt && td_order_targets(activity, attempt, targets, count) ? attempt : NULL;
}

static void enter(const struct td_command *command)
{
    td_visit_enter(command->session->visit);
}

static void unpin(const struct td_command *command)
{
    td_origin_linger(command->session);
    td_session_unpin(command->session);
}

static void let_go(void *command)
{
    struct td_command *copy = command;
    td_command_post(td_session_loop(copy->session), copy);
}

static td_message *draft_of(td_activity *activity, td_attempt *attempt)
{
    td_message *view = td_view_open(
        activity, &(td_message){.packet = attempt->request, .session = attempt->session, .attempt = attempt});
    if (view)
        view->is_draft = true;
    return view;
}

td_message *td_request_create(td_activity *activity, td_slice method, const td_target *targets, size_t count,
                              const td_request_options *options)
{
    td_attempt *attempt = new_order(activity, TD_SENDING, targets, count);
    if (!attempt || !order_initial(activity, method, attempt, options ? options : &(const td_request_options){0}))
        return NULL;
    /* The session stays until the activity ends, whether its request is sent or not. */
    struct td_command *release = td_command_copy(&(struct td_command){.run = unpin, .session = attempt->session});
    if (!release) {
        td_activity_refuse(activity, "out of memory");
        return NULL;
    }
    if (!td_activity_command(activity, attempt->container->loop,
                             &(struct td_command){.run = enter, .session = attempt->session})) {
        td_command_free(release);
        return NULL;
    }
    return td_activity_keep(activity, release, let_go) ? draft_of(activity, attempt) : NULL;
}

static bool check_in_session(td_activity *activity, td_session *session, td_slice method)
{
    if (!td_is_token(method))
        return td_activity_refuse(activity, "\"%.*s\" is not a method", TD_EXCERPT(method));
    if (td_method_parse(method) == TD_CANCEL)
        return td_activity_refuse(activity, "to send CANCEL, cancel the request's attempt or end its session");
    if (!td_session_check_use(activity, session))
        return false;
    if (session->role == TD_PROXY)
        return td_activity_refuse(activity, "a proxy sends no requests in a dialog; it can only end it");
    if (session->state == TD_INITIAL && session->role != TD_UAC)
        return td_activity_refuse(activity, "the session has no dialog yet: answer its request first");
    if (session->state == TD_EARLY && session->role == TD_UAS && td_method_parse(method) == TD_BYE)
        return td_activity_refuse(activity, "a callee cannot send BYE before it has answered: refuse the INVITE");
    return true;
}

td_message *td_session_create_request(td_activity *activity, td_session *session, td_slice method,
                                      const td_content *content)
{
    if (!check_in_session(activity, session, method))
        return NULL;
    td_attempt *attempt = td_hand_out_attempt(activity, td_attempt_create(TD_SENDING, td_container_of(session), NULL));
    if (!attempt)
        return NULL;
    attempt->session = td_session_retain(session);
    struct td_visit *visit = session->visit;
    char space[128];
    struct td_buffer tag = TD_BUFFER_ON(space);
    td_latch_close(&visit->latch);
    td_buffer_add(&tag, td_slice_of(session->callee_tag));
    td_latch_open(&visit->latch);
    td_slice addresses[] = {visit->from, visit->to}, tags[] = {visit->caller_tag, td_buffer_slice(&tag)};
    enum td_side own = td_session_own_side(session), other = td_other_side(own);
    struct td_name_addr remote = {0};
    td_name_addr_parse(addresses[other], &remote);
    struct head head = {
        method,        td_slice_cut(&remote.uri, '?'), addresses[own], addresses[other], tags[own], tags[other],
        visit->call_id};
    bool is_written = write_request(activity, attempt, &head, content ? content : &(const td_content){0});
    td_buffer_free(&tag);
    return is_written ? draft_of(activity, attempt) : NULL;
}

static void send_now(const struct td_command *command)
{
    td_origin_send(command->attempt->session, command->attempt);
}

td_attempt *td_send(td_message *request)
{
    td_attempt *attempt = request->attempt;
    if (!request->is_draft || request->is_sealed) {
        td_activity_refuse(request->activity, request->is_draft ? "the request has been sent already"
                                                                : "only a request that the app has made can be sent");
        return NULL;
    }
    td_slice from = td_packet_value(request->packet, TD_H_FROM);
    if (!td_slice_equal(from, td_packet_value(attempt->request, TD_H_FROM)))
        attempt->new_from = from;
    td_packet_release(attempt->request);
    attempt->request = td_packet_retain(request->packet);
    request->is_sealed = true;
    return td_activity_command(request->activity, attempt->container->loop,
                               &(struct td_command){.run = send_now, .attempt = attempt})
               ? attempt
               : NULL;
}

static void connect_now(const struct td_command *command)
{
    td_connect_start(command->attempt);
}

static td_attempt *order_party(td_activity *activity, td_attempt *attempt, td_slice other, td_request_options options)
{
    if (!options.caller.from.length)
        options.caller.from = other;
    attempt->is_for_connect = true;
    return order_initial(activity, TD_S("INVITE"), attempt, &options);
}

td_attempt *td_connect(td_activity *activity, const td_parties *parties, const td_request_options *options)
{
    options = options ? options : &(const td_request_options){0};
    if (!parties->first_count || !parties->second_count || options->caller.content.body.length ||
        options->caller.to.length) {
        td_activity_refuse(activity, "connecting takes a target for each party, and neither a body nor a To");
        return NULL;
    }
    td_attempt *first = new_order(activity, TD_SENDING, parties->first, parties->first_count);
    td_attempt *second = first ? new_order(activity, TD_SENDING, parties->second, parties->second_count) : NULL;
    td_attempt *whole = second ? new_order(activity, TD_CONNECTING, NULL, 0) : NULL;
    if (!whole || !order_party(activity, first, parties->second[0].uri, *options) ||
        !order_party(activity, second, parties->first[0].uri, *options))
        return NULL;
    whole->request = td_packet_retain(first->request);
    whole->session = td_session_retain(first->session);
    first->partner = td_attempt_retain(second);
    second->partner = td_attempt_retain(whole);
    return td_activity_command(activity, whole->container->loop,
                               &(struct td_command){.run = connect_now, .attempt = first})
               ? whole
               : NULL;
}
