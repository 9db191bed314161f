/* The part of the module "core" that carries HTTP requests to the gateway, as the HTTP server does. A visit is light
 * userdata, and lives as long as the stage. Headers are a list of {name, value}. */
#include "kit/script.h"

#include "base/feed.h"

struct visit {
    struct td_link link;
    struct stage *stage;
    struct td_web_request request;
    struct td_http_answer answer; /* a copy; its status is 0 until it has come */
    struct td_feed *feed;
};

static td_slice keep(struct stage *stage, td_slice bytes)
{
    return bytes.length
               ? (td_slice){memcpy(stage_allocate(stage, bytes.length), bytes.data, bytes.length), bytes.length}
               : (td_slice){0};
}

static void note_answer(struct td_web_request *request, const struct td_http_answer *answer)
{
    struct visit *visit = request->context;
    size_t count = answer->headers.count;
    td_field *headers = stage_allocate(visit->stage, (count + 1) * sizeof *headers);
    for (size_t i = 0; i < count; i++)
        headers[i] = (td_field){keep(visit->stage, answer->headers.items[i].name),
                                keep(visit->stage, answer->headers.items[i].value)};
    if (answer->content_type)
        headers[count++] = (td_field){TD_S("Content-Type"), keep(visit->stage, td_slice_of(answer->content_type))};
    visit->answer = (struct td_http_answer){
        .status = answer->status, .headers = {headers, count}, .body = keep(visit->stage, answer->body)};
    if (answer->feed)
        visit->feed = td_feed_retain(answer->feed);
}

static td_fields read_headers(lua_State *L, int index)
{
    size_t count = (size_t)luaL_len(L, index);
    td_field *headers = stage_allocate(td_script_rig(L)->stage, (count + 1) * sizeof *headers);
    for (size_t i = 0; i < count; i++) {
        lua_rawgeti(L, index, (lua_Integer)i + 1);
        headers[i] = (td_field){td_script_field(L, -1, "name"), td_script_field(L, -1, "value")};
        lua_pop(L, 1);
    }
    return (td_fields){headers, count};
}

/* visit(method, path, query, headers, body, ip) */
static int begin_visit(lua_State *L)
{
    struct td_script *script = td_script_of(L);
    struct rig *rig = td_script_rig(L);
    struct visit *visit = stage_allocate(rig->stage, sizeof *visit);
    visit->stage = rig->stage;
    visit->request = (struct td_web_request){.method = td_script_text(L, 1),
                                             .path = td_script_text(L, 2),
                                             .query = td_script_text(L, 3),
                                             .headers = read_headers(L, 4),
                                             .body = td_script_text(L, 5),
                                             .arena = &rig->stage->arena,
                                             .respond = note_answer,
                                             .context = visit};
    td_address_parse(td_script_text(L, 6), 0, &visit->request.client);
    td_list_append(&script->visits, &visit->link);
    rig->gateway.turn = td_script_next_worker(script);
    td_gateway_serve(&rig->gateway, &visit->request);
    rig_advance(rig, 0);
    lua_pushlightuserdata(L, visit);
    return 1;
}

/* answer(visit): {status, headers, body, is_stream}, or nil until it has come. */
static int read_answer(lua_State *L)
{
    const struct visit *visit = lua_touserdata(L, 1);
    const struct td_http_answer *answer = &visit->answer;
    if (!answer->status)
        return 0;
    lua_newtable(L);
    lua_pushinteger(L, answer->status);
    lua_setfield(L, -2, "status");
    lua_pushboolean(L, visit->feed != NULL);
    lua_setfield(L, -2, "is_stream");
    td_script_set(L, "body", answer->body);
    lua_newtable(L);
    for (size_t i = 0; i < answer->headers.count; i++)
        td_script_add_header(L, answer->headers.items[i].name, answer->headers.items[i].value);
    lua_setfield(L, -2, "headers");
    return 1;
}

/* read_stream(visit): what has come, and whether more may. */
static int read_stream(lua_State *L)
{
    const struct visit *visit = lua_touserdata(L, 1);
    struct td_buffer text = {0};
    bool is_open = td_feed_take(visit->feed, &text);
    lua_pushlstring(L, text.data, text.length);
    td_buffer_free(&text);
    lua_pushboolean(L, is_open);
    return 2;
}

static int close_stream(lua_State *L)
{
    const struct visit *visit = lua_touserdata(L, 1);
    td_feed_close(visit->feed);
    stage_advance(visit->stage, 0);
    return 0;
}

void td_script_close_streams(struct td_script *script)
{
    for (struct td_link *link; (link = td_list_take_first(&script->visits));)
        td_feed_end(TD_OWNER(link, struct visit, link)->feed);
}

const luaL_Reg td_script_http_functions[] = {
    {"visit", begin_visit}, {"answer", read_answer}, {"read_stream", read_stream}, {"close_stream", close_stream},
    {NULL, NULL},
};
