/* Reading what apps give where SIP wants a URI, an address, parameters or targets. */
#ifndef TD_LUA_SYNTAX_H
#define TD_LUA_SYNTAX_H

#include "lua/options.h"

struct td_lua_targets {
    const td_target *items;
    size_t count;
    td_slice address; /* if one address was given, and not a bare URI: all of it */
};

td_lua_reader td_lua_read_address;        /* td_slice; "user@domain" is a SIP URI, here and below */
td_lua_reader td_lua_read_uri;            /* td_slice; an address or a contact stands for its URI */
td_lua_reader td_lua_read_param_text;     /* td_slice, as ";a=1;b", from that or a table */
td_lua_reader td_lua_read_uri_param_text; /* the same, with the escapes of a URI in place of quotes */
td_lua_reader td_lua_read_targets;        /* struct td_lua_targets */

#endif
