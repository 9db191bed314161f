/* tandem/call.h: answering a request, and what an app can ask about one. */
#include "api/order.h"
#include "app/handlers.h"
#include "base/error.h"
#include "call/answer.h"
#include "router/router.h"

bool td_request_was_cancelled(const td_message *request)
{
    return request->incoming && request->incoming->claim == TD_CANCELLED;
}

bool td_request_is_answered(const td_message *request)
{
    return request->incoming && request->incoming->claim == TD_CLAIMED;
}

static void answer(const struct td_command *command)
{
    td_answer(command->incoming, NULL, command->letter);
}

static bool check_reply(const td_message *request, unsigned status, const td_reply_options *options)
{
    td_activity *activity = request->activity;
    const struct td_packet *packet = request->packet;
    if (packet->method == TD_ACK)
        return td_activity_refuse(activity, "an ACK gets no response");
    if (status < 100 || status > 699)
        return td_activity_refuse(activity, "a status must be from 100 to 699, not %u", status);
    if (status > 100 && status < 200 && packet->method != TD_INVITE)
        return td_activity_refuse(activity, "only an INVITE gets provisional responses other than 100");
    if (!td_is_line(options->reason))
        return td_activity_refuse(activity, "a reason cannot hold a line break");
    if (options->reliable && (status <= 100 || status >= 200))
        return td_activity_refuse(activity, "only a response from 101 to 199 can be reliable");
    if (options->reliable && !td_packet_lists(packet, TD_H_SUPPORTED, TD_S("100rel")) &&
        !td_packet_lists(packet, TD_H_REQUIRE, TD_S("100rel")))
        return td_activity_refuse(activity, "the caller does not support reliable responses (100rel)");
    return true;
}

static bool claim(const td_message *request, unsigned status)
{
    struct td_incoming *incoming = request->incoming;
    if (status >= 200 ? td_incoming_claim(incoming, TD_CLAIMED) : incoming->claim == TD_UNCLAIMED)
        return true;
    return td_activity_refuse(request->activity, incoming->claim == TD_CANCELLED
                                                     ? "the request was cancelled"
                                                     : "the request has had its final response");
}

static bool reply(td_message *request, unsigned status, const td_reply_options *options, bool is_trusted)
{
    options = options ? options : &(const td_reply_options){0};
    struct td_incoming *incoming = td_view_received(request, "answered");
    if (!incoming || !check_reply(request, status, options))
        return false;
    char space[1024];
    struct td_buffer lines = TD_BUFFER_ON(space);
    struct td_letter letter = {.status = status, .reason = options->reason, .is_reliable = options->reliable};
    struct td_content_use use = {request->packet->method, status, is_trusted};
    bool is_due =
        td_order_content(request->activity, &options->content, use, &letter, &lines) && claim(request, status);
    if (is_due && status / 100 == 2)
        td_activity_commit(request->activity, incoming->session);
    bool is_sent =
        is_due && td_activity_command(request->activity, incoming->container->loop,
                                      &(struct td_command){.run = answer, .incoming = incoming, .letter = &letter});
    td_buffer_free(&lines);
    return is_sent;
}

bool td_reply(td_message *request, unsigned status, const td_reply_options *options)
{
    return reply(request, status, options, false);
}

bool td_reply_trusted(td_message *request, unsigned status, const td_reply_options *options)
{
    return reply(request, status, options, true);
}

bool td_response_drop(td_message *response)
{
    if (response->packet->status / 100 != 1)
        return td_activity_refuse(response->activity, "only a provisional response can be dropped");
    if (!td_view_may_change(response))
        return false;
    response->is_dropped = true;
    return true;
}

const char *td_activity_find_module(td_activity *activity, const char *name)
{
    const td_app *app = td_app_of(td_activity_program(activity));
    const char *module = td_app_find_module(app, td_slice_of(name));
    if (!module) {
        struct td_error error;
        td_fail_unknown(&error, "module", td_slice_of(name), td_app_modules(app));
        td_activity_refuse(activity, "%s", error.message);
    }
    return module;
}

static struct td_incoming *pending_initial(td_message *request, const char *verb)
{
    struct td_incoming *incoming = td_view_received(request, verb);
    if (incoming && !incoming->is_initial) {
        td_activity_refuse(request->activity, "a request inside a dialog cannot be %s", verb);
        return NULL;
    }
    return incoming && td_view_may_change(request) ? incoming : NULL;
}

bool td_request_forward(td_message *request, const char *module)
{
    if (!pending_initial(request, "forwarded"))
        return false;
    if (!request->is_handlers_own)
        return td_activity_refuse(request->activity, "only its own handler can forward a request");
    request->forwarded_to = td_activity_find_module(request->activity, module);
    return request->forwarded_to != NULL;
}

struct chain {
    struct td_incoming *incoming;
    const char *const *apps;
    size_t count;
    struct td_error error;
};

/* The worker copies the heading whenever it starts a branch. */
static void write_chain(void *context)
{
    struct chain *chain = context;
    td_router_set_chain(&chain->incoming->heading.progress, chain->apps, chain->count, &chain->error);
}

bool td_request_set_chain(td_message *request, const char *const *apps, size_t count)
{
    struct chain chain = {.incoming = pending_initial(request, "given a chain"), .apps = apps, .count = count};
    if (!chain.incoming)
        return false;
    td_at_home(write_chain, &chain);
    return !chain.error.code || td_activity_refuse(request->activity, "%s", chain.error.message);
}

td_region td_request_region(const td_message *request)
{
    return request->incoming ? request->incoming->region : TD_NEUTRAL;
}

td_slice td_request_subscriber(const td_message *request)
{
    return td_slice_of(request->incoming ? request->incoming->subscriber : NULL);
}

td_slice td_request_popped_route(const td_message *request)
{
    return td_slice_of(request->incoming ? request->incoming->popped_route : NULL);
}

td_session *td_request_aimed_session(td_message *request)
{
    td_session *aimed = request->incoming ? request->incoming->heading.aimed : NULL;
    const struct td_program *program = aimed ? aimed->visit->program : NULL;
    if (!program || program->scope != td_activity_program(request->activity)->scope)
        return NULL;
    return td_hand_out_session(request->activity, td_session_retain(aimed));
}
