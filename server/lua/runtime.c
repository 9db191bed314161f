#include "lua/runtime.h"

#include "lua/instance.h"
#include "tandem/activity.h"

#include <stdlib.h>

enum { NEWEST_API = 1 };

struct td_lua_interpreter *td_lua_instance_interpreter(struct td_lua_instance *instance, td_activity *activity)
{
    struct td_lua_interpreter *leased = td_activity_interpreter(activity);
    return leased ? leased : instance->interpreters[td_activity_worker(activity)];
}

static void *add_interpreter(void *instance, struct td_error *error)
{
    *error = (struct td_error){0};
    struct td_lua_interpreter *interpreter = td_lua_interpreter_load(instance, false, error);
    if (interpreter)
        interpreter->is_leased = true;
    return interpreter;
}

static void free_interpreter(void *interpreter)
{
    td_lua_interpreter_free(interpreter);
}

static void unload(void *context)
{
    struct td_lua_instance *instance = context;
    for (unsigned worker = 0; worker < instance->load.worker_count; worker++)
        td_lua_interpreter_free(instance->interpreters[worker]);
    td_arena_free(&instance->arena);
    free(instance);
}

static void *load(td_app *app, const struct td_load *options, struct td_error *error)
{
    if (options->api > NEWEST_API) {
        td_fail(error, TD_INVALID, "the app asks for version %u of the Lua API, and this server has version %d",
                options->api, NEWEST_API);
        return NULL;
    }
    struct td_lua_instance *instance =
        calloc(1, sizeof *instance + options->worker_count * sizeof(struct td_lua_interpreter *));
    if (!instance) {
        td_fail_memory(error);
        return NULL;
    }
    instance->app = app;
    instance->load = *options;
    if (!options->memory_limit)
        instance->load.memory_limit = SIZE_MAX >> 8;
    if (!options->run_time_limit)
        instance->load.run_time_limit = UINT32_MAX;
    for (unsigned worker = 0; worker < options->worker_count; worker++) {
        instance->interpreters[worker] = td_lua_interpreter_load(instance, worker == 0, error);
        if (!instance->interpreters[worker]) {
            unload(instance);
            return NULL;
        }
    }
    return instance;
}

const struct td_runtime td_lua_runtime = {
    .load = load, .add_interpreter = add_interpreter, .free_interpreter = free_interpreter, .unload = unload};
