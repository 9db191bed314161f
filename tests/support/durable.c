#include "support/durable.h"

void use_slow_store(struct td_node_options *options)
{
    td_store_close(options->store);
    options->store = &slow_store_create()->store;
}

struct scene durable_scene(const char *lua)
{
    struct scene scene = {.rig = rig_create(.workers = 3, .configure = use_slow_store)};
    scene.alice = phone_create(scene.rig->stage, "alice");
    scene.bob = phone_create(scene.rig->stage, "bob");
    scene.carol = phone_create(scene.rig->stage, "carol");
    if (lua)
        deploy_with(&scene, "service", DURABLE, lua);
    return scene;
}

void deploy_with(const struct scene *scene, const char *name, const char *settings, const char *lua)
{
    struct stage *stage = scene->rig->stage;
    rig_deploy_files(scene->rig, name, "app.json", stage_text(stage, "{%s}", settings), "main.lua",
                     stage_text(stage,
                                "local app, sync = require 'tandem', require 'tandem.sync' "
                                "local ALICE, BOB, CAROL = '%s', '%s', '%s' %s",
                                scene->alice->contact, scene->bob->contact, scene->carol->contact, lua));
}

struct slow_store *store_of(const struct scene *scene)
{
    return TD_OWNER(scene->rig->options.store, struct slow_store, store);
}

void release_commits(const struct scene *scene)
{
    while (store_of(scene)->held) {
        slow_store_release(store_of(scene));
        rig_advance(scene->rig, 0);
    }
}

void crash(const struct scene *scene, uint64_t downtime)
{
    struct slow_store *store = store_of(scene);
    scene->rig->expects_errors |= store->held || store->fails;
    store->fails = true;
    store->holds = false;
    slow_store_release(store);
    rig_stop(scene->rig);
    store->fails = false;
    td_sim_advance(scene->rig->sim, downtime);
    rig_start(scene->rig);
}

static bool count_record(void *count, td_slice key, td_slice value, struct td_error *error)
{
    (void)key;
    (void)value;
    (void)error;
    ++*(size_t *)count;
    return true;
}

size_t count_records(const struct scene *scene, const char *collection)
{
    size_t count = 0;
    stage_require(scene->rig->stage, td_store_scan(scene->rig->options.store, collection, count_record, &count, NULL));
    return count;
}

void durable_finish_at(const struct scene *scene, struct place place)
{
    static const char *const collections[] = {"calls", "heads/service/0", "data/service/0", "keyed_data/service/0",
                                              "sip_data/service/0"};
    for (unsigned i = 0; i < 100 && !rig_is_idle(scene->rig); i++)
        rig_advance(scene->rig, SECONDS(50));
    for (size_t i = 0; i < TD_COUNT(collections); i++)
        if (count_records(scene, collections[i]))
            stage_fail(scene->rig->stage, place, "records are left in \"%s\"", collections[i]);
    rig_finish_at(scene->rig, place);
}
