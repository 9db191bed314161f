#include "http/admin/forms.h"

#include "http/etag.h"

#include <stdlib.h>

json_t *td_admin_text_or_null(td_slice text)
{
    return text.length ? td_http_json_text(text) : json_null();
}

bool td_page_begin(struct td_page *page, struct td_http_exchange *exchange)
{
    *page = (struct td_page){.limit = TD_PAGE_DEFAULT,
                             .cursor = td_slice_of(td_http_query(exchange, "cursor")),
                             .search = td_slice_of(td_http_query(exchange, "search"))};
    if (!td_http_query_count(exchange, "limit", TD_PAGE_LIMIT, &page->limit))
        return false;
    if (!page->cursor.length)
        page->cursor = (td_slice){0};
    page->items = json_array();
    return true;
}

void td_page_add(struct td_page *page, json_t *item)
{
    page->items = td_report_append(page->items, item);
}

void td_page_respond(struct td_page *page, struct td_http_exchange *exchange, size_t total, td_slice next)
{
    td_http_respond_json(exchange, 200,
                         json_pack("{s:o, s:I, s:o}", "items", page->items, "total", (json_int_t)total, "next",
                                   td_admin_text_or_null(next)));
}

void td_page_refuse_cursor(struct td_page *page, struct td_http_exchange *exchange)
{
    json_decref(page->items);
    td_http_refuse(exchange, 400, "the cursor \"%.*s\" is not the \"next\" of a page of this list",
                   TD_SLICE_ARGS(page->cursor));
}

static void respond_from(struct td_page *page, struct td_http_exchange *exchange, const json_t *list)
{
    uint64_t index = 0;
    if (page->cursor.data && !td_slice_to_number(page->cursor, UINT32_MAX, &index)) {
        td_page_refuse_cursor(page, exchange);
        return;
    }
    uint64_t end = index + page->limit;
    size_t total = 0;
    for (size_t i = 0; i < json_array_size(list); i++) {
        if (!td_search_json(page->search, json_array_get(list, i)))
            continue;
        if (total >= index && total < end)
            td_page_add(page, json_incref(json_array_get(list, i)));
        total++;
    }
    char space[24];
    struct td_buffer next = TD_BUFFER_ON(space);
    if (end < total)
        td_buffer_add_number(&next, end);
    td_page_respond(page, exchange, total, td_buffer_slice(&next));
}

void td_admin_respond_list(struct td_http_exchange *exchange, json_t *list)
{
    struct td_page page;
    if (!list)
        td_http_respond_json(exchange, 200, NULL);
    else if (td_page_begin(&page, exchange))
        respond_from(&page, exchange, list);
    json_decref(list);
}

const char *td_admin_require_filter(struct td_http_exchange *exchange, const char *name)
{
    const char *value = td_http_query(exchange, name);
    if (value && *value)
        return value;
    td_http_refuse(exchange, 400, "a whole list is not deleted at once: add ?%s=, or an item's id to the path", name);
    return NULL;
}

json_t *td_admin_report_deleted(size_t count)
{
    return json_pack("{s:I}", "deleted", (json_int_t)count);
}

bool td_admin_read_object(struct td_http_exchange *exchange, const char *const *known, struct td_json_file *body)
{
    struct td_error error;
    if (!td_json_read(body, NULL, exchange->body.length ? td_buffer_slice(&exchange->body) : TD_S("{}"), &error))
        return td_http_fail(exchange, error.code == TD_INVALID ? 400 : 0, &error);
    if (!json_is_object(body->root))
        td_fail(&error, TD_INVALID, "the body must be an object, not %s", td_json_type_name(body->root));
    else if (td_json_check_keys(body, body->root, known, &error))
        return true;
    td_json_free(body);
    return td_http_fail(exchange, 0, &error);
}

static bool tag_of(const json_t *setting, struct td_etag *tag)
{
    char *text = setting ? json_dumps(setting, JSON_COMPACT | JSON_SORT_KEYS) : NULL;
    bool has_tag = text && td_etag_of(td_slice_of(text), tag);
    free(text);
    return has_tag;
}

void td_admin_tag_setting(struct td_http_exchange *exchange, const json_t *setting)
{
    struct td_etag tag;
    if (tag_of(setting, &tag))
        td_http_add_header(exchange, "ETag", tag.text);
}

void td_admin_respond_setting(struct td_http_exchange *exchange, json_t *setting)
{
    td_admin_tag_setting(exchange, setting);
    td_http_respond_json(exchange, 200, setting);
}

void td_admin_change_setting(struct td_admin *admin, struct td_http_exchange *exchange, json_t *current,
                             struct td_change_request request, td_change_callback *done)
{
    const char *condition = td_http_header(exchange, "If-Match");
    struct td_etag tag;
    bool has_tag = tag_of(current, &tag);
    /* The registry looks again when the change has its turn, since others may be queued before it. */
    if (condition && strcmp(condition, "*") != 0)
        request.expected = current ? current : json_null();
    if (!condition || !current || (has_tag && td_etag_is_listed(&tag, td_slice_of(condition))))
        td_admin_submit(admin, exchange, &request, done);
    else if (has_tag)
        td_http_refuse(exchange, 412, "the setting has changed since it was read; its ETag is now %s", tag.text);
    else
        td_http_respond_json(exchange, 200, NULL);
    json_decref(current);
}

void td_admin_submit(struct td_admin *admin, struct td_http_exchange *exchange, const struct td_change_request *request,
                     td_change_callback *done)
{
    struct td_error error;
    if (!td_registry_submit(admin->options.node->registry, request, done, exchange, &error))
        td_http_fail(exchange, 0, &error);
}

void td_admin_fail_change(struct td_http_exchange *exchange, const struct td_error *error)
{
    td_http_fail(exchange, error->code == TD_CONFLICT && td_http_header(exchange, "If-Match") ? 412 : 0, error);
}

void td_admin_report_change(void *exchange, const struct td_error *error, json_t *report)
{
    if (error)
        td_admin_fail_change(exchange, error);
    else
        td_http_respond_json(exchange, 200, json_incref(report));
}
