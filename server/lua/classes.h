/* Every class of handle, and what their files share. */
#ifndef TD_LUA_CLASSES_H
#define TD_LUA_CLASSES_H

#include "lua/handle.h"
#include "tandem/message.h"

extern const struct td_lua_class td_lua_message, td_lua_attempt, td_lua_session, td_lua_app_session, td_lua_object,
    td_lua_timer, td_lua_event, td_lua_uri, td_lua_address, td_lua_contact, td_lua_endpoint, td_lua_credentials,
    td_lua_part, td_lua_dns_record, td_lua_http_request;

/* The methods of a message that are commands: reply, proxy and the like. */
extern const luaL_Reg td_lua_message_commands[];

/* A getter for td_fields: a table by lower-case name, where a parameter without a value is true. */
void td_lua_get_params(lua_State *L, void *fields);

/* Raises if there is no list. */
void td_lua_push_sessions(lua_State *L, td_session **sessions, size_t count);

/* `session.request` is both the pending request, or nil, and a method. So calling a message or nil can be that method.
 * This is the __call of messages, and td_lua_let_nil_request gives nil one. */
int td_lua_call_as_request(lua_State *L);
void td_lua_let_nil_request(lua_State *L);

#endif
