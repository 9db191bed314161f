/* proxy-app, in C. */
#include <tandem/activity.h>
#include <tandem/app.h>
#include <tandem/location.h>
#include <tandem/message.h>

enum { CONTACT_LIMIT = 32 };

static void save(td_activity *activity, td_message *request, void *context)
{
    (void)context;
    if (!td_location_save(request, NULL, NULL, NULL))
        TD_FAIL(activity);
}

static void call(td_activity *activity, td_message *request, void *context)
{
    (void)context;
    size_t count = 0;
    const td_contact *contacts = td_location_lookup(activity, td_message_uri(request)->text, &count);
    td_target targets[CONTACT_LIMIT];
    for (size_t i = 0; i < count; i++)
        targets[i] = contacts[i].target;
    if (!count)
        td_reply(request, 404, NULL);
    else if (!td_proxy(request, targets, count, &(td_proxy_options){.record_route = TD_YES}))
        TD_FAIL(activity);
}

static bool load(td_app *app)
{
    return TD_ON(app, TD_ON_REQUEST, "REGISTER", save, NULL) && TD_ON(app, TD_ON_REQUEST, "INVITE", call, NULL);
}

TD_NATIVE_APP(load);
