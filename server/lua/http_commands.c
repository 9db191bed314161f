/* What Lua can do for a browser besides replying: cookies, URLs, and server-sent events. */
#include "lua/classes.h"
#include "lua/http.h"
#include "lua/modules.h"
#include "tandem/activity.h"
#include "tandem/http.h"

static void read_same_site(lua_State *L, int index, const char *name, void *out)
{
    static const char *const words[] = {[TD_SAME_SITE_LAX] = "lax", [TD_SAME_SITE_STRICT] = "strict", NULL};
    *(td_same_site *)out = (td_same_site)td_lua_check_word(L, index, name, words);
}

const struct td_lua_option td_lua_cookie_options[] = {
    {"max_age", td_lua_read_seconds, offsetof(td_cookie_options, max_age)},
    {"path", td_lua_read_text, offsetof(td_cookie_options, path)},
    {"same_site", read_same_site, offsetof(td_cookie_options, same_site)},
    {"scripts", td_lua_read_bool, offsetof(td_cookie_options, scripts)},
    {0},
};

static int set_cookie(lua_State *L)
{
    td_lua_check_handle(L, 1, &td_lua_http_request);
    td_slice name = td_lua_check_text(L, 2, "the cookie's name");
    td_slice value = lua_isnoneornil(L, 3) ? (td_slice){0} : td_lua_check_text(L, 3, "the cookie's value");
    td_cookie_options options = {.max_age = -1};
    td_lua_read_options(L, 4, td_lua_cookie_options, &options);
    /* To the C API a zero is the default, but to a browser it ends the cookie. */
    value = options.max_age == 0 ? (td_slice){0} : value;
    options.max_age = options.max_age < 0 ? 0 : options.max_age;
    return td_lua_done(L, td_http_set_cookie(td_lua_activity(L), name, value, &options));
}

static td_value check_channel(lua_State *L, int index)
{
    if (td_lua_class_of(L, index) == &td_lua_app_session)
        return TD_APP_SESSION(td_lua_check_handle(L, index, &td_lua_app_session));
    return TD_STRING(td_lua_check_text(L, index, "a channel that is no application session"));
}

static int stream(lua_State *L)
{
    td_lua_check_handle(L, 1, &td_lua_http_request);
    td_activity *activity = td_lua_activity(L);
    int count = lua_gettop(L);
    if (count == 1)
        return td_lua_done(L, td_http_stream(activity, TD_APP_SESSION(td_activity_app_session(activity))));
    for (int index = 2; index <= count; index++)
        td_lua_done(L, td_http_stream(activity, check_channel(L, index)));
    return 0;
}

/* The event's name and data are the second and third arguments. */
static int push_to(lua_State *L, td_value channel)
{
    lua_settop(L, 3);
    td_push_options options = {.event = td_lua_check_text(L, 2, "the event's name")};
    options.json = lua_isnil(L, 3) ? TD_S("null") : td_lua_encode_json(L, 3);
    return td_lua_done(L, td_push(td_lua_activity(L), channel, &options));
}

static int push_to_request(lua_State *L)
{
    td_lua_check_handle(L, 1, &td_lua_http_request);
    return push_to(L, TD_NIL);
}

static int push_to_session(lua_State *L)
{
    return push_to(L, TD_APP_SESSION(td_lua_check_handle(L, 1, &td_lua_app_session)));
}

static int push_to_channel(lua_State *L)
{
    return push_to(L, check_channel(L, 1));
}

const struct td_lua_option td_lua_url_options[] = {{"user", td_lua_read_text, 0}, {0}};

static int encode_url(lua_State *L)
{
    td_app_session *app_session = td_lua_check_handle(L, 1, &td_lua_app_session);
    td_slice url = td_lua_check_text(L, 2, "the URL"), user = {0};
    td_lua_read_options(L, 3, td_lua_url_options, &user);
    td_lua_push_text(L, td_app_session_encode_url(td_lua_activity(L), app_session, url, user));
    return td_lua_return(L);
}

static int make_url(lua_State *L)
{
    td_slice path = td_lua_check_text(L, 1, "the path");
    td_lua_push_text(L, td_app_url(td_lua_activity(L), path));
    return td_lua_return(L);
}

const luaL_Reg td_lua_http_request_commands[] = {
    {"set_cookie", set_cookie},
    {"stream", stream},
    {"push", push_to_request},
    {NULL, NULL},
};

const luaL_Reg td_lua_app_session_web_methods[] = {{"encode_url", encode_url}, {"push", push_to_session}, {NULL, NULL}};

const luaL_Reg td_lua_web_functions[] = {{"push", push_to_channel}, {"url", make_url}, {NULL, NULL}};
