/* The commands for apps, calls, users, the router and concurrency. Each gets a JSON report, from a server or from a
 * file, and shows it. */
#include "cli/commands.h"

#include "app/check.h"
#include "app/contract.h"
#include "app/report.h"
#include "base/file.h"
#include "cli/password.h"
#include "cli/show.h"
#include "cli/watch.h"
#include "lua/runtime.h"
#include "router/config.h"

#include <stdio.h>

static bool print_diagram(const char *path, struct td_error *error)
{
    json_t *report = td_check_path(path, &td_lua_runtime, error);
    if (!report)
        return false;
    td_print_warnings(report);
    const json_t *contract = json_object_get(report, "contract");
    struct td_buffer diagram = {0};
    td_contract_draw(contract, &diagram);
    bool is_drawn = json_is_object(contract) ? !diagram.failed || td_fail_memory(error)
                                             : td_fail_at(error, path, 0, "there is no contract in this to draw");
    if (is_drawn)
        fputs(td_buffer_text(&diagram), stdout);
    td_buffer_free(&diagram);
    json_decref(report);
    return is_drawn;
}

bool td_command_check(const struct td_options *options, const char *path, struct td_error *error)
{
    if (td_option_is_on(options, TD_OPTION_DIAGRAM))
        return td_option_is_on(options, TD_OPTION_JSON)
                   ? td_fail(error, TD_INVALID, "--diagram and --json cannot be given together")
                   : print_diagram(path, error);
    return td_show(options, td_check_path(path, &td_lua_runtime, error), td_print_outline);
}

static void print_deployed(const json_t *app)
{
    printf("%s: revision %" JSON_INTEGER_FORMAT " is active\n", json_string_value(json_object_get(app, "name")),
           json_integer_value(json_object_get(app, "revision")));
}

static void print_checked(const json_t *report)
{
    (void)report;
    puts("The server would take it. Nothing was changed.");
}

static bool deploy(const struct td_options *options, const char *path, struct td_error *error)
{
    bool is_dry = td_option_is_on(options, TD_OPTION_DRY_RUN);
    const char *given_name = td_option_text(options, TD_OPTION_NAME);
    struct td_buffer archive = {0}, name = {0};
    bool is_done = td_pack_path(path, &archive, &name, error) &&
                   td_call_and_show(options,
                                    (struct td_admin_call){"PUT", is_dry ? "apps/%s?dry_run=true" : "apps/%s",
                                                           .name = given_name ? given_name : td_buffer_text(&name),
                                                           "application/gzip", td_buffer_slice(&archive)},
                                    is_dry ? print_checked : print_deployed, error);
    td_buffer_free(&archive);
    td_buffer_free(&name);
    return is_done;
}

bool td_command_deploy(const struct td_options *options, const char *path, struct td_error *error)
{
    return td_option_is_on(options, TD_OPTION_WATCH) ? td_watch(options, path, deploy, error)
                                                     : deploy(options, path, error);
}

bool td_command_undeploy(const struct td_options *options, const char *name, struct td_error *error)
{
    const char *path = td_option_is_on(options, TD_OPTION_FORCE) ? "apps/%s?force=true" : "apps/%s";
    return td_call_and_show(options, (struct td_admin_call){"DELETE", path, .name = name}, NULL, error);
}

bool td_command_rollback(const struct td_options *options, const char *name, struct td_error *error)
{
    json_int_t revision = td_option_number(options, TD_OPTION_REVISION);
    return td_send_and_show(options, (struct td_admin_call){"POST", "apps/%s/rollback", .name = name},
                            revision ? json_pack("{s:I}", "revision", revision) : json_object(), print_deployed, error);
}

static void print_apps(const json_t *list)
{
    td_print_table(json_object_get(list, "items"),
                   KEYS("name", "state", "revision", "version", "runtime", "calls", "sessions", "deployed"),
                   "No apps. Deploy one with `tandem deploy PATH`.");
}

bool td_command_apps(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_show(options, td_call_admin_for_list(options, "apps" WHOLE, argument, error), print_apps);
}

static void print_versions(const json_t *list)
{
    td_print_table(json_object_get(list, "items"), KEYS("revision", "state", "version", "calls", "deployed"),
                   "No versions.");
}

bool td_command_versions(const struct td_options *options, const char *name, struct td_error *error)
{
    return td_show(options, td_call_admin_for_list(options, "apps/%s/versions" WHOLE, name, error), print_versions);
}

static void print_status(const json_t *status)
{
    td_print_outline_without(status, "listeners");
    putchar('\n');
    td_print_table(json_object_get(status, "listeners"), KEYS("transport", "address", "advertised"), "No listeners.");
}

bool td_command_status(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_call_and_show(options, (struct td_admin_call){"GET", "status", .name = argument}, print_status, error);
}

static void print_calls(const json_t *list)
{
    td_print_table(json_object_get(list, "items"), KEYS("id", "state", "app", "started", "from", "to"), "No calls.");
}

bool td_command_calls(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_show(options, td_call_admin_for_list(options, "calls" WHOLE, argument, error), print_calls);
}

static void print_registrations(const json_t *list)
{
    td_print_table(json_object_get(list, "items"),
                   KEYS("user", "contact", "transport", "source", "expires", "user_agent"), "No registrations.");
}

bool td_command_registrations(const struct td_options *options, const char *user, struct td_error *error)
{
    const char *path = user ? "registrations" WHOLE "&user=%s" : "registrations" WHOLE;
    return td_show(options, td_call_admin_for_list(options, path, user, error), print_registrations);
}

static void print_choice(const json_t *setting)
{
    const char *name = json_string_value(json_object_iter_value(json_object_iter((json_t *)setting)));
    puts(name ? name : "-");
}

/* Shows a setting that is one name under `key`, or changes it. */
static bool choose(const struct td_options *options, struct td_admin_call call, const char *key, const char *name,
                   struct td_error *error)
{
    bool unsets = td_option_is_on(options, TD_OPTION_UNSET);
    if (name && unsets)
        return td_fail(error, TD_INVALID, "give a name or --unset, not both");
    call.method = name ? "PUT" : unsets ? "DELETE" : "GET";
    if (!name)
        return td_call_and_show(options, call, print_choice, error);
    return td_send_and_show(options, call, json_pack("{s:o}", key, td_report_text(name)), print_choice, error);
}

bool td_command_negotiator(const struct td_options *options, const char *name, struct td_error *error)
{
    const char *app = td_option_text(options, TD_OPTION_APP);
    return choose(options, (struct td_admin_call){.path = app ? "apps/%s/negotiator" : "negotiator", .name = app},
                  "name", name, error);
}

bool td_command_execution(const struct td_options *options, const char *model, struct td_error *error)
{
    return choose(options, (struct td_admin_call){.path = "execution"}, "model", model, error);
}

/* A row for each resource of each activity. */
static json_t *add_lock_rows(json_t *rows, json_t *activity, const char *key, const char *status)
{
    const json_t *locks = json_object_get(activity, key);
    for (size_t i = 0; i < json_array_size(locks); i++) {
        json_t *row = td_report_merge(json_copy(activity), json_copy(json_array_get(locks, i)));
        rows = td_report_append(rows, td_report_merge(row, json_pack("{s:s}", "status", status)));
    }
    return rows;
}

static void print_locks(const json_t *list)
{
    const json_t *items = json_object_get(list, "items");
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(items); i++) {
        rows = add_lock_rows(rows, json_array_get(items, i), "holds", "holds");
        rows = add_lock_rows(rows, json_array_get(items, i), "waits_for", "waits");
    }
    td_print_table(rows, KEYS("app", "state", "milliseconds", "status", "modes", "kind", "name", "call_id"),
                   "Nobody holds or waits.");
    json_decref(rows);
}

bool td_command_locks(const struct td_options *options, const char *app, struct td_error *error)
{
    return td_show(options, td_call_admin_for_list(options, app ? "locks" WHOLE "&app=%s" : "locks" WHOLE, app, error),
                   print_locks);
}

static bool write_user(const struct td_options *options, json_t *user, struct td_error *error)
{
    struct td_buffer typed = {0};
    const char *password = td_option_text(options, TD_OPTION_PASSWORD);
    bool has_password = password || td_read_password(&typed, error);
    bool is_text =
        json_object_set_new(user, "password", json_string(password ? password : td_buffer_text(&typed))) == 0;
    td_buffer_free(&typed);
    for (const char *const *role = td_option_list(options, TD_OPTION_ROLE); is_text && *role; role++)
        is_text = json_array_append_new(json_object_get(user, "roles"), json_string(*role)) == 0;
    return has_password && (is_text || td_fail(error, TD_INVALID, "the password and the roles must be UTF-8"));
}

bool td_command_user_add(const struct td_options *options, const char *name, struct td_error *error)
{
    json_t *user = json_pack("{s:[]}", "roles");
    if (!user || write_user(options, user, error))
        return td_send_and_show(options, (struct td_admin_call){"PUT", "users/%s", .name = name}, user, NULL, error);
    json_decref(user);
    return false;
}

bool td_command_user_remove(const struct td_options *options, const char *name, struct td_error *error)
{
    return td_call_and_show(options, (struct td_admin_call){"DELETE", "users/%s", .name = name}, NULL, error);
}

static void print_users(const json_t *list)
{
    td_print_table(json_object_get(list, "items"), KEYS("id", "roles"),
                   "No users. Add one with `tandem user add USER@DOMAIN`.");
}

bool td_command_user_list(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_show(options, td_call_admin_for_list(options, "users" WHOLE, argument, error), print_users);
}

bool td_command_router_show(const struct td_options *options, const char *argument, struct td_error *error)
{
    return td_call_and_show(options, (struct td_admin_call){"GET", "router", .name = argument}, td_print_json, error);
}

static bool read_input(const char *path, struct td_buffer *bytes, struct td_error *error)
{
    return td_file_read(strcmp(path, "-") == 0 ? "/dev/stdin" : path, TD_ROUTER_FILE_LIMIT, bytes, error);
}

bool td_command_router_set(const struct td_options *options, const char *path, struct td_error *error)
{
    bool is_dry = td_option_is_on(options, TD_OPTION_DRY_RUN);
    struct td_buffer bytes = {0};
    struct td_router_config *config = NULL;
    /* It is read here, where its format can be told from its content and a fault is told with the file's name. */
    if (read_input(path, &bytes, error))
        config = td_router_config_read(td_buffer_slice(&bytes), TD_ROUTER_ANY_FORMAT, path, error);
    bool is_done =
        config &&
        td_send_and_show(options, (struct td_admin_call){"PUT", .path = is_dry ? "router?dry_run=true" : "router"},
                         td_router_config_to_json(config), is_dry ? print_checked : NULL, error);
    td_router_config_release(config);
    td_buffer_free(&bytes);
    return is_done;
}

bool td_command_router_explain(const struct td_options *options, const char *path, struct td_error *error)
{
    struct td_buffer bytes = {0};
    bool is_done = read_input(path, &bytes, error) &&
                   td_call_and_show(options,
                                    (struct td_admin_call){"POST", "router/explain", .content_type = "message/sip",
                                                           td_buffer_slice(&bytes)},
                                    td_print_outline, error);
    td_buffer_free(&bytes);
    return is_done;
}
