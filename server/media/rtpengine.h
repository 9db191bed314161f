/* One worker's client of rtpengine, by the ng protocol: a cookie and a bencoded dictionary in a datagram, repeated
 * until the reply with that cookie comes. Only the worker may call. */
#ifndef TD_MEDIA_RTPENGINE_H
#define TD_MEDIA_RTPENGINE_H

#include "transport/network.h"

enum {
    TD_RTPENGINE_COMMAND_LIMIT = 4096, /* in flight on one worker */

    /* Milliseconds. */
    TD_RTPENGINE_FIRST_RETRY = 200,    /* each further wait is twice as long */
    TD_RTPENGINE_TIME_LIMIT = 4000,    /* for an offer or an answer */
    TD_RTPENGINE_OPTIONAL_LIMIT = 500, /* for one that the call can do without */
    TD_RTPENGINE_DELETE_LIMIT = 16000,
    TD_RTPENGINE_WATCH_INTERVAL = 1000,
};

struct td_rtpengine;

/* A description on its way from one party to the other. */
struct td_rtpengine_command {
    td_slice call;
    const char *offerer, *answerer; /* their tags */
    td_slice description;
    bool is_answer;
    bool is_for_browser;
    td_slice protocol; /* that an offer's receiver speaks; absent for the sender's */
    bool is_optional;

    /* Called once, in a later task. `description` is the one to pass on, and absent after a failure. `refusal` is then
     * the relay's reason, or absent if it has not answered. Both are valid during the call. */
    void (*done)(void *context, td_slice description, td_slice refusal);
    void *context;
};

/* What one client learns of rtpengine's silence, all know that have the same `first`, which is NULL for the first
 * itself. NULL without memory. */
struct td_rtpengine *td_rtpengine_create(struct td_network *network, const struct td_address *address,
                                         struct td_rtpengine *first);

/* Pings from now on, so that it takes no call to find out that rtpengine is silent, or is back. */
void td_rtpengine_watch(struct td_rtpengine *rtpengine);

/* False, and `done` is never called, without memory, past the limit, or once it is closed. */
bool td_rtpengine_ask(struct td_rtpengine *rtpengine, const struct td_rtpengine_command *command);

void td_rtpengine_delete(struct td_rtpengine *rtpengine, td_slice call);

/* False from a command during which no reply at all came, until the next reply. Meanwhile, asking this sends a ping. */
bool td_rtpengine_is_answering(struct td_rtpengine *rtpengine);

/* The first fails every command, and every later one. Both accept NULL. */
void td_rtpengine_close(struct td_rtpengine *rtpengine);
void td_rtpengine_free(struct td_rtpengine *rtpengine);

#endif
