#include "lua/handle.h"

#include "tandem/activity.h"

/* Every full userdata that an app can reach is one of these. */
struct handle {
    const struct td_lua_class *class;
    uint64_t serial;
    void *object;
};

static struct handle *to_handle(lua_State *L, int index)
{
    return lua_type(L, index) == LUA_TUSERDATA ? lua_touserdata(L, index) : NULL;
}

static void *object_of(lua_State *L, const struct handle *handle)
{
    struct td_lua_fiber *fiber = td_lua_running(L);
    if (handle->serial != fiber->serial)
        td_lua_raise(L,
                     "this %s belongs to another run of a handler; keep what must last in .data, not in a file-level "
                     "variable",
                     handle->class->name);
    td_activity_clear_error(fiber->activity);
    return handle->object;
}

const struct td_lua_class *td_lua_class_of(lua_State *L, int index)
{
    struct handle *handle = to_handle(L, index);
    return handle ? handle->class : NULL;
}

static const char *article(const char *noun)
{
    return strchr("aeio", noun[0]) ? "an" : "a";
}

const char *td_lua_describe_type(lua_State *L, int index)
{
    if (lua_isnoneornil(L, index))
        return "nil";
    const struct td_lua_class *class = td_lua_class_of(L, index);
    const char *name = class ? class->name : lua_islightuserdata(L, index) ? "JSON null" : luaL_typename(L, index);
    return lua_pushfstring(L, "%s %s", article(name), name);
}

void *td_lua_check_handle(lua_State *L, int index, const struct td_lua_class *class)
{
    struct handle *handle = to_handle(L, index);
    if (handle && handle->class == class)
        return object_of(L, handle);
    td_lua_raise(L, "expected %s %s, not %s%s", article(class->name), class->name, td_lua_describe_type(L, index),
                 index == 1 && !handle ? "; a method is called with a colon" : "");
}

/* The upvalue maps each name to a method or a td_lua_field. No app can get at a handle's metatable, so Lua alone calls
 * this, with a handle. */
static int get_member(lua_State *L)
{
    struct handle *handle = lua_touserdata(L, 1);
    lua_pushvalue(L, 2);
    int type = lua_rawget(L, lua_upvalueindex(1));
    if (type == LUA_TFUNCTION)
        return 1;
    if (type == LUA_TNIL)
        td_lua_raise_unknown_key(L, lua_pushfstring(L, "%s field", handle->class->name), 2, lua_upvalueindex(1));
    const struct td_lua_field *field = lua_touserdata(L, -1);
    field->get(L, (char *)object_of(L, handle) + field->offset);
    return td_lua_return(L);
}

static int refuse_assignment(lua_State *L)
{
    const char *name = td_lua_class_of(L, 1)->name;
    td_lua_raise(L, "cannot set \"%s\": the fields of %s %s are read-only", luaL_tolstring(L, 2, NULL), article(name),
                 name);
}

static int compare(lua_State *L)
{
    struct handle *left = to_handle(L, 1), *right = to_handle(L, 2);
    lua_pushboolean(L, left && right && left->class == right->class && object_of(L, left) == object_of(L, right));
    return 1;
}

static int to_string(lua_State *L)
{
    td_lua_reduce_to_text(L, 1);
    if (!lua_isstring(L, 1))
        lua_pushstring(L, td_lua_class_of(L, 1)->name);
    return 1;
}

static int concatenate(lua_State *L)
{
    for (int index = 1; index <= 2; index++) {
        td_lua_reduce_to_text(L, index);
        if (!lua_isstring(L, index))
            td_lua_raise(L, "attempt to concatenate %s", td_lua_describe_type(L, index));
    }
    lua_concat(L, 2);
    return 1;
}

static void make_metatable(lua_State *L, const struct td_lua_class *class)
{
    static const luaL_Reg usual[] = {
        {"__concat", concatenate}, {"__eq", compare}, {"__newindex", refuse_assignment},
        {"__tostring", to_string}, {NULL, NULL},
    };
    luaL_checkstack(L, 4, NULL);
    lua_newtable(L);
    lua_newtable(L);
    for (const struct td_lua_field *field = class->fields; field && field->name; field++) {
        lua_pushlightuserdata(L, (void *)field);
        lua_setfield(L, -2, field->name);
    }
    if (class->methods)
        luaL_setfuncs(L, class->methods, 0);
    if (class->more_methods)
        luaL_setfuncs(L, class->more_methods, 0);
    lua_pushcclosure(L, get_member, 1);
    lua_setfield(L, -2, "__index");
    luaL_setfuncs(L, usual, 0);
    if (class->metamethods)
        luaL_setfuncs(L, class->metamethods, 0);
    lua_pushstring(L, class->name);
    lua_setfield(L, -2, "__name");
    lua_pushboolean(L, false);
    lua_setfield(L, -2, "__metatable");
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, class);
}

void td_lua_push_handle(lua_State *L, const struct td_lua_class *class, const void *object)
{
    if (!object) {
        lua_pushnil(L);
        return;
    }
    struct handle *handle = lua_newuserdatauv(L, sizeof *handle, class->slot_count);
    *handle = (struct handle){class, td_lua_running(L)->serial, (void *)object};
    if (lua_rawgetp(L, LUA_REGISTRYINDEX, class) == LUA_TNIL) {
        lua_pop(L, 1);
        make_metatable(L, class);
    }
    lua_setmetatable(L, -2);
}

void td_lua_push_handles(lua_State *L, const struct td_lua_class *class, const void *array, size_t count, size_t size)
{
    if (!array) {
        lua_pushnil(L);
        return;
    }
    lua_createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        td_lua_push_handle(L, class, (const char *)array + i * size);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
}

static void reduce(lua_State *L, int index, td_lua_getter *get)
{
    int top = lua_gettop(L);
    index = lua_absindex(L, index);
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    lua_pushvalue(L, index);
    get(L, object_of(L, to_handle(L, index)));
    td_lua_return(L);
    lua_replace(L, index);
    lua_settop(L, top);
}

void td_lua_reduce_to_text(lua_State *L, int index)
{
    const struct td_lua_class *class = td_lua_class_of(L, index);
    if (class && class->get_text)
        reduce(L, index, class->get_text);
}

void td_lua_reduce_to_plain(lua_State *L, int index)
{
    const struct td_lua_class *class = td_lua_class_of(L, index);
    if (class && class->get_plain)
        reduce(L, index, class->get_plain);
}

void td_lua_get_fields(lua_State *L, void *object)
{
    const struct td_lua_field *field = td_lua_class_of(L, -1)->fields;
    for (lua_newtable(L); field->name; field++) {
        field->get(L, (char *)object + field->offset);
        lua_setfield(L, -2, field->name);
    }
}

void td_lua_push_text(lua_State *L, td_slice text)
{
    if (text.data)
        lua_pushlstring(L, text.data, text.length);
    else
        lua_pushnil(L);
}

void td_lua_push_texts(lua_State *L, const td_slice *texts, size_t count)
{
    if (!texts) {
        lua_pushnil(L);
        return;
    }
    lua_createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        lua_pushlstring(L, texts[i].data, texts[i].length);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
}

void td_lua_get_slice(lua_State *L, void *slice)
{
    td_lua_push_text(L, *(td_slice *)slice);
}

void td_lua_get_unsigned(lua_State *L, void *number)
{
    lua_pushinteger(L, *(unsigned *)number);
}

void td_lua_get_double(lua_State *L, void *number)
{
    lua_pushnumber(L, *(double *)number);
}

void td_lua_get_bool(lua_State *L, void *flag)
{
    lua_pushboolean(L, *(bool *)flag);
}
