/* Application sessions, their timers, and shared objects. */
#include "tandem/app_session.h"

#include "lua/classes.h"
#include "lua/data.h"
#include "lua/http.h"
#include "lua/modules.h"
#include "lua/syntax.h"

static void get_id(lua_State *L, void *app_session)
{
    td_lua_push_text(L, td_app_session_id(td_lua_activity(L), app_session));
}

static void get_key(lua_State *L, void *app_session)
{
    td_lua_push_text(L, td_app_session_key(app_session));
}

static void get_token(lua_State *L, void *app_session)
{
    td_lua_push_text(L, td_app_session_token(td_lua_activity(L), app_session));
}

static void get_data(lua_State *L, void *app_session)
{
    td_lua_push_handle(L, &td_lua_data, td_data(td_lua_activity(L), TD_APP_SESSION(app_session)));
}

static void get_valid(lua_State *L, void *app_session)
{
    lua_pushboolean(L, td_app_session_is_valid(app_session));
}

static void get_expires(lua_State *L, void *app_session)
{
    double time = td_app_session_expires(td_lua_activity(L), app_session);
    td_lua_push_value(L, time > 0 ? TD_FLOAT(time) : TD_NIL);
}

static void get_sessions(lua_State *L, void *app_session)
{
    size_t count = 0;
    td_session **sessions = td_app_session_sessions(td_lua_activity(L), app_session, &count);
    td_lua_push_sessions(L, sessions, count);
}

static void get_timers(lua_State *L, void *app_session)
{
    size_t count = 0;
    td_timer_status *timers = td_app_session_timers(td_lua_activity(L), app_session, &count);
    td_lua_push_handles(L, &td_lua_timer, timers, count, sizeof *timers);
}

static const struct td_lua_field fields[] = {
    {"id", get_id, 0},         {"key", get_key, 0},           {"token", get_token, 0},
    {"data", get_data, 0},     {"valid", get_valid, 0},       {"expires", get_expires, 0},
    {"timers", get_timers, 0}, {"sessions", get_sessions, 0}, {0},
};

static td_app_session *self(lua_State *L)
{
    return td_lua_check_handle(L, 1, &td_lua_app_session);
}

static int add_index(lua_State *L)
{
    td_app_session *app_session = self(L);
    td_slice index = td_lua_check_text(L, 2, "the index key");
    return td_lua_done(L, td_app_session_add_index(td_lua_activity(L), app_session, index));
}

static int remove_index(lua_State *L)
{
    td_app_session *app_session = self(L);
    td_slice index = td_lua_check_text(L, 2, "the index key");
    lua_pushboolean(L, td_app_session_remove_index(td_lua_activity(L), app_session, index));
    td_lua_return(L);
    return 0;
}

static int encode_uri(lua_State *L)
{
    td_app_session *app_session = self(L);
    td_slice uri;
    td_lua_read_uri(L, 2, "the URI", &uri);
    td_activity *activity = td_lua_activity(L);
    uri = td_app_session_encode_uri(activity, app_session, uri);
    td_lua_push_handle(L, &td_lua_uri, uri.data ? td_parse_uri(activity, uri) : NULL);
    return td_lua_return(L);
}

static int extend(lua_State *L)
{
    td_app_session *app_session = self(L);
    double seconds;
    td_lua_read_seconds(L, 2, "the time until it expires", &seconds);
    return td_lua_done(L, td_app_session_extend(td_lua_activity(L), app_session, seconds));
}

static int keep(lua_State *L)
{
    td_app_session *app_session = self(L);
    bool is_kept = true;
    if (!lua_isnone(L, 2))
        td_lua_read_bool(L, 2, "the argument of keep", &is_kept);
    return td_lua_done(L, td_app_session_keep(td_lua_activity(L), app_session, is_kept));
}

static int invalidate(lua_State *L)
{
    return td_lua_done(L, td_app_session_invalidate(td_lua_activity(L), self(L)));
}

static int run_task(lua_State *L)
{
    td_app_session *app_session = self(L);
    lua_settop(L, 3);
    td_slice task = td_lua_check_text(L, 2, "the task's name");
    td_value argument = td_lua_to_value(L, 3);
    td_lua_done(L, td_app_session_run(td_lua_activity(L), app_session, task, argument));
    td_lua_drop_value(L, 3, argument);
    return 0;
}

static void read_info(lua_State *L, int index, const char *name, void *out)
{
    (void)name;
    td_value info = td_lua_to_value(L, index);
    *(td_value *)out = info.type == TD_VALUE_STRING ? TD_STRING(td_lua_keep_text(L, info.string)) : info;
}

const struct td_lua_option td_lua_timer_options[] = {
    {"after", td_lua_read_seconds, offsetof(td_timer_options, after)},
    {"every", td_lua_read_seconds, offsetof(td_timer_options, every)},
    {"fixed_rate", td_lua_read_bool, offsetof(td_timer_options, fixed_rate)},
    {"info", read_info, offsetof(td_timer_options, info)},
    {0},
};

static int set_timer(lua_State *L)
{
    /* To the C API a zero is the default, which for `after` is `every`. */
    static const double at_once = 1e-9;
    td_app_session *app_session = self(L);
    td_slice name = td_lua_check_text(L, 2, "the timer's name");
    td_timer_options options = {.after = -1};
    td_lua_read_options(L, 3, td_lua_timer_options, &options);
    if (options.after < 0 && options.every == 0)
        td_lua_raise(L, "a timer needs the option \"after\" or \"every\"");
    options.after = options.after < 0 ? 0 : options.after == 0 ? at_once : options.after;
    return td_lua_done(L, td_app_session_set_timer(td_lua_activity(L), app_session, name, &options));
}

static int cancel_timer(lua_State *L)
{
    td_app_session *app_session = self(L);
    td_slice name = td_lua_check_text(L, 2, "the timer's name");
    lua_pushboolean(L, td_app_session_cancel_timer(td_lua_activity(L), app_session, name));
    return td_lua_return(L);
}

static const luaL_Reg methods[] = {
    {"add_index", add_index},
    {"remove_index", remove_index},
    {"encode_uri", encode_uri},
    {"extend", extend},
    {"keep", keep},
    {"invalidate", invalidate},
    {"run", run_task},
    {"timer", set_timer},
    {"cancel_timer", cancel_timer},
    {NULL, NULL},
};

const struct td_lua_class td_lua_app_session = {.name = "application session",
                                                .fields = fields,
                                                .methods = methods,
                                                .more_methods = td_lua_app_session_web_methods};

static void get_interval(lua_State *L, void *seconds)
{
    td_lua_push_value(L, *(double *)seconds > 0 ? TD_FLOAT(*(double *)seconds) : TD_NIL);
}

static void get_info(lua_State *L, void *info)
{
    td_lua_push_copy(L, *(td_value *)info);
}

static const struct td_lua_field timer_fields[] = {
    {"name", td_lua_get_slice, offsetof(td_timer_status, name)},
    {"remaining", td_lua_get_double, offsetof(td_timer_status, remaining)},
    {"every", get_interval, offsetof(td_timer_status, every)},
    {"fixed_rate", td_lua_get_bool, offsetof(td_timer_status, fixed_rate)},
    {"info", get_info, offsetof(td_timer_status, info)},
    {0},
};

const struct td_lua_class td_lua_timer = {.name = "timer", .fields = timer_fields, .get_plain = td_lua_get_fields};

static void get_object_key(lua_State *L, void *object)
{
    td_lua_push_text(L, td_object_key(object));
}

static void get_object_data(lua_State *L, void *object)
{
    td_lua_push_handle(L, &td_lua_data, td_data(td_lua_activity(L), TD_OBJECT(object)));
}

static int delete_object(lua_State *L)
{
    td_lua_done(L, td_object_delete(td_lua_activity(L), td_lua_check_handle(L, 1, &td_lua_object)));
    return td_lua_end_write(L, false);
}

const struct td_lua_class td_lua_object = {
    .name = "object",
    .fields = (const struct td_lua_field[]){{"key", get_object_key, 0}, {"data", get_object_data, 0}, {0}},
    .methods = (const luaL_Reg[]){{"delete", delete_object}, {NULL, NULL}},
};

static int session_by_key(lua_State *L)
{
    td_slice key = td_lua_check_text(L, 1, "the key");
    td_lua_push_handle(L, &td_lua_app_session, td_app_session_by_key(td_lua_activity(L), key));
    return td_lua_return(L);
}

static int session_by_id(lua_State *L)
{
    td_slice id = td_lua_check_text(L, 1, "the id");
    td_lua_push_handle(L, &td_lua_app_session, td_app_session_by_id(td_lua_activity(L), id));
    return td_lua_return(L);
}

static int sessions_by_index(lua_State *L)
{
    td_slice index = td_lua_check_text(L, 1, "the index key");
    size_t count = 0;
    td_app_session **found = td_app_sessions_by_index(td_lua_activity(L), index, &count);
    td_lua_done(L, found);
    lua_createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        td_lua_push_handle(L, &td_lua_app_session, found[i]);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
    return 1;
}

static int object_by_key(lua_State *L)
{
    td_slice key = td_lua_check_text(L, 1, "the key");
    td_lua_push_handle(L, &td_lua_object, td_object_by_key(td_lua_activity(L), key));
    return td_lua_return(L);
}

const luaL_Reg td_lua_session_functions[] = {
    {"session", session_by_key},
    {"session_by_id", session_by_id},
    {"sessions_by_index", sessions_by_index},
    {"object", object_by_key},
    {NULL, NULL},
};
