#include "support/rig.h"

static struct rig *start(void)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_path(rig, "apps/pbx");
    return rig;
}

TEST(a_call_rings_every_device_and_the_first_answer_wins)
{
    struct rig *rig = start();
    struct phone *alice = rig_user(rig, "alice"), *desk = rig_user(rig, "bob");
    struct phone *browser = rig_user(rig, "bob", .transport = TD_WS);
    phone_register(desk);
    phone_register(browser);
    send_request(alice, "INVITE", desk->aor, .body = OFFER);
    send_credentials(alice, expect_response(alice, 407));
    const struct td_packet *lost = expect_request(desk, "INVITE");
    respond(desk, lost, 180, .tag = "desk");
    expect_response(alice, 180);
    struct dialog *callee =
        dialog_of(browser, respond(browser, expect_request(browser, "INVITE"), 200, .body = ANSWER));
    send_in(dialog_of(alice, expect_response(alice, 200)), "ACK");
    expect_request(browser, "ACK");
    respond(desk, expect_request(desk, "CANCEL"), 200, .tag = "desk");
    respond(desk, lost, 487, .tag = "desk");
    hang_up(callee, alice);
    rig_finish(rig);
}

TEST(a_message_reaches_a_user_who_is_registered_and_else_gets_480)
{
    struct rig *rig = start();
    struct phone *alice = rig_user(rig, "alice"), *bob = rig_user(rig, "bob");
    send_request(alice, "MESSAGE", bob->aor, .body = "hi");
    send_credentials(alice, expect_response(alice, 407));
    expect_response(alice, 480);

    phone_register(bob);
    send_request(alice, "MESSAGE", bob->aor, .body = "hi");
    send_credentials(alice, expect_response(alice, 407));
    const struct td_packet *message = expect_request(bob, "MESSAGE");
    assert_slice_equal(message->body, "hi");
    respond(bob, message, 200);
    expect_response(alice, 200);
    rig_finish(rig);
}

TEST(it_relays_for_no_stranger_and_to_no_unregistered_address)
{
    struct rig *rig = start();
    struct phone *alice = rig_user(rig, "alice"), *bob = rig_user(rig, "bob");
    struct phone *stranger = phone_create(rig->stage, "stranger");
    phone_register(bob);
    send_request(stranger, "REGISTER", "sip:example.test", .to = "<sip:stranger@example.test>");
    expect_response(stranger, 401);
    send_request(stranger, "INVITE", bob->aor);
    expect_response(stranger, 407);
    send_request(stranger, "MESSAGE", bob->contact);
    expect_response(stranger, 407);
    send_request(stranger, "SUBSCRIBE", bob->contact, .lines = "Event: presence");
    expect_response(stranger, 404);
    expect_silence(bob, SECONDS(1));

    send_request(alice, "INVITE", stranger->contact);
    send_credentials(alice, expect_response(alice, 407));
    expect_response(alice, 480);
    expect_silence(stranger, SECONDS(1));
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_call_rings_every_device_and_the_first_answer_wins),
        cmocka_unit_test(a_message_reaches_a_user_who_is_registered_and_else_gets_480),
        cmocka_unit_test(it_relays_for_no_stranger_and_to_no_unregistered_address),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
