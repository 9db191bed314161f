/* What proxy, bridge, send and connect return: a request on its way. */
#include "lua/classes.h"
#include "lua/syntax.h"
#include "tandem/session.h"

static void get_response(lua_State *L, void *attempt)
{
    td_lua_push_handle(L, &td_lua_message, td_attempt_response(td_lua_activity(L), attempt));
}

static void get_session(lua_State *L, void *attempt)
{
    td_lua_push_handle(L, &td_lua_session, td_attempt_session(td_lua_activity(L), attempt));
}

static void get_id(lua_State *L, void *attempt)
{
    td_activity *activity = td_lua_activity(L);
    td_session *session = td_attempt_session(activity, attempt);
    td_lua_push_text(L, session ? td_session_id(activity, session) : (td_slice){0});
}

static int return_response(lua_State *L, int status, lua_KContext attempt)
{
    (void)status;
    get_response(L, td_lua_awaited(attempt));
    return td_lua_return(L);
}

static int await(lua_State *L)
{
    td_attempt *attempt = td_lua_check_handle(L, 1, &td_lua_attempt);
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    td_lua_done(L, td_attempt_await(fiber->activity, attempt, td_lua_resume, fiber));
    return td_lua_park(L, return_response, attempt);
}

static int cancel(lua_State *L)
{
    td_attempt *attempt = td_lua_check_handle(L, 1, &td_lua_attempt);
    td_slice uri = {0};
    if (!lua_isnoneornil(L, 2))
        td_lua_read_uri(L, 2, "the branch's target", &uri);
    return td_lua_done(L, td_attempt_cancel(td_lua_activity(L), attempt, uri));
}

static const struct td_lua_field fields[] = {
    {"id", get_id, 0},
    {"response", get_response, 0},
    {"session", get_session, 0},
    {0},
};

static const luaL_Reg methods[] = {{"await", await}, {"cancel", cancel}, {NULL, NULL}};

const struct td_lua_class td_lua_attempt = {.name = "attempt", .fields = fields, .methods = methods};
