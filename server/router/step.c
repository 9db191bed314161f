#include "router/step.h"

static const char *const region_names[] = {
    [TD_NEUTRAL] = "NEUTRAL", [TD_ORIGINATING] = "ORIGINATING", [TD_TERMINATING] = "TERMINATING", NULL};
static const char *const modifier_names[] = {[TD_NO_ROUTE] = "NO_ROUTE",
                                             [TD_ROUTE] = "ROUTE",
                                             [TD_ROUTE_FINAL] = "ROUTE_FINAL",
                                             [TD_ROUTE_BACK] = "ROUTE_BACK",
                                             NULL};
static const char *const direction_names[] = {
    [TD_ANY_DIRECTION] = "NEUTRAL", [TD_INBOUND] = "INBOUND", [TD_OUTBOUND] = "OUTBOUND", NULL};

struct reader {
    const json_t *json;
    const struct td_json_file *file;
    struct td_arena *arena;
    struct td_error *error;
};

const char *td_region_name(td_region region)
{
    return region_names[region];
}

const char *td_route_modifier_name(enum td_route_modifier modifier)
{
    return modifier_names[modifier];
}

static bool locate(const struct reader *reader, const char *key)
{
    return td_json_locate(reader->file, reader->json, key, reader->error);
}

/* Leaves `text` NULL if the key is missing, null or empty. */
static bool read_text(const struct reader *reader, const char *key, const char **text)
{
    const json_t *value = json_object_get(reader->json, key);
    if (value && !json_is_null(value) && !json_is_string(value)) {
        td_fail(reader->error, TD_INVALID, "\"%s\" must be a string, not %s", key, td_json_type_name(value));
        return locate(reader, key);
    }
    if (json_string_length(value) == 0)
        return true;
    *text = td_arena_copy(reader->arena, td_json_slice(value));
    return *text || td_fail_memory(reader->error);
}

/* One of `names`, in any case; the first if the key is missing. */
static bool read_choice(const struct reader *reader, const char *key, const char *const *names, unsigned *choice)
{
    const char *text = NULL;
    if (!read_text(reader, key, &text))
        return false;
    for (*choice = 0; names[*choice]; ++*choice)
        if (!text || td_slice_equal_fold(td_slice_of(text), td_slice_of(names[*choice])))
            return true;
    td_fail_unknown(reader->error, key, td_slice_of(text), names);
    return locate(reader, key);
}

static bool read_choices(const struct reader *reader, struct td_step *step)
{
    unsigned region, modifier, direction;
    if (!read_choice(reader, "region", region_names, &region) ||
        !read_choice(reader, "route-modifier", modifier_names, &modifier) ||
        !read_choice(reader, "direction", direction_names, &direction))
        return false;
    step->region = (td_region)region;
    step->modifier = (enum td_route_modifier)modifier;
    step->direction = (enum td_direction)direction;
    return true;
}

static bool read_subscriber(const struct reader *reader, struct td_step *step)
{
    step->subscriber = step->region == TD_TERMINATING ? "request.to" : "request.from";
    if (!read_text(reader, "subscriber", &step->subscriber))
        return false;
    td_slice text = td_slice_of(step->subscriber);
    if (td_slice_starts_with_fold(text, TD_S("DAR:"))) {
        td_slice header = td_slice_trim((td_slice){text.data + 4, text.length - 4});
        enum td_header_id id = td_header_id_parse(header);
        if (id != TD_H_FROM && id != TD_H_TO) {
            step->header = header;
            return td_is_token(header) ||
                   td_fail(reader->error, TD_INVALID, "\"%s\" does not name a header", step->subscriber) ||
                   locate(reader, "subscriber");
        }
        step->subscriber = id == TD_H_FROM ? "request.from" : "request.to";
        text = td_slice_of(step->subscriber);
    }
    return !td_slice_starts_with(text, TD_S("request.")) || td_variable_parse(text, &step->variable, reader->error) ||
           locate(reader, "subscriber");
}

static bool read_route(const struct reader *reader, td_slice text, struct td_step *step)
{
    struct td_name_addr address = {.uri = text};
    struct td_uri uri;
    bool is_used = step->modifier != TD_NO_ROUTE;
    if (is_used && ((text.data[0] == '<' && (!td_name_addr_parse(text, &address) || address.params.data)) ||
                    !td_uri_parse(address.uri, &uri) || (uri.scheme != TD_SIP && uri.scheme != TD_SIPS)))
        return td_fail(reader->error, TD_INVALID, "the route \"%.*s\" is not a SIP URI such as sip:gw.example.com;lr",
                       TD_SLICE_ARGS(text));

    struct td_buffer route = {0};
    td_buffer_printf(&route, is_used ? "<%.*s>" : "%.*s", TD_SLICE_ARGS(address.uri));
    char *copy = route.failed ? NULL : td_arena_copy(reader->arena, td_buffer_slice(&route));
    td_buffer_free(&route);
    step->routes[step->route_count++] = td_slice_of(copy);
    return copy || td_fail_memory(reader->error);
}

static bool read_routes(const struct reader *reader, struct td_step *step)
{
    const json_t *routes = json_object_get(reader->json, "routes");
    size_t count = json_is_array(routes) ? json_array_size(routes) : routes && !json_is_null(routes);
    if (count > TD_ROUTER_ROUTES_LIMIT)
        return td_fail(reader->error, TD_TOO_LARGE, "an entry may have at most %d routes", TD_ROUTER_ROUTES_LIMIT);
    if (count > 0 && !(step->routes = td_arena_allocate(reader->arena, count * sizeof *step->routes)))
        return td_fail_memory(reader->error);
    for (size_t i = 0; i < count; i++) {
        const json_t *route = json_is_array(routes) ? json_array_get(routes, i) : routes;
        if (!json_is_string(route))
            return td_fail(reader->error, TD_INVALID, "a route must be a string, not %s", td_json_type_name(route));
        td_slice text = td_slice_trim(td_json_slice(route));
        if (text.length > 0 && !read_route(reader, text, step))
            return td_error_locate(reader->error, NULL, td_json_line(reader->file, route));
    }
    return step->modifier == TD_NO_ROUTE || step->route_count > 0 ||
           td_fail(reader->error, TD_INVALID, "%s needs at least one route", modifier_names[step->modifier]);
}

bool td_step_read(struct td_step *step, const json_t *json, const struct td_json_file *file, struct td_arena *arena,
                  struct td_error *error)
{
    static const char *const keys[] = {"name",           "subscriber", "region",    "routes",
                                       "route-modifier", "regex",      "direction", NULL};
    struct reader reader = {json, file, arena, error};
    if (!json_is_object(json))
        return td_fail(error, TD_INVALID, "an entry of \"applications\" must be an object with a \"name\", not %s",
                       td_json_type_name(json));
    if (!td_json_check_keys(file, json, keys, error) || !read_text(&reader, "name", &step->app) ||
        !read_choices(&reader, step) || !read_subscriber(&reader, step) || !read_text(&reader, "regex", &step->regex))
        return false;
    if (!read_routes(&reader, step))
        return locate(&reader, "routes");
    if (step->regex && !(step->pattern = td_pattern_compile(td_slice_of(step->regex), error)))
        return locate(&reader, "regex");
    return step->app || step->modifier != TD_NO_ROUTE ||
           td_fail(error, TD_INVALID, "an entry needs the name of an app, or routes and a route modifier");
}

void td_step_clear(struct td_step *step)
{
    td_pattern_free(step->pattern);
}

json_t *td_routes_to_json(const td_slice *routes, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        if (json_array_append_new(list, json_stringn(routes[i].data, routes[i].length)) != 0) {
            json_decref(list);
            return NULL;
        }
    }
    return list;
}

json_t *td_step_to_json(const struct td_step *step)
{
    const char *direction = step->direction == TD_ANY_DIRECTION ? NULL : direction_names[step->direction];
    return json_pack("{s:s*, s:s, s:s, s:o, s:s, s:s*, s:s*}", "name", step->app, "subscriber", step->subscriber,
                     "region", region_names[step->region], "routes", td_routes_to_json(step->routes, step->route_count),
                     "route-modifier", modifier_names[step->modifier], "regex", step->regex, "direction", direction);
}

static td_slice subscriber_in_header(const struct td_packet *packet, td_slice name)
{
    const struct td_header *header = td_packet_find(packet, name, NULL);
    td_slice values = header ? td_header_value(packet, header) : (td_slice){0}, value = {0};
    struct td_name_addr address;
    return td_list_next(&values, &value) && td_name_addr_parse(value, &address) ? address.uri : value;
}

static td_slice find_subscriber(const struct td_step *step, const struct td_routed_request *request, bool is_reversed)
{
    if (step->header.data)
        return subscriber_in_header(request->packet, step->header);
    if (!step->variable.name.data)
        return td_slice_of(step->subscriber);
    struct td_variable variable = step->variable;
    /* A subscriber is a URI, without the name and the tag around it. */
    if (variable.part == TD_PART_WHOLE)
        variable.part = TD_PART_URI;
    if (is_reversed && (variable.source == TD_OF_FROM || variable.source == TD_OF_TO))
        variable.source = variable.source == TD_OF_FROM ? TD_OF_TO : TD_OF_FROM;
    return td_variable_locate(&variable, &(struct td_rule_subject){.request = request});
}

void td_step_select(const struct td_step *step, const struct td_routed_request *request, bool is_reversed,
                    struct td_selection *selection)
{
    selection->region = step->region;
    if (is_reversed && step->region != TD_NEUTRAL)
        selection->region = step->region == TD_ORIGINATING ? TD_TERMINATING : TD_ORIGINATING;
    selection->subscriber = find_subscriber(step, request, is_reversed);
    selection->modifier = step->modifier;
    if (step->modifier != TD_NO_ROUTE) {
        selection->routes = step->routes;
        selection->route_count = step->route_count;
    }
}
