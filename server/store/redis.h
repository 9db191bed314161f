/* A connection to Redis, on which every call waits. One thread at a time may use it. After a failure, close it. */
#ifndef TD_STORE_REDIS_H
#define TD_STORE_REDIS_H

#include "store/redis_url.h"

#include <hiredis/hiredis.h>

/* A zeroed one is closed. */
struct td_redis {
    redisContext *context;
    unsigned timeout;
    struct td_redis_place place;
    bool only_reads; /* set before it is opened: a replica will do, if it is following its master */
};

/* Connects to the server, or to the master that the Sentinels name. No step takes more than `timeout` milliseconds, now
 * or later; but td_redis_call adds the time that Redis may need for a large command. */
bool td_redis_open(struct td_redis *redis, const struct td_redis_url *url, unsigned timeout, struct td_error *error);
void td_redis_close(struct td_redis *redis);

/* Arguments as the protocol has them. A zeroed list is empty, and a failed allocation sticks. */
struct td_redis_arguments {
    struct td_buffer bytes;
    size_t count;
};

void td_redis_add(struct td_redis_arguments *arguments, td_slice bytes);
void td_redis_add_number(struct td_redis_arguments *arguments, uint64_t number);
void td_redis_add_all(struct td_redis_arguments *arguments, const struct td_redis_arguments *more);

/* These return a reply for freeReplyObject, or NULL if the connection or the command has failed. The format is that of
 * hiredis. */
redisReply *td_redis_call(struct td_redis *redis, const struct td_redis_arguments *command, struct td_error *error);
redisReply *td_redis_ask(struct td_redis *redis, struct td_error *error, const char *format, ...);

/* The bytes of a string; absent for any other reply. */
static inline td_slice td_redis_bytes(const redisReply *reply)
{
    return reply->type == REDIS_REPLY_STRING ? (td_slice){reply->str, reply->len} : (td_slice){0};
}

#endif
