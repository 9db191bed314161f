#include "lua/interpreter.h"

#include "base/text.h"
#include "lua/handlers.h"
#include "lua/instance.h"
#include "lua/limits.h"
#include "lua/modules.h"
#include "lua/options.h"
#include "lua/sandbox.h"

#include <stdlib.h>

static void set_kept(lua_State *L, enum td_lua_key table, const char *key)
{
    td_lua_push_kept(L, table);
    lua_insert(L, -2);
    lua_setfield(L, -2, key);
    lua_pop(L, 1);
}

/* Notes what Lua's messages will call a file, and returns that. */
static const char *note_source(lua_State *L, const char *path, const char *chunk_name, lua_Debug *chunk)
{
    if (luaL_loadbufferx(L, "", 0, chunk_name, "t") != LUA_OK)
        lua_error(L);
    lua_getinfo(L, ">S", chunk);
    lua_pushstring(L, path);
    set_kept(L, TD_LUA_SOURCES, chunk->short_src);
    return chunk->short_src;
}

/* Code that was pasted from a page has characters that Lua names only by their first byte. */
static void raise_syntax_error(lua_State *L)
{
    const char *message = lua_tostring(L, -1);
    if (strstr(message, "near '<\\194>'") || strstr(message, "near '<\\226>'"))
        lua_pushfstring(L, "%s; is that a no-break space, or a typographic quote or dash?", message);
    lua_error(L);
}

/* Pushes the function that runs a file. */
static void compile(lua_State *L, const char *path, td_slice bytes)
{
    lua_Debug chunk;
    luaL_checkstack(L, LUA_MINSTACK, NULL);
    const char *chunk_name = lua_pushfstring(L, "@%s", path), *name = note_source(L, path, chunk_name, &chunk);
    if (td_slice_starts_with(bytes, TD_S(LUA_SIGNATURE))) {
        lua_pushfstring(L, "%s:1: this is compiled bytecode; deploy the source", name);
        lua_error(L);
    }

    struct td_buffer text = {0};
    struct td_error error = {0};
    if (!td_text_decode(bytes, &text, &error)) {
        td_buffer_free(&text);
        lua_pushfstring(L, "%s:%d: %s", name, error.line ? (int)error.line : 1, error.message);
        lua_error(L);
    }
    if (td_slice_starts_with(td_buffer_slice(&text), TD_S("#!")))
        text.data[0] = text.data[1] = '-';
    int status = luaL_loadbufferx(L, text.length ? text.data : "", text.length, chunk_name, "t");
    td_buffer_free(&text);
    if (status != LUA_OK)
        raise_syntax_error(L);
    td_lua_push_kept(L, TD_LUA_ENVIRONMENT);
    lua_setupvalue(L, -2, 1);
}

/* The path of a module's file, which is left on the stack. */
static const char *find_module(lua_State *L, const char *name)
{
    td_app *app = td_lua_interpreter_of(L)->instance->app;
    const char *stem = luaL_gsub(L, name, ".", "/");
    const char *paths[] = {lua_pushfstring(L, "%s.lua", stem), lua_pushfstring(L, "%s/init.lua", stem)};
    for (size_t i = 0; i < TD_COUNT(paths); i++)
        if (td_app_file(app, paths[i]).data)
            return paths[i];
    if (td_slice_starts_with_fold(td_slice_of(name), TD_S("tandem"))) {
        td_lua_push_kept(L, TD_LUA_MODULES);
        td_lua_raise_unknown_key(L, "module", 1, -1);
    }
    td_lua_raise(L, "module \"%s\" not found: the app has neither %s nor %s", name, paths[0], paths[1]);
}

/* A file that requires itself, by whatever way round, would otherwise end in a stack overflow. */
static void refuse_cycle(lua_State *L, const char *path)
{
    lua_Debug frame;
    for (int level = 1; lua_getstack(L, level, &frame); level++) {
        lua_getinfo(L, "S", &frame);
        if (strcmp(frame.what, "main") == 0 && frame.source[0] == '@' && strcmp(frame.source + 1, path) == 0)
            td_lua_raise(L, "%s is required while it is still loading: files cannot require each other", path);
    }
}

/* Pushes what the file returns, or true. */
static void run_file(lua_State *L, const char *path, const char *name)
{
    compile(L, path, td_app_file(td_lua_interpreter_of(L)->instance->app, path));
    lua_pushstring(L, name);
    lua_call(L, 1, 1);
    if (lua_isnil(L, -1))
        lua_pushboolean(L, true);
    lua_pushvalue(L, -1);
    set_kept(L, TD_LUA_RESULTS, path);
}

static int require(lua_State *L)
{
    const char *name = td_lua_check_name(L, 1, "the module's name");
    td_lua_push_kept(L, TD_LUA_MODULES);
    if (lua_getfield(L, -1, name) != LUA_TNIL)
        return 1;
    const char *path = find_module(L, name);
    td_lua_push_kept(L, TD_LUA_RESULTS);
    if (lua_getfield(L, -1, path) == LUA_TNIL) {
        refuse_cycle(L, path);
        run_file(L, path, name);
    }
    return 1;
}

static int run_parts(lua_State *L)
{
    struct td_lua_interpreter *interpreter = td_lua_interpreter_of(L);
    struct td_lua_instance *instance = interpreter->instance;
    td_lua_open_modules(L);
    for (size_t i = 0; i < instance->load.part_count; i++) {
        const struct td_part *part = &instance->load.parts[i];
        interpreter->module = part->module;
        if (interpreter->is_first)
            td_app_enter_part(instance->app, part);
        run_file(L, part->source, part->module);
        lua_settop(L, 0);
    }
    td_lua_check_handlers(L);
    return 0;
}

static int set_up(lua_State *L)
{
    for (int key = TD_LUA_ENVIRONMENT; key <= TD_LUA_ARRAY_MARK; key++) {
        lua_newtable(L);
        lua_rawseti(L, LUA_REGISTRYINDEX, key);
    }
    lua_pushboolean(L, false);
    set_kept(L, TD_LUA_ARRAY_MARK, "__metatable");
    td_lua_open_sandbox(L, require);
    return 0;
}

static bool open_state(struct td_lua_interpreter *interpreter)
{
    interpreter->state = lua_newstate(td_lua_allocate, interpreter);
    if (!interpreter->state)
        return false;
    lua_pushcfunction(interpreter->state, set_up);
    return lua_pcall(interpreter->state, 0, 0, 0) == LUA_OK;
}

struct td_lua_interpreter *td_lua_interpreter_load(struct td_lua_instance *instance, bool is_first,
                                                   struct td_error *error)
{
    struct td_lua_interpreter *interpreter = malloc(sizeof *interpreter);
    if (!interpreter) {
        td_fail_memory(error);
        return NULL;
    }
    *interpreter =
        (struct td_lua_interpreter){.instance = instance, .is_first = is_first, .random = instance->load.seed};
    bool is_open = open_state(interpreter) || td_fail_memory(error);
    if (!is_open || !td_lua_run_loading(interpreter, run_parts, error)) {
        td_error_locate(error, instance->load.parts[instance->load.part_count - 1].source, 0);
        td_lua_interpreter_free(interpreter);
        return NULL;
    }
    interpreter->is_loaded = true;
    lua_gc(interpreter->state, LUA_GCGEN, 0, 0); /* nearly all that a handler allocates dies with it */
    return interpreter;
}

void td_lua_interpreter_free(struct td_lua_interpreter *interpreter)
{
    if (!interpreter)
        return;
    if (interpreter->state)
        lua_close(interpreter->state);
    for (uint32_t slot = 0; slot < interpreter->fiber_count; slot++)
        free(interpreter->fibers[slot]);
    free(interpreter->fibers);
    free(interpreter);
}
