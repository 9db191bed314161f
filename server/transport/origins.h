/* Which web pages may open a WebSocket (RFC 6454, RFC 7118 §7). Any thread. */
#ifndef TD_TRANSPORT_ORIGINS_H
#define TD_TRANSPORT_ORIGINS_H

#include "base/arena.h"
#include "base/error.h"

/* Checks an operator's list, which ends with NULL, and copies it in the form that browsers send. `origins` is left
 * NULL if the list is NULL or empty. */
bool td_origins_parse(const char *const *texts, struct td_arena *arena, const char ***origins, struct td_error *error);

/* Without a list every page may. So may a client that names no origin: it is no browser, and could name any. */
bool td_origins_allow(const char *const *origins, td_slice origin);

#endif
