#include "support/office.h"

#define RULE(cause) "{\"ring_time\": 5, \"rules\": {\"bob@example.test\": {\"" cause "\": \"sip:carol@example.test\"}}}"

static void carol_takes_the_call(struct office office, const char *diversion)
{
    const struct td_packet *invite = expect_request(office.carol, "INVITE");
    assert_header(invite, "Diversion", diversion);
    struct dialog *callee = dialog_of(office.carol, respond(office.carol, invite, 200, .body = ANSWER));
    send_in(dialog_of(office.alice, expect_response(office.alice, 200)), "ACK");
    expect_request(office.carol, "ACK");
    hang_up(callee, office.alice);
}

TEST(always_forwards_without_ringing)
{
    struct office office = office_open("forwarding", RULE("always"));
    office_send(office.alice, "INVITE", office.bob->aor, NULL);
    carol_takes_the_call(office, "<sip:bob@example.test>;reason=unconditional");
    expect_silence(office.bob, SECONDS(1));
    rig_finish(office.rig);
}

TEST(busy_forwards_and_another_failure_does_not)
{
    struct office office = office_open("forwarding", RULE("busy"));
    office_send(office.alice, "INVITE", office.bob->aor, NULL);
    respond(office.bob, expect_request(office.bob, "INVITE"), 486);
    carol_takes_the_call(office, "<sip:bob@example.test>;reason=user-busy");

    office_send(office.alice, "INVITE", office.bob->aor, NULL);
    office_refuse(office.bob, office.alice, 603);
    expect_silence(office.carol, SECONDS(1));
    rig_finish(office.rig);
}

TEST(no_answer_forwards_after_the_ring_time)
{
    struct office office = office_open("forwarding", RULE("no_answer"));
    office_send(office.alice, "INVITE", office.bob->aor, NULL);
    const struct td_packet *invite = expect_request(office.bob, "INVITE");
    respond(office.bob, invite, 180);
    expect_response(office.alice, 180);
    expect_silence(office.carol, 4900);
    respond(office.bob, expect_request(office.bob, "CANCEL"), 200);
    respond(office.bob, invite, 487);
    carol_takes_the_call(office, "<sip:bob@example.test>;reason=no-answer");
    rig_finish(office.rig);
}

TEST(a_call_that_is_answered_or_has_no_rule_is_not_forwarded)
{
    struct office office = office_open("forwarding", RULE("no_answer"));
    struct call call = establish_call(office.alice, office.bob, office.bob->aor);
    expect_silence(office.carol, SECONDS(10));
    hang_up(call.caller, office.bob);
    office_send(office.bob, "INVITE", office.alice->aor, NULL);
    office_refuse(office.alice, office.bob, 480);
    office_check_refused(office, "forwarding", RULE("bussy"), "a cause is always, busy or no_answer");
    office_check_refused(office, "forwarding", "{\"rules\": {\"sip:bob@example.test\": {}}}", "as name@domain");
    office_check_refused(office, "forwarding", "{\"rules\": {\"bob@example.test\": {\"busy\": 7}}}", "must be a URI");
    rig_finish(office.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(always_forwards_without_ringing),
        cmocka_unit_test(busy_forwards_and_another_failure_does_not),
        cmocka_unit_test(no_answer_forwards_after_the_ring_time),
        cmocka_unit_test(a_call_that_is_answered_or_has_no_rule_is_not_forwarded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
