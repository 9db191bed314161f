/* Reading an exchange's request. The server has told libmicrohttpd to leave escapes alone, since it would let %2F split
 * a segment and %00 cut a name short. */
#include "http/escapes.h"
#include "http/exchange.h"

#include <microhttpd.h>

const char *td_http_header(const struct td_http_exchange *exchange, const char *name)
{
    return MHD_lookup_connection_value(exchange->connection, MHD_HEADER_KIND, name);
}

td_slice td_http_media_type(const struct td_http_exchange *exchange)
{
    td_slice value = td_slice_of(td_http_header(exchange, "Content-Type"));
    return value.length ? td_slice_trim(td_slice_cut(&value, ';')) : value;
}

const char *td_http_unescape(struct td_http_exchange *exchange, td_slice text)
{
    return td_percent_decode(&exchange->arena, text, TD_ESCAPED_AS_PATH);
}

static enum MHD_Result list_header(void *context, enum MHD_ValueKind kind, const char *name, const char *value)
{
    (void)kind;
    td_field **next = context;
    *(*next)++ = (td_field){td_slice_of(name), td_slice_of(value ? value : "")};
    return MHD_YES;
}

static bool copy_headers(struct td_http_exchange *exchange, td_fields *headers)
{
    size_t count = (size_t)MHD_get_connection_values(exchange->connection, MHD_HEADER_KIND, NULL, NULL);
    td_field *items = td_arena_allocate(&exchange->arena, (count + 1) * sizeof *items), *next = items;
    if (!items)
        return false;
    MHD_get_connection_values(exchange->connection, MHD_HEADER_KIND, list_header, &next);
    for (td_field *item = items; item < next; item++) {
        item->name.data = td_arena_copy(&exchange->arena, item->name);
        item->value.data = td_arena_copy(&exchange->arena, item->value);
        if (!item->name.data || !item->value.data)
            return false;
    }
    *headers = (td_fields){items, count};
    return true;
}

static enum MHD_Result join_parameter(void *query, enum MHD_ValueKind kind, const char *name, const char *value)
{
    (void)kind;
    if (((struct td_buffer *)query)->length)
        td_buffer_add_byte(query, '&');
    td_buffer_add(query, td_slice_of(name));
    td_buffer_add(query, value ? TD_S("=") : TD_S(""));
    td_buffer_add(query, td_slice_of(value));
    return MHD_YES;
}

bool td_http_whole_query(struct td_http_exchange *exchange, td_slice *query)
{
    char space[256];
    struct td_buffer text = TD_BUFFER_ON(space);
    MHD_get_connection_values(exchange->connection, MHD_GET_ARGUMENT_KIND, join_parameter, &text);
    *query = (td_slice){text.failed ? NULL : td_arena_copy(&exchange->arena, td_buffer_slice(&text)), text.length};
    td_buffer_free(&text);
    return query->data != NULL;
}

bool td_http_detach(struct td_http_exchange *exchange, td_fields *headers, td_slice *query)
{
    const char *method = td_arena_copy(&exchange->arena, td_slice_of(exchange->method));
    const char *path = td_arena_copy(&exchange->arena, td_slice_of(exchange->path));
    if (!method || !path || !copy_headers(exchange, headers) || !td_http_whole_query(exchange, query))
        return false;
    exchange->method = method;
    exchange->path = path;
    exchange->is_detached = true;
    return true;
}

struct query_check {
    struct td_http_exchange *exchange;
    const char *const *known;
    uint64_t seen; /* a bit per known name */
    struct td_error *error;
    bool is_good;
};

static bool check_parameter(struct query_check *check, const char *name, const char *value)
{
    unsigned index = 0;
    while (check->known[index] && strcmp(check->known[index], name) != 0)
        index++;
    if (!check->known[index])
        return td_fail_unknown(check->error, "query parameter", td_slice_of(name), check->known);
    if (check->seen >> index & 1)
        return td_fail(check->error, TD_INVALID, "the query has \"%s\" twice", name);
    check->seen |= (uint64_t)1 << index;
    if (!td_http_unescape(check->exchange, td_slice_of(value)))
        return td_fail(check->error, TD_INVALID, "the value of \"%s\" is not percent-encoded UTF-8", name);
    return true;
}

static enum MHD_Result visit_parameter(void *context, enum MHD_ValueKind kind, const char *name, const char *value)
{
    (void)kind;
    struct query_check *check = context;
    check->is_good = check_parameter(check, name, value);
    return check->is_good ? MHD_YES : MHD_NO;
}

bool td_http_check_query(struct td_http_exchange *exchange, const char *const *known, struct td_error *error)
{
    struct query_check check = {.exchange = exchange, .known = known, .error = error, .is_good = true};
    MHD_get_connection_values(exchange->connection, MHD_GET_ARGUMENT_KIND, visit_parameter, &check);
    return check.is_good;
}

const char *td_http_query(struct td_http_exchange *exchange, const char *name)
{
    const char *value = NULL;
    if (!MHD_lookup_connection_value_n(exchange->connection, MHD_GET_ARGUMENT_KIND, name, strlen(name), &value, NULL))
        return NULL;
    const char *plain = td_http_unescape(exchange, td_slice_of(value));
    /* Without memory, a parameter such as dry_run must not look as if it were missing. */
    return plain ? plain : "";
}

bool td_http_query_flag(struct td_http_exchange *exchange, const char *name, bool *value)
{
    const char *text = td_http_query(exchange, name);
    if (!text)
        return true;
    if (strcmp(text, "true") != 0 && strcmp(text, "false") != 0)
        return td_http_refuse(exchange, 400, "\"%s\" must be true or false, not \"%s\"", name, text);
    *value = strcmp(text, "true") == 0;
    return true;
}

bool td_http_query_count(struct td_http_exchange *exchange, const char *name, unsigned maximum, unsigned *value)
{
    const char *text = td_http_query(exchange, name);
    uint64_t number;
    if (!text)
        return true;
    if (!td_slice_to_number(td_slice_of(text), maximum, &number) || number == 0)
        return td_http_refuse(exchange, 400, "\"%s\" must be a number from 1 to %u, not \"%s\"", name, maximum, text);
    *value = (unsigned)number;
    return true;
}
