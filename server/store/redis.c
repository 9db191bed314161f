#include "store/redis.h"

#include <errno.h>
#include <stdio.h>

/* What Redis gets through in a millisecond at the least. A commit that is given up while it runs would be sent again
 * and again, and hold Redis up each time. */
enum { ARGUMENTS_PER_MILLISECOND = 40, BYTES_PER_MILLISECOND = 10000, UNCOUNTED_MILLISECONDS = 100 };

void td_redis_add(struct td_redis_arguments *arguments, td_slice bytes)
{
    td_buffer_add_byte(&arguments->bytes, '$');
    td_buffer_add_number(&arguments->bytes, bytes.length);
    td_buffer_add(&arguments->bytes, TD_S("\r\n"));
    td_buffer_add(&arguments->bytes, bytes);
    td_buffer_add(&arguments->bytes, TD_S("\r\n"));
    arguments->count++;
}

void td_redis_add_number(struct td_redis_arguments *arguments, uint64_t number)
{
    char space[24];
    struct td_buffer digits = TD_BUFFER_ON(space);
    td_buffer_add_number(&digits, number);
    td_redis_add(arguments, td_buffer_slice(&digits));
}

void td_redis_add_all(struct td_redis_arguments *arguments, const struct td_redis_arguments *more)
{
    td_buffer_add(&arguments->bytes, td_buffer_slice(&more->bytes));
    arguments->count += more->count;
}

static bool fail(const struct td_redis *redis, const char *what, const char *cause, struct td_error *error)
{
    char space[TD_REDIS_NAME_SIZE + 16];
    struct td_buffer place = TD_BUFFER_ON(space);
    td_redis_place_print(&redis->place, &place);
    return td_fail(error, TD_UNAVAILABLE, "Redis at %s %s: %s", td_buffer_text(&place), what, cause);
}

static redisReply *take_reply(struct td_redis *redis, struct td_error *error)
{
    redisReply *reply = NULL;
    if (redisGetReply(redis->context, (void **)&reply) != REDIS_OK || !reply) {
        bool is_late = redis->context->err == REDIS_ERR_IO && errno == EAGAIN;
        fail(redis, "is away", is_late ? "it does not answer" : redis->context->errstr, error);
        return NULL;
    }
    if (reply->type != REDIS_REPLY_ERROR)
        return reply;
    if (td_slice_starts_with(td_slice_of(reply->str), TD_S("NOAUTH")))
        fail(redis, "wants a password", "put it in the URL, as in redis://:PASSWORD@HOST", error);
    else
        fail(redis, "refuses", reply->str, error);
    freeReplyObject(reply);
    return NULL;
}

static struct timeval span_of(size_t milliseconds)
{
    return (struct timeval){.tv_sec = (time_t)(milliseconds / 1000), .tv_usec = (long)(milliseconds % 1000) * 1000};
}

static redisReply *take_slow_reply(struct td_redis *redis, size_t extra, struct td_error *error)
{
    redisSetTimeout(redis->context, span_of(redis->timeout + extra));
    redisReply *reply = take_reply(redis, error);
    if (reply)
        redisSetTimeout(redis->context, span_of(redis->timeout));
    return reply;
}

redisReply *td_redis_call(struct td_redis *redis, const struct td_redis_arguments *command, struct td_error *error)
{
    char head[32];
    int length = snprintf(head, sizeof head, "*%zu\r\n", command->count);
    size_t extra = command->count / ARGUMENTS_PER_MILLISECOND + command->bytes.length / BYTES_PER_MILLISECOND;
    if (!command->bytes.failed && redisAppendFormattedCommand(redis->context, head, (size_t)length) == REDIS_OK &&
        redisAppendFormattedCommand(redis->context, command->bytes.data, command->bytes.length) == REDIS_OK)
        return extra > UNCOUNTED_MILLISECONDS ? take_slow_reply(redis, extra, error) : take_reply(redis, error);
    td_fail_memory(error);
    return NULL;
}

redisReply *td_redis_ask(struct td_redis *redis, struct td_error *error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int status = redisvAppendCommand(redis->context, format, arguments);
    va_end(arguments);
    if (status == REDIS_OK)
        return take_reply(redis, error);
    td_fail_memory(error);
    return NULL;
}

void td_redis_close(struct td_redis *redis)
{
    redisFree(redis->context);
    redis->context = NULL;
}

static bool connect_to(struct td_redis *redis, const struct td_redis_place *place, unsigned timeout,
                       struct td_error *error)
{
    struct timeval patience = span_of(timeout);
    redis->timeout = timeout;
    redis->place = *place;
    redis->context = redisConnectWithTimeout(place->host, place->port, patience);
    if (!redis->context)
        return td_fail_memory(error);
    return (!redis->context->err && redisSetTimeout(redis->context, patience) == REDIS_OK &&
            redisEnableKeepAlive(redis->context) == REDIS_OK) ||
           fail(redis, "is away", redis->context->errstr, error);
}

static bool discard(redisReply *reply)
{
    bool was_given = reply != NULL;
    freeReplyObject(reply);
    return was_given;
}

/* A server that does not know the command quotes its arguments, so its own words are not passed on. */
static bool log_in(struct td_redis *redis, const struct td_redis_url *url, struct td_error *error)
{
    if (!url->password[0] || discard(url->user[0] ? td_redis_ask(redis, error, "AUTH %s %s", url->user, url->password)
                                                  : td_redis_ask(redis, error, "AUTH %s", url->password)))
        return true;
    return !redis->context->err && fail(redis, "refuses", "the user or the password is wrong, or it has none", error);
}

/* A Sentinel has no password, or that of its servers. */
static bool ask_sentinel(struct td_redis *sentinel, const struct td_redis_url *url, struct td_redis_place *master,
                         struct td_error *error)
{
    if (!discard(td_redis_ask(sentinel, error, "PING")) && (sentinel->context->err || !log_in(sentinel, url, error)))
        return false;
    redisReply *reply = td_redis_ask(sentinel, error, "SENTINEL get-master-addr-by-name %s", url->master);
    if (!reply)
        return false;
    uint64_t port = 0;
    bool is_named = reply->elements == 2 && reply->element[0]->str &&
                    td_slice_to_number(td_redis_bytes(reply->element[1]), UINT16_MAX, &port);
    if (is_named)
        snprintf(master->host, sizeof master->host, "%s", reply->element[0]->str);
    master->port = (uint16_t)port;
    freeReplyObject(reply);
    return is_named || fail(sentinel, "knows no master of this name", url->master, error);
}

static bool check_role(struct td_redis *redis, struct td_error *error)
{
    redisReply *role = td_redis_ask(redis, error, "ROLE");
    if (!role)
        return false;
    bool is_master = role->elements && td_slice_equal(td_redis_bytes(role->element[0]), TD_S("master"));
    bool is_following = role->elements == 5 && td_slice_equal(td_redis_bytes(role->element[3]), TD_S("connected"));
    freeReplyObject(role);
    if (redis->only_reads)
        return is_master || is_following ||
               fail(redis, "may be out of date", "it is a replica that has lost its master, or a Sentinel", error);
    return is_master || fail(redis, "cannot be written to", "it is a replica or a Sentinel", error);
}

static bool open_master(struct td_redis *redis, const struct td_redis_url *url, const struct td_redis_place *place,
                        unsigned timeout, struct td_error *error)
{
    if (connect_to(redis, place, timeout, error) && log_in(redis, url, error) && check_role(redis, error) &&
        (!url->database || discard(td_redis_ask(redis, error, "SELECT %u", url->database))))
        return true;
    td_redis_close(redis);
    return false;
}

bool td_redis_open(struct td_redis *redis, const struct td_redis_url *url, unsigned timeout, struct td_error *error)
{
    if (!url->master[0])
        return open_master(redis, url, &url->places[0], timeout, error);
    for (unsigned i = 0; i < url->place_count; i++) {
        struct td_redis sentinel = {0};
        struct td_redis_place master;
        bool is_named =
            connect_to(&sentinel, &url->places[i], timeout, error) && ask_sentinel(&sentinel, url, &master, error);
        td_redis_close(&sentinel);
        if (is_named && open_master(redis, url, &master, timeout, error))
            return true;
    }
    return false;
}
