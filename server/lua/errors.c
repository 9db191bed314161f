#include "lua/errors.h"

#include "lua/fiber.h"
#include "tandem/activity.h"

#include <stdarg.h>
#include <stdlib.h>

enum { FRAME_SEARCH_LIMIT = 64, SUGGESTION_LIMIT = 256 };

void td_lua_raise(lua_State *L, const char *format, ...)
{
    char message[sizeof(struct td_error){0}.message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    luaL_error(L, "%s", message);
    abort();
}

void td_lua_raise_refusal(lua_State *L)
{
    const char *cause = td_activity_error(td_lua_running(L)->activity);
    td_lua_raise(L, "%s", cause ? cause : "the container refused the call");
}

int td_lua_return(lua_State *L)
{
    if (!lua_toboolean(L, -1) && td_activity_error(td_lua_running(L)->activity))
        td_lua_raise_refusal(L);
    return 1;
}

int td_lua_done(lua_State *L, bool has_succeeded)
{
    if (!has_succeeded)
        td_lua_raise_refusal(L);
    return 0;
}

void td_lua_raise_unknown(lua_State *L, const char *kind, int index, const char *const *known)
{
    struct td_error error;
    td_slice name;
    name.data = luaL_tolstring(L, index, &name.length);
    td_fail_unknown(&error, kind, name, known);
    td_lua_raise(L, "%s", error.message);
}

static int compare_names(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

void td_lua_raise_unknown_key(lua_State *L, const char *kind, int index, int known)
{
    const char *names[SUGGESTION_LIMIT + 1];
    size_t count = 0;
    index = lua_absindex(L, index);
    known = lua_absindex(L, known);
    for (lua_pushnil(L); count < SUGGESTION_LIMIT && lua_next(L, known); lua_pop(L, 1))
        if (lua_type(L, -2) == LUA_TSTRING)
            names[count++] = lua_tostring(L, -2);
    names[count] = NULL;
    qsort(names, count, sizeof *names, compare_names); /* so that every interpreter suggests the same */
    td_lua_raise_unknown(L, kind, index, names);
}

void td_lua_locate(lua_State *L, struct td_error *error)
{
    lua_Debug frame;
    for (int level = 0; level < FRAME_SEARCH_LIMIT && lua_getstack(L, level, &frame); level++) {
        lua_getinfo(L, "Sl", &frame);
        if (frame.currentline > 0 && frame.source[0] == '@') {
            td_error_locate(error, frame.source + 1, (unsigned)frame.currentline);
            return;
        }
    }
}

/* Any value may be raised. Its text is left on the stack. */
static const char *describe(lua_State *L, int index)
{
    if (lua_isstring(L, index) || luaL_getmetafield(L, index, "__tostring") != LUA_TNIL)
        return luaL_tolstring(L, index, NULL);
    if (lua_istable(L, index)) {
        lua_pushliteral(L, "message");
        if (lua_rawget(L, index) == LUA_TSTRING)
            return lua_tostring(L, -1);
    }
    return lua_pushfstring(L, "an error whose value is %s%s", lua_isnil(L, index) ? "" : "a ", luaL_typename(L, index));
}

/* Lua begins a message with "FILE:LINE: ", and shortens a long FILE. Moves that to the error's place. */
static const char *take_place(lua_State *L, const char *text, struct td_error *error)
{
    td_lua_push_kept(L, TD_LUA_SOURCES);
    for (const char *colon = text; (colon = strchr(colon, ':')) && colon - text < LUA_IDSIZE; colon++) {
        char *end;
        unsigned long line = strtoul(colon + 1, &end, 10);
        if (line == 0 || end[0] != ':' || end[1] != ' ')
            continue;
        lua_pushlstring(L, text, (size_t)(colon - text));
        if (lua_rawget(L, -2) != LUA_TSTRING)
            break;
        td_error_locate(error, lua_tostring(L, -1), (unsigned)line);
        return end + 2;
    }
    return text;
}

int td_lua_trace_error(lua_State *L)
{
    if (td_lua_interpreter_of(L)->excess.code != TD_OK)
        return 1;
    struct td_error place = {0};
    const char *text = take_place(L, describe(L, 1), &place);
    if (!place.file[0])
        td_lua_locate(L, &place);
    lua_createtable(L, 3, 0);
    lua_pushstring(L, text);
    lua_rawseti(L, -2, 1);
    lua_pushstring(L, place.file);
    lua_rawseti(L, -2, 2);
    lua_pushinteger(L, place.line);
    lua_rawseti(L, -2, 3);
    return 1;
}

void td_lua_read_error(lua_State *L, struct td_error *error)
{
    *error = (struct td_error){0};
    if (!lua_istable(L, -1) || !lua_checkstack(L, 3)) {
        /* Lua calls no message handler when memory runs out, or when the handler itself keeps failing. */
        td_fail(error, TD_INVALID, "%s", lua_type(L, -1) == LUA_TSTRING ? lua_tostring(L, -1) : "not enough memory");
        return;
    }
    for (int field = 1; field <= 3; field++)
        lua_rawgeti(L, -field, field);
    td_fail_at(error, lua_tostring(L, -2), (unsigned)lua_tointeger(L, -1), "%s", lua_tostring(L, -3));
}
