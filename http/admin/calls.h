/* Counting the calls that a change would end. Each count is a scan of all calls. The controlling thread only. */
#ifndef TD_HTTP_ADMIN_CALLS_H
#define TD_HTTP_ADMIN_CALLS_H

#include "http/admin/forms.h"

/* Each item of the list gets its "calls": the apps, or the versions of one app. They take the list over, and return it;
 * NULL stands for a failed allocation. */
json_t *td_admin_add_calls_of_apps(const struct td_admin *admin, json_t *apps);
json_t *td_admin_add_calls_of_versions(const struct td_admin *admin, const char *app, json_t *versions);

size_t td_admin_count_calls_of_session(const struct td_admin *admin, const td_app_session *app_session);

#endif
