/* The streams of /events, and the recent samples that a new one begins with. The controlling thread only, unless a
 * comment says otherwise. */
#ifndef TD_HTTP_ADMIN_EVENTS_H
#define TD_HTTP_ADMIN_EVENTS_H

#include "http/admin/access.h"

enum { TD_EVENT_STREAM_LIMIT = 64, TD_SAMPLE_HISTORY_LIMIT = 300 }; /* the first is for each role */

/* NULL without memory. */
struct td_events *td_events_create(struct td_access *access);

/* Ends the streams. Accepts NULL. */
void td_events_free(struct td_events *events);

/* To every stream. Any thread. */
void td_events_send(struct td_events *events, const char *name, td_slice data);

/* Sends a sample and keeps it. It takes the sample over, which may be NULL. */
void td_events_add_sample(struct td_events *events, json_t *sample);

#endif
