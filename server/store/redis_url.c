#include "store/redis_url.h"

#define PLAIN "redis://"
#define WITH_SENTINEL "redis+sentinel://"

enum { REDIS_PORT = 6379, SENTINEL_PORT = 26379, DATABASE_LIMIT = 65535 };

/* False if it is too long, or has a NUL or a broken escape. */
static bool unescape(td_slice text, char *out, size_t size)
{
    size_t length = 0;
    for (size_t i = 0; i < text.length; i++) {
        uint64_t byte = (uint8_t)text.data[i];
        if (byte == '%') {
            if (text.length - i < 3 || !td_slice_to_hex((td_slice){text.data + i + 1, 2}, &byte))
                return false;
            i += 2;
        }
        if (!byte || length + 1 == size)
            return false;
        out[length++] = (char)byte;
    }
    out[length] = '\0';
    return true;
}

static bool copy_name(td_slice name, const char *marks, char out[TD_REDIS_NAME_SIZE])
{
    for (size_t i = 0; i < name.length; i++) {
        char letter = td_lower(name.data[i]);
        if ((letter < 'a' || letter > 'z') && (letter < '0' || letter > '9') && (!letter || !strchr(marks, letter)))
            return false;
    }
    return name.length && unescape(name, out, TD_REDIS_NAME_SIZE);
}

static bool read_place(td_slice text, uint64_t port, struct td_redis_place *place)
{
    bool has_brackets = td_slice_starts_with(text, TD_S("["));
    td_slice host = td_slice_cut(&text, has_brackets ? ']' : ':');
    if (has_brackets) {
        host = (td_slice){host.data + 1, host.length - 1};
        if (!text.data || td_slice_cut(&text, ':').length)
            return false;
    }
    if (text.data && (!td_slice_to_number(text, UINT16_MAX, &port) || !port))
        return false;
    place->port = (uint16_t)port;
    return copy_name(host, has_brackets ? ":." : "-._", place->host);
}

static bool read_credentials(td_slice *rest, struct td_redis_url *url, struct td_error *error)
{
    const char *at = memrchr(rest->data, '@', rest->length);
    if (!at)
        return true;
    td_slice password = td_slice_between(rest->data, at), user = td_slice_cut(&password, ':');
    *rest = td_slice_between(at + 1, rest->data + rest->length);
    if (!password.length)
        return td_fail(error, TD_INVALID, "a password for Redis goes behind a colon, as in redis://:PASSWORD@HOST");
    return (unescape(user, url->user, sizeof url->user) && unescape(password, url->password, sizeof url->password)) ||
           td_fail(error, TD_INVALID, "the user or password for Redis is too long, or has a %% that should be %%25");
}

static bool read_places(td_slice list, bool has_sentinels, struct td_redis_url *url, struct td_error *error)
{
    do {
        if (url->place_count == (has_sentinels ? TD_SENTINEL_LIMIT : 1))
            return td_fail(error, TD_INVALID, PLAIN " takes one server, and " WITH_SENTINEL " up to %d Sentinels",
                           TD_SENTINEL_LIMIT);
        if (!read_place(td_slice_cut(&list, ','), has_sentinels ? SENTINEL_PORT : REDIS_PORT,
                        &url->places[url->place_count++]))
            return td_fail(error, TD_INVALID, "the URL of Redis needs a HOST or HOST:PORT, such as 127.0.0.1:6379");
    } while (list.data);
    return true;
}

bool td_redis_url_parse(td_slice text, struct td_redis_url *url, struct td_error *error)
{
    *url = (struct td_redis_url){0};
    bool has_sentinels = td_slice_starts_with_fold(text, TD_S(WITH_SENTINEL));
    if (!has_sentinels && !td_slice_starts_with_fold(text, TD_S(PLAIN)))
        return td_fail(error, TD_INVALID, "the URL of Redis begins with " PLAIN " or " WITH_SENTINEL);
    size_t start = strlen(has_sentinels ? WITH_SENTINEL : PLAIN);
    td_slice rest = {text.data + start, text.length - start};
    if (!read_credentials(&rest, url, error) || !read_places(td_slice_cut(&rest, '/'), has_sentinels, url, error))
        return false;
    if (has_sentinels && (!rest.length || !copy_name(td_slice_cut(&rest, '/'), "-._", url->master)))
        return td_fail(error, TD_INVALID, "the master's name is missing, as in " WITH_SENTINEL "HOST:26379/NAME");
    uint64_t database = 0;
    if (rest.length && !td_slice_to_number(rest, DATABASE_LIMIT, &database))
        return td_fail(error, TD_INVALID, "the URL of Redis may end with the number of a database, and nothing else");
    url->database = (unsigned)database;
    return true;
}

void td_redis_place_print(const struct td_redis_place *place, struct td_buffer *out)
{
    td_buffer_printf(out, strchr(place->host, ':') ? "[%s]:%u" : "%s:%u", place->host, place->port);
}

void td_redis_url_print(const struct td_redis_url *url, struct td_buffer *out)
{
    td_buffer_add(out, url->master[0] ? TD_S(WITH_SENTINEL) : TD_S(PLAIN));
    for (unsigned i = 0; i < url->place_count; i++) {
        td_buffer_add(out, i ? TD_S(",") : TD_S(""));
        td_redis_place_print(&url->places[i], out);
    }
    if (url->master[0])
        td_buffer_printf(out, "/%s", url->master);
    if (url->database)
        td_buffer_printf(out, "/%u", url->database);
}
