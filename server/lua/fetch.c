#include "lua/fetch.h"

#include "lua/modules.h"
#include "tandem/fetch.h"

/* Where a response's handle keeps its JSON, so that it is decoded once. */
enum { JSON_SLOT = 1 };

struct request {
    td_fetch_options options;
    td_slice json;
};

static void read_json(lua_State *L, int index, const char *name, void *out)
{
    (void)name;
    *(td_slice *)out = td_lua_keep_text(L, td_lua_encode_json(L, index));
}

const struct td_lua_option td_lua_fetch_options[] = {
    {"method", td_lua_read_text, offsetof(struct request, options.method)},
    {"headers", td_lua_read_headers, offsetof(struct request, options.headers)},
    {"body", td_lua_read_text, offsetof(struct request, options.body)},
    {"json", read_json, offsetof(struct request, json)},
    {"timeout", td_lua_read_seconds, offsetof(struct request, options.timeout)},
    {0},
};

/* A getter has its handle at index 1. */
static void get_json(lua_State *L, void *text)
{
    if (lua_getiuservalue(L, 1, JSON_SLOT) != LUA_TNIL || !((td_slice *)text)->data)
        return;
    td_lua_decode_json(L, *(td_slice *)text, true);
    lua_pushvalue(L, -1);
    lua_setiuservalue(L, 1, JSON_SLOT);
}

static void get_ok(lua_State *L, void *status)
{
    lua_pushboolean(L, *(unsigned *)status / 100 == 2);
}

static int header(lua_State *L)
{
    const td_fetch_result *result = td_lua_check_handle(L, 1, &td_lua_fetch_response);
    const td_field *field = td_fields_find(result->headers, td_lua_check_text(L, 2, "the header's name"));
    td_lua_push_text(L, field ? field->value : (td_slice){0});
    return 1;
}

static int headers(lua_State *L)
{
    const td_fetch_result *result = td_lua_check_handle(L, 1, &td_lua_fetch_response);
    td_slice name = td_lua_check_text(L, 2, "the header's name");
    lua_newtable(L);
    for (size_t i = 0; i < result->headers.count; i++) {
        if (td_slice_equal_fold(result->headers.items[i].name, name)) {
            td_lua_push_text(L, result->headers.items[i].value);
            lua_rawseti(L, -2, (lua_Integer)lua_rawlen(L, -2) + 1);
        }
    }
    return 1;
}

static const struct td_lua_field response_fields[] = {
    {"status", td_lua_get_unsigned, offsetof(td_fetch_result, status)},
    {"ok", get_ok, offsetof(td_fetch_result, status)},
    {"url", td_lua_get_slice, offsetof(td_fetch_result, url)},
    {"body", td_lua_get_slice, offsetof(td_fetch_result, body)},
    {"json", get_json, offsetof(td_fetch_result, json)},
    {0},
};

const struct td_lua_class td_lua_fetch_response = {
    .name = "web response",
    .fields = response_fields,
    .methods = (const luaL_Reg[]){{"header", header}, {"headers", headers}, {NULL, NULL}},
    .slot_count = JSON_SLOT,
};

static int return_response(lua_State *L, int status, lua_KContext context)
{
    (void)status;
    const td_fetch_result *result = td_lua_awaited(context);
    td_lua_push_handle(L, &td_lua_fetch_response, result->error ? NULL : result);
    if (!result->error)
        return 1;
    lua_pushstring(L, result->error);
    return 2;
}

/* Of two Content-Types the later counts, so the app's own wins. */
static void send_as_json(lua_State *L, td_fetch_options *options, td_slice json)
{
    if (options->body.data)
        td_lua_raise(L, "a request has a body or JSON, not both");
    td_field *items = td_lua_scratch(L, options->headers.count + 1, sizeof *items);
    items[0] = (td_field){TD_S("Content-Type"), TD_S("application/json")};
    for (size_t i = 0; i < options->headers.count; i++)
        items[i + 1] = options->headers.items[i];
    options->headers = (td_fields){items, options->headers.count + 1};
    options->body = json;
}

int td_lua_fetch(lua_State *L)
{
    struct request request = {0};
    lua_settop(L, 2);
    td_slice url = td_lua_check_text(L, 1, "the URL");
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    td_lua_read_options(L, 2, td_lua_fetch_options, &request);
    if (request.json.data)
        send_as_json(L, &request.options, request.json);
    const td_fetch_result *result = td_fetch(fiber->activity, url, &request.options, td_lua_resume, fiber);
    td_lua_done(L, result);
    return td_lua_park(L, return_response, result);
}
