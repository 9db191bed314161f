/* A redirect server (RFC 3261 §8.3): tells callers that every user is now at another host. */
#include <tandem/activity.h>
#include <tandem/app.h>
#include <tandem/message.h>

static void redirect(td_activity *activity, td_message *request, void *context)
{
    const td_app *app = context;
    const td_parsed_uri *asked = td_message_uri(request);
    const td_parsed_uri *home = td_parse_uri(activity, td_app_param(app, "to"));
    if (!asked || !home) {
        TD_FAIL(activity);
        return;
    }
    td_parsed_address moved = {.uri = *home};
    moved.uri.user = asked->user;
    td_field contact = {TD_S("Contact"), td_print_address(activity, &moved)};
    unsigned status = strcmp(td_app_param(app, "permanent").data, "true") == 0 ? 301 : 302;
    td_reply_options options = {.content = {.headers = &contact, .header_count = 1}};
    if (!contact.value.data || (!td_reply(request, status, &options) && !td_request_was_cancelled(request)))
        TD_FAIL(activity);
}

/* A failure here refuses the deploy, or the change of parameters. */
static void check_params(td_activity *activity, td_message *message, void *context)
{
    (void)message;
    if (!td_parse_uri(activity, td_app_param(context, "to")))
        TD_FAIL(activity);
}

static bool load(td_app *app)
{
    return TD_ON(app, TD_ON_REQUEST, "*", redirect, app) && TD_ON(app, TD_ON_EVENT, "start", check_params, app);
}

TD_NATIVE_APP(load);
