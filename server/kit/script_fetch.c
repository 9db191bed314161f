/* The part of the module "core" with which a test plays the web servers that app.fetch asks. */
#include "kit/script.h"

struct asked {
    struct td_link link;
    struct td_sim_fetch *fetch;
    const struct td_fetch *request;
};

void td_script_note_fetch(void *context, struct td_sim_fetch *fetch, const struct td_fetch *request)
{
    struct td_script *script = context;
    struct asked *asked = stage_allocate(script->rig->stage, sizeof *asked);
    *asked = (struct asked){.fetch = fetch, .request = request};
    td_list_append(&script->fetches, &asked->link);
}

/* take_fetch(): the next {handle, method, url, lines, body}, or nil. */
static int take_fetch(lua_State *L)
{
    struct td_link *link = td_list_take_first(&td_script_of(L)->fetches);
    if (!link)
        return 0;
    const struct asked *asked = TD_OWNER(link, struct asked, link);
    lua_newtable(L);
    lua_pushlightuserdata(L, asked->fetch);
    lua_setfield(L, -2, "handle");
    td_script_set(L, "method", td_slice_of(asked->request->method));
    td_script_set(L, "url", td_slice_of(asked->request->url));
    td_script_set(L, "lines", asked->request->lines);
    td_script_set(L, "body", asked->request->body);
    return 1;
}

/* answer_fetch(handle, status, lines, body), once. The status 0 is a failure. */
static int answer_fetch(lua_State *L)
{
    struct td_fetch_response response = {
        .status = (unsigned)luaL_checkinteger(L, 2), .lines = td_script_text(L, 3), .body = td_script_text(L, 4)};
    if (!response.status)
        response.failure = "the server cannot be reached";
    td_sim_answer_fetch(lua_touserdata(L, 1), &response);
    rig_advance(td_script_rig(L), 0);
    return 0;
}

const luaL_Reg td_script_fetch_functions[] = {{"take_fetch", take_fetch}, {"answer_fetch", answer_fetch}, {NULL, NULL}};
