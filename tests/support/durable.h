/* A scene (support/scene.h) whose apps are durable, on a store that a test can hold up, fail and look into. */
#ifndef TESTS_SUPPORT_DURABLE_H
#define TESTS_SUPPORT_DURABLE_H

#include "support/browser.h"
#include "support/calling.h"
#include "support/slow_store.h"

/* The `configure` of such a rig. */
void use_slow_store(struct td_node_options *options);

/* The app is named "service". With NULL there is none yet. */
struct scene durable_scene(const char *lua);

/* A further app, or a new version. `settings` are members of app.json, such as "\"durable\": true". */
#define DURABLE "\"durable\": true"
void deploy_with(const struct scene *scene, const char *name, const char *settings, const char *lua);

struct slow_store *store_of(const struct scene *scene);

/* Ends the commits that are held, and those that follow from them. */
void release_commits(const struct scene *scene);

/* The node dies, with all that the store has not taken yet, and starts again so many milliseconds later. */
void crash(const struct scene *scene, uint64_t downtime);

size_t count_records(const struct scene *scene, const char *collection);

/* rig_finish, which also fails if a call, or a session of "service", is left in the store. */
#define durable_finish(scene) durable_finish_at(scene, HERE)
void durable_finish_at(const struct scene *scene, struct place place);

#endif
