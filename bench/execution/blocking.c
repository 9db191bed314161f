/* A handler that waits for 5 ms in the kernel, as one that calls a database's client library does. */
#include <tandem/app.h>
#include <tandem/call.h>

#include <threads.h>

static void block(td_activity *activity, td_message *request, void *context)
{
    (void)activity, (void)context;
    (void)thrd_sleep(&(struct timespec){.tv_nsec = 5000000}, NULL);
    td_reply(request, 200, NULL);
}

static bool load(td_app *app)
{
    return TD_ON(app, TD_ON_REQUEST, "BLOCKING", block, NULL);
}

TD_NATIVE_APP(load);
