/* The routes of the application router. */
#include "http/admin/forms.h"

void td_admin_get_router(void *context, struct td_http_exchange *exchange)
{
    td_admin_respond_setting(exchange, td_registry_router(td_admin_node(context)->registry));
}

static void on_set(void *context, const struct td_error *error, json_t *report)
{
    json_t *configuration = error ? NULL : json_copy(report);
    json_object_del(configuration, "warnings");
    td_admin_tag_setting(context, configuration);
    json_decref(configuration);
    td_admin_report_change(context, error, report);
}

void td_admin_put_router(void *context, struct td_http_exchange *exchange)
{
    bool is_properties = td_slice_equal_fold(td_http_media_type(exchange), TD_S("text/plain"));
    struct td_change_request request = {.kind = is_properties ? TD_SET_ROUTER_PROPERTIES : TD_SET_ROUTER,
                                        .body = td_buffer_slice(&exchange->body)};
    if (td_http_query_flag(exchange, "dry_run", &request.dry_run))
        td_admin_change_setting(context, exchange, td_registry_router(td_admin_node(context)->registry), request,
                                request.dry_run ? td_admin_report_change : on_set);
}

void td_admin_post_explain(void *context, struct td_http_exchange *exchange)
{
    struct td_error error;
    json_t *explanation =
        td_registry_explain(td_admin_node(context)->registry, td_buffer_slice(&exchange->body), &error);
    if (explanation)
        td_http_respond_json(exchange, 200, explanation);
    else
        td_http_fail(exchange, 0, &error);
}
