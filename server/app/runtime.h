/* What runs an app's code: Lua, or the native loader. A runtime registers handlers through tandem/app.h, and reads the
 * app's files there too. It loads and unloads on the registry's thread, never on a worker. */
#ifndef TD_APP_RUNTIME_H
#define TD_APP_RUNTIME_H

#include "base/error.h"
#include "base/log.h"
#include "tandem/app.h"

/* A piece of the app's code that is run once at load. */
struct td_part {
    const char *module; /* that its handlers belong to, those of the files that it requires too */
    const char *source; /* the path of a Lua file that exists; or a C symbol, where NULL is TD_NATIVE_APP's loader */
};

struct td_load {
    const struct td_part *parts; /* to be run in this order */
    size_t part_count;
    const char *library; /* the path of a native app's shared object */
    unsigned api;        /* the version of the Lua API that the app asks for */
    unsigned worker_count;
    size_t memory_limit;     /* bytes */
    uint32_t run_time_limit; /* milliseconds */
    uint64_t wall;           /* now, in milliseconds since 1970 */
    uint64_t seed;           /* random; from the seed on the simulator */
    struct td_log *log;      /* may be NULL; outlives the instance */
};

struct td_runtime {
    /* Runs every part, each after td_app_enter_part. Each handler is registered once, however many interpreters there
     * are. A failure fills in `error`, which comes zeroed; if td_on has refused something, its error is the one
     * reported. Returns the instance, which after a failure may be NULL. `load` lives as long as the app. */
    void *(*load)(td_app *app, const struct td_load *load, struct td_error *error);

    /* An interpreter for steps that run off the workers, and its end. Any thread but a worker, and several at once.
     * NULL in a runtime that needs none. */
    void *(*add_interpreter)(void *instance, struct td_error *error);
    void (*free_interpreter)(void *interpreter);

    /* No activity of the version is left. */
    void (*unload)(void *instance);
};

/* From now on handlers belong to this part's module. */
void td_app_enter_part(td_app *app, const struct td_part *part);

/* The added interpreter that all of this activity's steps have to themselves. NULL if they run on its worker. */
void *td_activity_interpreter(const td_activity *activity);

/* The index, below `worker_count`, of the worker that this activity belongs to. */
unsigned td_activity_worker(const td_activity *activity);

#endif
