/* The start of most call tests: a rig with one Lua app and three phones. In the app, `app` and `location` are there,
 * and ALICE, BOB and CAROL are the phones' contacts. */
#ifndef TESTS_SUPPORT_SCENE_H
#define TESTS_SUPPORT_SCENE_H

#include "support/rig.h"

#define SERVICE "sip:service@" TEST_DOMAIN

struct scene {
    struct rig *rig;
    struct phone *alice, *bob, *carol;
};

/* The app is named "service". With NULL there is none yet. */
struct scene scene_create(const char *lua);

/* A further app, or a new version, with the same preamble. */
void scene_deploy(const struct scene *scene, const char *name, const char *lua);

#endif
