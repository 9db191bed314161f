/* A durable app's calls and subscriptions, across crashes and while the store is slow or failing. */
#include "support/durable.h"
#include "support/rtpengine.h"

#define PROXYING "app.on('INVITE', function(req) req:proxy(BOB, { record_route = true }) end) "
#define PASSING_ON "app.on('INVITE', function(req) req:proxy(req.uri, { record_route = true }) end) "
#define BRIDGING_ON "app.on('INVITE', function(req) req:bridge(req.uri) end) "
#define NAMING_INFO(name) "app.on_dialog('INFO', function() app.log.info('INFO in " name "') end) "
#define TIMER "Supported: timer\r\n"

static const char *const joiners[] = {PROXYING, BRIDGING};

static const struct td_packet *reinvite(struct dialog *dialog, struct phone *other)
{
    send_in(dialog, "INVITE", .body = NEXT_OFFER);
    const struct td_packet *invite = expect_request(other, "INVITE");
    respond(other, invite, 200, .body = NEXT_ANSWER);
    expect_response(dialog->phone, 200);
    send_in(dialog, "ACK");
    expect_request(other, "ACK");
    return invite;
}

TEST(a_proxied_or_bridged_call_is_reinvited_and_hung_up_from_either_side_after_crashes)
{
    for (size_t i = 0; i < 2 * TD_COUNT(joiners); i++) {
        struct scene s = durable_scene(NULL);
        deploy_with(&s, "service", DURABLE,
                    stage_text(s.rig->stage, "%s %s", joiners[i / 2],
                               "app.on_event('call_ended', function(e) app.log.info('lasted ' .. e.duration) end)"));
        struct call call = establish_call(s.alice, s.bob, SERVICE);
        uint32_t cseq = call.invite->cseq;
        for (int round = 0; round < 3; round++) {
            crash(&s, SECONDS(20));
            assert_int_equal(rig_counts(s.rig).calls, 1);
            uint32_t next = reinvite(call.caller, s.bob)->cseq;
            assert_true(next > cseq);
            cseq = next;
            reinvite(call.callee, s.alice);
        }
        crash(&s, 0);
        hang_up(i % 2 ? call.caller : call.callee, i % 2 ? s.bob : s.alice);
        crash(&s, 0);
        assert_int_equal(rig_counts(s.rig).sessions, 0);
        assert_int_equal(rig_count_logged(s.rig, "lasted 60"), 1);
        durable_finish(&s);
    }
}

TEST(a_restored_call_is_hung_up_by_the_server_with_numbers_that_both_parties_take)
{
    for (size_t i = 0; i < TD_COUNT(joiners); i++) {
        struct scene s = durable_scene(NULL);
        deploy_with(&s, "service", DURABLE,
                    stage_text(s.rig->stage, "%s " ONE_SESSION ON_ORDER("sessions[1]:terminate()"), joiners[i]));
        struct call call = establish_call(s.alice, s.bob, SERVICE);
        store_of(&s)->holds = true;
        send_in(call.caller, "INFO");
        uint32_t unsaved = accept_request(s.bob, "INFO")->cseq;
        expect_response(s.alice, 200);
        crash(&s, 0);
        give_order(&s, "hang up");
        assert_true(accept_request(s.bob, "BYE")->cseq > unsaved);
        accept_request(s.alice, "BYE");
        durable_finish(&s);
    }
}

TEST(an_answered_call_keeps_its_description_its_data_and_its_session_timer)
{
    struct scene s = durable_scene(
        WITH_MEDIA
        "app.on('INVITE', function(req) req.session.data.pin = 42 req:reply(200, media(6000)) end) "
        "app.on_dialog('INFO', function(req) req:reply(200, { reason = 'Pin ' .. req.session.data.pin }) end) " LOGGING(
            "session_created"));
    const struct td_packet *answer = call_service(s.alice, .lines = "Session-Expires: 120");
    struct dialog *dialog = dialog_of(s.alice, answer);
    uint64_t start = stage_now(s.rig->stage);
    crash(&s, SECONDS(10));
    assert_int_equal(rig_count_logged(s.rig, "heard session_created"), 2);
    send_in(dialog, "INFO");
    assert_slice_equal(expect_response(s.alice, 200)->reason, "Pin 42");

    expect_silence(s.alice, SECONDS(45));
    const struct td_packet *refresh = expect_request(s.alice, "INVITE");
    assert_int_equal(arrival_time(s.alice, refresh) - start, SECONDS(60));
    assert_true(td_slice_equal(refresh->body, answer->body));
    respond(s.alice, refresh, 200, .body = OFFER);
    expect_request(s.alice, "ACK");

    crash(&s, SECONDS(70));
    const struct td_packet *overdue = expect_request(s.alice, "INVITE");
    assert_true(overdue->cseq > refresh->cseq);
    respond(s.alice, overdue, 200, .body = OFFER);
    expect_request(s.alice, "ACK");
    say_bye(dialog);
    durable_finish(&s);
}

TEST(a_party_that_could_not_refresh_during_the_outage_gets_time_to_and_the_longest_call_still_ends)
{
    struct scene s = durable_scene(ANSWERING);
    call_service(s.alice, .lines = TIMER "Session-Expires: 120");
    call_service(s.carol);
    crash(&s, SECONDS(500));
    expect_silence(s.alice, SECONDS(31));
    accept_request(s.alice, "BYE");
    crash(&s, SECONDS(TD_DEFAULT_CALL_LENGTH_LIMIT));
    accept_request(s.carol, "BYE");
    durable_finish(&s);
}

TEST(a_chain_comes_back_in_order_without_its_proxies_that_are_not_durable)
{
    struct scene s = durable_scene(NULL);
    deploy_with(&s, "first", DURABLE ", \"priority\": 40", PASSING_ON NAMING_INFO("first"));
    deploy_with(&s, "second", DURABLE ", \"priority\": 30", BRIDGING_ON NAMING_INFO("second"));
    deploy_with(&s, "service", DURABLE ", \"priority\": 20", PASSING_ON NAMING_INFO("service"));
    deploy_with(&s, "last", "\"priority\": 10", PROXYING NAMING_INFO("last"));
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    crash(&s, SECONDS(5));
    assert_int_equal(rig_counts(s.rig).calls, 1);
    send_in(call.callee, "INFO");
    accept_request(s.alice, "INFO");
    expect_response(s.bob, 200);
    const char *log = rig_log(s.rig).data, *service = strstr(log, "INFO in service");
    assert_true(service && service < strstr(log, "INFO in second") &&
                strstr(log, "INFO in second") < strstr(log, "INFO in first"));
    assert_not_logged(s.rig, "INFO in last");
    reinvite(call.caller, s.bob);
    crash(&s, 0);
    hang_up(call.callee, s.alice);
    durable_finish(&s);
}

TEST(a_leg_whose_other_end_was_not_durable_is_hung_up)
{
    struct scene s = durable_scene(NULL);
    deploy_with(&s, "service", DURABLE ", \"priority\": 20", BRIDGING_ON);
    deploy_with(&s, "answering", "\"priority\": 10", ANSWERING);
    call_service(s.alice);
    crash(&s, 0);
    accept_request(s.alice, "BYE");
    durable_finish(&s);
}

TEST(the_fork_that_answered_comes_back_with_the_data_that_it_inherited)
{
    struct scene s = durable_scene(
        "app.on('INVITE', function(req) req.session.data.n = 7 req:proxy({ CAROL, BOB }, { record_route = true }) end) "
        "app.on_dialog('BYE', function(req) app.log.info('fork has ' .. req.session.data.n) end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    const struct td_packet *ringing = expect_request(s.carol, "INVITE");
    respond(s.carol, ringing, 180);
    expect_response(s.alice, 180);
    respond(s.bob, expect_request(s.bob, "INVITE"), 200, .body = ANSWER);
    struct dialog *caller = dialog_of(s.alice, expect_response(s.alice, 200));
    send_in(caller, "ACK");
    expect_request(s.bob, "ACK");
    crash(&s, 0);
    assert_int_equal(rig_counts(s.rig).sessions, 1);
    hang_up(caller, s.bob);
    assert_logged(s.rig, "fork has 7");
    durable_finish(&s);
}

TEST(a_party_whose_connection_is_gone_is_reached_on_a_new_one)
{
    struct scene s = durable_scene(NULL);
    s.bob = phone_create(s.rig->stage, "dave", .transport = TD_TCP);
    deploy_with(&s, "service", DURABLE, BRIDGING);
    struct phone *browser = phone_create(s.rig->stage, "erin", .transport = TD_WS);
    struct call call = establish_call(browser, s.bob, SERVICE);
    crash(&s, 0);
    td_endpoint_disconnect(s.bob->endpoint);
    td_endpoint_disconnect(browser->endpoint);
    reinvite(call.caller, s.bob);
    hang_up(call.callee, browser);
    durable_finish(&s);
}

static void use_relay_and_slow_store(struct td_node_options *options)
{
    rtpengine_configure(options);
    use_slow_store(options);
}

TEST(a_relayed_call_stays_in_the_relay_through_a_crash_and_leaves_it_at_its_end)
{
    static const char *const verbs[] = {"proxy", "bridge"};
    for (size_t i = 0; i < TD_COUNT(verbs); i++) {
        struct rig *rig = rig_create(.workers = 3, .configure = use_relay_and_slow_store);
        struct rtpengine *relay = rtpengine_create(rig);
        struct scene s = {rig, phone_create(rig->stage, "alice"), phone_create(rig->stage, "bob"),
                          phone_create(rig->stage, "carol")};
        deploy_with(
            &s, "service", DURABLE,
            stage_text(rig->stage, "app.on('INVITE', function(req) req:%s(BOB, { media = 'relay' }) end)", verbs[i]));
        struct call call = establish_call(s.alice, s.bob, SERVICE);
        crash(&s, SECONDS(5));
        assert_slice_contains(reinvite(call.callee, s.alice)->body, "a=relayed:offer");
        assert_int_equal(relay->call_count, 1);
        crash(&s, 0);
        hang_up(call.caller, s.bob);
        rig_advance(rig, SECONDS(1));
        assert_int_equal(relay->call_count, 0);
        durable_finish(&s);
    }
}

#define VERSION(name) BRIDGING "app.on_dialog('INFO', function(req) req:reply(200, { reason = '" name "' }) end)"

static void expect_version(struct dialog *dialog, const char *name)
{
    send_in(dialog, "INFO");
    assert_slice_equal(expect_response(dialog->phone, 200)->reason, name);
}

TEST(a_call_goes_on_in_the_version_that_it_began_on_or_that_has_adopted_it)
{
    struct scene s = durable_scene(VERSION("one"));
    struct call first = establish_call(s.alice, s.bob, SERVICE);
    deploy_with(&s, "service", DURABLE, VERSION("two"));
    struct call second = establish_call(s.carol, s.bob, SERVICE);
    crash(&s, 0);
    expect_version(first.caller, "one");
    expect_version(second.caller, "two");
    deploy_with(&s, "service", DURABLE ", \"upgrade\": \"adopt\"", VERSION("three"));
    deploy_with(&s, "service", DURABLE, VERSION("four"));
    crash(&s, 0);
    expect_version(first.caller, "three");
    for (int i = 0; i < 10; i++)
        deploy_with(&s, "service", DURABLE, VERSION("latest"));
    crash(&s, 0);
    expect_version(first.caller, "latest");
    assert_logged(s.rig, "the sessions of revision 3 go on in revision 14: it is no longer stored");
    hang_up(first.caller, s.bob);
    hang_up(second.caller, s.bob);
    durable_finish(&s);
}

TEST(a_subscription_keeps_its_state_and_its_end)
{
    struct scene s =
        durable_scene("app.on('SUBSCRIBE', function(req) req:reply(200) "
                      "req.session:request('NOTIFY', { content_type = 'text/plain', body = 'open' }):send() end)");
    uint64_t start = stage_now(s.rig->stage);
    store_of(&s)->holds = true;
    send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = "Event: door\r\nExpires: 100");
    expect_silence(s.alice, 0);
    store_of(&s)->holds = false;
    release_commits(&s);
    struct dialog *dialog = dialog_of(s.alice, expect_response(s.alice, 200));
    accept_request(s.alice, "NOTIFY");
    crash(&s, SECONDS(20));
    send_in(dialog, "SUBSCRIBE", .lines = "Event: door\r\nExpires: 30");
    expect_response(s.alice, 200);
    assert_slice_equal(accept_request(s.alice, "NOTIFY")->body, "open");
    crash(&s, SECONDS(10));
    const struct td_packet *last = accept_request(s.alice, "NOTIFY");
    assert_header(last, "Subscription-State", "terminated;reason=timeout");
    assert_int_equal(arrival_time(s.alice, last) - start, SECONDS(50));
    durable_finish(&s);
}

TEST(a_proxied_or_bridged_subscription_is_notified_and_ended_after_a_crash)
{
    static const char *const apps[] = {"app.on('SUBSCRIBE', function(req) req:proxy(BOB, { record_route = true }) end)",
                                       "app.on('SUBSCRIBE', function(req) req:bridge(BOB) end)"};
    static const char *const states[] = {"active;expires=600", "active;expires=500", "terminated"};
    for (size_t i = 0; i < TD_COUNT(apps); i++) {
        struct scene s = durable_scene(apps[i]);
        send_request(s.alice, "SUBSCRIBE", SERVICE, .lines = "Event: door\r\nExpires: 600");
        struct dialog *notifier =
            dialog_of(s.bob, respond(s.bob, expect_request(s.bob, "SUBSCRIBE"), 200, .lines = "Expires: 600"));
        expect_response(s.alice, 200);
        for (size_t j = 0; j < TD_COUNT(states); j++) {
            assert_int_equal(rig_counts(s.rig).sessions, i + 1);
            send_in(notifier, "NOTIFY",
                    .lines = stage_text(s.rig->stage, "Event: door\r\nSubscription-State: %s", states[j]));
            assert_header(accept_request(s.alice, "NOTIFY"), "Subscription-State", states[j]);
            expect_response(s.bob, 200);
            crash(&s, SECONDS(100));
        }
        assert_int_equal(rig_counts(s.rig).sessions, 0);
        durable_finish(&s);
    }
}

TEST(neither_a_2xx_nor_its_repeats_nor_our_ack_leave_before_the_call_is_stored)
{
    for (size_t i = 0; i < TD_COUNT(joiners); i++) {
        struct scene s = durable_scene(joiners[i]);
        store_of(&s)->holds = true;
        const struct td_packet *invite = send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
        const struct td_packet *answer = respond(s.bob, expect_request(s.bob, "INVITE"), 200, .body = ANSWER);
        send_again(s.bob, answer);
        expect_silence(s.alice, SECONDS(3));
        expect_silence(s.bob, 0);
        send_cancel(s.alice, invite);
        expect_response_to(s.alice, "CANCEL", 200);
        assert_int_equal(count_records(&s, "calls"), 0);
        release_commits(&s);
        struct dialog *caller = dialog_of(s.alice, expect_response_to(s.alice, "INVITE", 200));
        assert_int_equal(count_records(&s, "calls"), i + 1);
        send_in(caller, "ACK");
        for (size_t acks = 0; acks <= i; acks++) /* a bridge acknowledges the repeat too */
            expect_request(s.bob, "ACK");

        send_in(caller, "BYE");
        accept_request(s.bob, "BYE");
        expect_silence(s.alice, SECONDS(1));
        release_commits(&s);
        expect_response(s.alice, 200);
        store_of(&s)->holds = false;
        durable_finish(&s);
    }
}

TEST(calls_that_are_answered_during_one_commit_share_the_next)
{
    struct scene s = durable_scene(ANSWERING);
    store_of(&s)->holds = true;
    unsigned before = store_of(&s)->commits;
    for (int i = 0; i < 20; i++)
        send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    release_commits(&s);
    assert_int_equal(count_records(&s, "calls"), 20);
    assert_int_equal(store_of(&s)->commits - before, 2);
    rig_free(s.rig);
}

TEST(an_app_that_is_not_durable_neither_writes_nor_waits)
{
    struct scene s = durable_scene(NULL);
    deploy_with(&s, "service", DURABLE ", \"match\": {\"equal\": {\"request.uri.user\": \"service\"}}", ANSWERING);
    deploy_with(&s, "plain", "", "app.on('INVITE', function(req) req.session.data.n = 1 req:bridge(BOB) end)");
    store_of(&s)->holds = true;
    send_request(s.carol, "INVITE", SERVICE, .body = OFFER);
    hang_up(establish_call(s.alice, s.bob, "sip:bob@" TEST_DOMAIN).caller, s.bob);
    release_commits(&s);
    assert_int_equal(count_records(&s, "calls"), 1);
    assert_int_equal(count_records(&s, "sip_data/plain/0"), 0);
    rig_free(s.rig);
}

TEST(with_a_full_disk_no_call_is_answered_and_those_that_are_up_go_on)
{
    for (size_t i = 0; i < TD_COUNT(joiners); i++) {
        struct scene s = durable_scene(joiners[i]);
        struct call call = establish_call(s.carol, s.bob, SERVICE);
        send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
        store_of(&s)->fails = true;
        respond(s.bob, expect_request(s.bob, "INVITE"), 200, .body = ANSWER);
        expect_response(s.alice, 503);
        expect_request(s.bob, "ACK");
        accept_request(s.bob, "BYE");
        assert_logged(s.rig, "the disk is full; durable apps take no new work until it can be written");

        send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
        assert_header(expect_response(s.alice, 503), "Retry-After", "5");
        expect_silence(s.bob, SECONDS(5));
        reinvite(call.caller, s.bob);
        hang_up(call.callee, s.carol);

        store_of(&s)->fails = false;
        rig_advance(s.rig, SECONDS(1));
        assert_int_equal(count_records(&s, "calls"), 0);
        hang_up(establish_call(s.alice, s.bob, SERVICE).caller, s.bob);
        durable_finish(&s);
    }
}

TEST(listeners_that_a_crash_has_cut_short_hear_of_the_calls_end_again)
{
    struct scene s = durable_scene(BRIDGING "app.on_event('call_ended', function(event) app.sleep(10) "
                                            "app.log.info('billed ' .. event.duration) end)");
    struct call call = establish_call(s.alice, s.bob, SERVICE);
    rig_advance(s.rig, SECONDS(30));
    hang_up(call.caller, s.bob);
    crash(&s, SECONDS(100));
    expect_silence(s.alice, SECONDS(20));
    expect_silence(s.bob, 0);
    crash(&s, 0);
    rig_advance(s.rig, SECONDS(20));
    assert_int_equal(rig_count_logged(s.rig, "billed"), 1);
    assert_logged(s.rig, "billed 30");
    durable_finish(&s);
}

TEST(a_request_that_comes_while_the_node_starts_waits_for_its_call)
{
    struct scene s = durable_scene(ANSWERING "app.on_event('start', function() app.sleep(2) end)");
    struct dialog *dialog = dialog_of(s.alice, call_service(s.alice));
    rig_stop(s.rig);
    send_in(dialog, "BYE", .hold = true);
    rig_start(s.rig);
    expect_response(s.alice, 200);
    durable_finish(&s);
}

TEST(an_answer_whose_ack_was_lost_in_the_crash_is_still_acknowledged)
{
    for (size_t i = 0; i < TD_COUNT(joiners); i++) {
        struct scene s = durable_scene(joiners[i]);
        s.alice->options.sees_repeats = s.bob->options.sees_repeats = true;
        send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
        const struct td_packet *answer = respond(s.bob, expect_request(s.bob, "INVITE"), 200, .body = ANSWER);
        struct dialog *caller = dialog_of(s.alice, expect_response(s.alice, 200));
        while (phone_take(s.bob))
            continue;
        crash(&s, 0);
        send_again(s.bob, answer);
        if (i == 0) {
            expect_response(s.alice, 200);
            send_in(caller, "ACK");
        }
        assert_int_equal(expect_request(s.bob, "ACK")->cseq, answer->cseq);
        hang_up(caller, s.bob);
        durable_finish(&s);
    }
}

static bool keep_record(void *kept, td_slice key, td_slice value, struct td_error *error)
{
    (void)error;
    td_record_add_bytes(kept, key);
    td_record_add_bytes(kept, value);
    return true;
}

TEST(a_damaged_record_costs_only_its_own_call_and_stays_as_it_is)
{
    struct scene s = durable_scene(NULL);
    deploy_with(&s, "service", DURABLE ", \"priority\": 20", PASSING_ON);
    deploy_with(&s, "answering", DURABLE ", \"priority\": 10", ANSWERING);
    call_service(s.alice, .lines = "Session-Expires: 120");
    struct td_buffer kept = {0};
    assert_true(td_store_scan(s.rig->options.store, "calls", keep_record, &kept, NULL));
    struct td_record_reader reader = {.rest = td_buffer_slice(&kept)};
    td_slice key = td_record_read_bytes(&reader), record = td_record_read_bytes(&reader);
    struct dialog *sound = dialog_of(s.carol, call_service(s.carol));

    /* Each byte is spoilt in turn, and at last the end is cut off. */
    for (size_t at = 0; at <= record.length; at++) {
        char *spoilt = memcpy(stage_allocate(s.rig->stage, record.length), record.data, record.length);
        if (at < record.length)
            spoilt[at] = (char)(spoilt[at] ^ (1 << at % 8));
        rig_stop(s.rig);
        struct td_batch batch = {0};
        td_batch_put(&batch, "calls", key, (td_slice){spoilt, record.length - (at == record.length)});
        assert_true(td_store_commit_and_wait(s.rig->options.store, &batch, NULL));
        rig_start(s.rig);
    }
    assert_logged(s.rig, "in \"calls\" is damaged");
    say_bye(sound);
    assert_int_equal(rig_counts(s.rig).calls, 0);
    assert_int_equal(count_records(&s, "calls"), 1);
    td_buffer_free(&kept);
    rig_free(s.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_proxied_or_bridged_call_is_reinvited_and_hung_up_from_either_side_after_crashes),
        cmocka_unit_test(a_restored_call_is_hung_up_by_the_server_with_numbers_that_both_parties_take),
        cmocka_unit_test(an_answered_call_keeps_its_description_its_data_and_its_session_timer),
        cmocka_unit_test(a_party_that_could_not_refresh_during_the_outage_gets_time_to_and_the_longest_call_still_ends),
        cmocka_unit_test(a_chain_comes_back_in_order_without_its_proxies_that_are_not_durable),
        cmocka_unit_test(a_leg_whose_other_end_was_not_durable_is_hung_up),
        cmocka_unit_test(the_fork_that_answered_comes_back_with_the_data_that_it_inherited),
        cmocka_unit_test(a_party_whose_connection_is_gone_is_reached_on_a_new_one),
        cmocka_unit_test(a_relayed_call_stays_in_the_relay_through_a_crash_and_leaves_it_at_its_end),
        cmocka_unit_test(a_call_goes_on_in_the_version_that_it_began_on_or_that_has_adopted_it),
        cmocka_unit_test(a_subscription_keeps_its_state_and_its_end),
        cmocka_unit_test(a_proxied_or_bridged_subscription_is_notified_and_ended_after_a_crash),
        cmocka_unit_test(neither_a_2xx_nor_its_repeats_nor_our_ack_leave_before_the_call_is_stored),
        cmocka_unit_test(calls_that_are_answered_during_one_commit_share_the_next),
        cmocka_unit_test(an_app_that_is_not_durable_neither_writes_nor_waits),
        cmocka_unit_test(with_a_full_disk_no_call_is_answered_and_those_that_are_up_go_on),
        cmocka_unit_test(listeners_that_a_crash_has_cut_short_hear_of_the_calls_end_again),
        cmocka_unit_test(a_request_that_comes_while_the_node_starts_waits_for_its_call),
        cmocka_unit_test(an_answer_whose_ack_was_lost_in_the_crash_is_still_acknowledged),
        cmocka_unit_test(a_damaged_record_costs_only_its_own_call_and_stays_as_it_is),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
