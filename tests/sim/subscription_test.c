/* SUBSCRIBE, NOTIFY, REFER and PUBLISH: as notifier, as subscriber, and across a bridge or a proxy. */
#include "support/calling.h"

#define PRESENCE "Event: presence\r\n"
#define ACTIVE PRESENCE "Subscription-State: active;expires=600"
#define OVER PRESENCE "Subscription-State: terminated;reason=timeout"
#define FRAGMENT(status) .content_type = "message/sipfrag", .body = "SIP/2.0 " status "\r\n"

#define NOTIFYING                                       \
    "app.on('SUBSCRIBE', function(req) req:reply(200) " \
    "req.session:request('NOTIFY', { body = 'open', content_type = 'text/plain' }):send() end) "
#define SUBSCRIBING_WITH(options)                                                                                      \
    ONE_SESSION LOGGING("no_notify") "app.on_dialog('NOTIFY', function(req) app.log.info('notified by', "              \
                                     "req.from.params.tag, #req.session.forks) end) " ON_ORDER(                        \
                                         "if order == 'end' then return sessions[1]:terminate() end "                  \
                                         "local request = order == 'refresh' and sessions[1]:request('SUBSCRIBE') or " \
                                         "app.request('SUBSCRIBE', "                                                   \
                                         "{ to = BOB, contact_user = 'watcher', headers = { Event = 'presence', "      \
                                         "Expires = '600' }, " options " }) "                                          \
                                         "local response = request:send():await() app.log.info(order, "                \
                                         "response.status, response.session.state)")
#define SUBSCRIBING SUBSCRIBING_WITH("")

static struct dialog *subscribe(struct phone *phone, const char *lines)
{
    send_request(phone, "SUBSCRIBE", SERVICE, .lines = lines);
    struct dialog *dialog = dialog_of(phone, expect_response(phone, 200));
    assert_slice_equal(accept_request(phone, "NOTIFY")->body, "open");
    return dialog;
}

/* The notifier's dialog, before it has answered. */
static struct dialog *notifier_of(struct phone *phone, const struct td_packet *request, const char *tag)
{
    struct stage *stage = phone->stage;
    struct td_uri contact;
    assert_true(td_packet_address(request, TD_H_CONTACT, NULL, &contact));
    struct dialog *dialog = stage_allocate(stage, sizeof *dialog);
    *dialog = (struct dialog){.phone = phone,
                              .call_id = stage_text(stage, "%.*s", TD_SLICE_ARGS(request->call_id)),
                              .local = stage_text(stage, "%.*s;tag=%s", TD_SLICE_ARGS(header_of(request, "To")), tag),
                              .remote = stage_text(stage, "%.*s", TD_SLICE_ARGS(header_of(request, "From"))),
                              .target = stage_text(stage, "%.*s", TD_SLICE_ARGS(contact.text)),
                              .routes = ""};
    return dialog;
}

static const struct td_packet *notify(struct dialog *dialog, const char *lines, unsigned status)
{
    send_in(dialog, "NOTIFY", .lines = lines);
    return expect_response(dialog->phone, status);
}

TEST(the_container_completes_a_notifiers_notifys_answers_refreshes_and_ends_the_subscription_on_time)
{
    struct scene s = scene_create(NOTIFYING);
    send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = "Event: presence;id=7\r\nExpires: 600");
    const struct td_packet *grant = expect_response(s.alice, 200), *first = accept_request(s.alice, "NOTIFY");
    assert_header(grant, "Expires", "600");
    assert_header(first, "Event", "presence;id=7");
    assert_header(first, "Subscription-State", "active;expires=600");
    expect_silence(s.alice, SECONDS(500));
    send_in(dialog_of(s.alice, grant), "SUBSCRIBE", .lines = "Event: presence;id=7\r\nExpires: 300");
    expect_response(s.alice, 200);
    assert_slice_equal(accept_request(s.alice, "NOTIFY")->body, "open");
    expect_silence(s.alice, SECONDS(299));
    assert_header(accept_request(s.alice, "NOTIFY"), "Subscription-State", "terminated;reason=timeout");
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(an_old_subscription_on_a_replaced_version_is_told_to_begin_anew)
{
    struct scene s = scene_create(NOTIFYING);
    struct dialog *dialog = subscribe(s.alice, PRESENCE "Expires: 86400");
    for (int round = 0; round < 2; round++) {
        expect_silence(s.alice, SECONDS(TD_DEFAULT_CALL_LENGTH_LIMIT));
        if (round)
            scene_deploy(&s, "service", NOTIFYING "-- the next");
        send_in(dialog, "SUBSCRIBE", .lines = PRESENCE "Expires: 86400");
        expect_response(s.alice, 200);
        accept_request(s.alice, "NOTIFY");
    }
    assert_header(accept_request(s.alice, "NOTIFY"), "Subscription-State", "terminated;reason=deactivated");
    rig_advance(s.rig, SECONDS(1));
    assert_logged(s.rig, "revision 1 is unloaded");

    dialog = subscribe(s.alice, PRESENCE);
    scene_deploy(&s, "service", NOTIFYING);
    send_in(dialog, "SUBSCRIBE", .lines = PRESENCE "Expires: 60");
    expect_response(s.alice, 200);
    accept_request(s.alice, "NOTIFY");
    expect_silence(s.alice, SECONDS(59));
    assert_header(accept_request(s.alice, "NOTIFY"), "Subscription-State", "terminated;reason=timeout");
    rig_finish(s.rig);
}

TEST(a_proxy_ends_such_a_subscription_on_both_sides)
{
#define PROXYING_SUBSCRIBE "app.on('SUBSCRIBE', function(req) req:proxy(BOB, { record_route = true }) end) "
    struct scene s = scene_create(PROXYING_SUBSCRIBE);
    send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = PRESENCE "Expires: 86400");
    struct dialog *notifier = dialog_of(s.bob, respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200));
    struct dialog *subscriber = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(notifier, "NOTIFY", .lines = PRESENCE "Subscription-State: active");
    accept_request(s.alice, "NOTIFY");
    expect_response(s.bob, 200);
    scene_deploy(&s, "service", PROXYING_SUBSCRIBE "-- the next");
    expect_silence(s.alice, SECONDS(TD_DEFAULT_CALL_LENGTH_LIMIT));
    send_in(subscriber, "SUBSCRIBE", .lines = PRESENCE "Expires: 86400");
    accept_request(s.bob, "SUBSCRIBE");
    expect_response(s.alice, 200);
    assert_header(accept_request(s.alice, "NOTIFY"), "Subscription-State", "terminated;reason=deactivated");
    assert_header(accept_request(s.bob, "SUBSCRIBE"), "Expires", "0");
    rig_finish(s.rig);
}

TEST(a_subscription_ends_by_expires_0_by_a_fetch_and_by_a_refused_notify)
{
    struct scene s = scene_create(NOTIFYING);
    struct dialog *dialog = subscribe(s.alice, PRESENCE);
    send_in(dialog, "SUBSCRIBE", .lines = PRESENCE "Expires: 0");
    expect_response(s.alice, 200);
    const struct td_packet *last = expect_request(s.alice, "NOTIFY");
    assert_slice_contains(header_of(last, "Subscription-State"), "terminated");
    send_in(dialog, "SUBSCRIBE", .lines = PRESENCE);
    expect_response(s.alice, 481);
    respond(s.alice, last, 200);

    subscribe(s.alice, PRESENCE "Expires: 0");
    send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = PRESENCE "Expires: 999999");
    assert_header(expect_response(s.alice, 200), "Expires", "86400");
    respond(s.alice, expect_request(s.alice, "NOTIFY"), 481);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    expect_silence(s.alice, SECONDS(60));
    rig_finish(s.rig);
}

TEST(published_presence_reaches_its_watchers)
{
    struct scene s = scene_create(
        NOTIFYING
        "app.session_key(function(req) return req.uri.user end) "
        "app.on('PUBLISH', function(req) req:reply(200, { headers = { ['SIP-ETag'] = 'e1', Expires = '60' } }) "
        "for _, each in ipairs(req.app_session.sessions) do if each.state == 'confirmed' then "
        "each:request('NOTIFY', { body = req.body, content_type = req.content_type }):send() end end end) " ON_ORDER(
            "req.app_session:invalidate()"));
    struct phone *watchers[] = {s.alice, s.bob};
    for (size_t i = 0; i < 2; i++)
        subscribe(watchers[i], PRESENCE);
    rig_advance(s.rig, SECONDS(1000));
    send_request(s.carol, "PUBLISH", SERVICE, .lines = PRESENCE, .body = "<presence/>",
                 .content_type = "application/pidf+xml");
    assert_header(expect_response(s.carol, 200), "SIP-ETag", "e1");
    for (size_t i = 0; i < 2; i++) {
        const struct td_packet *news = accept_request(watchers[i], "NOTIFY");
        assert_header(news, "Content-Type", "application/pidf+xml");
        assert_header(news, "Subscription-State", "active;expires=2600");
    }
    give_order(&s, "end");
    for (size_t i = 0; i < 2; i++)
        assert_header(accept_request(watchers[i], "NOTIFY"), "Subscription-State", "terminated;reason=noresource");
    rig_finish(s.rig);
}

TEST(it_is_the_notify_that_makes_a_subscribers_dialog_and_terminate_unsubscribes)
{
    struct scene s = scene_create(SUBSCRIBING);
    give_order(&s, "watch");
    struct dialog *dialog = dialog_of(s.bob, respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200));
    assert_logged(s.rig, "watch 200 initial");
    notify(dialog, "Event: dialog\r\nSubscription-State: active", 481);
    notify(dialog, ACTIVE, 200);
    notify(dialog, "Event: dialog\r\nSubscription-State: active", 481);
    expect_silence(s.bob, SECONDS(500));
    give_order(&s, "end");
    const struct td_packet *last = accept_request(s.bob, "SUBSCRIBE");
    assert_header(last, "Expires", "0");
    assert_header(last, "Event", "presence");
    notify(dialog, OVER, 200);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    assert_not_logged(s.rig, "no_notify");
    rig_finish(s.rig);
}

TEST(a_notify_may_overtake_the_200_and_each_notifier_gets_a_session)
{
    struct scene s = scene_create(SUBSCRIBING);
    give_order(&s, "watch");
    const struct td_packet *request = expect_request(s.bob, "SUBSCRIBE");
    struct dialog *one = notifier_of(s.bob, request, "one"), *two = notifier_of(s.bob, request, "two");
    notify(one, ACTIVE, 200);
    respond(s.bob, request, 200, .tag = "one", .lines = "Expires: 600");
    assert_logged(s.rig, "watch 200 confirmed");
    assert_header(notify(two, ACTIVE, 200), "Contact", "<sip:watcher@192.0.2.1:5060>");
    assert_logged(s.rig, "notified by two 2");
    notify(one, OVER, 200);
    rig_advance(s.rig, SECONDS(40));
    notify(notifier_of(s.bob, request, "three"), ACTIVE, 481);
    notify(two, ACTIVE, 200);
    rig_advance(s.rig, SECONDS(640));
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(timer_n_tells_the_app_of_a_missing_notify_also_after_a_refresh)
{
    struct scene s = scene_create(SUBSCRIBING);
    give_order(&s, "watch");
    struct dialog *dialog = dialog_of(s.bob, respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200));
    rig_advance(s.rig, SECONDS(31));
    assert_not_logged(s.rig, "no_notify");
    rig_advance(s.rig, SECONDS(2));
    assert_logged(s.rig, "heard no_notify");
    notify(dialog, ACTIVE, 481);

    give_order(&s, "watch");
    dialog = dialog_of(s.bob, respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200));
    notify(dialog, ACTIVE, 200);
    give_order(&s, "refresh");
    respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 503);
    assert_logged(s.rig, "refresh 503 confirmed");
    give_order(&s, "refresh");
    assert_header(accept_request(s.bob, "SUBSCRIBE"), "Event", "presence");
    rig_advance(s.rig, SECONDS(33));
    assert_int_equal(rig_count_logged(s.rig, "heard no_notify"), 2);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(the_older_way_lets_the_200_make_the_dialog)
{
    struct scene s = scene_create(SUBSCRIBING_WITH("dialog_by_response = true"));
    give_order(&s, "watch");
    struct dialog *dialog = dialog_of(s.bob, respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 202));
    assert_logged(s.rig, "watch 202 confirmed");
    notify(dialog, OVER, 200);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(a_2xx_that_makes_no_dialog_leaves_no_subscription_behind)
{
    static const char *const apps[] = {"app.on('*', function(req) req:bridge(BOB) end)",
                                       "app.on('*', function(req) req:proxy(BOB, { record_route = true }) end)"};
    static const char *const methods[] = {"SUBSCRIBE", "REFER"};
    for (size_t i = 0; i < TD_COUNT(apps) * TD_COUNT(methods); i++) {
        struct scene s = scene_create(apps[i % 2]);
        send_request(s.alice, methods[i / 2], SERVICE, .lines = PRESENCE "Expires: 60\r\nRefer-To: <sip:c@c.test>");
        assert_int_equal(respond(s.bob, expect_request(s.bob, methods[i / 2]), 200, .tag = "")->to_tag.length, 0);
        expect_response(s.alice, 200);
        s.alice->listen = ignore_message;
        rig_advance(s.rig, SECONDS(300));
        assert_int_equal(rig_counts(s.rig).sessions, 0);
        rig_finish(s.rig);
    }
    struct scene s = scene_create(SUBSCRIBING_WITH("dialog_by_response = true"));
    give_order(&s, "watch");
    respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200, .tag = "");
    rig_advance(s.rig, SECONDS(33));
    assert_logged(s.rig, "heard no_notify");
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(a_subscription_crosses_a_bridge_even_if_the_notify_comes_first)
{
    struct scene s = scene_create("app.on('SUBSCRIBE', function(req) req:bridge(BOB) end)");
    send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = PRESENCE "Expires: 600");
    const struct td_packet *request = expect_request(s.bob, "SUBSCRIBE");
    struct dialog *notifier = notifier_of(s.bob, request, "bob");
    send_in(notifier, "NOTIFY", .lines = ACTIVE, .body = "open");
    const struct td_packet *first = accept_request(s.alice, "NOTIFY");
    assert_slice_equal(first->body, "open");
    expect_response(s.bob, 200);
    respond(s.bob, request, 200, .lines = "Expires: 600");
    const struct td_packet *grant = expect_response(s.alice, 200);
    assert_true(td_slice_equal(grant->to_tag, first->from_tag));
    rig_advance(s.rig, SECONDS(500));
    send_in(dialog_of(s.alice, grant), "SUBSCRIBE", .lines = PRESENCE "Expires: 0");
    respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200, .lines = "Expires: 0");
    expect_response(s.alice, 200);
    send_in(notifier, "NOTIFY", .lines = OVER);
    accept_request(s.alice, "NOTIFY");
    expect_response(s.bob, 200);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    expect_silence(s.alice, SECONDS(60));
    rig_finish(s.rig);
}

TEST(a_refer_is_reported_on_until_its_final_status_even_after_the_call)
{
    struct scene s = scene_create(
        ANSWERING
        "app.on_dialog('REFER', function(req) req:reply(202) local function report(status) "
        "req.session:request('NOTIFY', { body = 'SIP/2.0 ' .. status, content_type = 'message/sipfrag' }):send() end "
        "report('100 Trying') report(app.request('INVITE', media(1, { to = req:address('Refer-To').uri "
        "})):send():await().status "
        ".. ' Done') end)");
    struct dialog *call = dialog_of(s.alice, call_service(s.alice));
    send_in(call, "REFER",
            .lines =
                stage_text(s.rig->stage, "Refer-To: <%s?Replaces=a%%3Bto-tag%%3D1%%3Bfrom-tag%%3D2>", s.bob->contact));
    expect_response(s.alice, 202);
    const struct td_packet *report = accept_request(s.alice, "NOTIFY"), *invite = expect_request(s.bob, "INVITE");
    assert_header(report, "Event", "refer;id=2");
    assert_header(report, "Subscription-State", "active;expires=180");
    assert_header(invite, "Replaces", "a;to-tag=1;from-tag=2");
    say_bye(call);
    respond(s.bob, invite, 486);
    report = accept_request(s.alice, "NOTIFY");
    assert_slice_equal(report->body, "SIP/2.0 486 Done");
    assert_header(report, "Subscription-State", "terminated;reason=noresource");
    rig_finish(s.rig);
}

TEST(an_app_can_refer_and_hears_the_reports)
{
    struct scene s = scene_create(
        ANSWERING "app.on_dialog('ACK', function(req) "
                  "req.session:request('REFER', { headers = { ['Refer-To'] = '<' .. BOB .. '>' } }):send() end) "
                  "app.on_dialog('NOTIFY', function(req) if req.body:find('200') then req:reply(200) "
                  "req.session:terminate() end end)");
    struct dialog *call = dialog_of(s.alice, call_service(s.alice));
    respond(s.alice, expect_request(s.alice, "REFER"), 202);
    send_in(call, "NOTIFY", .lines = "Event: refer\r\nSubscription-State: terminated", FRAGMENT("200 OK"));
    expect_response(s.alice, 200);
    accept_request(s.alice, "BYE");
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(a_refer_crosses_a_bridge_and_its_reports_come_back_with_this_legs_id)
{
    struct scene s = scene_create(BRIDGING);
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    call.caller->cseq = 40;
    send_in(call.caller, "REFER", .lines = "Refer-To: <sip:carol@example.test>");
    const struct td_packet *refer = expect_request(s.bob, "REFER");
    assert_header(refer, "Refer-To", "<sip:carol@example.test>");
    respond(s.bob, refer, 202);
    expect_response(s.alice, 202);
    hang_up(call.caller, s.bob);
    send_in(call.callee, "NOTIFY", FRAGMENT("200 OK"),
            .lines = stage_text(s.rig->stage, "Event: refer;id=%u\r\nSubscription-State: terminated", refer->cseq));
    assert_header(accept_request(s.alice, "NOTIFY"), "Event", "refer;id=41");
    expect_response(s.bob, 200);
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_finish(s.rig);
}

TEST(an_undeploy_lets_calls_finish_and_then_ends_the_subscriptions)
{
    struct scene s = scene_create(ANSWERING NOTIFYING);
    struct dialog *call = dialog_of(s.bob, call_service(s.bob)), *dialog = subscribe(s.alice, PRESENCE);
    rig_change(s.rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "service"}, HERE);
    expect_silence(s.alice, SECONDS(1000));
    send_in(dialog, "SUBSCRIBE", .lines = PRESENCE);
    expect_response(s.alice, 200);
    accept_request(s.alice, "NOTIFY");
    say_bye(call);
    assert_header(accept_request(s.alice, "NOTIFY"), "Subscription-State", "terminated;reason=noresource");
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    assert_int_equal(rig_count_app_sessions(s.rig), 0);
    rig_finish(s.rig);
}

TEST(an_undeploy_ends_a_subscribers_and_a_proxys_subscriptions_too)
{
    struct scene s =
        scene_create(SUBSCRIBING "app.on('SUBSCRIBE', function(req) req:proxy(CAROL, { record_route = true }) end)");
    give_order(&s, "watch");
    struct dialog *own = dialog_of(s.bob, respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200));
    notify(own, ACTIVE, 200);
    send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = PRESENCE);
    send_in(dialog_of(s.carol, respond(s.carol, expect_request(s.carol, "SUBSCRIBE"), 200)), "NOTIFY", .lines = ACTIVE);
    expect_response(s.alice, 200);
    accept_request(s.alice, "NOTIFY");
    expect_response(s.carol, 200);

    rig_change(s.rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "service"}, HERE);
    assert_slice_contains(header_of(accept_request(s.alice, "NOTIFY"), "Subscription-State"), "terminated");
    assert_header(accept_request(s.carol, "SUBSCRIBE"), "Expires", "0");
    assert_header(accept_request(s.bob, "SUBSCRIBE"), "Expires", "0");
    notify(own, OVER, 200);
    assert_int_equal(rig_count_app_sessions(s.rig), 0);
    rig_finish(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            the_container_completes_a_notifiers_notifys_answers_refreshes_and_ends_the_subscription_on_time),
        cmocka_unit_test(an_old_subscription_on_a_replaced_version_is_told_to_begin_anew),
        cmocka_unit_test(a_proxy_ends_such_a_subscription_on_both_sides),
        cmocka_unit_test(a_subscription_ends_by_expires_0_by_a_fetch_and_by_a_refused_notify),
        cmocka_unit_test(published_presence_reaches_its_watchers),
        cmocka_unit_test(it_is_the_notify_that_makes_a_subscribers_dialog_and_terminate_unsubscribes),
        cmocka_unit_test(a_notify_may_overtake_the_200_and_each_notifier_gets_a_session),
        cmocka_unit_test(timer_n_tells_the_app_of_a_missing_notify_also_after_a_refresh),
        cmocka_unit_test(the_older_way_lets_the_200_make_the_dialog),
        cmocka_unit_test(a_2xx_that_makes_no_dialog_leaves_no_subscription_behind),
        cmocka_unit_test(a_subscription_crosses_a_bridge_even_if_the_notify_comes_first),
        cmocka_unit_test(a_refer_is_reported_on_until_its_final_status_even_after_the_call),
        cmocka_unit_test(an_app_can_refer_and_hears_the_reports),
        cmocka_unit_test(a_refer_crosses_a_bridge_and_its_reports_come_back_with_this_legs_id),
        cmocka_unit_test(an_undeploy_lets_calls_finish_and_then_ends_the_subscriptions),
        cmocka_unit_test(an_undeploy_ends_a_subscribers_and_a_proxys_subscriptions_too),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
