/* The types that every part of the public C API shares. */
#ifndef TANDEM_TYPES_H
#define TANDEM_TYPES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Grows when the API does. A server loads native apps built against its own version or an older one. */
#define TD_API_VERSION 1

/* Marks the functions that the server exports to native apps. */
#define TD_API __attribute__((visibility("default")))
#define TD_PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Bytes that someone else owns. They need not end in NUL and may contain it. No data means "absent". */
typedef struct td_slice {
    const char *data;
    size_t length;
} td_slice;

#define TD_S(literal) ((td_slice){"" literal, sizeof(literal) - 1})

/* The arguments for a "%.*s" conversion. */
#define TD_SLICE_ARGS(slice) (int)(slice).length, (slice).data ? (slice).data : ""

static inline td_slice td_slice_of(const char *text)
{
    return (td_slice){text, text ? strlen(text) : 0};
}

/* One version of a deployed app. */
typedef struct td_app td_app;

/* One run of a handler, across all its waits. Every handle and slice that the API gives to an activity stays
 * valid until the activity ends, and no longer. */
typedef struct td_activity td_activity;

/* An activity's view of a SIP request or response. */
typedef struct td_message td_message;

/* A SIP session: one dialog, or a request that makes none. */
typedef struct td_session td_session;

/* An application session: the SIP sessions, timers and data that belong together. */
typedef struct td_app_session td_app_session;

/* A shared object: data that exists once per app and key. */
typedef struct td_object td_object;

/* Where an activity goes on after a wait. It is called after the step that began the wait has returned. */
typedef void td_continuation(td_activity *activity, void *context);

#endif
