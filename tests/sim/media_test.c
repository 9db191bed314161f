/* media = "relay": what rtpengine is asked, and what the parties get. Alice and Bob are phones; Wendy and Walter are
 * browsers. Most tests run for a proxy and for a bridge. */
#include "base/loop_driver.h"
#include "call/core.h"
#include "call/mediation.h"
#include "media/bencode.h"
#include "support/calling.h"
#include "support/rtpengine.h"

#define WEBRTC(port)                                                                                     \
    "v=0\r\no=- 1 " port " IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=audio " port " UDP/TLS/RTP/SAVPF 0\r\n" \
    "a=ice-ufrag:abcd\r\na=fingerprint:sha-256 00\r\n"
#define HOLD SDP("answerer", "2", "5002") "a=sendonly\r\n"
#define TO_BROWSER "ICE force UDP/TLS/RTP/SAVPF"
#define TO_PHONE "ICE remove RTP/AVP"
#define RELIABLE "Supported: 100rel"

#define assert_relayed(message, how) assert_slice_contains((message)->body, "a=relayed:" how "\r\n")
#define assert_commands(world, text) assert_string_equal(rtpengine_take_commands((world).relay), text)

struct world {
    struct rig *rig;
    struct rtpengine *relay;
    struct phone *alice, *bob, *wendy, *walter;
};

static struct world open_with(const char *verb, void (*configure)(struct td_node_options *options))
{
    struct world w = {.rig = rig_create(.workers = 3, .configure = configure)};
    w.relay = rtpengine_create(w.rig);
    w.alice = rig_user(w.rig, "alice");
    w.bob = rig_user(w.rig, "bob");
    w.wendy = rig_user(w.rig, "wendy", .transport = TD_WSS);
    w.walter = rig_user(w.rig, "walter", .transport = TD_WS);
    rig_deploy(w.rig, "service",
               stage_text(w.rig->stage,
                          "local app, location = require 'tandem', require 'tandem.location' "
                          "local function find(name) return location.lookup('sip:' .. name .. '@example.test')[1] end "
                          "app.on('REGISTER', function(req) if req:authenticate() then location.save(req) end end) "
                          "app.on('INVITE', function(req) local targets = {} "
                          "  for name in req.uri.user:gmatch('%%a+') do targets[#targets + 1] = find(name) end "
                          "  req:%s(targets, { media = 'relay', timeout = 20 }) end) "
                          "app.on('MESSAGE', function(req) req:reply(200) "
                          "  app.connect(find(req.uri.user), find(req.body), { media = 'relay' }) end)",
                          verb));
    struct phone *phones[] = {w.alice, w.bob, w.wendy, w.walter};
    for (size_t i = 0; i < TD_COUNT(phones); i++)
        phone_register(phones[i]);
    return w;
}

static struct world open_world(void **state)
{
    return open_with(*state, rtpengine_configure);
}

static void finish(struct world w)
{
    rig_advance(w.rig, 1000);
    assert_int_equal(w.relay->call_count, 0);
    rig_finish(w.rig);
}

static struct call talk(struct phone *caller, const char *offer, struct phone *callee, const char *answer)
{
    struct call call;
    send_request(caller, "INVITE", callee->aor, .body = offer);
    call.invite = expect_request(callee, "INVITE");
    call.callee = dialog_of(callee, respond(callee, call.invite, 200, .body = answer));
    call.answer = expect_response(caller, 200);
    call.caller = dialog_of(caller, call.answer);
    send_in(call.caller, "ACK");
    expect_request(callee, "ACK");
    return call;
}

/* Returns the INVITE that the phone has answered. */
static const struct td_packet *pick_up_call(struct phone *phone, const char *answer)
{
    const struct td_packet *invite = expect_request(phone, "INVITE");
    respond(phone, invite, 200, .body = answer);
    expect_request(phone, "ACK");
    return invite;
}

/* Wendy has called Bob. */
static struct call begin_call(struct world w)
{
    struct call call = talk(w.wendy, WEBRTC("9000"), w.bob, ANSWER);
    assert_commands(w, "offer 9000 answer 5000 ");
    return call;
}

TEST(a_browser_and_a_phone_each_get_their_own_kind_of_media_whoever_calls)
{
    struct world w = open_world(state);
    struct call call = begin_call(w);
    assert_relayed(call.invite, "offer from caller, " TO_PHONE);
    assert_relayed(call.answer, "answer from callee, ICE force");
    assert_int_equal(rig_counts(w.rig).calls, 1);
    assert_int_equal(w.relay->call_count, 1);
    hang_up(call.callee, w.wendy);
    assert_commands(w, "delete ");

    call = talk(w.alice, OFFER, w.wendy, WEBRTC("9000"));
    assert_relayed(call.invite, "offer from caller, " TO_BROWSER);
    assert_relayed(call.answer, "answer from callee, ICE remove");
    hang_up(call.caller, w.wendy);
    finish(w);
}

TEST(parties_of_one_kind_are_relayed_as_they_are)
{
    struct world w = open_world(state);
    struct call phones = talk(w.alice, OFFER, w.bob, ANSWER);
    struct call browsers = talk(w.wendy, WEBRTC("9000"), w.walter, WEBRTC("9002"));
    assert_relayed(phones.invite, "offer from caller, ICE remove");
    assert_relayed(browsers.invite, "offer from caller, " TO_BROWSER);
    hang_up(phones.caller, w.bob);
    hang_up(browsers.caller, w.walter);
    finish(w);
}

TEST(either_party_can_hold_by_reinvite_or_update)
{
    struct world w = open_world(state);
    struct call call = begin_call(w);
    send_in(call.callee, "INVITE", .body = HOLD);
    const struct td_packet *request = expect_request(w.wendy, "INVITE");
    assert_relayed(request, "offer from callee, " TO_BROWSER);
    assert_slice_contains(request->body, "a=sendonly");
    respond(w.wendy, request, 200, .body = WEBRTC("9002"));
    assert_relayed(expect_response(w.bob, 200), "answer from caller, ICE remove");
    send_in(call.callee, "ACK");
    expect_request(w.wendy, "ACK");

    send_in(call.caller, "INVITE", .body = WEBRTC("9004"));
    request = expect_request(w.bob, "INVITE");
    assert_relayed(request, "offer from caller, " TO_PHONE);
    respond(w.bob, request, 200, .body = NEXT_ANSWER);
    assert_relayed(expect_response(w.wendy, 200), "answer from callee, ICE force");
    send_in(call.caller, "ACK");
    expect_request(w.bob, "ACK");

    send_in(call.callee, "UPDATE", .body = HOLD);
    respond(w.wendy, expect_request(w.wendy, "UPDATE"), 200, .body = WEBRTC("9006"));
    assert_relayed(expect_response(w.bob, 200), "answer from caller, ICE remove");
    assert_commands(w, "offer 5002 answer 9002 offer 9004 answer 5002 offer 5002 answer 9006 ");
    hang_up(call.caller, w.bob);
    finish(w);
}

TEST(a_2xx_that_is_repeated_after_its_ack_has_passed_is_relayed_like_the_first)
{
    struct world w = open_with("proxy", rtpengine_configure);
    struct call call = begin_call(w);
    w.bob->options.sees_repeats = true;
    send_in(call.callee, "INVITE", .body = HOLD);
    const struct td_packet *answer = respond(w.wendy, expect_request(w.wendy, "INVITE"), 200, .body = WEBRTC("9002"));
    assert_relayed(expect_response(w.bob, 200), "answer from caller, ICE remove");
    send_in(call.callee, "ACK");
    expect_request(w.wendy, "ACK");
    send_again(w.wendy, answer);
    assert_relayed(expect_response(w.bob, 200), "answer from caller, ICE remove");
    assert_commands(w, "offer 5002 answer 9002 ");
    hang_up(call.caller, w.bob);
    finish(w);
}

TEST(a_rejected_or_cancelled_offer_is_taken_back_from_the_relay)
{
    struct world w = open_world(state);
    struct call call = begin_call(w);
    send_in(call.callee, "INVITE", .body = HOLD);
    respond(w.wendy, expect_request(w.wendy, "INVITE"), 488);
    expect_response(w.bob, 488);
    assert_commands(w, "offer 5002 offer 9000 answer 5000 ");

    w.relay->delay = 100;
    send_cancel(w.bob, send_in(call.callee, "INVITE", .body = HOLD));
    expect_response_to(w.bob, "CANCEL", 200);
    expect_response(w.bob, 487);
    expect_silence(w.wendy, 1000);
    assert_commands(w, "offer 5002 offer 9000 answer 5000 ");
    hang_up(call.caller, w.bob);
    finish(w);
}

TEST(offers_that_cross_leave_the_relay_with_what_was_agreed)
{
    struct world w = open_world(state);
    struct call call = begin_call(w);
    send_in(call.caller, "INVITE", .body = WEBRTC("9002"));
    const struct td_packet *request = expect_request(w.bob, "INVITE");
    send_in(call.callee, "INVITE", .body = HOLD);
    expect_response(w.bob, 491);
    respond(w.bob, request, 491);
    expect_response(w.wendy, 491);
    assert_commands(w, "offer 9002 offer 9000 answer 5000 ");
    hang_up(call.caller, w.bob);
    finish(w);
}

TEST(an_offer_in_the_2xx_is_answered_in_the_ack_and_in_its_repeats)
{
    struct world w = open_world(state);
    w.bob->options.sees_repeats = true;
    send_request(w.wendy, "INVITE", w.bob->aor);
    const struct td_packet *answer = respond(w.bob, expect_request(w.bob, "INVITE"), 200, .body = ANSWER);
    struct dialog *callee = dialog_of(w.bob, answer);
    const struct td_packet *offer = expect_response(w.wendy, 200);
    assert_relayed(offer, "offer from callee, " TO_BROWSER);
    struct dialog *caller = dialog_of(w.wendy, offer);
    const struct td_packet *ack = send_in(caller, "ACK", .body = WEBRTC("9000"));
    assert_relayed(expect_request(w.bob, "ACK"), "answer from caller, ICE remove");
    send_again(w.bob, answer);
    phone_take(w.wendy); /* a proxy passes the repeat on */
    send_again(w.wendy, ack);
    assert_relayed(expect_request(w.bob, "ACK"), "answer from caller, ICE remove");

    send_in(callee, "INVITE");
    respond(w.wendy, expect_request(w.wendy, "INVITE"), 200, .body = WEBRTC("9002"));
    assert_relayed(expect_response(w.bob, 200), "offer from caller, " TO_PHONE);
    send_in(callee, "ACK", .body = NEXT_ANSWER);
    assert_relayed(expect_request(w.wendy, "ACK"), "answer from callee, ICE force");
    hang_up(caller, w.bob);
    finish(w);
}

TEST(an_offer_in_a_reliable_response_is_answered_in_the_prack)
{
    struct world w = open_with("proxy", rtpengine_configure);
    send_request(w.wendy, "INVITE", w.bob->aor, .lines = RELIABLE);
    const struct td_packet *invite = expect_request(w.bob, "INVITE");
    respond(w.bob, invite, 183, .body = ANSWER, .rseq = 1);
    const struct td_packet *early = expect_response(w.wendy, 183);
    assert_relayed(early, "offer from callee, " TO_BROWSER);
    send_prack(w.wendy, early, .body = WEBRTC("9000"));
    assert_relayed(accept_request(w.bob, "PRACK"), "answer from caller, ICE remove");
    expect_response(w.wendy, 200);
    respond(w.bob, invite, 200, .body = ANSWER);
    const struct td_packet *answer = expect_response(w.wendy, 200);
    assert_slice_equal(answer->body, "");
    struct dialog *caller = dialog_of(w.wendy, answer);
    send_in(caller, "ACK");
    expect_request(w.bob, "ACK");
    assert_commands(w, "offer 5000 answer 9000 ");
    hang_up(caller, w.bob);
    finish(w);
}

TEST(early_media_is_relayed_and_can_be_changed_by_prack_and_update)
{
    struct world w = open_world(state);
    send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000"), .lines = RELIABLE);
    const struct td_packet *invite = expect_request(w.bob, "INVITE");
    struct dialog *callee = dialog_of(w.bob, respond(w.bob, invite, 183, .body = ANSWER, .rseq = 1));
    const struct td_packet *early = expect_response(w.wendy, 183);
    assert_relayed(early, "answer from callee, ICE force");
    send_prack(w.wendy, early, .body = WEBRTC("9002"));
    respond(w.bob, expect_request(w.bob, "PRACK"), 200, .body = NEXT_ANSWER);
    assert_relayed(expect_response(w.wendy, 200), "answer from callee, ICE force");
    send_in(callee, "UPDATE", .body = HOLD);
    respond(w.wendy, expect_request(w.wendy, "UPDATE"), 200, .body = WEBRTC("9004"));
    assert_relayed(expect_response(w.bob, 200), "answer from caller, ICE remove");
    respond(w.bob, invite, 486);
    expect_response(w.wendy, 486);
    assert_commands(w, "offer 9000 answer 5000 offer 9002 answer 5002 offer 5002 answer 9004 delete ");
    finish(w);
}

TEST(each_fork_gets_its_own_kind_of_offer_and_the_losers_are_deleted)
{
    struct world w = open_world(state);
    send_request(w.alice, "INVITE", "sip:bob.wendy@" TEST_DOMAIN, .body = OFFER);
    const struct td_packet *to_bob = expect_request(w.bob, "INVITE"), *to_wendy = expect_request(w.wendy, "INVITE");
    assert_relayed(to_bob, "offer from caller, ICE remove");
    assert_relayed(to_wendy, "offer from caller, " TO_BROWSER);
    assert_int_equal(w.relay->call_count, 2);
    respond(w.bob, to_bob, 183, .body = ANSWER);
    assert_relayed(expect_response(w.alice, 183), "answer from callee, ICE remove");
    respond(w.wendy, to_wendy, 200, .body = WEBRTC("9000"));
    struct dialog *caller = dialog_of(w.alice, expect_response(w.alice, 200));
    send_in(caller, "ACK");
    expect_request(w.wendy, "ACK");
    assert_slice_contains(header_of(accept_request(w.bob, "CANCEL"), "Reason"), "cause=200");
    respond(w.bob, to_bob, 487);
    assert_int_equal(w.relay->call_count, 1);
    hang_up(caller, w.wendy);
    finish(w);
}

TEST(a_call_that_is_cancelled_or_times_out_leaves_nothing_in_the_relay)
{
    struct world w = open_world(state);
    w.relay->delay = 100;
    send_cancel(w.wendy, send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000")));
    expect_response_to(w.wendy, "CANCEL", 200);
    expect_response(w.wendy, 487);
    expect_silence(w.bob, 1000);
    assert_commands(w, "offer 9000 delete ");

    send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000"));
    const struct td_packet *invite = expect_request(w.bob, "INVITE");
    respond(w.bob, invite, 180);
    expect_response(w.wendy, 180);
    expect_response(w.wendy, 408);
    accept_request(w.bob, "CANCEL");
    respond(w.bob, invite, 487);
    finish(w);
}

TEST(a_forced_undeploy_ends_the_call_in_the_relay_too)
{
    struct world w = open_world(state);
    begin_call(w);
    rig_change(w.rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "service", .force = true}, HERE);
    accept_request(w.wendy, "BYE");
    accept_request(w.bob, "BYE");
    finish(w);
}

TEST(messages_keep_their_order_and_no_repeat_slips_past_a_slow_relay)
{
    struct world w = open_world(state);
    w.relay->delay = 150;
    send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000"));
    const struct td_packet *invite = expect_request(w.bob, "INVITE");
    send_again(w.bob, respond(w.bob, invite, 183, .body = ANSWER));
    respond(w.bob, invite, 180);
    const struct td_packet *answer = respond(w.bob, invite, 200, .body = ANSWER);
    send_again(w.bob, answer);
    assert_relayed(expect_response(w.wendy, 183), "answer from callee, ICE force");
    expect_response(w.wendy, 180);
    const struct td_packet *heard = expect_response(w.wendy, 200);
    assert_relayed(heard, "answer from callee, ICE force");
    struct dialog *caller = dialog_of(w.wendy, heard);
    send_in(caller, "ACK");
    expect_request(w.bob, "ACK");

    send_in(caller, "INVITE", .body = WEBRTC("9002"));
    send_in(caller, "INFO", .body = "after");
    invite = expect_request(w.bob, "INVITE");
    accept_request(w.bob, "INFO");
    expect_response(w.wendy, 200);
    send_again(w.bob, respond(w.bob, invite, 200, .body = NEXT_ANSWER));
    assert_relayed(expect_response(w.wendy, 200), "answer from callee, ICE force");
    send_in(caller, "ACK");
    expect_request(w.bob, "ACK");
    hang_up(caller, w.bob);
    finish(w);
}

TEST(a_lost_command_is_sent_again)
{
    struct world w = open_world(state);
    w.relay->lost = 3;
    struct call call = begin_call(w);
    w.relay->lost = 2;
    hang_up(call.caller, w.bob);
    finish(w);
}

TEST(a_description_in_a_multipart_body_is_relayed_and_the_other_parts_stay)
{
    struct world w = open_world(state);
    send_request(
        w.alice, "INVITE", w.wendy->aor, .content_type = "multipart/mixed;boundary=b",
        .body = "--b\r\nContent-Type: text/plain\r\n\r\nhello\r\n--b\r\nContent-Type: application/sdp\r\n\r\n" OFFER
                "\r\n--b--\r\n");
    const struct td_packet *invite = expect_request(w.wendy, "INVITE");
    assert_slice_contains(invite->body, "hello\r\n--b\r\n");
    assert_slice_contains(invite->body, OFFER "a=relayed:offer from caller, " TO_BROWSER "\r\n\r\n--b--\r\n");
    respond(w.wendy, invite, 603);
    expect_response(w.alice, 603);
    finish(w);
}

TEST(without_rtpengine_only_a_call_that_needs_it_fails_and_says_so)
{
    struct world w = open_with(*state, NULL);
    struct call phones = talk(w.alice, OFFER, w.bob, ANSWER);
    struct call browsers = talk(w.wendy, WEBRTC("9000"), w.walter, WEBRTC("9002"));
    assert_slice_equal(phones.invite->body, OFFER);
    assert_slice_equal(browsers.answer->body, WEBRTC("9002"));
    hang_up(phones.caller, w.bob);
    hang_up(browsers.caller, w.walter);

    send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000"));
    assert_slice_contains(header_of(expect_response(w.wendy, 488), "Warning"), "needs a media relay");
    send_request(w.bob, "INVITE", w.wendy->aor, .body = OFFER);
    respond(w.wendy, expect_request(w.wendy, "INVITE"), 488);
    assert_slice_contains(header_of(expect_response(w.bob, 488), "Warning"), "needs a media relay");
    assert_int_equal(rig_count_logged(w.rig, "start the server with --rtpengine"), 2);

    struct call phone_on_a_websocket = talk(w.bob, OFFER, w.wendy, ANSWER);
    assert_slice_equal(phone_on_a_websocket.invite->body, OFFER);
    hang_up(phone_on_a_websocket.caller, w.wendy);

    send_request(w.wendy, "INVITE", "sip:bob.walter@" TEST_DOMAIN, .body = WEBRTC("9000"));
    respond(w.walter, expect_request(w.walter, "INVITE"), 603);
    expect_response(w.wendy, 603);
    expect_silence(w.bob, 100);
    assert_int_equal(w.relay->datagrams, 0);
    finish(w);
}

/* How long it takes until Bob's phone rings. */
static uint64_t time_a_call_between_phones(struct world w, bool is_relayed)
{
    uint64_t start = stage_now(w.rig->stage);
    struct call call = talk(w.alice, OFFER, w.bob, ANSWER);
    assert_int_equal(call.invite->body.length > strlen(OFFER), is_relayed);
    assert_int_equal(call.answer->body.length > strlen(ANSWER), is_relayed);
    hang_up(call.caller, w.bob);
    return arrival_time(w.bob, call.invite) - start;
}

TEST(a_relay_that_stops_answering_delays_no_call_that_can_do_without_it)
{
    struct world w = open_world(state);
    w.relay->mode = RTPENGINE_SILENT;
    uint64_t start = stage_now(w.rig->stage), delay = 0;
    send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000"));
    for (unsigned i = 0; i < 20; i++)
        delay += time_a_call_between_phones(w, false);
    assert_int_equal(delay, 500); /* the first finds out for all workers */
    const struct td_packet *failure = expect_response(w.wendy, 504);
    assert_slice_contains(header_of(failure, "Warning"), "the media relay does not answer");
    assert_int_equal(arrival_time(w.wendy, failure) - start, 4000);
    assert_logged(w.rig, "rtpengine at 192.0.2.7:2223 has stopped answering");

    w.relay->mode = RTPENGINE_WORKING;
    rig_advance(w.rig, 16000);
    assert_int_equal(time_a_call_between_phones(w, true), 0);
    w.relay->mode = RTPENGINE_ABSENT;
    assert_in_range(time_a_call_between_phones(w, false), 0, 1);
    finish(w);
}

TEST(pings_find_out_before_a_call_does_that_the_relay_is_silent_or_back)
{
    struct world w = open_world(state);
    td_loop_enter(w.rig->node->loops->loop[0]);
    td_mediation_watch_relay(w.rig->node->containers[0]);
    td_loop_enter(NULL);
    for (unsigned i = 0; i < 10; i++) {
        w.relay->mode = RTPENGINE_SILENT;
        rig_advance(w.rig, 1500);
        assert_int_equal(time_a_call_between_phones(w, false), 0);
        w.relay->mode = RTPENGINE_WORKING;
        rig_advance(w.rig, 1100);
        assert_int_equal(time_a_call_between_phones(w, true), 0);
    }

    /* One command that is lost for good says nothing about a relay that answers others. */
    w.relay->ignores = "offer";
    send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000"));
    expect_response(w.wendy, 504);
    w.relay->ignores = NULL;
    assert_int_equal(time_a_call_between_phones(w, true), 0);
    rig_free(w.rig);
}

TEST(a_relay_that_fails_refuses_an_offer_and_hangs_up_after_an_answer)
{
    struct world w = open_world(state);
    struct call call = begin_call(w);
    w.relay->mode = RTPENGINE_REFUSING;
    send_in(call.callee, "INVITE", .body = HOLD);
    assert_slice_contains(header_of(expect_response(w.bob, 488), "Warning"), "has refused");
    assert_logged(w.rig, "Ran out of ports");

    w.relay->mode = RTPENGINE_WORKING;
    send_in(call.callee, "INVITE", .body = HOLD);
    const struct td_packet *invite = expect_request(w.wendy, "INVITE");
    w.relay->mode = RTPENGINE_REFUSING;
    respond(w.wendy, invite, 200, .body = WEBRTC("9002"));
    assert_slice_equal(expect_response(w.bob, 200)->body, "");
    send_in(call.callee, "ACK");
    expect_request(w.wendy, "ACK");
    accept_request(w.wendy, "BYE");
    accept_request(w.bob, "BYE");

    w.relay->mode = RTPENGINE_WORKING;
    send_request(w.wendy, "INVITE", w.bob->aor, .body = WEBRTC("9000"));
    invite = expect_request(w.bob, "INVITE");
    w.relay->mode = RTPENGINE_REFUSING;
    respond(w.bob, invite, 200, .body = ANSWER);
    assert_slice_contains(header_of(expect_response(w.wendy, 488), "Warning"), "has refused");
    expect_request(w.bob, "ACK");
    accept_request(w.bob, "BYE");
    finish(w);
}

TEST(connect_joins_a_browser_and_a_phone_through_one_relayed_call)
{
    struct world w = open_with("proxy", rtpengine_configure);
    send_request(w.alice, "MESSAGE", w.wendy->aor, .body = "bob");
    expect_response(w.alice, 200);
    struct dialog *first =
        dialog_of(w.wendy, respond(w.wendy, expect_request(w.wendy, "INVITE"), 200, .body = WEBRTC("9000")));
    assert_relayed(pick_up_call(w.bob, ANSWER), "offer from caller, " TO_PHONE);
    assert_relayed(expect_request(w.wendy, "ACK"), "answer from callee, ICE force");
    hang_up(first, w.bob);
    assert_commands(w, "offer 9000 answer 5000 delete ");
    finish(w);
}

/* The app before the service connects two users, and does not ask for the relay. */
static struct dialog *connect_through_service(struct world w, struct phone *first, const char *offer,
                                              const char *second)
{
    rig_deploy(w.rig, "dial",
               "local app = require 'tandem' app.on('INFO', function(req) req:reply(200) "
               "app.connect(req.uri, 'sip:' .. req.body .. '@example.test') end)");
    send_request(w.alice, "INFO", first->aor, .body = second);
    expect_response(w.alice, 200);
    return dialog_of(first, respond(first, expect_request(first, "INVITE"), 200, .body = offer));
}

TEST(of_two_legs_that_a_later_app_relays_only_the_one_with_an_offer_is)
{
    struct world w = open_with("proxy", rtpengine_configure);
    struct dialog *first = connect_through_service(w, w.wendy, WEBRTC("9000"), "bob");
    assert_relayed(pick_up_call(w.bob, ANSWER), "offer from caller, " TO_PHONE);
    assert_relayed(expect_request(w.wendy, "ACK"), "answer from callee, ICE force");
    hang_up(first, w.bob);
    assert_commands(w, "offer 9000 answer 5000 delete ");
    finish(w);

    w = open_with("proxy", NULL);
    first = connect_through_service(w, w.wendy, WEBRTC("9000"), "walter");
    assert_slice_equal(pick_up_call(w.walter, WEBRTC("9002"))->body, WEBRTC("9000"));
    expect_request(w.wendy, "ACK");
    hang_up(first, w.walter);
    finish(w);
}

static void save_and_restore(struct td_visit *visit, const void *count)
{
    struct td_buffer record = {0};
    if (!visit->mediation)
        return;
    td_mediation_save(visit, &record);
    assert_in_range(record.length, 0, strlen(WEBRTC("9000") ANSWER) + 16);
    td_mediation_end(visit);
    for (size_t length = 0; length < record.length; length++)
        assert_false(td_mediation_restore(visit, (td_slice){record.data, length}));
    assert_true(td_mediation_restore(visit, td_buffer_slice(&record)));
    td_buffer_free(&record);
    ++*(unsigned *)count;
}

TEST(what_is_saved_of_a_call_is_enough_to_reinvite_and_delete_it)
{
    struct world w = open_world(state);
    struct call call = begin_call(w);
    unsigned count = 0;
    for (unsigned i = 0; i < w.rig->node->loops->count; i++) {
        struct td_container *container = w.rig->node->containers[i];
        struct td_rtpengine *client = container->rtpengine;
        container->rtpengine = NULL; /* as in a server that stops */
        td_visits_each(&container->visits, save_and_restore, &count);
        container->rtpengine = client;
    }
    assert_int_equal(count, 1);
    send_in(call.callee, "INVITE", .body = HOLD);
    const struct td_packet *invite = expect_request(w.wendy, "INVITE");
    assert_relayed(invite, "offer from callee, " TO_BROWSER);
    respond(w.wendy, invite, 488);
    expect_response(w.bob, 488);
    assert_commands(w, "offer 5002 offer 9000 answer 5000 ");
    hang_up(call.caller, w.bob);
    finish(w);
}

TEST(a_server_can_stop_while_the_relay_is_asked)
{
    struct world w = open_world(state);
    begin_call(w);
    w.relay->mode = RTPENGINE_SILENT;
    send_request(w.walter, "INVITE", w.alice->aor, .body = WEBRTC("9000"));
    assert_int_equal(w.relay->datagrams, 3);
    rig_free(w.rig);
}

TEST(a_wrong_media_option_is_refused)
{
    struct scene s = scene_create("app.on('INVITE', function(req) req:proxy(BOB, { media = 'rely' }) end) "
                                  "app.on('MESSAGE', function(req) "
                                  "req:proxy(BOB, { media = 'relay', record_route = false }) end)");
    send_request(s.alice, "INVITE", SERVICE, .body = OFFER);
    expect_response(s.alice, 500);
    assert_logged(s.rig, "did you mean \"relay\"");
    send_request(s.alice, "MESSAGE", SERVICE);
    expect_response(s.alice, 500);
    assert_logged(s.rig, "must stay on the path");
    rig_finish(s.rig);
}

TEST(bencoded_texts_are_found_past_nested_values_and_never_past_the_end)
{
    td_slice reply = TD_S("d4:tagsd1:ali1ei-2e3:sdpee3:sdp3:v=01:ni5ee");
    assert_slice_equal(td_bencode_find(reply, TD_S("sdp")), "v=0");
    assert_null(td_bencode_find(reply, TD_S("n")).data);
    assert_null(td_bencode_find(reply, TD_S("a")).data);
    for (size_t length = 0; length < strlen("d4:tagsd1:ali1ei-2e3:sdpee3:sdp3:v=0"); length++)
        assert_null(td_bencode_find((td_slice){reply.data, length}, TD_S("sdp")).data);
}

/* clang-format off */
#define dual_test(test) {#test " (proxy)", test, NULL, NULL, "proxy"}, {#test " (bridge)", test, NULL, NULL, "bridge"}
/* clang-format on */

int main(void)
{
    const struct CMUnitTest tests[] = {
        dual_test(a_browser_and_a_phone_each_get_their_own_kind_of_media_whoever_calls),
        dual_test(parties_of_one_kind_are_relayed_as_they_are),
        dual_test(either_party_can_hold_by_reinvite_or_update),
        cmocka_unit_test(a_2xx_that_is_repeated_after_its_ack_has_passed_is_relayed_like_the_first),
        dual_test(a_rejected_or_cancelled_offer_is_taken_back_from_the_relay),
        dual_test(offers_that_cross_leave_the_relay_with_what_was_agreed),
        dual_test(an_offer_in_the_2xx_is_answered_in_the_ack_and_in_its_repeats),
        cmocka_unit_test(an_offer_in_a_reliable_response_is_answered_in_the_prack),
        dual_test(early_media_is_relayed_and_can_be_changed_by_prack_and_update),
        dual_test(each_fork_gets_its_own_kind_of_offer_and_the_losers_are_deleted),
        dual_test(a_call_that_is_cancelled_or_times_out_leaves_nothing_in_the_relay),
        dual_test(a_forced_undeploy_ends_the_call_in_the_relay_too),
        dual_test(messages_keep_their_order_and_no_repeat_slips_past_a_slow_relay),
        dual_test(a_lost_command_is_sent_again),
        dual_test(a_description_in_a_multipart_body_is_relayed_and_the_other_parts_stay),
        dual_test(without_rtpengine_only_a_call_that_needs_it_fails_and_says_so),
        dual_test(a_relay_that_stops_answering_delays_no_call_that_can_do_without_it),
        dual_test(pings_find_out_before_a_call_does_that_the_relay_is_silent_or_back),
        dual_test(a_relay_that_fails_refuses_an_offer_and_hangs_up_after_an_answer),
        cmocka_unit_test(connect_joins_a_browser_and_a_phone_through_one_relayed_call),
        cmocka_unit_test(of_two_legs_that_a_later_app_relays_only_the_one_with_an_offer_is),
        dual_test(what_is_saved_of_a_call_is_enough_to_reinvite_and_delete_it),
        dual_test(a_server_can_stop_while_the_relay_is_asked),
        cmocka_unit_test(a_wrong_media_option_is_refused),
        cmocka_unit_test(bencoded_texts_are_found_past_nested_values_and_never_past_the_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
