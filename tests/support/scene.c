#include "support/scene.h"

void scene_deploy(const struct scene *scene, const char *name, const char *lua)
{
    rig_deploy(scene->rig, name,
               stage_text(scene->rig->stage,
                          "local app, location = require 'tandem', require 'tandem.location' "
                          "local ALICE, BOB, CAROL = '%s', '%s', '%s' %s",
                          scene->alice->contact, scene->bob->contact, scene->carol->contact, lua));
}

struct scene scene_create(const char *lua)
{
    struct scene scene = {.rig = rig_create(.workers = 3)};
    scene.alice = phone_create(scene.rig->stage, "alice");
    scene.bob = phone_create(scene.rig->stage, "bob");
    scene.carol = phone_create(scene.rig->stage, "carol");
    if (lua)
        scene_deploy(&scene, "service", lua);
    return scene;
}
