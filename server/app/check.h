/* Looking at an app or a router file without a server. These block; any thread but a worker. */
#ifndef TD_APP_CHECK_H
#define TD_APP_CHECK_H

#include "app/runtime.h"
#include "base/json.h"

/* Reads an app in any form, a lone app.json, sip.xml or contract, or a router file. An app is loaded, a native one too,
 * but not started. Returns what was understood, with "kind" ("app", "descriptor", "contract" or "router") and
 * "warnings", a list of
 * {"message", "file", "line"} where the last two may be missing; or NULL, with file, line and cause. */
json_t *td_check_path(const char *path, const struct td_runtime *lua, struct td_error *error);

/* Packs the app at `path` as a tar.gz for the admin API, and gives its name: its descriptor's, or else the path's. */
bool td_pack_path(const char *path, struct td_buffer *archive, struct td_buffer *name, struct td_error *error);

#endif
