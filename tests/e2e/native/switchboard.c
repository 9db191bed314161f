/* A native app for the tests, on the public headers alone. It registers phones, and treats a call by its X-Mode:
 *
 *     proxy   proxies it, and counts the INFOs that pass
 *     bridge  bridges it, tries carol if that fails, and hangs up by a timer when an INFO asks for that
 *
 * A MESSAGE gets the number of answered bridges, which a shared object keeps, and is sent on to bob as a new request.
 */
#include <stdio.h>
#include <tandem/activity.h>
#include <tandem/app.h>
#include <tandem/app_session.h>
#include <tandem/auth.h>
#include <tandem/location.h>
#include <tandem/message.h>
#include <tandem/session.h>

enum { NUMBER_SIZE = 24 };

#define CHECK(activity, call) ((call) ? (void)0 : TD_FAIL(activity))

static bool equals(td_slice text, const char *wanted)
{
    return text.length == strlen(wanted) && memcmp(text.data, wanted, text.length) == 0;
}

/* Adds to the owner's count, and gives the sum as text. */
static td_slice count(td_activity *activity, td_value owner, int64_t more)
{
    td_table *data = td_data(activity, owner);
    td_value value = TD_NIL;
    char text[NUMBER_SIZE];
    CHECK(activity, data && td_table_get(activity, data, TD_TEXT("count"), &value));
    int64_t sum = (value.type == TD_VALUE_INTEGER ? value.integer : 0) + more;
    CHECK(activity, data && td_table_set(activity, data, TD_TEXT("count"), TD_INTEGER(sum)));
    snprintf(text, sizeof text, "%lld", (long long)sum);
    return td_activity_copy(activity, td_slice_of(text));
}

static td_value statistics(td_activity *activity)
{
    return TD_OBJECT(td_object_by_key(activity, TD_S("statistics")));
}

static void with_statistics(td_activity *activity, td_continuation *next, void *context)
{
    td_value object = statistics(activity);
    CHECK(activity, td_acquire(activity, &object, 1, next, context));
}

/* The user's first contact. */
static const td_target *find(td_activity *activity, td_slice uri)
{
    size_t found = 0;
    const td_contact *contacts = td_location_lookup(activity, uri, &found);
    return contacts && found ? &contacts->target : NULL;
}

static void save(td_activity *activity, td_message *request, void *context)
{
    (void)context;
    if (td_authenticate(request, TD_CHALLENGE_DEFAULT).data)
        CHECK(activity, td_location_save(request, NULL, NULL, NULL));
}

struct hunt {
    td_message *request;
    td_attempt *attempt;
    bool is_last;
};

static void count_answer(td_activity *activity, void *context)
{
    (void)context;
    count(activity, statistics(activity), 1);
}

static void ring(td_activity *activity, struct hunt *hunt, const td_target *target);

static void on_outcome(td_activity *activity, void *context)
{
    struct hunt *hunt = context;
    if (td_message_status(td_attempt_response(activity, hunt->attempt)) < 300) {
        with_statistics(activity, count_answer, NULL);
    } else if (!hunt->is_last) {
        hunt->is_last = true;
        ring(activity, hunt, find(activity, TD_S("sip:carol@example.test")));
    }
}

static void ring(td_activity *activity, struct hunt *hunt, const td_target *target)
{
    hunt->attempt = td_bridge(hunt->request, target, target != NULL, NULL);
    CHECK(activity, hunt->attempt && td_attempt_await(activity, hunt->attempt, on_outcome, hunt));
}

static void call(td_activity *activity, td_message *request, void *context)
{
    (void)context;
    if (!td_authenticate(request, TD_CHALLENGE_DEFAULT).data)
        return;
    const td_target *target = find(activity, td_print_uri(activity, td_message_uri(request)));
    if (equals(td_message_header(request, TD_S("X-Mode")), "proxy")) {
        CHECK(activity, td_proxy(request, target, target != NULL, &(td_proxy_options){.record_route = TD_YES}));
        return;
    }
    struct hunt *hunt = td_activity_allocate(activity, sizeof *hunt);
    CHECK(activity, hunt);
    if (hunt) {
        hunt->request = request;
        ring(activity, hunt, target);
    }
}

static void pass_info(td_activity *activity, td_message *request, void *context)
{
    (void)context;
    td_value session = TD_SESSION(td_message_session(request));
    CHECK(activity, td_message_set_header(request, TD_S("X-Count"), count(activity, session, 1)));
    if (equals(td_message_body(request), "hang up"))
        CHECK(activity, td_app_session_set_timer(activity, td_activity_app_session(activity), TD_S("end"),
                                                 &(td_timer_options){.after = 0.05, .info = session}));
}

static void end_call(td_activity *activity, td_message *message, void *context)
{
    (void)message, (void)context;
    CHECK(activity, td_session_end(activity, td_activity_detail(activity).session));
}

static void note_end(td_activity *activity, td_message *message, void *context)
{
    (void)message, (void)context;
    td_activity_log(activity, TD_SEVERITY_INFO, "a call has ended");
}

static void report_outcome(td_activity *activity, void *context)
{
    struct hunt *hunt = context;
    unsigned status = td_message_status(td_attempt_response(activity, hunt->attempt));
    td_reply_options options = {.reason = count(activity, statistics(activity), 0)};
    CHECK(activity, td_reply(hunt->request, status, &options));
}

static void send_report(td_activity *activity, void *context)
{
    struct hunt *hunt = context;
    const td_target *bob = find(activity, TD_S("sip:bob@example.test"));
    td_request_options options = {
        .caller = {.from = TD_S("sip:switchboard@example.test"),
                   .content = {.content_type = TD_S("text/plain"), .body = count(activity, statistics(activity), 0)}}};
    td_message *message = td_request_create(activity, TD_S("MESSAGE"), bob, bob != NULL, &options);
    hunt->attempt = message ? td_send(message) : NULL;
    CHECK(activity, hunt->attempt && td_attempt_await(activity, hunt->attempt, report_outcome, hunt));
}

static void report(td_activity *activity, td_message *request, void *context)
{
    (void)context;
    struct hunt *hunt = td_activity_allocate(activity, sizeof *hunt);
    CHECK(activity, hunt);
    if (hunt) {
        hunt->request = request;
        with_statistics(activity, send_report, hunt);
    }
}

static bool load(td_app *app)
{
    return TD_ON(app, TD_ON_REQUEST, "REGISTER", save, NULL) && TD_ON(app, TD_ON_REQUEST, "INVITE", call, NULL) &&
           TD_ON(app, TD_ON_REQUEST, "MESSAGE", report, NULL) && TD_ON(app, TD_ON_DIALOG, "INFO", pass_info, NULL) &&
           TD_ON(app, TD_ON_TIMER, "end", end_call, NULL) && TD_ON(app, TD_ON_EVENT, "call_ended", note_end, NULL);
}

TD_NATIVE_APP(load);
