#include "kit/script.h"

#include "base/embedded.h"
#include "lua/errors.h"
#include "lua/instance.h"
#include "lua/modules.h"

#include <lualib.h>
#include <stdlib.h>
#include <time.h>

enum { MEMORY_LIMIT = 256 << 20, INSTRUCTIONS_PER_CHECK = 100000 };

extern const struct td_embedded td_kit_lua[];

struct td_script *td_script_of(lua_State *L)
{
    return TD_OWNER(td_lua_interpreter_of(L), struct td_script, interpreter);
}

struct rig *td_script_rig(lua_State *L)
{
    struct rig *rig = td_script_of(L)->rig;
    if (!rig)
        td_lua_raise(L, "there is no server yet: do this inside t.test or t.before");
    return rig;
}

unsigned td_script_next_worker(struct td_script *script)
{
    return script->turn++ % td_sim_loops(script->rig->sim)->count;
}

td_slice td_script_text(lua_State *L, int index)
{
    struct stage *stage = td_script_rig(L)->stage;
    td_slice text = {0};
    if (!lua_isnoneornil(L, index)) {
        text.data = luaL_checklstring(L, index, &text.length);
        text.data = memcpy(stage_allocate(stage, text.length + 1), text.data, text.length);
    }
    return text;
}

td_slice td_script_field(lua_State *L, int index, const char *key)
{
    lua_getfield(L, index, key);
    td_slice text = td_script_text(L, -1);
    lua_pop(L, 1);
    return text;
}

void td_script_set(lua_State *L, const char *key, td_slice text)
{
    if (!text.data)
        return;
    lua_pushlstring(L, text.data, text.length);
    lua_setfield(L, -2, key);
}

void td_script_add_header(lua_State *L, td_slice name, td_slice value)
{
    lua_newtable(L);
    td_script_set(L, "name", name);
    td_script_set(L, "value", value.data ? value : TD_S(""));
    lua_rawseti(L, -2, luaL_len(L, -2) + 1);
}

static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct td_lua_interpreter *interpreter = context;
    size_t others = interpreter->memory - (block ? old_size : 0);
    void *moved = NULL;
    if (size == 0)
        free(block);
    else if (size > MEMORY_LIMIT - others || !(moved = realloc(block, size)))
        return NULL;
    interpreter->memory = others + size;
    return moved;
}

static void check_time(lua_State *L, lua_Debug *frame)
{
    (void)frame;
    unsigned limit = td_script_of(L)->options->cpu_seconds;
    if (clock() / CLOCKS_PER_SEC < (clock_t)limit)
        return;
    lua_sethook(L, NULL, 0, 0);
    lua_pushfstring(L, "the test has used up its %d s of CPU time", (int)limit);
    lua_error(L);
}

static void raise_failure(struct stage *stage, struct place place, const char *complaint)
{
    (void)place;
    lua_State *L = TD_OWNER(stage->host, struct td_script, host)->interpreter.state;
    lua_pushstring(L, complaint);
    lua_error(L);
}

/* read(path): the text of one of the app's files, or nil. */
static int read_file(lua_State *L)
{
    const struct td_file *file = td_bundle_find(td_script_of(L)->options->files, luaL_checkstring(L, 1));
    if (!file)
        return 0;
    struct td_buffer text = {0};
    struct td_error error = {0};
    bool is_text = td_text_decode(file->bytes, &text, &error);
    lua_pushlstring(L, text.data, text.length);
    td_buffer_free(&text);
    if (!is_text)
        td_lua_raise(L, "%s:%u: %s", file->path, error.line ? error.line : 1, error.message);
    return 1;
}

/* unknown(kind, name, known): raises, and names the nearest key of `known`. */
static int raise_unknown(lua_State *L)
{
    td_lua_raise_unknown_key(L, luaL_checkstring(L, 1), 2, 3);
}

/* The kit's own modules find each other with this. */
static int require(lua_State *L)
{
    const char *name = luaL_checkstring(L, 1);
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
    if (lua_getfield(L, 2, name) != LUA_TNIL)
        return 1;
    const struct td_embedded *file = td_embedded_find(td_kit_lua, td_slice_of(lua_pushfstring(L, "%s.lua", name)));
    luaL_argcheck(L, file, 1, "no such module");
    if (luaL_loadbufferx(L, file->bytes.data, file->bytes.length, lua_pushfstring(L, "=kit/%s", name), "t") != LUA_OK)
        lua_error(L);
    lua_call(L, 0, 1);
    lua_pushvalue(L, -1);
    lua_setfield(L, 2, name);
    return 1;
}

static int open_core(lua_State *L)
{
    const struct td_script_options *options = td_script_of(L)->options;
    const luaL_Reg own[] = {{"read", read_file}, {"unknown", raise_unknown}, {NULL, NULL}};
    const luaL_Reg *lists[] = {own, td_script_server_functions, td_script_phone_functions, td_script_http_functions,
                               td_script_fetch_functions};
    lua_newtable(L);
    for (size_t i = 0; i < TD_COUNT(lists); i++)
        luaL_setfuncs(L, lists[i], 0);
    td_script_set(L, "app", td_slice_of(options->app));
    td_script_set(L, "domain", TD_S(TEST_DOMAIN));
    lua_pushinteger(L, (lua_Integer)options->suite->seed);
    lua_setfield(L, -2, "seed");
    lua_pushinteger(L, TD_SIM_EPOCH);
    lua_setfield(L, -2, "epoch");
    lua_pushboolean(L, options->suite->is_verbose);
    lua_setfield(L, -2, "verbose");
    td_lua_push_json_module(L);
    lua_setfield(L, -2, "json");
    return 1;
}

static int run(lua_State *L)
{
    const struct td_script_options *options = td_script_of(L)->options;
    luaL_openlibs(L);
    lua_newtable(L);
    lua_rawseti(L, LUA_REGISTRYINDEX, TD_LUA_ARRAY_MARK);
    luaL_requiref(L, "core", open_core, false);
    lua_register(L, "require", require);
    lua_sethook(L, check_time, LUA_MASKCOUNT, INSTRUCTIONS_PER_CHECK);

    lua_pushcfunction(L, require);
    lua_pushliteral(L, "runner");
    lua_call(L, 1, 1);
    lua_pushstring(L, options->file);
    lua_pushinteger(L, (lua_Integer)options->number);
    lua_call(L, 2, 1);
    return 1;
}

bool td_script_run(const struct td_script_options *options, struct td_buffer *outcome)
{
    struct td_lua_instance instance = {.load = {.memory_limit = SIZE_MAX}};
    struct td_script script = {
        .interpreter = {.instance = &instance}, .options = options, .host = {.fail = raise_failure, .folder = "."}};
    td_list_init(&script.visits);
    td_list_init(&script.fetches);
    lua_State *L = script.interpreter.state = lua_newstate(allocate, &script.interpreter);
    if (!L)
        return false;
    lua_pushcfunction(L, run);
    if (lua_pcall(L, 0, 1, 0) == LUA_OK)
        td_buffer_add(outcome, td_slice_of(lua_tostring(L, -1)));
    else
        fprintf(stderr, "tandem: %s\n", lua_tostring(L, -1));
    lua_close(L);
    return !script.rig;
}
