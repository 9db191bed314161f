/* An app registers its handlers while it loads. They are kept in the order in which they are to be tried. */
#include "app/routes.h"
#include "app/version.h"
#include "exec/pace.h"

#include <stdlib.h>

enum { LOWEST_STATUS = 100, HIGHEST_STATUS = 699, NAME_LIMIT = 256 };

static const char *const event_names[TD_EVENT_COUNT + 1] = {
    [TD_EVENT_START] = "start",
    [TD_EVENT_STOP] = "stop",
    [TD_EVENT_SESSION_CREATED] = "session_created",
    [TD_EVENT_SESSION_EXPIRED] = "session_expired",
    [TD_EVENT_SESSION_READY] = "session_ready",
    [TD_EVENT_SESSION_DESTROYED] = "session_destroyed",
    [TD_EVENT_ATTRIBUTE_CHANGED] = "attribute_changed",
    [TD_EVENT_CANCELLED] = "cancelled",
    [TD_EVENT_CALL_ENDED] = "call_ended",
    [TD_EVENT_NO_ACK] = "no_ack",
    [TD_EVENT_NO_PRACK] = "no_prack",
    [TD_EVENT_NO_NOTIFY] = "no_notify",
    [TD_EVENT_FLOW_CLOSED] = "flow_closed",
    [TD_EVENT_CHANGED_ELSEWHERE] = "changed_elsewhere",
};

static const char *const kind_names[TD_HANDLER_KIND_COUNT] = {
    [TD_ON_REQUEST] = "request",
    [TD_ON_DIALOG] = "dialog",
    [TD_ON_RESPONSE] = "response",
    [TD_ON_EVENT] = "event",
    [TD_ON_TIMER] = "timer",
    [TD_ON_TASK] = "task",
    [TD_ON_SESSION_KEY] = "session_key",
    [TD_ON_HTTP] = "http",
};

static bool takes_messages(td_handler_kind kind)
{
    return kind == TD_ON_REQUEST || kind == TD_ON_DIALOG || kind == TD_ON_RESPONSE;
}

static bool read_method(td_app *app, struct td_registration *handler, struct td_error *error)
{
    const char *method = handler->name.data;
    handler->takes_any_method = strcmp(method, "*") == 0;
    if (strcmp(method, "CANCEL") == 0)
        return td_fail(error, TD_INVALID, "CANCEL is the container's; listen to the event \"cancelled\"");
    if (strcmp(method, "ACK") == 0 && handler->kind != TD_ON_DIALOG)
        return td_fail(error, TD_INVALID, "ACK neither begins anything nor has a response; handle it in the dialog");
    return handler->takes_any_method ||
           td_check_method(method, handler->entry.file, handler->entry.line, app->descriptor->warnings, error);
}

static bool read_name(td_app *app, struct td_registration *handler, const char *name, struct td_error *error)
{
    if (handler->kind == TD_ON_SESSION_KEY)
        return true;
    if (!name || !*name || strlen(name) > NAME_LIMIT)
        return td_fail(error, TD_INVALID, "a handler needs a %s of 1 to %d bytes",
                       takes_messages(handler->kind) || handler->kind == TD_ON_HTTP ? "method" : "name", NAME_LIMIT);
    handler->name = td_slice_of(td_arena_copy(&app->arena, td_slice_of(name)));
    if (!handler->name.data)
        return td_fail_memory(error);
    if (takes_messages(handler->kind))
        return read_method(app, handler, error);
    if (handler->kind != TD_ON_EVENT)
        return true;
    for (handler->event = 0; handler->event < TD_EVENT_COUNT; handler->event++)
        if (strcmp(name, event_names[handler->event]) == 0)
            return true;
    return td_fail_unknown(error, "event", handler->name, event_names);
}

static bool read_path(td_app *app, struct td_registration *handler, const char *path, struct td_error *error)
{
    if (handler->kind != TD_ON_HTTP)
        return !path || td_fail(error, TD_INVALID, "only an HTTP handler can have a path");
    if (!td_route_check(handler->name.data, path, error))
        return false;
    handler->path = td_arena_copy(&app->arena, td_slice_of(path));
    return handler->path || td_fail_memory(error);
}

static bool read_filter(struct td_registration *handler, const td_handler_options *options, struct td_error *error)
{
    handler->status_low = options->status_low;
    handler->status_high = options->status_high ? options->status_high : options->status_low;
    if (handler->status_high && handler->kind != TD_ON_RESPONSE)
        return td_fail(error, TD_INVALID, "only a handler of responses can filter by status");
    if (handler->status_high && (handler->status_low < LOWEST_STATUS || handler->status_high > HIGHEST_STATUS ||
                                 handler->status_low > handler->status_high))
        return td_fail(error, TD_INVALID, "%u to %u is no range of status codes, which go from %d to %d",
                       handler->status_low, handler->status_high, LOWEST_STATUS, HIGHEST_STATUS);
    if (!options->rule)
        return true;
    if (!takes_messages(handler->kind))
        return td_fail(error, TD_INVALID, "only a handler of requests or responses can have a rule");
    handler->rule = td_rule_parse_text(td_slice_of(options->rule), error);
    /* A line inside the rule's text is not the handler's. */
    error->line = 0;
    return handler->rule != NULL;
}

static unsigned status_width(const struct td_registration *handler)
{
    return handler->status_high ? handler->status_high - handler->status_low : HIGHEST_STATUS;
}

/* Lower is more specific: a rule counts most, then the narrowness of the status range, then a method. */
static unsigned vagueness(const struct td_registration *handler)
{
    return (handler->rule ? 0 : 1U << 16) + (status_width(handler) << 1) + handler->takes_any_method;
}

static bool are_alike(const struct td_registration *left, const struct td_registration *right)
{
    if (left->kind == TD_ON_EVENT || !td_slice_equal(left->name, right->name))
        return false;
    if (left->kind == TD_ON_HTTP)
        return td_routes_are_alike(left->path, right->path);
    if (!takes_messages(left->kind))
        return true;
    return strcmp(left->entry.module, right->entry.module) == 0 && vagueness(left) == vagueness(right) &&
           left->status_low <= right->status_high && right->status_low <= left->status_high &&
           td_rule_equal(left->rule, right->rule);
}

static bool fail_alike(const struct td_registration *handler, const struct td_registration *earlier,
                       struct td_error *error)
{
    struct td_buffer place = {0};
    if (earlier->entry.file)
        td_buffer_printf(&place, "the one at %s:%u", earlier->entry.file, earlier->entry.line);
    td_fail(error, TD_INVALID, "this %s handler%s%.*s%s%s cannot be told from %s", kind_names[handler->kind],
            handler->name.length ? " for " : "", TD_SLICE_ARGS(handler->name), handler->path ? " " : "",
            handler->path ? handler->path : "", place.length ? td_buffer_text(&place) : "an earlier one");
    td_buffer_free(&place);
    return false;
}

static bool insert(td_app *app, const struct td_registration *handler, struct td_error *error)
{
    size_t count = app->first_handler[TD_HANDLER_KIND_COUNT];
    size_t place = app->first_handler[handler->kind];
    for (size_t i = place; i < app->first_handler[handler->kind + 1]; i++) {
        if (are_alike(handler, &app->handlers[i]))
            return fail_alike(handler, &app->handlers[i], error);
        place += vagueness(&app->handlers[i]) <= vagueness(handler);
    }
    if (count == TD_HANDLER_LIMIT)
        return td_fail(error, TD_TOO_LARGE, "more than the limit of %d handlers", TD_HANDLER_LIMIT);
    struct td_registration *handlers = realloc(app->handlers, (count + 1) * sizeof *handlers);
    if (!handlers)
        return td_fail_memory(error);
    memmove(&handlers[place + 1], &handlers[place], (count - place) * sizeof *handlers);
    handlers[place] = *handler;
    app->handlers = handlers;
    for (size_t kind = handler->kind + 1; kind <= TD_HANDLER_KIND_COUNT; kind++)
        app->first_handler[kind]++;
    app->program.kinds |= 1U << handler->kind;
    if (handler->kind == TD_ON_EVENT)
        app->program.events |= 1U << handler->event;
    return true;
}

static bool read_entry(td_app *app, struct td_handler_entry *entry, const td_handler_options *options,
                       struct td_error *error)
{
    if ((unsigned)options->kind >= TD_HANDLER_KIND_COUNT || !entry->handler)
        return td_fail(error, TD_INVALID, "a handler needs a function and one of the kinds of td_handler_kind");
    entry->module = options->module ? td_app_find_module(app, td_slice_of(options->module)) : app->loading_module;
    if (!entry->module)
        return td_fail_unknown_module(app->descriptor, options->module, error);
    entry->line = options->line;
    entry->file = options->file ? td_arena_copy(&app->arena, td_slice_of(options->file)) : NULL;
    return entry->file || !options->file || td_fail_memory(error);
}

bool td_on(td_app *app, const td_handler_options *options, td_handler *handler, void *context)
{
    if (!app->loading_module || app->load_error.code)
        return false;
    struct td_error *error = &app->load_error;
    struct td_registration registration = {.entry = {.handler = handler, .context = context}, .kind = options->kind};
    registration.entry.pace = td_arena_allocate(&app->arena, sizeof(struct td_pace));
    if (!registration.entry.pace)
        return td_fail_memory(error);
    if (read_entry(app, &registration.entry, options, error) && read_name(app, &registration, options->name, error) &&
        read_path(app, &registration, options->path, error) &&
        td_route_read_access(app, options, &registration.entry, error) && read_filter(&registration, options, error) &&
        insert(app, &registration, error))
        return true;
    td_rule_free(registration.rule);
    return td_error_locate(error, options->file, options->line);
}

static json_t *describe(const struct td_registration *handler)
{
    const struct td_handler_entry *entry = &handler->entry;
    return json_pack(
        "{s:s, s:o*, s:s*, s:s, s:o*, s:o*, s:o*, s:o*}", "kind", kind_names[handler->kind], "name",
        handler->name.data ? td_report_text(handler->name.data) : NULL, "path", handler->path, "module", entry->module,
        "rule", handler->rule ? td_rule_to_json(handler->rule) : NULL, "status",
        handler->status_high ? json_pack("[i, i]", (int)handler->status_low, (int)handler->status_high) : NULL, "file",
        entry->file ? td_report_text(entry->file) : NULL, "line", entry->line ? json_integer(entry->line) : NULL);
}

json_t *td_app_describe_handlers(const td_app *app)
{
    json_t *list = json_array();
    for (size_t i = 0; i < app->first_handler[TD_HANDLER_KIND_COUNT]; i++)
        list = td_report_append(list, describe(&app->handlers[i]));
    return list;
}
