#include "api/order.h"

#include "api/message_text.h"
#include "call/flow_name.h"
#include "call/refresh.h"

#include <math.h>

enum { SECONDS_LIMIT = 30 * 24 * 3600 };

static bool order_contact(td_activity *activity, const td_content *content, struct td_letter *letter)
{
    td_slice params = content->contact_params;
    if (params.length && (!td_is_line(params) || !td_is_params(params)))
        return td_activity_refuse(activity, "\"%.*s\" are no parameters for Contact; write them as \";a=1;b\"",
                                  TD_EXCERPT(params));
    letter->contact_params = params;
    if (!content->contact_user.length)
        return true;
    struct td_buffer user = {0};
    td_escape(content->contact_user, "&=+$,", &user);
    letter->contact_user = td_text_adopt(activity, &user);
    return letter->contact_user.data != NULL;
}

bool td_order_content(td_activity *activity, const td_content *content, struct td_content_use use,
                      struct td_letter *letter, struct td_buffer *lines)
{
    for (size_t i = 0; i < content->header_count; i++) {
        const td_field *field = &content->headers[i];
        if (!use.is_trusted && !td_view_check_header(activity, use.method, use.status, field))
            return false;
        td_compose_field(lines, field->name, field->value);
    }
    if (content->body.length && !content->content_type.length)
        return td_activity_refuse(activity, "a body needs a content type");
    if (content->content_type.length && !td_text_check_content_type(activity, content->content_type))
        return false;
    if (lines->failed)
        return td_activity_refuse(activity, "out of memory");
    if (lines->length + content->body.length > TD_PACKET_SIZE_LIMIT - 2048 ||
        content->header_count > TD_PACKET_HEADER_LIMIT - 32)
        return td_activity_refuse(activity, "the message would have more than %d bytes or %d header lines",
                                  TD_PACKET_SIZE_LIMIT, TD_PACKET_HEADER_LIMIT);
    letter->lines = td_buffer_slice(lines);
    letter->content_type = content->body.length ? content->content_type : (td_slice){0};
    letter->body = content->body;
    return order_contact(activity, content, letter);
}

static bool is_route_list(td_slice routes)
{
    struct td_uri uri;
    for (td_slice route; td_list_next(&routes, &route);)
        if (!td_is_line(route) || !td_uri_of_address(route, &uri))
            return false;
    return true;
}

static bool check_target(td_activity *activity, const struct td_settings *settings, const td_target *target)
{
    struct td_uri uri;
    struct td_flow flow;
    if (!td_uri_parse(target->uri, &uri))
        return td_activity_refuse(activity, "the target \"%.*s\" is not a URI", TD_EXCERPT(target->uri));
    if (!is_route_list(target->path))
        return td_activity_refuse(activity, "the path \"%.*s\" is not a list of routes", TD_EXCERPT(target->path));
    if (target->flow.length && !td_flow_name_parse(settings, target->flow, &flow, &(uint32_t){0}))
        return td_activity_refuse(activity, "\"%.*s\" is not the token of a flow", TD_EXCERPT(target->flow));
    return true;
}

bool td_order_targets(td_activity *activity, td_attempt *attempt, const td_target *targets, size_t count)
{
    if (count > TD_BRANCH_LIMIT)
        return td_activity_refuse(activity, "a request may have %d targets, not %zu", TD_BRANCH_LIMIT, count);
    for (size_t i = 0; i < count; i++)
        if (!check_target(activity, attempt->container->settings, &targets[i]))
            return false;
    return td_attempt_set_targets(attempt, targets, count) || td_activity_refuse(activity, "out of memory");
}

static bool find_listener(td_activity *activity, td_attempt *attempt, td_slice name)
{
    const struct td_listeners *listeners = attempt->container->settings->listeners;
    struct td_address address;
    bool is_address = td_address_parse(name, 0, &address);
    for (unsigned i = 0; i < listeners->count; i++) {
        const struct td_listener *listener = &listeners->listener[i];
        if ((is_address && td_address_same_host(&address, &listener->address)) ||
            td_host_equal(name, td_slice_of(listener->host))) {
            attempt->listener = (uint8_t)(i + 1);
            return true;
        }
    }
    return td_activity_refuse(activity, "the server listens on no interface \"%.*s\"; it has \"%s\"", TD_EXCERPT(name),
                              listeners->listener[0].host);
}

bool td_order_search(td_activity *activity, td_attempt *attempt, const td_search_options *options)
{
    if (!(options->timeout >= 0 && options->timeout <= SECONDS_LIMIT))
        return td_activity_refuse(activity, "timeout must be from 0 to %d seconds", SECONDS_LIMIT);
    if (options->directive > TD_REVERSE || options->parallel > TD_NO || options->recurse > TD_NO ||
        options->media > TD_MEDIA_RELAY)
        return td_activity_refuse(activity, "an option is not one of its enum's values");
    attempt->parallel = options->parallel;
    attempt->recurse = options->recurse;
    attempt->media = options->media == TD_MEDIA_RELAY ? TD_RELAY_FOR_PHONE : TD_NO_RELAY;
    attempt->timeout = (uint32_t)ceil(options->timeout * 1000);
    if (options->directive)
        attempt->directive = (uint8_t)options->directive;
    return !options->interface.length || find_listener(activity, attempt, options->interface);
}

bool td_order_session_timer(td_activity *activity, td_attempt *attempt, double seconds)
{
    if (seconds != 0 && !(seconds >= TD_MIN_SESSION_EXPIRES && seconds <= SECONDS_LIMIT))
        return td_activity_refuse(activity, "session_expires must be from %d to %d seconds", TD_MIN_SESSION_EXPIRES,
                                  SECONDS_LIMIT);
    attempt->session_expires = (uint32_t)seconds;
    return true;
}

bool td_order_caller(td_activity *activity, td_attempt *attempt, const td_caller_options *options)
{
    if (options->password.length && !options->username.length)
        return td_activity_refuse(activity, "a password needs a username");
    if (!td_is_line(options->username) ||
        (options->password.length && memchr(options->password.data, 0, options->password.length)))
        return td_activity_refuse(activity, "a username cannot hold a line break, and neither it nor a password a NUL");
    attempt->dialog_by_response = options->dialog_by_response;
    if (!td_attempt_keep(attempt, &attempt->username, options->username) ||
        !td_attempt_keep(attempt, &attempt->password, options->password))
        return td_activity_refuse(activity, "out of memory");
    return td_order_session_timer(activity, attempt, options->session_expires);
}

bool td_order_contact(td_activity *activity, td_attempt *attempt, const struct td_letter *letter)
{
    return (td_attempt_keep(attempt, &attempt->contact_user, letter->contact_user) &&
            td_attempt_keep(attempt, &attempt->contact_params, letter->contact_params)) ||
           td_activity_refuse(activity, "out of memory");
}

bool td_order_address(td_activity *activity, td_slice address, td_slice tag, struct td_buffer *out)
{
    struct td_name_addr parts;
    struct td_uri uri;
    if (td_uri_parse(address, &uri)) {
        td_buffer_printf(out, "<%.*s>%s%.*s", TD_SLICE_ARGS(td_uri_without_headers(&uri)), tag.length ? ";tag=" : "",
                         TD_SLICE_ARGS(tag));
        return true;
    }
    if (!td_is_line(address) || !td_name_addr_parse(address, &parts) || !td_uri_parse(parts.uri, &uri))
        return td_activity_refuse(activity, "\"%.*s\" is neither a URI nor an address", TD_EXCERPT(address));
    td_print_with_tag(address, tag, out);
    return true;
}
