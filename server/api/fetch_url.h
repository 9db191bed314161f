/* The URLs that a fetch may go to. Any thread. */
#ifndef TD_API_FETCH_URL_H
#define TD_API_FETCH_URL_H

#include "base/buffer.h"

enum { TD_FETCH_URL_LIMIT = 8192 };

struct td_fetch_url {
    struct td_buffer text;
    struct td_buffer origin; /* "https://host:port": it has no secret, so messages may name it */
};

/* Reads a URL, relative to `base` unless that is NULL, into a zeroed struct. Returns what is wrong with it, or NULL. */
const char *td_fetch_url_parse(struct td_fetch_url *url, const char *base, td_slice text);

void td_fetch_url_free(struct td_fetch_url *url);

#endif
