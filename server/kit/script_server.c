/* The part of the module "core" that makes, changes and watches a test's server. Times are milliseconds. */
#include "kit/script.h"

#include "lua/errors.h"
#include "media/bencode.h"
#include "service/users.h"

enum { WORKERS = 4 };

/* It comes after every other app, and so gets only the REGISTERs that none of them wants. */
static const char REGISTRAR[] = "test-registrar";
static const char REGISTRAR_JSON[] = "{\"main\": \"main.lua\", \"priority\": -1000000}";
static const char REGISTRAR_LUA[] = "require('tandem').on('REGISTER', function(req)\n"
                                    "  if req:authenticate() then require('tandem.location').save(req) end end)";

static void configure(struct td_node_options *options)
{
    options->allows_native_uploads = true;
    td_address_parse(TD_S("192.0.2.7"), 2223, &options->settings.rtpengine);
}

/* An rtpengine that agrees to everything, and gives each description back as it is. */
static void relay_media(void *context, unsigned worker, td_slice datagram)
{
    td_slice cookie = td_slice_cut(&datagram, ' '), description = td_bencode_find(datagram, TD_S("sdp"));
    bool is_ping = td_slice_equal(td_bencode_find(datagram, TD_S("command")), TD_S("ping"));
    struct td_buffer reply = {0};
    td_buffer_printf(&reply, "%.*s d6:result%s3:sdp%zu:", TD_SLICE_ARGS(cookie), is_ping ? "4:pong" : "2:ok",
                     description.length);
    td_buffer_add(&reply, description);
    td_buffer_add_byte(&reply, 'e');
    td_sim_answer_control(context, worker, td_buffer_slice(&reply), 0);
    td_buffer_free(&reply);
}

static int start(lua_State *L)
{
    struct td_script *script = td_script_of(L);
    script->rig = rig_create_with(
        &script->host,
        (struct rig_options){.workers = WORKERS, .seed = script->options->suite->seed, .configure = configure});
    td_sim_serve_control(script->rig->sim, relay_media, script->rig->sim);
    td_sim_serve_fetches(script->rig->sim, td_script_note_fetch, script);
    rig_deploy_files(script->rig, REGISTRAR, TD_APP_JSON, REGISTRAR_JSON, "main.lua", REGISTRAR_LUA);
    script->rig->stage->log_text.length = 0;
    return 0;
}

static int finish(lua_State *L)
{
    struct td_script *script = td_script_of(L);
    td_script_close_streams(script);
    rig_free(td_script_rig(L));
    script->rig = NULL;
    return 0;
}

static int restart(lua_State *L)
{
    rig_restart(td_script_rig(L));
    return 0;
}

/* Returns nothing, or why it was refused. */
static int change(lua_State *L, struct td_change_request request)
{
    struct td_error error = {0};
    if (rig_try(td_script_rig(L), request, &error))
        return 0;
    if (error.line)
        lua_pushfstring(L, "%s:%d: %s", error.file, (int)error.line, error.message);
    else
        lua_pushfstring(L, "%s%s%s", error.file, error.file[0] ? ": " : "", error.message);
    return 1;
}

/* deploy([path]) */
static int deploy(lua_State *L)
{
    const char *own = td_script_of(L)->options->suite->path, *path = luaL_optstring(L, 1, own);
    if (path != own && path[0] != '/')
        path = lua_pushfstring(L, "%s/%s", own, path);
    return change(L, (struct td_change_request){.kind = TD_DEPLOY_PATH, .path = path});
}

/* set_params(app, json) */
static int set_params(lua_State *L)
{
    return change(L, (struct td_change_request){
                         .kind = TD_SET_PARAMS, .name = luaL_checkstring(L, 1), .body = td_script_text(L, 2)});
}

/* put_user(name, password, role...) */
static int put_user(lua_State *L)
{
    struct rig *rig = td_script_rig(L);
    size_t count = (size_t)lua_gettop(L) - 2;
    const char **roles = stage_allocate(rig->stage, (count + 1) * sizeof *roles);
    for (size_t i = 0; i < count; i++)
        roles[i] = luaL_checkstring(L, (int)i + 3);
    struct td_error error = {0};
    struct td_user_options user = {
        .name = td_script_text(L, 1), .password = td_script_text(L, 2), .roles = roles, .role_count = count};
    if (!td_users_put(rig->node->users, &user, NULL, &error))
        td_lua_raise(L, "cannot add the user %s: %s", user.name.data, error.message);
    return 0;
}

static int now(lua_State *L)
{
    struct rig *rig = td_script_of(L)->rig;
    lua_pushinteger(L, rig ? (lua_Integer)stage_now(rig->stage) : 0);
    return 1;
}

/* step(limit): does the next thing that happens up to that time. */
static int step(lua_State *L)
{
    struct rig *rig = td_script_rig(L);
    td_sim_step(rig->sim, (uint64_t)luaL_checkinteger(L, 1));
    rig_advance(rig, 0);
    return 0;
}

/* What keeps the server from being idle, or nil. */
static int leftovers(lua_State *L)
{
    struct rig *rig = td_script_rig(L);
    lua_pushstring(L, rig_is_idle(rig) ? NULL : rig_leftovers(rig));
    return 1;
}

static int read_log(lua_State *L)
{
    td_slice log = rig_log(td_script_rig(L));
    lua_pushlstring(L, log.data, log.length);
    return 1;
}

static int write_log(lua_State *L)
{
    td_log_about(&td_script_rig(L)->stage->log, (struct td_log_entry){.level = TD_LOG_INFO, .app = "test"}, "%s",
                 luaL_checkstring(L, 1));
    return 0;
}

/* note(from, to, label): a rung of the ladder. */
static int note(lua_State *L)
{
    td_sim_note(td_script_rig(L)->sim, td_script_text(L, 1).data, td_script_text(L, 2).data, td_script_text(L, 3));
    return 0;
}

static void push_and_free(lua_State *L, struct td_buffer *text)
{
    lua_pushlstring(L, text->data, text->length);
    td_buffer_free(text);
}

/* The ladder, and every message in full; nothing if there is no server. */
static int story(lua_State *L)
{
    struct rig *rig = td_script_of(L)->rig;
    if (!rig)
        return 0;
    struct td_buffer ladder = {0}, messages = {0};
    if (td_sim_count_messages(rig->sim))
        td_sim_print_ladder(rig->sim, (td_slice){0}, &ladder);
    push_and_free(L, &ladder);
    stage_print_messages(rig->stage, &messages);
    push_and_free(L, &messages);
    return 2;
}

const luaL_Reg td_script_server_functions[] = {
    {"start", start},
    {"finish", finish},
    {"restart", restart},
    {"deploy", deploy},
    {"set_params", set_params},
    {"put_user", put_user},
    {"now", now},
    {"step", step},
    {"leftovers", leftovers},
    {"read_log", read_log},
    {"write_log", write_log},
    {"note", note},
    {"story", story},
    {NULL, NULL},
};
