/* tandem.location, and the contacts that it finds. */
#include "tandem/location.h"

#include "lua/classes.h"
#include "lua/modules.h"
#include "lua/syntax.h"
#include "tandem/auth.h"

static void get_uri(lua_State *L, void *text)
{
    td_lua_push_handle(L, &td_lua_uri, td_parse_uri(td_lua_activity(L), *(td_slice *)text));
}

static void get_params(lua_State *L, void *text)
{
    td_slice params = *(td_slice *)text;
    lua_pushliteral(L, "x"); /* a value for them to be the parameters of */
    lua_pushlstring(L, params.data, params.length);
    lua_concat(L, 2);
    td_slice carrier;
    td_lua_read_text(L, lua_gettop(L), "the parameters", &carrier);
    const td_parsed_value *parsed = td_parse_value(td_lua_activity(L), carrier);
    td_lua_done(L, parsed);
    td_lua_get_params(L, &(td_fields){parsed->params.items, parsed->params.count});
}

static void get_expires(lua_State *L, void *seconds)
{
    lua_pushinteger(L, *(uint32_t *)seconds);
}

static void get_text(lua_State *L, void *contact)
{
    td_lua_push_text(L, ((td_contact *)contact)->target.uri);
}

/* What is needed to use it as a target later. */
static void get_target(lua_State *L, void *contact)
{
    lua_newtable(L);
    for (const struct td_lua_option *option = td_lua_target_options; option->name; option++) {
        td_slice text = *(td_slice *)((char *)&((td_contact *)contact)->target + option->offset);
        td_lua_push_text(L, text.length ? text : (td_slice){0});
        lua_setfield(L, -2, option->name);
    }
}

static const struct td_lua_field contact_fields[] = {
    {"uri", get_uri, offsetof(td_contact, target.uri)},
    {"params", get_params, offsetof(td_contact, target.params)},
    {"path", td_lua_get_slice, offsetof(td_contact, target.path)},
    {"flow", td_lua_get_slice, offsetof(td_contact, target.flow)},
    {"q", td_lua_get_double, offsetof(td_contact, q)},
    {"expires", get_expires, offsetof(td_contact, expires)},
    {"instance", td_lua_get_slice, offsetof(td_contact, instance)},
    {"user_agent", td_lua_get_slice, offsetof(td_contact, user_agent)},
    {0},
};

const struct td_lua_class td_lua_contact = {
    .name = "contact", .fields = contact_fields, .get_text = get_text, .get_plain = get_target};

static void read_save_headers(lua_State *L, int index, const char *name, void *out)
{
    td_save_options *options = out;
    td_fields headers;
    td_lua_read_headers(L, index, name, &headers);
    options->headers = headers.items;
    options->header_count = headers.count;
}

const struct td_lua_option td_lua_save_options[] = {
    {"min_expires", td_lua_read_count, offsetof(td_save_options, min_expires)},
    {"max_expires", td_lua_read_count, offsetof(td_save_options, max_expires)},
    {"default_expires", td_lua_read_count, offsetof(td_save_options, default_expires)},
    {"max_contacts", td_lua_read_count, offsetof(td_save_options, max_contacts)},
    {"headers", read_save_headers, 0},
    {0},
};

static int return_saved(lua_State *L, int status, lua_KContext context)
{
    (void)status;
    const td_save_result *result = td_lua_awaited(context);
    bool is_saved = result->status == 200;
    td_lua_push_text(L, is_saved ? result->address : (td_slice){0});
    lua_pushinteger(L, (lua_Integer)(is_saved ? result->contact_count : result->status));
    return 2;
}

static int save(lua_State *L)
{
    td_message *request = td_lua_check_handle(L, 1, &td_lua_message);
    td_save_options options = {0};
    td_lua_read_options(L, 2, td_lua_save_options, &options);
    const td_save_result *result = td_location_save(request, &options, td_lua_resume, td_lua_prepare_wait(L));
    td_lua_done(L, result);
    return td_lua_park(L, return_saved, result);
}

static td_slice check_uri(lua_State *L)
{
    td_slice uri;
    td_lua_read_uri(L, 1, "the URI", &uri);
    return uri;
}

static int lookup(lua_State *L)
{
    size_t count = 0;
    const td_contact *contacts = td_location_lookup(td_lua_activity(L), check_uri(L), &count);
    td_lua_push_handles(L, &td_lua_contact, contacts, count, sizeof *contacts);
    return td_lua_return(L);
}

static int addresses(lua_State *L)
{
    td_slice cursor = {0};
    size_t count = 0;
    if (!lua_isnoneornil(L, 1))
        td_lua_read_text(L, 1, "the cursor", &cursor);
    const td_slice *found = td_location_addresses(td_lua_activity(L), &cursor, &count);
    td_lua_done(L, found);
    lua_createtable(L, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        td_lua_push_text(L, found[i]);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
    td_lua_push_text(L, cursor);
    return 2;
}

static int address_of_record(lua_State *L)
{
    td_lua_push_text(L, td_location_address(td_lua_activity(L), check_uri(L)));
    return td_lua_return(L);
}

static int is_local(lua_State *L)
{
    lua_pushboolean(L, td_location_is_local(td_lua_activity(L), check_uri(L)));
    return td_lua_return(L);
}

static int user_exists(lua_State *L)
{
    lua_pushboolean(L, td_user_exists(td_lua_activity(L), check_uri(L)));
    return td_lua_return(L);
}

const luaL_Reg td_lua_location_functions[] = {
    {"save", save},         {"lookup", lookup},           {"address", address_of_record},
    {"is_local", is_local}, {"user_exists", user_exists}, {"addresses", addresses},
    {NULL, NULL},
};
