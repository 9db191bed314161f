/* One run of a test file. The module tandem.test is written in Lua, in kit/lua/, on the few functions that the
 * script_*.c files give it as the module "core". Those trust their caller: a test cannot reach them. */
#ifndef TD_KIT_SCRIPT_H
#define TD_KIT_SCRIPT_H

#include "app/bundle.h"
#include "kit/rig.h"
#include "kit/suite.h"
#include "lua/interpreter.h"
#include "sim/services.h"

struct td_script_options {
    const struct td_suite_options *suite;
    const struct td_bundle *files; /* the app's */
    const char *app;               /* its name */
    const char *file;
    size_t number; /* of the test to run, from 1; 0 only lists them */
    unsigned cpu_seconds;
};

/* Appends JSON: {"tests": [{"name", "line"}]}, {"failure"}, or {} for a test that has passed. False if it has left a
 * server behind, as a failure does: only the end of the process frees that. */
bool td_script_run(const struct td_script_options *options, struct td_buffer *outcome);

/* The rest is for the script_*.c files. */

struct td_script {
    struct td_lua_interpreter interpreter; /* enough of one for app.json, which tests share with apps */
    const struct td_script_options *options;
    struct stage_host host;
    struct rig *rig; /* NULL while no test runs */
    unsigned turn;
    struct td_link visits;  /* the browsers' requests */
    struct td_link fetches; /* the app's, until the test takes them */
};

struct td_script *td_script_of(lua_State *L);

/* Raises if no test is running. */
struct rig *td_script_rig(lua_State *L);

/* The worker for the next call or HTTP request. They take turns, so that state in an interpreter shows at once. */
unsigned td_script_next_worker(struct td_script *script);

/* A copy, which the stage owns, of a string on the stack, or of a field of the table there; absent for nil. */
td_slice td_script_text(lua_State *L, int index);
td_slice td_script_field(lua_State *L, int index, const char *key);

/* Sets a field of the table on top of the stack, unless the text is absent. */
void td_script_set(lua_State *L, const char *key, td_slice text);

/* Appends {name, value} to the list on top of the stack. */
void td_script_add_header(lua_State *L, td_slice name, td_slice value);

void td_script_close_streams(struct td_script *script);
td_sim_web_server td_script_note_fetch;

extern const luaL_Reg td_script_server_functions[], td_script_phone_functions[], td_script_http_functions[],
    td_script_fetch_functions[];

#endif
