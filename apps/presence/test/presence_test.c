#include "support/office.h"

#define BOB "sip:bob@example.test"
#define PIDF "application/pidf+xml"
#define EVENT "Event: presence\r\n"
#define CLOSED "<basic>closed</basic>"

#define ask(phone, expected, method_name, ...) \
    ask_with(phone, expected, (struct message_options){.method = method_name, .uri = __VA_ARGS__})
static const struct td_packet *ask_with(struct phone *phone, unsigned status, struct message_options options)
{
    phone_request(phone, options);
    send_credentials(phone, expect_response(phone, 401));
    return expect_response(phone, status);
}

/* For bob. Returns the entity tag that comes back. */
static const char *publish(struct phone *bob, const char *tag, unsigned expires, const char *body, unsigned status)
{
    const char *lines =
        stage_text(bob->stage, EVENT "Expires: %u%s%s", expires, tag ? "\r\nSIP-If-Match: " : "", tag ? tag : "");
    const struct td_packet *response =
        ask(bob, status, "PUBLISH", BOB, .lines = lines, .body = body, .content_type = body ? PIDF : NULL);
    return status == 200 ? stage_text(bob->stage, "%.*s", TD_SLICE_ARGS(header_of(response, "SIP-ETag"))) : NULL;
}

static const struct td_packet *see(struct phone *watcher, const char *state, const char *text)
{
    const struct td_packet *notify = expect_request(watcher, "NOTIFY");
    assert_header(notify, "Event", "presence");
    assert_header(notify, "Content-Type", PIDF);
    assert_slice_contains(header_of(notify, "Subscription-State"), state);
    assert_slice_contains(notify->body, text);
    respond(watcher, notify, 200);
    return notify;
}

static struct dialog *watch(struct phone *watcher, const char *text)
{
    assert_header(ask(watcher, 200, "SUBSCRIBE", BOB, .lines = EVENT "Expires: 1000"), "Expires", "1000");
    return dialog_of(watcher, see(watcher, "active;expires=1000", text));
}

static void leave(struct dialog *subscription)
{
    send_in(subscription, "SUBSCRIBE", .lines = EVENT "Expires: 0", .cseq = 100);
    expect_response(subscription->phone, 200);
    see(subscription->phone, "terminated", "");
}

TEST(watchers_see_a_publication_made_and_changed_and_removed_but_not_refreshed)
{
    struct office office = office_open("presence", "{}");
    struct dialog *alice = watch(office.alice, CLOSED);
    const char *made = publish(office.bob, NULL, 600, "<here/>", 200);
    see(office.alice, "active", "<here/>");
    struct dialog *carol = watch(office.carol, "<here/>");

    const char *refreshed = publish(office.bob, made, 600, NULL, 200);
    expect_silence(office.alice, SECONDS(1));
    publish(office.bob, made, 600, "<stale/>", 412);
    const char *changed = publish(office.bob, refreshed, 600, "<busy/>", 200);
    see(office.alice, "active", "<busy/>");
    see(office.carol, "active", "<busy/>");

    leave(carol);
    publish(office.bob, changed, 0, NULL, 200);
    see(office.alice, "active", CLOSED);
    expect_silence(office.carol, SECONDS(1));
    leave(alice);
    rig_finish(office.rig);
}

TEST(each_publication_and_the_subscription_expire_in_their_own_time)
{
    struct office office = office_open("presence", "{}");
    const char *desk = publish(office.bob, NULL, 300, "<desk/>", 200);
    publish(office.bob, NULL, 100, "<mobile/>", 200);
    watch(office.alice, "<mobile/>");
    expect_silence(office.alice, SECONDS(99));
    see(office.alice, "active", "<desk/>");
    desk = publish(office.bob, desk, 400, NULL, 200);
    expect_silence(office.alice, SECONDS(399));
    see(office.alice, "active", CLOSED);
    publish(office.bob, desk, 400, NULL, 412);
    expect_silence(office.alice, SECONDS(490));
    see(office.alice, "terminated;reason=timeout", CLOSED);
    rig_finish(office.rig);
}

TEST(a_watcher_that_refreshes_stays_however_long_nothing_changes)
{
    struct office office = office_open("presence", "{\"max_expires\": 1000}");
    struct dialog *alice = watch(office.alice, CLOSED);
    for (uint32_t cseq = 10; cseq < 14; cseq++) {
        expect_silence(office.alice, SECONDS(900));
        send_in(alice, "SUBSCRIBE", .lines = EVENT "Expires: 1000", .cseq = cseq);
        expect_response(office.alice, 200);
        see(office.alice, "active;expires=1000", CLOSED);
    }
    const char *tag = publish(office.bob, NULL, 600, "<back/>", 200);
    see(office.alice, "active", "<back/>");
    leave(alice);
    publish(office.bob, tag, 0, NULL, 200);
    rig_finish(office.rig);
}

TEST(a_fetch_gets_the_state_once)
{
    struct office office = office_open("presence", "{}");
    ask(office.alice, 200, "SUBSCRIBE", BOB, .lines = EVENT "Expires: 0");
    see(office.alice, "terminated", "entity=\"pres:bob@example.test\"");
    publish(office.bob, NULL, 60, "<here/>", 200);
    expect_silence(office.alice, SECONDS(100));
    rig_finish(office.rig);
}

TEST(what_cannot_be_served_is_refused_with_the_reason)
{
    struct office office = office_open("presence", "{}");
    struct phone *alice = office.alice, *bob = office.bob;
    ask(alice, 403, "PUBLISH", BOB, .lines = EVENT, .body = "<forged/>", .content_type = PIDF);
    ask(alice, 404, "SUBSCRIBE", "sip:nobody@example.test", .lines = EVENT);
    ask(alice, 406, "SUBSCRIBE", BOB, .lines = EVENT "Accept: text/plain");
    assert_header(ask(alice, 489, "SUBSCRIBE", BOB, .lines = "Event: dialog"), "Allow-Events", "presence");
    assert_header(ask(alice, 423, "SUBSCRIBE", BOB, .lines = EVENT "Expires: 59"), "Min-Expires", "60");
    assert_header(ask(bob, 415, "PUBLISH", BOB, .lines = EVENT, .body = "here"), "Accept", PIDF);
    ask(bob, 400, "PUBLISH", BOB, .lines = EVENT "Expires: soon", .body = "<here/>", .content_type = PIDF);
    publish(bob, NULL, 600, NULL, 400);
    leave(watch(alice, CLOSED));
    rig_finish(office.rig);
}

TEST(devices_and_watchers_and_times_have_limits)
{
    struct office office = office_open("presence", "{\"max_devices\": 1, \"max_watchers\": 1, \"max_expires\": 1000}");
    const char *first = publish(office.bob, NULL, 600, "<first/>", 200);
    const struct td_packet *second =
        ask(office.bob, 200, "PUBLISH", BOB, .lines = EVENT "Expires: 9999", .body = "<second/>", .content_type = PIDF);
    assert_header(second, "Expires", "1000");
    publish(office.bob, first, 600, NULL, 412);
    struct dialog *alice = watch(office.alice, "<second/>");
    ask(office.carol, 403, "SUBSCRIBE", BOB, .lines = EVENT);
    leave(alice);
    leave(watch(office.carol, "<second/>"));
    rig_finish(office.rig);
}

TEST(a_change_reaches_as_many_watchers_as_a_user_may_have)
{
    enum { MAX_WATCHERS = 200 };
    struct office office = office_open("presence", "{}");
    for (int i = 0; i < MAX_WATCHERS; i++)
        watch(office.alice, CLOSED);
    ask(office.carol, 403, "SUBSCRIBE", BOB, .lines = EVENT);
    publish(office.bob, NULL, 600, "<here/>", 200);
    for (int i = 0; i < MAX_WATCHERS; i++)
        see(office.alice, "active", "<here/>");
    rig_finish(office.rig); /* she answers no further NOTIFY, which ends each subscription */
}

TEST(parameters_that_cannot_work_are_refused)
{
    struct office office = office_open("presence", "{}");
    office_check_refused(office, "presence", "{\"min_expires\": 7200}", "must not be more");
    rig_finish(office.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(watchers_see_a_publication_made_and_changed_and_removed_but_not_refreshed),
        cmocka_unit_test(each_publication_and_the_subscription_expire_in_their_own_time),
        cmocka_unit_test(a_watcher_that_refreshes_stays_however_long_nothing_changes),
        cmocka_unit_test(a_fetch_gets_the_state_once),
        cmocka_unit_test(what_cannot_be_served_is_refused_with_the_reason),
        cmocka_unit_test(devices_and_watchers_and_times_have_limits),
        cmocka_unit_test(a_change_reaches_as_many_watchers_as_a_user_may_have),
        cmocka_unit_test(parameters_that_cannot_work_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
