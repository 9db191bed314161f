/* JSON merge patches (RFC 7396) on apps' data. What a patch does not name stays as it is, also where JSON has no form
 * for it. The activity's thread only. */
#ifndef TD_HTTP_ADMIN_MERGE_PATCH_H
#define TD_HTTP_ADMIN_MERGE_PATCH_H

#include "base/json.h"
#include "tandem/value.h"

/* The patch is an object. A failure is a refusal, and may leave a part of it applied. */
bool td_merge_patch(td_activity *activity, td_table *table, json_t *patch);

#endif
