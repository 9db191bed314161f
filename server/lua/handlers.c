#include "lua/handlers.h"

#include "lua/classes.h"
#include "lua/data.h"
#include "lua/http.h"
#include "lua/instance.h"
#include "lua/modules.h"
#include "lua/options.h"
#include "tandem/activity.h"
#include "tandem/http.h"

static const char differs[] = "the app registers other handlers each time it loads; it must do the same every time";

static const char *keep_name(lua_State *L, struct td_lua_instance *instance, const char *name)
{
    const char *copy = name ? td_arena_copy(&instance->arena, td_slice_of(name)) : NULL;
    if (name && !copy)
        td_lua_raise(L, "not enough memory");
    return copy;
}

static struct td_lua_handler *add_handler(lua_State *L, struct td_lua_instance *instance, td_handler_options options)
{
    struct td_lua_handler *handler = td_arena_allocate(&instance->arena, sizeof *handler);
    if (!handler)
        td_lua_raise(L, "not enough memory");
    options.name = keep_name(L, instance, options.name);
    options.path = keep_name(L, instance, options.path);
    options.rule = keep_name(L, instance, options.rule);
    options.module = keep_name(L, instance, options.module);
    options.file = keep_name(L, instance, options.file);
    *handler = (struct td_lua_handler){instance, instance->handlers, options, instance->handler_count + 1};
    if (!td_on(instance->app, &handler->options, td_lua_handle, handler))
        td_lua_raise(L, "%s", td_app_error(instance->app));
    handler->options.roles = NULL; /* the app has its own copy */
    instance->handlers = handler;
    instance->handler_count++;
    return handler;
}

static bool same_name(const char *left, const char *right)
{
    return td_slice_equal(td_slice_of(left), td_slice_of(right));
}

/* `pairs` has another order in each interpreter, so a handler is known by what it handles and not by its turn. The
 * table of functions is on top of the stack. */
static const struct td_lua_handler *find_handler(lua_State *L, const struct td_lua_instance *instance,
                                                 const td_handler_options *wanted)
{
    const struct td_lua_handler *earliest = NULL;
    for (const struct td_lua_handler *handler = instance->handlers; handler; handler = handler->next) {
        const td_handler_options *known = &handler->options;
        if (known->kind != wanted->kind || known->line != wanted->line || known->status_low != wanted->status_low ||
            known->status_high != wanted->status_high || !same_name(known->name, wanted->name) ||
            !same_name(known->rule, wanted->rule) || !same_name(known->module, wanted->module) ||
            !same_name(known->path, wanted->path))
            continue;
        if (lua_rawgeti(L, -1, handler->number) == LUA_TNIL)
            earliest = handler;
        lua_pop(L, 1);
    }
    if (!earliest)
        td_lua_raise(L, differs);
    return earliest;
}

void td_lua_check_handlers(lua_State *L)
{
    td_lua_push_kept(L, TD_LUA_FUNCTIONS);
    for (unsigned number = td_lua_interpreter_of(L)->instance->handler_count; number > 0; number--) {
        if (lua_rawgeti(L, -1, number) == LUA_TNIL)
            td_lua_raise(L, differs);
        lua_pop(L, 1);
    }
}

static unsigned check_status(lua_State *L, int index)
{
    uint32_t status;
    td_lua_read_count(L, index, "a status", &status);
    return status;
}

static void read_filter(lua_State *L, int index, td_handler_options *options)
{
    bool takes_status = options->kind == TD_ON_RESPONSE;
    size_t length;
    if (takes_status && lua_type(L, index) == LUA_TNUMBER) {
        options->status_low = options->status_high = check_status(L, index);
    } else if (!lua_istable(L, index)) {
        td_lua_raise_type(L, index, "the filter", takes_status ? "a status, { low, high } or a rule" : "a rule");
    } else if (takes_status && lua_rawlen(L, index) > 0) {
        if (!td_lua_is_list(L, index, &length) || length != 2)
            td_lua_raise(L, "a range of statuses is { low, high }");
        lua_rawgeti(L, index, 1);
        options->status_low = check_status(L, lua_gettop(L));
        lua_rawgeti(L, index, 2);
        options->status_high = check_status(L, lua_gettop(L));
    } else {
        options->rule = td_lua_encode_json(L, index).data;
    }
}

/* Registers the value at `function`, with the place of the call. */
static int enter_handler(lua_State *L, int function, td_handler_options options)
{
    struct td_lua_interpreter *interpreter = td_lua_interpreter_of(L);
    if (interpreter->is_loaded)
        td_lua_raise(L, "handlers can be registered only while the app loads, not inside another handler");
    struct td_error place = {0};
    td_lua_locate(L, &place);
    options.module = interpreter->module;
    options.file = place.file;
    options.line = place.line;

    td_lua_push_kept(L, TD_LUA_FUNCTIONS);
    const struct td_lua_handler *handler = interpreter->is_first ? add_handler(L, interpreter->instance, options)
                                                                 : find_handler(L, interpreter->instance, &options);
    lua_pushvalue(L, function);
    lua_rawseti(L, -2, handler->number);
    return 0;
}

static void check_function(lua_State *L, int index)
{
    if (!lua_isfunction(L, index))
        td_lua_raise_type(L, index, "the handler", "a function");
}

/* The arguments are a name, perhaps a filter, and the function; a session key has the function alone. */
static int register_handler(lua_State *L, td_handler_kind kind)
{
    bool is_for_messages = kind == TD_ON_REQUEST || kind == TD_ON_DIALOG || kind == TD_ON_RESPONSE;
    int function = kind == TD_ON_SESSION_KEY ? 1 : is_for_messages && lua_gettop(L) > 2 ? 3 : 2;
    td_handler_options options = {.kind = kind};
    if (function > 1)
        options.name = td_lua_check_name(L, 1, is_for_messages ? "the method" : "the name");
    check_function(L, function);
    if (function == 3 && !lua_isnil(L, 2))
        read_filter(L, 2, &options);
    return enter_handler(L, function, options);
}

static int on_http(lua_State *L)
{
    int function = lua_gettop(L) > 3 ? 4 : 3;
    td_handler_options options = {.kind = TD_ON_HTTP, .name = td_lua_check_name(L, 1, "the method")};
    options.path = td_lua_check_name(L, 2, "the path");
    check_function(L, function);
    if (function == 4)
        td_lua_read_route_options(L, 3, &options);
    return enter_handler(L, function, options);
}

static int on_request(lua_State *L)
{
    return register_handler(L, TD_ON_REQUEST);
}

static int on_dialog(lua_State *L)
{
    return register_handler(L, TD_ON_DIALOG);
}

static int on_response(lua_State *L)
{
    return register_handler(L, TD_ON_RESPONSE);
}

static int on_event(lua_State *L)
{
    return register_handler(L, TD_ON_EVENT);
}

static int on_timer(lua_State *L)
{
    return register_handler(L, TD_ON_TIMER);
}

static int on_task(lua_State *L)
{
    return register_handler(L, TD_ON_TASK);
}

static int on_session_key(lua_State *L)
{
    return register_handler(L, TD_ON_SESSION_KEY);
}

const luaL_Reg td_lua_handler_functions[] = {
    {"on", on_request},     {"on_dialog", on_dialog}, {"on_response", on_response},    {"on_event", on_event},
    {"on_timer", on_timer}, {"on_task", on_task},     {"session_key", on_session_key}, {"http", on_http},
    {NULL, NULL},
};

static int use_result(lua_State *L, int status, lua_KContext kind)
{
    (void)status;
    if (kind == TD_ON_HTTP)
        return td_lua_reply_http(L);
    if (kind != TD_ON_SESSION_KEY || !lua_toboolean(L, -1))
        return 0;
    td_slice key = td_lua_check_text(L, lua_gettop(L), "a session key");
    return td_lua_done(L, td_set_session_key(td_lua_activity(L), key));
}

int td_lua_call_handler(lua_State *L)
{
    struct td_lua_fiber *fiber = td_lua_running(L);
    td_handler_kind kind = fiber->handler->options.kind;
    td_lua_push_kept(L, TD_LUA_FUNCTIONS);
    lua_rawgeti(L, 1, fiber->handler->number);
    if (kind == TD_ON_EVENT) {
        td_lua_push_handle(L, &td_lua_event, fiber->activity);
    } else if (kind == TD_ON_TIMER || kind == TD_ON_TASK) {
        td_lua_push_handle(L, &td_lua_app_session, td_activity_app_session(fiber->activity));
        td_lua_push_copy(L, td_activity_detail(fiber->activity));
    } else if (fiber->message) {
        td_lua_push_handle(L, &td_lua_message, fiber->message);
    } else {
        td_lua_push_handle(L, &td_lua_http_request, td_activity_http_request(fiber->activity));
    }
    lua_callk(L, lua_gettop(L) - 2, kind == TD_ON_HTTP ? 3 : 1, kind, use_result);
    return use_result(L, LUA_OK, kind);
}

static void get_app_session(lua_State *L, void *activity)
{
    td_lua_push_handle(L, &td_lua_app_session, td_activity_app_session(activity));
}

static void get_session(lua_State *L, void *activity)
{
    td_lua_push_handle(L, &td_lua_session, td_activity_session(activity));
}

static void get_message(lua_State *L, void *activity)
{
    (void)activity;
    td_lua_push_handle(L, &td_lua_message, td_lua_running(L)->message);
}

/* The entry of the event's detail that has the name of the field being read. */
static void get_detail(lua_State *L, void *activity)
{
    td_value detail = td_activity_detail(activity), value = TD_NIL;
    if (detail.type == TD_VALUE_TABLE)
        td_lua_done(L, td_table_get(activity, detail.table, TD_TEXT(lua_tostring(L, 2)), &value));
    td_lua_push_copy(L, value);
}

static const struct td_lua_field event_fields[] = {
    {"app_session", get_app_session, 0},
    {"session", get_session, 0},
    {"message", get_message, 0},
    {"kind", get_detail, 0},
    {"owner", get_detail, 0},
    {"name", get_detail, 0},
    {"change", get_detail, 0},
    {"value", get_detail, 0},
    {"flow", get_detail, 0},
    {"duration", get_detail, 0},
    {"reason", get_detail, 0},
    {0},
};

const struct td_lua_class td_lua_event = {.name = "event", .fields = event_fields};
