/* tandem.network, and what a message tells of the hop that it came over. */
#include "tandem/network.h"

#include "lua/classes.h"
#include "lua/modules.h"
#include "lua/options.h"

/* In the form that --listen takes. */
static void get_endpoint_text(lua_State *L, void *object)
{
    td_endpoint *endpoint = object;
    bool is_ipv6 = memchr(endpoint->host.data, ':', endpoint->host.length);
    td_lua_push_text(L, endpoint->transport);
    lua_pushstring(L, is_ipv6 ? ":[" : ":");
    td_lua_push_text(L, endpoint->host);
    lua_pushfstring(L, is_ipv6 ? "]:%d" : ":%d", (int)endpoint->port);
    lua_concat(L, 4);
}

static const struct td_lua_field endpoint_fields[] = {
    {"transport", td_lua_get_slice, offsetof(td_endpoint, transport)},
    {"host", td_lua_get_slice, offsetof(td_endpoint, host)},
    {"port", td_lua_get_unsigned, offsetof(td_endpoint, port)},
    {0},
};

const struct td_lua_class td_lua_endpoint = {
    .name = "endpoint", .fields = endpoint_fields, .get_text = get_endpoint_text, .get_plain = td_lua_get_fields};

static const struct td_lua_field credentials_fields[] = {
    {"certificate", td_lua_get_slice, offsetof(td_credentials, certificate)},
    {"certificate_subject", td_lua_get_slice, offsetof(td_credentials, certificate_subject)},
    {"handshake", td_lua_get_params, offsetof(td_credentials, handshake)},
    {0},
};

const struct td_lua_class td_lua_credentials = {
    .name = "set of credentials", .fields = credentials_fields, .get_plain = td_lua_get_fields};

static const struct td_lua_field record_fields[] = {
    {"value", td_lua_get_slice, offsetof(td_lookup_record, value)},
    {"priority", td_lua_get_unsigned, offsetof(td_lookup_record, priority)},
    {"weight", td_lua_get_unsigned, offsetof(td_lookup_record, weight)},
    {"port", td_lua_get_unsigned, offsetof(td_lookup_record, port)},
    {"flags", td_lua_get_slice, offsetof(td_lookup_record, flags)},
    {"service", td_lua_get_slice, offsetof(td_lookup_record, service)},
    {"regexp", td_lua_get_slice, offsetof(td_lookup_record, regexp)},
    {0},
};

const struct td_lua_class td_lua_dns_record = {
    .name = "DNS record", .fields = record_fields, .get_text = td_lua_get_slice, .get_plain = td_lua_get_fields};

_Static_assert(offsetof(td_lookup_record, value) == 0, "a record's text is its value");

static int use_flow(lua_State *L, bool (*use)(td_activity *activity, td_slice flow))
{
    td_slice flow = td_lua_check_text(L, 1, "the flow");
    lua_pushboolean(L, use(td_lua_activity(L), flow));
    return td_lua_return(L);
}

static int is_open(lua_State *L)
{
    return use_flow(L, td_flow_is_open);
}

static int keep_alive(lua_State *L)
{
    return use_flow(L, td_flow_keep_alive);
}

static int close_flow(lua_State *L)
{
    return use_flow(L, td_flow_close);
}

static int watch(lua_State *L)
{
    td_slice flow = td_lua_check_text(L, 1, "the flow");
    td_app_session *app_session = lua_isnoneornil(L, 2) ? NULL : td_lua_check_handle(L, 2, &td_lua_app_session);
    lua_pushboolean(L, td_flow_watch(td_lua_activity(L), flow, app_session));
    return td_lua_return(L);
}

static int return_found(lua_State *L, const td_lookup_result *result, bool wants_records)
{
    if (result->failed) {
        lua_pushnil(L);
        lua_pushliteral(L, "no DNS server answered");
        return 2;
    }
    lua_createtable(L, (int)result->count, 0);
    for (size_t i = 0; i < result->count; i++) {
        if (wants_records)
            td_lua_push_handle(L, &td_lua_dns_record, &result->records[i]);
        else
            td_lua_push_text(L, result->records[i].value);
        lua_rawseti(L, -2, (lua_Integer)i + 1);
    }
    return 1;
}

static int return_records(lua_State *L, int status, lua_KContext result)
{
    (void)status;
    return return_found(L, td_lua_awaited(result), true);
}

static int return_uris(lua_State *L, int status, lua_KContext result)
{
    (void)status;
    return return_found(L, td_lua_awaited(result), false);
}

static int look_up_name(lua_State *L)
{
    td_slice name = td_lua_check_text(L, 1, "the name"), type = td_lua_check_text(L, 2, "the record type");
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    const td_lookup_result *result = td_dns_lookup(fiber->activity, name, type, td_lua_resume, fiber);
    td_lua_done(L, result);
    return td_lua_park(L, return_records, result);
}

static int look_up_number(lua_State *L)
{
    td_slice number = td_lua_check_text(L, 1, "the number");
    td_slice domain = lua_isnoneornil(L, 2) ? (td_slice){0} : td_lua_check_text(L, 2, "the domain");
    struct td_lua_fiber *fiber = td_lua_prepare_wait(L);
    const td_lookup_result *result = td_enum_lookup(fiber->activity, number, domain, td_lua_resume, fiber);
    td_lua_done(L, result);
    return td_lua_park(L, return_uris, result);
}

const luaL_Reg td_lua_network_functions[] = {
    {"is_open", is_open},  {"keep_alive", keep_alive}, {"close", close_flow}, {"watch", watch},
    {"dns", look_up_name}, {"enum", look_up_number},   {NULL, NULL},
};
