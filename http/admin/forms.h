/* The forms that all of the admin API keeps to: lists, JSON bodies and settings. A function that takes an
 * exchange and returns false has responded. */
#ifndef TD_HTTP_ADMIN_FORMS_H
#define TD_HTTP_ADMIN_FORMS_H

#include "app/report.h"
#include "http/admin/routes.h"
#include "http/admin/search.h"

/* Empty text is null. NULL without memory. */
json_t *td_admin_text_or_null(td_slice text);

/* One page of a list. Any thread may add to it, one at a time. */
struct td_page {
    unsigned limit;
    td_slice cursor; /* absent for the first page */
    td_slice search; /* for td_search_text */
    json_t *items;   /* NULL once an allocation has failed */
};

bool td_page_begin(struct td_page *page, struct td_http_exchange *exchange);

/* Takes over the item, which may be NULL. */
void td_page_add(struct td_page *page, json_t *item);

/* These end the page. `next` is empty on the last one. */
void td_page_respond(struct td_page *page, struct td_http_exchange *exchange, size_t total, td_slice next);
void td_page_refuse_cursor(struct td_page *page, struct td_http_exchange *exchange);

/* Responds with a page of a list that is short enough to be made whole, searches it, and takes it over. */
void td_admin_respond_list(struct td_http_exchange *exchange, json_t *list);

/* For DELETE on a list: the query parameter without which it would take every item. Responds if that is missing. */
const char *td_admin_require_filter(struct td_http_exchange *exchange, const char *name);
json_t *td_admin_report_deleted(size_t count);

/* Reads a body that must be an object with none but the `known` keys. No body counts as an empty object. */
bool td_admin_read_object(struct td_http_exchange *exchange, const char *const *known, struct td_json_file *body);

/* Responds with a setting and its ETag, and takes the setting over. */
void td_admin_respond_setting(struct td_http_exchange *exchange, json_t *setting);

/* Adds the ETag that a setting has to the response to come. */
void td_admin_tag_setting(struct td_http_exchange *exchange, const json_t *setting);

/* Submits a change of the setting that is now `current`, unless If-Match names another state. Takes `current` over.
 * That is NULL for an app that this node does not know. Another may just have deployed it, so the registry decides. */
void td_admin_change_setting(struct td_admin *admin, struct td_http_exchange *exchange, json_t *current,
                             struct td_change_request request, td_change_callback *done);

/* Submits a change, for `done` to respond to; its context is the exchange. */
void td_admin_submit(struct td_admin *admin, struct td_http_exchange *exchange, const struct td_change_request *request,
                     td_change_callback *done);

/* Responds to a change that the registry has refused. */
void td_admin_fail_change(struct td_http_exchange *exchange, const struct td_error *error);

/* A `done` that responds with the report as it is. */
td_change_callback td_admin_report_change;

#endif
