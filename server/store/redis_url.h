/* Where a Redis is. Any thread.
 *
 *     redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]
 *     redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT][,HOST[:PORT]].../MASTER[/DATABASE] */
#ifndef TD_STORE_REDIS_URL_H
#define TD_STORE_REDIS_URL_H

#include "base/buffer.h"
#include "base/error.h"

enum { TD_SENTINEL_LIMIT = 9, TD_REDIS_NAME_SIZE = 256, TD_REDIS_PASSWORD_SIZE = 1025 };

struct td_redis_place {
    char host[TD_REDIS_NAME_SIZE];
    uint16_t port;
};

/* A text that was not given is empty. */
struct td_redis_url {
    struct td_redis_place places[TD_SENTINEL_LIMIT]; /* the server; or, with a `master`, its Sentinels */
    unsigned place_count;
    char master[TD_REDIS_NAME_SIZE];
    char user[TD_REDIS_NAME_SIZE], password[TD_REDIS_PASSWORD_SIZE];
    unsigned database;
};

/* An error quotes nothing of the text, any part of which may be a misplaced password. */
bool td_redis_url_parse(td_slice text, struct td_redis_url *url, struct td_error *error);

/* Without the user and the password. */
void td_redis_url_print(const struct td_redis_url *url, struct td_buffer *out);
void td_redis_place_print(const struct td_redis_place *place, struct td_buffer *out);

#endif
