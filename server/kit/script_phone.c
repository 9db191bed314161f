/* The part of the module "core" that drives kit/phone.h. A phone and a dialog are light userdata; a message is a table
 * of its fields, with the `packet`. Options are those of struct message_options. */
#include "kit/script.h"

static void *pointer_at(lua_State *L, int index)
{
    luaL_checktype(L, index, LUA_TLIGHTUSERDATA);
    return lua_touserdata(L, index);
}

static void set_number(lua_State *L, const char *key, lua_Integer number)
{
    lua_pushinteger(L, number);
    lua_setfield(L, -2, key);
}

static uint32_t number_field(lua_State *L, int index, const char *key)
{
    lua_getfield(L, index, key);
    uint32_t number = (uint32_t)lua_tointeger(L, -1);
    lua_pop(L, 1);
    return number;
}

static td_slice uri_in(const struct td_packet *packet, enum td_header_id id)
{
    struct td_uri uri;
    return td_packet_address(packet, id, NULL, &uri) ? uri.text : td_packet_value(packet, id);
}

static int push_message(lua_State *L, const struct td_packet *packet)
{
    if (!packet)
        return 0;
    lua_newtable(L);
    lua_pushlightuserdata(L, (void *)packet);
    lua_setfield(L, -2, "packet");
    td_script_set(L, "method", packet->method_name);
    if (packet->status)
        set_number(L, "status", packet->status);
    td_script_set(L, packet->status ? "reason" : "uri", packet->status ? packet->reason : packet->uri.text);
    td_script_set(L, "from", uri_in(packet, TD_H_FROM));
    td_script_set(L, "to", uri_in(packet, TD_H_TO));
    td_script_set(L, "from_tag", packet->from_tag);
    td_script_set(L, "to_tag", packet->to_tag);
    td_script_set(L, "call_id", packet->call_id);
    td_script_set(L, "branch", packet->via.branch);
    set_number(L, "cseq", packet->cseq);
    td_script_set(L, "content_type", td_packet_value(packet, TD_H_CONTENT_TYPE));
    if (packet->body.length)
        td_script_set(L, "body", packet->body);
    if (packet->fault)
        td_script_set(L, "fault", td_slice_of(packet->fault_reason));
    return 1;
}

static struct message_options read_options(lua_State *L, int index)
{
    td_slice body = td_script_field(L, index, "body");
    return (struct message_options){.method = td_script_field(L, index, "method").data,
                                    .uri = td_script_field(L, index, "uri").data,
                                    .status = number_field(L, index, "status"),
                                    .lines = td_script_field(L, index, "lines").data,
                                    .body = body.data,
                                    .body_length = body.length,
                                    .content_type = td_script_field(L, index, "content_type").data,
                                    .from = td_script_field(L, index, "from").data,
                                    .cseq = number_field(L, index, "cseq"),
                                    .reason = td_script_field(L, index, "reason").data,
                                    .tag = td_script_field(L, index, "tag").data};
}

/* phone{name, domain, label, transport, handshake}: the phone, its contact and its IP address. */
static int create(lua_State *L)
{
    struct stage *stage = td_script_rig(L)->stage;
    unsigned number = stage->phone_count + 1;
    struct phone *phone =
        phone_create(stage, td_script_field(L, 1, "name").data, .domain = td_script_field(L, 1, "domain").data,
                     .label = td_script_field(L, 1, "label").data,
                     .transport = td_transport_parse(td_script_field(L, 1, "transport")),
                     .ip = stage_text(stage, "198.51.%u.%u", 100 + number / 256, number % 256),
                     .handshake = td_script_field(L, 1, "handshake").data);
    lua_pushlightuserdata(L, phone);
    lua_pushstring(L, phone->contact);
    lua_pushstring(L, phone->options.ip);
    return 3;
}

static const char *call_id_for_next_worker(struct td_script *script)
{
    struct stage *stage = script->rig->stage;
    const struct td_loops *loops = td_sim_loops(stage->sim);
    for (unsigned worker = td_script_next_worker(script);;) {
        const char *call_id = stage_text(stage, "call-%u", ++stage->serial);
        if (td_loops_owner(loops, td_call_hash(loops, td_slice_of(call_id)))->index == worker)
            return call_id;
    }
}

/* request(phone, options) */
static int request(lua_State *L)
{
    struct message_options options = read_options(L, 2);
    options.call_id = call_id_for_next_worker(td_script_of(L));
    return push_message(L, phone_request(pointer_at(L, 1), options));
}

/* respond(phone, packet, options) */
static int reply(lua_State *L)
{
    return push_message(L, phone_respond(pointer_at(L, 1), pointer_at(L, 2), read_options(L, 3)));
}

/* cancel(phone, packet) */
static int cancel(lua_State *L)
{
    return push_message(L, send_cancel(pointer_at(L, 1), pointer_at(L, 2)));
}

/* authorize(phone, challenge, password) */
static int authorize(lua_State *L)
{
    struct phone *phone = pointer_at(L, 1);
    phone->options.password = td_script_text(L, 3).data;
    return push_message(L, send_credentials(phone, pointer_at(L, 2)));
}

/* dialog(phone, packet) */
static int find_dialog(lua_State *L)
{
    lua_pushlightuserdata(L, dialog_of(pointer_at(L, 1), pointer_at(L, 2)));
    return 1;
}

/* request_in(dialog, options) */
static int request_in(lua_State *L)
{
    return push_message(L, dialog_request(pointer_at(L, 1), read_options(L, 2)));
}

/* take(phone): its next message, or nil. */
static int take(lua_State *L)
{
    return push_message(L, phone_take(pointer_at(L, 1)));
}

/* headers(packet, name) */
static int list_headers(lua_State *L)
{
    const struct td_packet *packet = pointer_at(L, 1);
    td_slice name = td_slice_of(luaL_checkstring(L, 2));
    lua_newtable(L);
    for (const struct td_header *header = NULL; (header = td_packet_find(packet, name, header));) {
        td_slice value = td_header_value(packet, header);
        lua_pushlstring(L, value.data, value.length);
        lua_rawseti(L, -2, luaL_len(L, -2) + 1);
    }
    return 1;
}

static int disconnect(lua_State *L)
{
    const struct phone *phone = pointer_at(L, 1);
    td_endpoint_disconnect(phone->endpoint);
    stage_advance(phone->stage, 0);
    return 0;
}

const luaL_Reg td_script_phone_functions[] = {
    {"phone", create},
    {"request", request},
    {"respond", reply},
    {"cancel", cancel},
    {"authorize", authorize},
    {"dialog", find_dialog},
    {"request_in", request_in},
    {"take", take},
    {"headers", list_headers},
    {"disconnect", disconnect},
    {NULL, NULL},
};
