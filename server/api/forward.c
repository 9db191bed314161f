/* tandem/call.h: proxying and bridging a received request. */
#include "api/message_text.h"
#include "api/order.h"
#include "call/forwarding.h"

static struct td_incoming *forwardable(const td_message *request, const char *verb)
{
    struct td_incoming *incoming = td_view_received(request, verb);
    if (incoming && !incoming->is_initial)
        td_activity_refuse(request->activity,
                           "a request inside a dialog cannot be %s: left unanswered, it goes on by itself", verb);
    else if (incoming && incoming->claim == TD_CLAIMED)
        td_activity_refuse(request->activity, "the request has had its final response, and cannot be %s", verb);
    else
        return incoming;
    return NULL;
}

td_message *td_request_branch(td_message *request)
{
    if (!forwardable(request, "branched"))
        return NULL;
    return td_view_open(
        request->activity,
        &(td_message){.packet = request->packet, .session = request->session, .incoming = request->incoming});
}

static td_attempt *create(td_message *request, enum td_attempt_kind kind, const td_search_options *options)
{
    td_activity *activity = request->activity;
    struct td_incoming *incoming = forwardable(request, kind == TD_PROXYING ? "proxied" : "bridged");
    td_attempt *attempt =
        incoming ? td_hand_out_attempt(activity, td_attempt_create(kind, incoming->container, request->packet)) : NULL;
    if (!attempt || !td_order_search(activity, attempt, options))
        return NULL;
    attempt->received = td_packet_retain(request->packet);
    attempt->incoming = td_incoming_retain(incoming);
    if (!attempt->timeout)
        attempt->timeout = td_activity_program(activity)->proxy_timeout * 1000;
    return attempt;
}

static void start(const struct td_command *command)
{
    td_forwarding_start(command->attempt);
}

static void start_paused(const struct td_command *command)
{
    td_forwarding_start(command->attempt);
    td_forwarding_pause(command->attempt);
}

static void unpause(const struct td_command *command)
{
    td_forwarding_unpause(command->attempt);
}

static void post_unpause(void *command)
{
    struct td_command *copy = command;
    td_command_post(copy->attempt->container->loop, copy);
}

/* While a step is on a trip its worker goes on, and may see the attempt fail before the step has come to await it. */
static bool pause_during_step(td_activity *activity, td_attempt *attempt)
{
    struct td_command *copy = td_command_copy(&(struct td_command){.run = unpause, .attempt = attempt});
    if (!copy)
        return td_activity_refuse(activity, "out of memory");
    if (td_activity_after_trip(activity, post_unpause, copy))
        return true;
    td_command_free(copy);
    return false;
}

static td_attempt *hand_over(td_message *request, td_attempt *attempt, const td_target *targets, size_t count)
{
    bool is_away = td_is_on_trip();
    if (!td_order_targets(request->activity, attempt, targets, count) ||
        (is_away && !pause_during_step(request->activity, attempt)) ||
        !td_activity_command(request->activity, attempt->container->loop,
                             &(struct td_command){.run = is_away ? start_paused : start, .attempt = attempt}))
        return NULL;
    request->is_sealed = true;
    return attempt;
}

/* They go into a URI, where strict peers take nothing but what its grammar allows. */
static bool order_route_params(td_activity *activity, td_attempt *attempt, td_slice params)
{
    if (!params.length)
        return true;
    struct td_buffer text = {0};
    struct td_uri uri;
    td_buffer_printf(&text, "sip:host%.*s", TD_SLICE_ARGS(params));
    bool is_valid = params.length <= 1024 && params.data[0] == ';' && td_uri_parse(td_buffer_slice(&text), &uri) &&
                    uri.params.length == params.length;
    td_buffer_free(&text);
    if (!is_valid)
        return td_activity_refuse(activity,
                                  "\"%.*s\" are not up to 1024 bytes of escaped URI parameters, as in \";a=1\"",
                                  TD_EXCERPT(params));
    static const char *const own[] = {"lr", "transport", "maddr"};
    for (size_t i = 0; i < TD_COUNT(own); i++)
        if (td_param(params, td_slice_of(own[i])).data)
            return td_activity_refuse(activity, "the Record-Route parameter \"%s\" is the container's", own[i]);
    return td_attempt_keep(attempt, &attempt->route_params, params) || td_activity_refuse(activity, "out of memory");
}

td_attempt *td_proxy(td_message *request, const td_target *targets, size_t count, const td_proxy_options *options)
{
    options = options ? options : &(const td_proxy_options){0};
    td_attempt *attempt = create(request, TD_PROXYING, &options->search);
    if (!attempt || !order_route_params(request->activity, attempt, options->record_route_params) ||
        !td_order_session_timer(request->activity, attempt, options->session_expires))
        return NULL;
    if (attempt->media && options->record_route == TD_NO) {
        td_activity_refuse(request->activity, "a proxy that relays media must stay on the path, by Record-Route");
        return NULL;
    }
    attempt->record_route = options->record_route;
    attempt->wants_path = options->path;
    attempt->takes_cancel = options->takes_cancel;
    return hand_over(request, attempt, targets, count);
}

static bool readdress(td_activity *activity, struct td_edits *edits, enum td_header_id id, td_slice address)
{
    if (!address.length)
        return true;
    struct td_buffer value = {0};
    bool is_valid = td_order_address(activity, address, (td_slice){0}, &value);
    edits->text.failed |= value.failed;
    td_edits_set(edits, id, td_buffer_slice(&value));
    td_buffer_free(&value);
    return is_valid;
}

/* Makes the attempt's request the one that the far leg is modelled on. */
static bool rewrite(td_activity *activity, td_attempt *attempt, const td_caller_options *options)
{
    struct td_buffer lines = {0};
    struct td_letter letter = {0};
    struct td_edits edits;
    td_edits_init(&edits, attempt->request);
    bool is_valid = td_order_content(activity, &options->content,
                                     (struct td_content_use){.method = attempt->request->method}, &letter, &lines) &&
                    td_order_contact(activity, attempt, &letter) &&
                    readdress(activity, &edits, TD_H_FROM, options->from) &&
                    readdress(activity, &edits, TD_H_TO, options->to);
    if (!is_valid || !(letter.lines.length || letter.body.length || options->from.length || options->to.length)) {
        td_edits_free(&edits);
        td_buffer_free(&lines);
        return is_valid;
    }
    td_edits_append_lines(&edits, letter.lines);
    if (letter.body.length)
        td_edits_set_body(&edits, letter.content_type, letter.body);
    td_buffer_free(&lines);
    struct td_packet *request = td_edits_finish(&edits);
    if (!request)
        return td_activity_refuse(activity, "the request would have more than %d bytes, or memory ran out",
                                  TD_PACKET_SIZE_LIMIT);
    td_packet_release(attempt->request);
    attempt->request = request;
    return true;
}

td_attempt *td_bridge(td_message *request, const td_target *targets, size_t count, const td_bridge_options *options)
{
    options = options ? options : &(const td_bridge_options){0};
    td_attempt *attempt = create(request, TD_BRIDGING, &options->search);
    if (!attempt || !td_order_caller(request->activity, attempt, &options->caller) ||
        !rewrite(request->activity, attempt, &options->caller))
        return NULL;
    return hand_over(request, attempt, targets, count);
}
