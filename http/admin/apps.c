/* The routes of apps: deploys, versions and parameters. */
#include "http/admin/calls.h"

void td_admin_list_apps(void *context, struct td_http_exchange *exchange)
{
    td_admin_respond_list(exchange,
                          td_admin_add_calls_of_apps(context, td_registry_apps(td_admin_node(context)->registry)));
}

void td_admin_get_app(void *context, struct td_http_exchange *exchange)
{
    struct td_error error;
    json_t *app = td_registry_app(td_admin_node(context)->registry, exchange->captures[0], &error);
    if (!app) {
        td_http_fail(exchange, 0, &error);
        return;
    }
    if (td_admin_caller(exchange)->role != TD_ADMINISTRATOR && json_object_get(app, "params"))
        app = td_report_merge(app, json_pack("{s:n}", "params"));
    json_t *list = td_admin_add_calls_of_apps(context, json_pack("[o]", app));
    td_http_respond_json(exchange, 200, json_incref(json_array_get(list, 0)));
    json_decref(list);
}

void td_admin_list_versions(void *context, struct td_http_exchange *exchange)
{
    struct td_error error;
    json_t *versions = td_registry_versions(td_admin_node(context)->registry, exchange->captures[0], &error);
    if (versions)
        td_admin_respond_list(exchange, td_admin_add_calls_of_versions(context, exchange->captures[0], versions));
    else
        td_http_fail(exchange, 0, &error);
}

static void on_deployed(void *context, const struct td_error *error, json_t *report)
{
    struct td_http_exchange *exchange = context;
    if (error || !json_is_true(json_object_get(report, "created"))) {
        td_admin_report_change(exchange, error, report);
        return;
    }
    td_http_add_header(exchange, "Location", exchange->path);
    td_http_respond_json(exchange, 201, json_incref(report));
}

void td_admin_put_app(void *context, struct td_http_exchange *exchange)
{
    bool is_lua = td_slice_equal_fold(td_http_media_type(exchange), TD_S("text/x-lua"));
    struct td_change_request request = {.kind = is_lua ? TD_DEPLOY_LUA : TD_DEPLOY_ARCHIVE,
                                        .name = exchange->captures[0],
                                        .body = td_buffer_slice(&exchange->body)};
    if (td_http_query_flag(exchange, "dry_run", &request.dry_run))
        td_admin_submit(context, exchange, &request, request.dry_run ? td_admin_report_change : on_deployed);
}

void td_admin_delete_app(void *context, struct td_http_exchange *exchange)
{
    struct td_change_request request = {.kind = TD_UNDEPLOY, .name = exchange->captures[0]};
    if (td_http_query_flag(exchange, "force", &request.force))
        td_admin_submit(context, exchange, &request, td_admin_report_change);
}

void td_admin_post_rollback(void *context, struct td_http_exchange *exchange)
{
    struct td_json_file body;
    bool is_dry = false;
    if (!td_http_query_flag(exchange, "dry_run", &is_dry) ||
        !td_admin_read_object(exchange, (const char *const[]){"revision", NULL}, &body))
        return;
    const json_t *given = json_object_get(body.root, "revision");
    json_int_t revision = json_integer_value(given);
    struct td_change_request request = {
        .kind = TD_ROLLBACK, .name = exchange->captures[0], .revision = (unsigned)revision, .dry_run = is_dry};
    if (given && (revision < 1 || revision > UINT32_MAX))
        td_http_refuse(exchange, 422, "\"revision\" must be a whole number from 1, as in the app's list of versions");
    else
        td_admin_submit(context, exchange, &request, td_admin_report_change);
    td_json_free(&body);
}

void td_admin_get_params(void *context, struct td_http_exchange *exchange)
{
    struct td_error error;
    json_t *params = td_registry_params(td_admin_node(context)->registry, exchange->captures[0], &error);
    if (params)
        td_admin_respond_setting(exchange, params);
    else
        td_http_fail(exchange, 0, &error);
}

static void on_params_set(void *context, const struct td_error *error, json_t *report)
{
    if (error)
        td_admin_fail_change(context, error);
    else
        td_admin_respond_setting(context, json_incref(json_object_get(report, "params")));
}

/* There is no ETag, since the setting is still the old one. */
static void on_params_tried(void *context, const struct td_error *error, json_t *report)
{
    td_admin_report_change(context, error, json_object_get(report, "params"));
}

void td_admin_put_params(void *context, struct td_http_exchange *exchange)
{
    struct td_change_request request = {
        .kind = TD_SET_PARAMS, .name = exchange->captures[0], .body = td_buffer_slice(&exchange->body)};
    if (!td_http_query_flag(exchange, "dry_run", &request.dry_run))
        return;
    td_admin_change_setting(context, exchange, td_registry_params(td_admin_node(context)->registry, request.name, NULL),
                            request, request.dry_run ? on_params_tried : on_params_set);
}
