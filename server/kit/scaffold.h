/* A new app: the files of kit/template/, and the Lua API's annotations for its author's editor. It blocks. */
#ifndef TD_KIT_SCAFFOLD_H
#define TD_KIT_SCAFFOLD_H

#include "base/json.h"

/* Writes into a folder that is missing or empty, and whose name is the app's. Returns {"name", "path", "files"}, which
 * leaves the annotations out; or NULL. It overwrites nothing. */
json_t *td_scaffold_write(const char *path, struct td_error *error);

#endif
