/* A whole node on the simulator, with a memory store and the domain example.test:
 *
 *     struct rig *rig = rig_create(.workers = 2);
 *     rig_deploy(rig, "hello", "local app = require 'tandem' ...");
 *     struct phone *alice = phone_create(rig->stage, "alice");
 *     ...
 *     rig_finish(rig);
 */
#ifndef TD_KIT_RIG_H
#define TD_KIT_RIG_H

#include "app/node.h"
#include "http/converged/gateway.h"
#include "kit/phone.h"

struct rig_options {
    unsigned workers; /* 2 by default */
    uint64_t seed;
    const struct td_listeners *listeners; /* by default those of sim/sim.h */
    const char *trusted;                  /* a subnet whose P-Asserted-Identity is believed */
    const char *enum_domain;
    uint32_t call_length_limit;

    /* May change anything else before the node is made. */
    void (*configure)(struct td_node_options *options);
};

struct rig {
    struct stage *stage;
    struct td_sim *sim;
    struct td_node *node;
    struct td_gateway gateway; /* for support/browser.h */
    struct td_node_options options;
    bool expects_errors; /* else rig_finish fails if an error was logged; assert_logged on an error sets it */
    bool is_registry_due;
};

struct rig *rig_create_with(const struct stage_host *host, struct rig_options options);

/* Fails unless, with enough time, every transaction, session, application session and timer goes away. Frees the rig.
 */
#define rig_finish(rig) rig_finish_at(rig, HERE)
void rig_finish_at(struct rig *rig, struct place place);

/* Frees it without that check, for a test that ends in mid-call. */
void rig_free(struct rig *rig);

/* Stops the node and starts a new one on the same store, with the same phones: in one step, or in two. */
void rig_restart(struct rig *rig);
void rig_stop(struct rig *rig);
void rig_start(struct rig *rig);

/* Each fails the test if the change is refused. A relative path starts in the host's folder. */
#define rig_deploy(rig, app, lua) \
    rig_change(rig, (struct td_change_request){.kind = TD_DEPLOY_LUA, .name = (app), .body = td_slice_of(lua)}, HERE)
#define rig_deploy_path(rig, folder)                                                                                 \
    rig_change(rig, (struct td_change_request){.kind = TD_DEPLOY_PATH, .path = (folder), .from_command_line = true}, \
               HERE)
#define rig_set_params(rig, app, json) \
    rig_change(rig, (struct td_change_request){.kind = TD_SET_PARAMS, .name = (app), .body = td_slice_of(json)}, HERE)
#define rig_set_router(rig, json) \
    rig_change(rig, (struct td_change_request){.kind = TD_SET_ROUTER, .body = td_slice_of(json)}, HERE)
void rig_change(struct rig *rig, struct td_change_request request, struct place place);

/* rig_deploy_files(rig, "name", "app.json", "{...}", "main.lua", "..."): an app of several files. */
#define rig_deploy_files(rig, app, ...) rig_deploy_files_at(rig, app, (const char *const[]){__VA_ARGS__, NULL}, HERE)
void rig_deploy_files_at(struct rig *rig, const char *app, const char *const *names_and_texts, struct place place);

/* A change that may be refused. */
bool rig_try(struct rig *rig, struct td_change_request request, struct td_error *error);

/* Adds NAME@example.test, or NAME if that has a domain. `role` may be NULL. */
void rig_add_user(struct rig *rig, const char *name, const char *password, const char *role);

/* rig_user(rig, "alice", .transport = TD_TLS): a phone that has a password, and its user. It has not registered. */
#define rig_user(rig, ...) rig_user_with(rig, (struct phone_options){.name = __VA_ARGS__})
struct phone *rig_user_with(struct rig *rig, struct phone_options options);

void rig_advance(struct rig *rig, uint64_t milliseconds);

/* Whether all that rig_finish waits for is gone; and its counts, as text. */
bool rig_is_idle(struct rig *rig);
const char *rig_leftovers(struct rig *rig);

/* Summed over the workers. */
struct td_container_counts rig_counts(struct rig *rig);
size_t rig_count_app_sessions(struct rig *rig);

/* All that has been logged, and how often it has this text. */
td_slice rig_log(struct rig *rig);
unsigned rig_count_logged(struct rig *rig, const char *text);

#define assert_logged(rig, text) rig_check_log(rig, text, true, HERE)
#define assert_not_logged(rig, text) rig_check_log(rig, text, false, HERE)
void rig_check_log(struct rig *rig, const char *text, bool wanted, struct place place);

#endif
