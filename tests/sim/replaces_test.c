/* Join and Replaces: the session that they aim at, on any worker and across a bridge. */
#include "base/file.h"
#include "support/calling.h"

enum { ROUNDS = 8 }; /* so that the two Call-IDs fall on the same worker, and on different ones */

/* A dialog's name as its phone gives it to a third party, for use at the other end. */
static const char *name_of(const struct dialog *dialog, const char *header, const char *rest)
{
    return stage_text(dialog->phone->stage, "%s: %s;to-tag=%.*s;from-tag=%.*s%s", header, dialog->call_id,
                      TD_SLICE_ARGS(dialog->remote_tag), TD_SLICE_ARGS(dialog->local_tag), rest);
}

/* The same for use at the phone's own end. */
static const char *own_name_of(const struct dialog *dialog)
{
    struct dialog reversed = *dialog;
    reversed.local_tag = dialog->remote_tag;
    reversed.remote_tag = dialog->local_tag;
    return name_of(&reversed, "Replaces", "");
}

static const char *value_of(const char *line)
{
    return strchr(line, ' ') + 1;
}

TEST(join_and_replaces_come_before_the_session_key_and_replaces_ends_the_old_call)
{
    struct scene s = scene_create(
        WITH_MEDIA "app.session_key(function(req) return req.call_id end) "
                   "app.on('INVITE', function(req) local data, aimed = req.app_session.data, req.aimed_session "
                   "data.calls = (data.calls or 0) + 1 req:reply(200, media(6000, { headers = { ['X-Calls'] = "
                   "tostring(data.calls), "
                   "['X-Aimed'] = aimed and aimed.call_id or 'none' } })) end)");
    for (int round = 0; round < ROUNDS; round++) {
        struct dialog *first = dialog_of(s.alice, call_service(s.alice));
        const struct td_packet *joined = call_service(s.bob, .lines = name_of(first, "Join", ""));
        assert_header(joined, "X-Calls", "2");
        assert_header(joined, "X-Aimed", first->call_id);
        expect_silence(s.alice, 100);
        const struct td_packet *replacing = call_service(s.carol, .lines = name_of(first, "Replaces", ""));
        assert_header(replacing, "X-Calls", "3");
        accept_request(s.alice, "BYE");
        say_bye(dialog_of(s.bob, joined));
        say_bye(dialog_of(s.carol, replacing));
    }
    rig_finish(s.rig);
}

TEST(a_call_that_cannot_be_replaced_stays_as_it_is)
{
    struct scene s =
        scene_create("app.on('INVITE', function(req) req:reply(req.uri.user == 'ring' and 180 or 200) end)");
    struct dialog *call = dialog_of(s.alice, call_service(s.alice));
    const struct td_packet *invite = send_request(s.bob, "INVITE", "sip:ring@" TEST_DOMAIN);
    struct dialog *ringing = dialog_of(s.bob, expect_response(s.bob, 180));
    const char *name = name_of(call, "Replaces", "");
    const struct {
        const char *lines;
        unsigned status;
    } cases[] = {{"Replaces: unknown;to-tag=1;from-tag=2", 481},
                 {"Join: unknown;to-tag=1;from-tag=2", 481},
                 {"Replaces: ;", 481},
                 {own_name_of(call), 481},
                 {name_of(ringing, "Replaces", ""), 481},
                 {name_of(call, "Replaces", ";early-only"), 486},
                 {stage_text(s.rig->stage, "%s\r\n%s", name, name), 400},
                 {stage_text(s.rig->stage, "%s\r\n%s", name, name_of(call, "Join", "")), 400}};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send_request(s.carol, "INVITE", SERVICE, .lines = cases[i].lines);
        expect_response(s.carol, cases[i].status);
    }
    expect_silence(s.alice, 100);
    say_bye(call);
    send_cancel(s.bob, invite);
    rig_finish(s.rig);
}

TEST(a_call_of_ours_that_still_rings_can_be_picked_up)
{
    struct scene s = scene_create(ANSWERING ON_ORDER("app.request('INVITE', media(6000, { to = BOB })):send()"));
    give_order(&s, "call");
    const struct td_packet *invite = expect_request(s.bob, "INVITE");
    struct dialog *ringing = dialog_of(s.bob, respond(s.bob, invite, 180));
    const struct td_packet *answer = call_service(s.carol, .lines = name_of(ringing, "Replaces", ";early-only"));
    accept_request(s.bob, "CANCEL");
    respond(s.bob, invite, 487);
    say_bye(dialog_of(s.carol, answer));
    rig_finish(s.rig);
}

TEST(across_a_bridge_the_header_names_the_far_partys_dialog)
{
    struct scene s = scene_create(BRIDGING);
    for (int round = 0; round < ROUNDS; round++) {
        const char *header = round % 2 ? "Join" : "Replaces";
        struct call old = establish_call(s.alice, s.bob, SERVICE);
        struct call new = establish_call(s.carol, s.bob, SERVICE, .lines = name_of(old.caller, header, ""));
        assert_header(new.invite, header, value_of(own_name_of(old.callee)));
        expect_silence(s.alice, 100);
        hang_up(old.callee, s.alice);
        hang_up(new.caller, s.bob);
    }
    rig_finish(s.rig);
}

TEST(an_attended_transfer_works_through_bridges)
{
    struct scene s =
        scene_create("app.on('INVITE', function(req) req:bridge(req.uri.user == 'carol' and CAROL or BOB) end)");
    for (int round = 0; round < ROUNDS; round++) {
        struct call held = establish_call(s.alice, s.bob, s.bob->aor);
        struct call asked = establish_call(s.alice, s.carol, s.carol->aor);
        const struct dialog *named = asked.caller;
        send_in(held.caller, "REFER",
                .lines = stage_text(s.rig->stage, "Refer-To: <%s?Replaces=%s%%3Bto-tag%%3D%.*s%%3Bfrom-tag%%3D%.*s>",
                                    named->target, named->call_id, TD_SLICE_ARGS(named->remote_tag),
                                    TD_SLICE_ARGS(named->local_tag)));
        const struct td_packet *refer = expect_request(s.bob, "REFER");
        respond(s.bob, refer, 202, .lines = "Refer-Sub: false");
        expect_response(s.alice, 202);
        assert_header(refer, "Refer-To",
                      stage_text(s.rig->stage, "<%s?Replaces=%s%%3Bto-tag%%3Dcarol%%3Bfrom-tag%%3D%.*s>", s.carol->aor,
                                 asked.callee->call_id, TD_SLICE_ARGS(asked.callee->remote_tag)));
        struct call joined = establish_call(s.bob, s.carol, s.carol->aor, .lines = own_name_of(asked.callee));
        assert_header(joined.invite, "Replaces", value_of(own_name_of(asked.callee)));
        hang_up(asked.callee, s.alice);
        hang_up(held.caller, s.bob);
        hang_up(joined.caller, s.carol);
    }
    rig_finish(s.rig);
}

TEST(an_app_can_replace_one_leg_itself_and_link_legs_of_different_workers)
{
    struct scene s = scene_create(
        "app.on('INVITE', function(req) local old = req.aimed_session if not old then return req:bridge(BOB) end "
        "local far = old.peer "
        "local answer = far:request('INVITE', { body = req.body, content_type = req.content_type }):send():await() "
        "old:unlink() req:reply(200, { body = answer.body, content_type = answer.content_type }) req.session:link(far) "
        "end)");
    for (int round = 0; round < ROUNDS; round++) {
        struct call call = establish_call(s.alice, s.bob, SERVICE);
        send_request(s.carol, "INVITE", SERVICE, .body = SDP("carol", "9", "7000"),
                     .lines = name_of(call.caller, "Replaces", ""));
        pick_up(s.bob, .body = NEXT_ANSWER);
        struct dialog *third = dialog_of(s.carol, expect_response(s.carol, 200));
        send_in(third, "ACK");
        accept_request(s.alice, "BYE");
        expect_silence(s.bob, 100);
        assert_int_equal(rig_counts(s.rig).calls, 1);
        send_in(third, "INVITE", .body = SDP("carol", "10", "7002"));
        const struct td_packet *reinvite = expect_request(s.bob, "INVITE");
        assert_slice_equal(reinvite->body, SDP("offerer", "3", "7002"));
        respond(s.bob, reinvite, 200, .body = NEXT_ANSWER);
        expect_request(s.bob, "ACK");
        expect_response(s.carol, 200);
        send_in(third, "ACK");
        hang_up(round % 2 ? third : call.callee, round % 2 ? s.bob : s.carol);
    }
    rig_finish(s.rig);
}

TEST(the_far_party_of_a_bridge_may_be_another_app)
{
    struct scene s = scene_create("app.on('INVITE', function(req) req:bridge(req.uri) end)");
    scene_deploy(&s, "voicemail",
                 WITH_MEDIA "app.on('INVITE', function(req) local data = req.app_session.data "
                            "data.calls = (data.calls or 0) + 1 req:reply(200, media(6000 + data.calls)) end)");
    for (int round = 0; round < ROUNDS; round++) {
        struct dialog *old = dialog_of(s.alice, call_service(s.alice));
        const struct td_packet *answer = call_service(s.bob, .lines = name_of(old, "Replaces", ""));
        assert_slice_contains(answer->body, "m=audio 6002");
        accept_request(s.alice, "BYE");
        say_bye(dialog_of(s.bob, answer));
    }
    rig_finish(s.rig);
}

/* The block of the manual that has this text. */
static const char *example_with(struct stage *stage, const char *text)
{
    struct td_buffer page = {0};
    assert_true(td_file_read(TANDEM_SOURCE_DIR "/docs/calls.md", 1 << 20, &page, NULL));
    const char *rest = stage_text(stage, "%.*s", TD_SLICE_ARGS(td_buffer_slice(&page))), *block;
    td_buffer_free(&page);
    do {
        rest = strstr(rest, "```lua\n");
        assert_non_null(rest);
        rest += strlen("```lua\n");
        block = stage_text(stage, "%.*s", (int)(strstr(rest, "```") - rest), rest);
    } while (!strstr(block, text));
    return block;
}

TEST(the_manuals_app_transfers_a_bridged_call_itself)
{
    struct rig *rig = rig_create(.workers = 3);
    struct phone *alice = rig_user(rig, "alice"), *bob = rig_user(rig, "bob"), *carol = rig_user(rig, "carol");
    rig_deploy(rig, "registrar", "require('tandem').on('REGISTER', require('tandem.location').save)");
    rig_deploy(rig, "example", example_with(rig->stage, "Refer-To"));
    phone_register(bob);
    phone_register(carol);
    struct call call = establish_call(alice, bob, bob->aor);
    send_in(call.callee, "REFER", .lines = "Refer-To: <sip:carol@example.test>");
    expect_response(bob, 202);
    accept_request(bob, "NOTIFY");
    struct dialog *third = dialog_of(carol, respond(carol, expect_request(carol, "INVITE"), 200, .body = NEXT_ANSWER));
    pick_up(alice, .body = OFFER);
    assert_slice_equal(expect_request(carol, "ACK")->body, OFFER);
    assert_slice_equal(accept_request(bob, "NOTIFY")->body, "SIP/2.0 200 OK\r\n");
    say_bye(call.callee);
    expect_silence(alice, SECONDS(1));
    hang_up(third, alice);
    phone_register(bob, .lines = "Expires: 0");
    phone_register(carol, .lines = "Expires: 0");
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(join_and_replaces_come_before_the_session_key_and_replaces_ends_the_old_call),
        cmocka_unit_test(a_call_that_cannot_be_replaced_stays_as_it_is),
        cmocka_unit_test(a_call_of_ours_that_still_rings_can_be_picked_up),
        cmocka_unit_test(across_a_bridge_the_header_names_the_far_partys_dialog),
        cmocka_unit_test(an_attended_transfer_works_through_bridges),
        cmocka_unit_test(an_app_can_replace_one_leg_itself_and_link_legs_of_different_workers),
        cmocka_unit_test(the_far_party_of_a_bridge_may_be_another_app),
        cmocka_unit_test(the_manuals_app_transfers_a_bridged_call_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
