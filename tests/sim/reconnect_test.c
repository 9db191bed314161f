/* Calls of clients whose connection drops, and who register again on a new one. */
#include "support/rig.h"

struct talk {
    struct rig *rig;
    struct phone *alice, *bob;
    struct dialog *caller, *callee;
};

static struct talk connect_browsers(const char *verb)
{
    struct rig *rig = rig_create();
    rig_deploy(rig, "pbx",
               stage_text(rig->stage,
                          "local app, location = require 'tandem', require 'tandem.location'\n"
                          "app.on('REGISTER', function(req) location.save(req) end)\n"
                          "app.on('INVITE', function(req) req:%s(location.lookup(req.uri)) end)\n",
                          verb));
    struct talk call = {.rig = rig,
                        .alice = phone_create(rig->stage, "alice", .transport = TD_WS),
                        .bob = phone_create(rig->stage, "bob", .transport = TD_WSS)};
    phone_register(call.alice);
    phone_register(call.bob);
    send_request(call.alice, "INVITE", call.bob->aor, .body = OFFER);
    call.callee = dialog_of(call.bob, respond(call.bob, expect_request(call.bob, "INVITE"), 200, .body = ANSWER));
    call.caller = dialog_of(call.alice, expect_response(call.alice, 200));
    send_in(call.caller, "ACK");
    expect_request(call.bob, "ACK");
    return call;
}

static void drop(const struct talk *call, struct phone *phone)
{
    td_endpoint_disconnect(phone->endpoint);
    rig_advance(call->rig, SECONDS(1));
}

TEST(a_call_follows_each_party_to_its_new_connection)
{
    const char *const verbs[] = {"proxy", "bridge"};
    for (size_t i = 0; i < TD_COUNT(verbs); i++) {
        struct talk call = connect_browsers(verbs[i]);
        drop(&call, call.bob);
        phone_register(call.bob);
        send_in(call.caller, "INVITE", .body = OFFER);
        respond(call.bob, expect_request(call.bob, "INVITE"), 200, .body = ANSWER);
        expect_response(call.alice, 200);
        send_in(call.caller, "ACK");
        expect_request(call.bob, "ACK");

        drop(&call, call.alice);
        phone_register(call.alice);
        send_in(call.callee, "BYE");
        respond(call.alice, expect_request(call.alice, "BYE"), 200);
        expect_response(call.bob, 200);
        rig_finish(call.rig);
    }
}

TEST(a_proxied_call_of_two_browsers_can_be_hung_up_after_a_restart)
{
    struct talk call = connect_browsers("proxy");
    rig_restart(call.rig);
    phone_register(call.alice);
    phone_register(call.bob);
    send_in(call.caller, "BYE");
    respond(call.bob, expect_request(call.bob, "BYE"), 200);
    expect_response(call.alice, 200);
    rig_finish(call.rig);
}

TEST(neither_another_device_nor_another_user_with_the_same_contact_gets_the_call)
{
    struct talk call = connect_browsers("proxy");
    struct phone *tablet = phone_create(call.rig->stage, "bob", .transport = TD_WSS);
    struct phone *mallory = phone_create(call.rig->stage, "mallory", .transport = TD_WSS);
    drop(&call, call.bob);
    phone_register(tablet);
    phone_register(mallory, .contact = stage_text(call.rig->stage, "<%s>", call.bob->contact));
    send_in(call.caller, "BYE");
    expect_response(call.alice, 481);
    expect_silence(tablet, SECONDS(1));
    expect_silence(mallory, SECONDS(1));
    rig_finish(call.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_call_follows_each_party_to_its_new_connection),
        cmocka_unit_test(a_proxied_call_of_two_browsers_can_be_hung_up_after_a_restart),
        cmocka_unit_test(neither_another_device_nor_another_user_with_the_same_contact_gets_the_call),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
