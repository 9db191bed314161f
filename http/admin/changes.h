/* The log of who changed what. It is kept in the store, where each record is an entry as JSON, under its id. An entry
 * has nothing of a request's body, since that may be a secret. The controlling thread only. */
#ifndef TD_HTTP_ADMIN_CHANGES_H
#define TD_HTTP_ADMIN_CHANGES_H

#include "http/exchange.h"

enum { TD_CHANGE_LOG_LIMIT = 10000, TD_CHANGE_PATH_LIMIT = 512 }; /* entries; bytes */

struct td_admin;

/* Reads the stored entries. */
struct td_changes *td_changes_create(struct td_admin *admin, struct td_error *error);

/* After the store's last flush. Accepts NULL. */
void td_changes_free(struct td_changes *changes);

/* Makes an entry of the exchange when it gets its response, on whichever thread that is. */
void td_changes_watch(struct td_changes *changes, struct td_http_exchange *exchange);

#endif
