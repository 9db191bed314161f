/* URIs, addresses and header values with parameters. */
#include "lua/syntax.h"

#include "lua/classes.h"
#include "lua/data.h"
#include "lua/modules.h"
#include "tandem/location.h"

void td_lua_get_params(lua_State *L, void *fields)
{
    td_fields params = *(td_fields *)fields;
    lua_createtable(L, 0, (int)params.count);
    for (size_t i = params.count; i-- > 0;) { /* so that the first of a name wins */
        td_field param = params.items[i];
        luaL_Buffer name;
        luaL_buffinit(L, &name);
        for (size_t at = 0; at < param.name.length; at++)
            luaL_addchar(&name, td_lower(param.name.data[at]));
        luaL_pushresult(&name);
        td_lua_push_value(L, param.value.data ? TD_STRING(param.value) : TD_BOOLEAN(true));
        lua_rawset(L, -3);
    }
}

/* Changes the td_fields at `out`: true is a parameter without a value, and false removes one. */
static void merge_params(lua_State *L, int index, const char *name, void *out)
{
    td_lua_check_table(L, index, name);
    td_fields former = *(td_fields *)out;
    size_t key_count, count = former.count;
    const td_value *keys = td_lua_push_sorted_keys(L, index, &key_count);
    td_field *items = td_lua_scratch(L, count + key_count, sizeof *items);
    for (size_t i = 0; i < count; i++)
        items[i] = former.items[i];
    for (size_t i = 0; i < key_count; i++) {
        if (keys[i].type != TD_VALUE_STRING)
            td_lua_raise(L, "%s must map each name to a value, or to true", name);
        const td_field *known = td_fields_find((td_fields){items, count}, keys[i].string);
        size_t at = known ? (size_t)(known - items) : count++;
        items[at] = (td_field){.name = td_lua_keep_text(L, keys[i].string)};
        td_lua_push_entry(L, index, keys[i]);
        if (!lua_isboolean(L, -1))
            td_lua_read_text(L, lua_gettop(L), items[at].name.data, &items[at].value);
        else if (!lua_toboolean(L, -1))
            memmove(&items[at], &items[at + 1], (--count - at) * sizeof *items);
        lua_pop(L, 1);
    }
    *(td_fields *)out = (td_fields){items, count};
}

void td_lua_read_param_text(lua_State *L, int index, const char *name, void *out)
{
    if (lua_type(L, index) == LUA_TSTRING) {
        td_lua_read_text(L, index, name, out);
        return;
    }
    td_parsed_value carrier = {.value = TD_S("x")};
    merge_params(L, index, name, &carrier.params);
    td_slice text = td_print_value(td_lua_activity(L), &carrier);
    td_lua_done(L, text.data);
    *(td_slice *)out = (td_slice){text.data + 1, text.length - 1};
}

void td_lua_read_uri_param_text(lua_State *L, int index, const char *name, void *out)
{
    if (lua_type(L, index) == LUA_TSTRING) {
        td_lua_read_text(L, index, name, out);
        return;
    }
    td_parsed_uri carrier = {.scheme = TD_S("sip"), .host = TD_S("x")};
    merge_params(L, index, name, &carrier.params);
    td_slice text = td_print_uri(td_lua_activity(L), &carrier);
    td_lua_done(L, text.data);
    *(td_slice *)out = td_slice_between(text.data + strlen("sip:x"), text.data + text.length);
}

/* "user@domain" has no escapes, as in `req.user`. Spaces and control characters stay, and are refused later. */
static void push_as_uri(lua_State *L, td_slice address, size_t user_length)
{
    luaL_Buffer uri;
    luaL_buffinit(L, &uri);
    luaL_addstring(&uri, "sip:");
    for (size_t i = 0; i < address.length; i++) {
        unsigned char byte = (unsigned char)address.data[i];
        if (i < user_length && (byte >= 0x80 || (byte && strchr("#%[]^`{|}", byte)))) {
            const char *digits = "0123456789ABCDEF";
            luaL_addlstring(&uri, (char[]){'%', digits[byte >> 4], digits[byte & 15]}, 3);
        } else {
            luaL_addchar(&uri, (char)byte);
        }
    }
    luaL_pushresult(&uri);
}

void td_lua_read_address(lua_State *L, int index, const char *name, void *out)
{
    td_slice text = td_lua_check_text(L, index, name);
    size_t user_length = strcspn(text.data, "@:<");
    if (text.data[user_length] == '@' && !memchr(text.data, '<', text.length)) {
        push_as_uri(L, text, user_length);
        lua_replace(L, index);
    }
    td_lua_read_text(L, index, name, out);
}

void td_lua_read_uri(lua_State *L, int index, const char *name, void *out)
{
    td_slice *uri = out;
    if (td_lua_class_of(L, index) == &td_lua_uri) {
        *uri = ((const td_parsed_uri *)td_lua_check_handle(L, index, &td_lua_uri))->text;
        return;
    }
    td_lua_read_address(L, index, name, uri);
    if (memchr(uri->data, '<', uri->length)) {
        const td_parsed_address *address = td_parse_address(td_lua_activity(L), *uri);
        td_lua_done(L, address);
        *uri = address->uri.text;
    }
}

const struct td_lua_option td_lua_target_options[] = {
    {"uri", td_lua_read_uri, offsetof(td_target, uri)},
    {"path", td_lua_read_text, offsetof(td_target, path)},
    {"params", td_lua_read_param_text, offsetof(td_target, params)},
    {"flow", td_lua_read_text, offsetof(td_target, flow)},
    {0},
};

static void read_target(lua_State *L, int index, td_target *target)
{
    const struct td_lua_class *class = td_lua_class_of(L, index);
    if (class == &td_lua_contact)
        *target = ((const td_contact *)td_lua_check_handle(L, index, class))->target;
    else if (lua_istable(L, index) || class == &td_lua_data)
        td_lua_read_options(L, index, td_lua_target_options, target);
    else if (lua_type(L, index) == LUA_TSTRING || class == &td_lua_uri || class == &td_lua_address)
        td_lua_read_uri(L, index, "a target", &target->uri);
    else
        td_lua_raise_type(L, index, "a target", "a URI, a string or a contact");
    if (!target->uri.data)
        td_lua_raise(L, "a target that is a table needs a uri");
}

void td_lua_read_targets(lua_State *L, int index, const char *name, void *out)
{
    struct td_lua_targets *targets = out;
    if (td_lua_is_data(L, index))
        td_lua_reduce_to_plain(L, index);
    bool is_list = lua_istable(L, index) && td_lua_is_list(L, index, &targets->count);
    if (!is_list && lua_istable(L, index) && lua_rawlen(L, index) > 0)
        td_lua_check_list(L, index, name);
    targets->count = is_list ? targets->count : 1;
    td_target *items = td_lua_scratch(L, targets->count, sizeof *items);
    targets->items = items;
    if (!is_list) {
        read_target(L, index, items);
        if (lua_type(L, index) == LUA_TSTRING && strchr(lua_tostring(L, index), '<'))
            td_lua_read_text(L, index, name, &targets->address);
        return;
    }
    for (size_t i = 0; i < targets->count; i++) {
        lua_rawgeti(L, index, (lua_Integer)i + 1);
        read_target(L, lua_gettop(L), &items[i]);
        lua_pop(L, 1);
    }
}

/* False takes the part away. */
static void read_part(lua_State *L, int index, const char *name, void *out)
{
    if (lua_toboolean(L, index))
        td_lua_read_text(L, index, name, out);
    else
        *(td_slice *)out = (td_slice){0};
}

static void read_port(lua_State *L, int index, const char *name, void *out)
{
    uint32_t port = 0;
    if (lua_toboolean(L, index))
        td_lua_read_count(L, index, name, &port);
    *(unsigned *)out = port;
}

const struct td_lua_option td_lua_uri_options[] = {
    {"scheme", td_lua_read_text, offsetof(td_parsed_uri, scheme)},
    {"user", read_part, offsetof(td_parsed_uri, user)},
    {"password", read_part, offsetof(td_parsed_uri, password)},
    {"host", read_part, offsetof(td_parsed_uri, host)},
    {"port", read_port, offsetof(td_parsed_uri, port)},
    {"params", merge_params, offsetof(td_parsed_uri, params)},
    {"headers", merge_params, offsetof(td_parsed_uri, headers)},
    {0},
};

static int return_uri(lua_State *L, td_slice text)
{
    td_lua_done(L, text.data);
    td_lua_push_handle(L, &td_lua_uri, td_parse_uri(td_lua_activity(L), text));
    return td_lua_return(L);
}

static int change_uri(lua_State *L, int index, td_parsed_uri uri)
{
    td_lua_read_options(L, index, td_lua_uri_options, &uri);
    return return_uri(L, td_print_uri(td_lua_activity(L), &uri));
}

static int make_uri(lua_State *L)
{
    if (lua_istable(L, 1) || td_lua_is_data(L, 1))
        return change_uri(L, 1, (td_parsed_uri){.scheme = TD_S("sip")});
    td_slice text;
    td_lua_read_uri(L, 1, "a URI", &text);
    return return_uri(L, text);
}

static int uri_with(lua_State *L)
{
    return change_uri(L, 2, *(const td_parsed_uri *)td_lua_check_handle(L, 1, &td_lua_uri));
}

static int compare_uris(lua_State *L)
{
    bool are_uris = td_lua_class_of(L, 1) == td_lua_class_of(L, 2);
    lua_pushboolean(L, are_uris && td_same_uri(td_lua_check_text(L, 1, "a URI"), td_lua_check_text(L, 2, "a URI")));
    return 1;
}

static void get_port(lua_State *L, void *port)
{
    td_lua_push_value(L, *(unsigned *)port ? TD_INTEGER(*(unsigned *)port) : TD_NIL);
}

static void get_uri_text(lua_State *L, void *uri)
{
    td_lua_push_text(L, ((td_parsed_uri *)uri)->text);
}

static const struct td_lua_field uri_fields[] = {
    {"scheme", td_lua_get_slice, offsetof(td_parsed_uri, scheme)},
    {"user", td_lua_get_slice, offsetof(td_parsed_uri, user)},
    {"password", td_lua_get_slice, offsetof(td_parsed_uri, password)},
    {"host", td_lua_get_slice, offsetof(td_parsed_uri, host)},
    {"port", get_port, offsetof(td_parsed_uri, port)},
    {"params", td_lua_get_params, offsetof(td_parsed_uri, params)},
    {"headers", td_lua_get_params, offsetof(td_parsed_uri, headers)},
    {0},
};

const struct td_lua_class td_lua_uri = {
    .name = "URI",
    .fields = uri_fields,
    .methods = (const luaL_Reg[]){{"with", uri_with}, {NULL, NULL}},
    .metamethods = (const luaL_Reg[]){{"__eq", compare_uris}, {NULL, NULL}},
    .get_text = get_uri_text,
    .get_plain = get_uri_text,
};

static void read_parsed_uri(lua_State *L, int index, const char *name, void *out)
{
    td_slice text;
    td_lua_read_uri(L, index, name, &text);
    const td_parsed_uri *uri = td_parse_uri(td_lua_activity(L), text);
    td_lua_done(L, uri);
    *(td_parsed_uri *)out = *uri;
}

const struct td_lua_option td_lua_address_options[] = {
    {"display_name", read_part, offsetof(td_parsed_address, display_name)},
    {"uri", read_parsed_uri, offsetof(td_parsed_address, uri)},
    {"params", merge_params, offsetof(td_parsed_address, params)},
    {0},
};

static int return_address(lua_State *L, td_slice text)
{
    td_lua_done(L, text.data);
    td_lua_push_handle(L, &td_lua_address, td_parse_address(td_lua_activity(L), text));
    return td_lua_return(L);
}

static int change_address(lua_State *L, int index, td_parsed_address address)
{
    td_lua_read_options(L, index, td_lua_address_options, &address);
    if (!address.uri.scheme.data)
        td_lua_raise(L, "an address needs a uri");
    return return_address(L, td_print_address(td_lua_activity(L), &address));
}

static int make_address(lua_State *L)
{
    td_parsed_address address = {0};
    if (lua_istable(L, 1) || td_lua_is_data(L, 1))
        return change_address(L, 1, address);
    if (td_lua_class_of(L, 1) == &td_lua_uri) { /* as bare text, its parameters would be read as the address's */
        read_parsed_uri(L, 1, "a URI", &address.uri);
        return return_address(L, td_print_address(td_lua_activity(L), &address));
    }
    td_lua_read_address(L, 1, "an address", &address.text);
    return return_address(L, address.text);
}

static int address_with(lua_State *L)
{
    return change_address(L, 2, *(const td_parsed_address *)td_lua_check_handle(L, 1, &td_lua_address));
}

static int compare_addresses(lua_State *L)
{
    if (td_lua_class_of(L, 1) != td_lua_class_of(L, 2))
        return 0;
    const td_parsed_address *left = td_lua_check_handle(L, 1, &td_lua_address);
    const td_parsed_address *right = td_lua_check_handle(L, 2, &td_lua_address);
    lua_pushboolean(L, td_same_uri(left->uri.text, right->uri.text));
    return 1;
}

static void get_uri(lua_State *L, void *uri)
{
    td_lua_push_handle(L, &td_lua_uri, uri);
}

/* Always with angle brackets, so that the text is known for an address wherever it is used. */
static void get_address_text(lua_State *L, void *object)
{
    td_parsed_address *address = object;
    bool has_brackets = memchr(address->text.data, '<', address->text.length);
    td_lua_push_text(L, has_brackets ? address->text : td_print_address(td_lua_activity(L), address));
}

static const struct td_lua_field address_fields[] = {
    {"display_name", td_lua_get_slice, offsetof(td_parsed_address, display_name)},
    {"uri", get_uri, offsetof(td_parsed_address, uri)},
    {"params", td_lua_get_params, offsetof(td_parsed_address, params)},
    {0},
};

const struct td_lua_class td_lua_address = {
    .name = "address",
    .fields = address_fields,
    .methods = (const luaL_Reg[]){{"with", address_with}, {NULL, NULL}},
    .metamethods = (const luaL_Reg[]){{"__eq", compare_addresses}, {NULL, NULL}},
    .get_text = get_address_text,
    .get_plain = get_address_text,
};

static int parse_value(lua_State *L)
{
    td_slice text;
    td_lua_read_text(L, 1, "a header's value", &text);
    const td_parsed_value *parsed = td_parse_value(td_lua_activity(L), text);
    td_lua_done(L, parsed);
    td_lua_push_text(L, parsed->value);
    td_lua_get_params(L, &(td_fields){parsed->params.items, parsed->params.count});
    return 2;
}

static int format_value(lua_State *L)
{
    td_parsed_value parsed = {.value = td_lua_check_text(L, 1, "a header's value")};
    merge_params(L, 2, "the parameters", &parsed.params);
    td_lua_push_text(L, td_print_value(td_lua_activity(L), &parsed));
    return td_lua_return(L);
}

const luaL_Reg td_lua_syntax_functions[] = {
    {"uri", make_uri}, {"address", make_address}, {"parse_value", parse_value}, {"format_value", format_value},
    {NULL, NULL},
};
