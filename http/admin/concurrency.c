/* The routes of negotiators and of the execution model. A route without an app's name is that of the default. */
#include "http/admin/forms.h"

static json_t *read_setting(void *context, const char *app, enum td_change_kind kind, struct td_error *error)
{
    struct td_registry *registry = td_admin_node(context)->registry;
    return kind == TD_SET_EXECUTION ? td_report_or_fail(td_registry_execution(registry), error)
                                    : td_registry_negotiator(registry, app, error);
}

static void show(void *context, struct td_http_exchange *exchange, enum td_change_kind kind)
{
    struct td_error error;
    json_t *setting = read_setting(context, exchange->captures[0], kind, &error);
    if (setting)
        td_admin_respond_setting(exchange, setting);
    else
        td_http_fail(exchange, 0, &error);
}

static void on_changed(void *exchange, const struct td_error *error, json_t *setting)
{
    if (error)
        td_admin_fail_change(exchange, error);
    else
        td_admin_respond_setting(exchange, json_incref(setting));
}

/* An absent name takes the operator's choice back. */
static void change(void *context, struct td_http_exchange *exchange, enum td_change_kind kind, td_slice name)
{
    struct td_change_request request = {
        .kind = kind, .name = exchange->captures[0], .body = name, .unsets = !name.data};
    td_admin_change_setting(context, exchange, read_setting(context, request.name, kind, NULL), request, on_changed);
}

static void put(void *context, struct td_http_exchange *exchange, enum td_change_kind kind, const char *key)
{
    struct td_json_file body;
    if (!td_admin_read_object(exchange, (const char *const[]){key, NULL}, &body))
        return;
    td_slice name = td_json_slice(json_object_get(body.root, key));
    if (name.data)
        change(context, exchange, kind, name);
    else
        td_http_refuse(exchange, 422, "the body needs \"%s\", as a string; DELETE takes a choice back", key);
    td_json_free(&body);
}

void td_admin_get_negotiator(void *context, struct td_http_exchange *exchange)
{
    show(context, exchange, TD_SET_NEGOTIATOR);
}

void td_admin_put_negotiator(void *context, struct td_http_exchange *exchange)
{
    put(context, exchange, TD_SET_NEGOTIATOR, "name");
}

void td_admin_delete_negotiator(void *context, struct td_http_exchange *exchange)
{
    change(context, exchange, TD_SET_NEGOTIATOR, (td_slice){0});
}

void td_admin_get_execution(void *context, struct td_http_exchange *exchange)
{
    show(context, exchange, TD_SET_EXECUTION);
}

void td_admin_put_execution(void *context, struct td_http_exchange *exchange)
{
    put(context, exchange, TD_SET_EXECUTION, "model");
}

void td_admin_delete_execution(void *context, struct td_http_exchange *exchange)
{
    change(context, exchange, TD_SET_EXECUTION, (td_slice){0});
}
