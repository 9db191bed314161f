#include "router/variable.h"

#include <stdio.h>

static const struct {
    const char *name;
    enum td_variable_source source;
    enum td_variable_part part;
} roots[] = {
    {"request.method", TD_OF_METHOD, TD_PART_WHOLE},
    {"request.path", TD_OF_PATH, TD_PART_WHOLE},
    {"request.internally-routed", TD_OF_INTERNALLY_ROUTED, TD_PART_WHOLE},
    {"request.routing-directive", TD_OF_DIRECTIVE, TD_PART_WHOLE},
    {"request.uri", TD_OF_URI, TD_PART_URI},
    {"request.from", TD_OF_FROM, TD_PART_WHOLE},
    {"request.from.display-name", TD_OF_FROM, TD_PART_DISPLAY_NAME},
    {"request.from.uri", TD_OF_FROM, TD_PART_URI},
    {"request.to", TD_OF_TO, TD_PART_WHOLE},
    {"request.to.display-name", TD_OF_TO, TD_PART_DISPLAY_NAME},
    {"request.to.uri", TD_OF_TO, TD_PART_URI},
    {"request.top-route", TD_OF_TOP_ROUTE, TD_PART_WHOLE},
    {"request.top-route.display-name", TD_OF_TOP_ROUTE, TD_PART_DISPLAY_NAME},
    {"request.top-route.uri", TD_OF_TOP_ROUTE, TD_PART_URI},
};

/* What may follow a root that is a URI. */
static const struct {
    const char *suffix;
    enum td_variable_part part;
} uri_parts[] = {
    {".scheme", TD_PART_SCHEME}, {".user", TD_PART_USER}, {".host", TD_PART_HOST},
    {".port", TD_PART_PORT},     {".tel", TD_PART_TEL},   {".param.NAME", TD_PART_PARAM},
};

static bool parse_uri_part(td_slice suffix, struct td_variable *variable)
{
    td_slice prefix = TD_S(".param.");
    if (td_slice_starts_with(suffix, prefix)) {
        variable->part = TD_PART_PARAM;
        variable->param = (td_slice){suffix.data + prefix.length, suffix.length - prefix.length};
        return td_is_token(variable->param);
    }
    for (size_t i = 0; i < TD_COUNT(uri_parts); i++) {
        variable->part = uri_parts[i].part;
        if (td_slice_equal(suffix, td_slice_of(uri_parts[i].suffix)))
            return true;
    }
    return false;
}

static bool fail_unknown(td_slice name, struct td_error *error)
{
    char joined[TD_COUNT(roots)][TD_COUNT(uri_parts)][48];
    const char *known[TD_COUNT(roots) * (TD_COUNT(uri_parts) + 1) + 1] = {0};
    size_t count = 0;
    for (size_t root = 0; root < TD_COUNT(roots); root++) {
        known[count++] = roots[root].name;
        for (size_t part = 0; roots[root].part == TD_PART_URI && part < TD_COUNT(uri_parts); part++) {
            snprintf(joined[root][part], sizeof joined[root][part], "%s%s", roots[root].name, uri_parts[part].suffix);
            known[count++] = joined[root][part];
        }
    }
    return td_fail_unknown(error, "variable", name, known);
}

bool td_variable_parse(td_slice name, struct td_variable *variable, struct td_error *error)
{
    for (size_t i = 0; i < TD_COUNT(roots); i++) {
        td_slice root = td_slice_of(roots[i].name);
        if (!td_slice_starts_with(name, root))
            continue;
        *variable = (struct td_variable){.name = name, .source = roots[i].source, .part = roots[i].part};
        td_slice suffix = {name.data + root.length, name.length - root.length};
        if (suffix.length == 0 || (roots[i].part == TD_PART_URI && parse_uri_part(suffix, variable)))
            return true;
    }
    return fail_unknown(name, error);
}

bool td_variable_parse_for_contract(td_slice name, struct td_variable *variable, struct td_error *error)
{
    static const char *const names[] = {"response.status", "activity.timer", "activity.task", "activity.event", NULL};
    static const enum td_variable_source sources[] = {TD_OF_STATUS, TD_OF_TIMER, TD_OF_TASK, TD_OF_EVENT};
    for (size_t i = 0; names[i]; i++) {
        *variable = (struct td_variable){.name = name, .source = sources[i]};
        if (td_slice_equal(name, td_slice_of(names[i])))
            return true;
    }
    if (td_slice_starts_with(name, TD_S("response")) || td_slice_starts_with(name, TD_S("activity")))
        return td_fail_unknown(error, "variable", name, names);
    return td_variable_parse(name, variable, error);
}

static td_slice locate_port(const struct td_uri *uri)
{
    if (!uri->host.data)
        return (td_slice){0};
    if (uri->port == 0) {
        bool is_secure =
            uri->scheme == TD_SIPS || td_transport_parse(td_param(uri->params, TD_S("transport"))) == TD_TLS;
        return is_secure ? TD_S("5061") : TD_S("5060");
    }
    const char *start = uri->host.data + uri->host.length + 1, *end = uri->text.data + uri->text.length;
    while (*start == '0')
        start++;
    const char *stop = start;
    while (stop < end && *stop >= '0' && *stop <= '9')
        stop++;
    return td_slice_between(start, stop);
}

/* A name may be escaped too, and must not slip past a rule that way. */
static td_slice locate_param(td_slice params, td_slice wanted)
{
    for (td_slice name, value; td_param_next(&params, &name, &value);) {
        char space[64];
        struct td_buffer plain = TD_BUFFER_ON(space);
        td_unescape(name, &plain);
        bool is_wanted = td_slice_equal_fold(td_buffer_slice(&plain), wanted);
        td_buffer_free(&plain);
        if (is_wanted)
            return value;
    }
    return (td_slice){0};
}

static td_slice locate_in_uri(const struct td_variable *variable, const struct td_uri *uri)
{
    td_slice user = uri->user;
    switch (variable->part) {
    case TD_PART_SCHEME:
        return uri->scheme_name;
    case TD_PART_USER:
        return user;
    case TD_PART_HOST:
        return uri->host;
    case TD_PART_PORT:
        return locate_port(uri);
    case TD_PART_TEL:
        return td_uri_has_number(uri) ? td_slice_cut(&user, ';') : (td_slice){0};
    case TD_PART_PARAM:
        return locate_param(uri->params, variable->param);
    default:
        return uri->text;
    }
}

static td_slice locate_in_address(const struct td_variable *variable, td_slice text)
{
    struct td_name_addr address;
    struct td_uri uri;
    if (variable->part == TD_PART_WHOLE)
        return text;
    if (!td_name_addr_parse(text, &address))
        return (td_slice){0};
    if (variable->part == TD_PART_DISPLAY_NAME)
        return address.display_name;
    if (variable->part == TD_PART_URI)
        return address.uri;
    return td_uri_parse(address.uri, &uri) ? locate_in_uri(variable, &uri) : (td_slice){0};
}

/* The top Route as the request came with it: the container has already taken it off if it names us. */
static td_slice top_route(const struct td_routed_request *request)
{
    if (request->popped_route.length > 0)
        return request->popped_route;
    struct td_values routes = td_packet_values(request->packet, TD_H_ROUTE);
    return td_values_next(&routes) ? routes.value : (td_slice){0};
}

static td_slice directive_name(td_directive directive)
{
    if (directive == TD_REVERSE)
        return TD_S("REVERSE");
    return directive == TD_CONTINUE ? TD_S("CONTINUE") : TD_S("NEW");
}

td_slice td_variable_locate(const struct td_variable *variable, const struct td_rule_subject *subject)
{
    const struct td_routed_request *request = subject->request;
    if (variable->source == TD_OF_TIMER)
        return subject->timer;
    if (variable->source == TD_OF_TASK)
        return subject->task;
    if (variable->source == TD_OF_EVENT)
        return subject->event;
    if (!request) {
        if (variable->source == TD_OF_METHOD)
            return subject->http_method;
        return variable->source == TD_OF_PATH ? subject->http_path : (td_slice){0};
    }
    switch (variable->source) {
    case TD_OF_METHOD:
        return request->packet->method_name;
    case TD_OF_INTERNALLY_ROUTED:
        return request->is_internal ? TD_S("true") : TD_S("false");
    case TD_OF_DIRECTIVE:
        return directive_name(request->directive);
    case TD_OF_URI:
        return locate_in_uri(variable, &request->packet->uri);
    case TD_OF_FROM:
        return locate_in_address(variable, td_packet_value(request->packet, TD_H_FROM));
    case TD_OF_TO:
        return locate_in_address(variable, td_packet_value(request->packet, TD_H_TO));
    case TD_OF_TOP_ROUTE:
        return locate_in_address(variable, top_route(request));
    default:
        return (td_slice){0};
    }
}

td_slice td_variable_value(const struct td_variable *variable, const struct td_rule_subject *subject,
                           struct td_buffer *space)
{
    if (variable->is_looked_up)
        return subject->look_up(subject->context, variable->index, space);
    if (variable->source == TD_OF_STATUS && subject->status) {
        space->length = 0;
        td_buffer_add_number(space, subject->status);
        return td_buffer_slice(space);
    }
    td_slice text = td_variable_locate(variable, subject);
    if (text.length == 0)
        return text;
    space->length = 0;
    switch (variable->part) {
    case TD_PART_USER:
    case TD_PART_PARAM:
        td_unescape(text, space);
        break;
    case TD_PART_DISPLAY_NAME:
        td_unquote(text, space);
        break;
    case TD_PART_TEL:
        td_uri_print_number(&(struct td_uri){.scheme = TD_TEL, .user = text}, space);
        break;
    default:
        return text;
    }
    return space->length > 0 ? td_buffer_slice(space) : TD_S("");
}
