#include "support/office.h"

#define CREDIT(seconds) "{\"credit\": {\"alice@example.test\": " #seconds "}}"

static void check_call_lasts(struct office office, uint64_t seconds)
{
    establish_call(office.alice, office.bob, office.bob->aor);
    expect_silence(office.alice, SECONDS(seconds) - 100);
    rig_advance(office.rig, 200);
    const struct td_packet *bye = phone_take(office.alice);
    assert_non_null(bye);
    assert_slice_contains(header_of(bye, "CSeq"), "BYE");
    respond(office.alice, bye, 200);
    respond(office.bob, expect_request(office.bob, "BYE"), 200);
}

static void check_refused(struct office office)
{
    office_send(office.alice, "INVITE", office.carol->aor, NULL);
    expect_response(office.alice, 402);
}

TEST(both_sides_are_hung_up_when_the_credit_is_spent_until_it_is_topped_up)
{
    struct office office = office_open("prepaid", CREDIT(30));
    check_call_lasts(office, 30);
    check_refused(office);
    rig_set_params(office.rig, "prepaid", CREDIT(40));
    check_call_lasts(office, 10);
    rig_finish(office.rig);
}

TEST(only_the_seconds_after_the_answer_are_spent_and_by_one_call_at_a_time)
{
    struct office office = office_open("prepaid", CREDIT(30));
    office_send(office.alice, "INVITE", office.bob->aor, NULL);
    office_refuse(office.bob, office.alice, 486);
    struct call call = establish_call(office.alice, office.bob, office.bob->aor);
    check_refused(office);
    rig_advance(office.rig, 11500);
    hang_up(call.callee, office.alice);
    check_call_lasts(office, 18);
    rig_finish(office.rig);
}

TEST(a_cancelled_call_costs_nothing)
{
    struct office office = office_open("prepaid", CREDIT(30));
    const struct td_packet *sent = office_send(office.alice, "INVITE", office.bob->aor, NULL);
    const struct td_packet *invite = expect_request(office.bob, "INVITE");
    respond(office.bob, invite, 180);
    expect_response(office.alice, 180);
    send_cancel(office.alice, sent);
    expect_response_to(office.alice, "CANCEL", 200);
    respond(office.bob, expect_request(office.bob, "CANCEL"), 200);
    respond(office.bob, invite, 487);
    expect_response_to(office.alice, "INVITE", 487);
    check_call_lasts(office, 30);
    rig_finish(office.rig);
}

TEST(a_user_without_an_entry_is_not_metered)
{
    struct office office = office_open("prepaid", CREDIT(1));
    struct call call = establish_call(office.carol, office.bob, office.bob->aor);
    expect_silence(office.carol, SECONDS(60));
    hang_up(call.caller, office.bob);
    office_check_refused(office, "prepaid", CREDIT("60"), "must be a number of seconds");
    office_check_refused(office, "prepaid", "{\"credit\": {\"alice\": 60}}", "write alice as name@domain");
    rig_finish(office.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_sides_are_hung_up_when_the_credit_is_spent_until_it_is_topped_up),
        cmocka_unit_test(only_the_seconds_after_the_answer_are_spent_and_by_one_call_at_a_time),
        cmocka_unit_test(a_cancelled_call_costs_nothing),
        cmocka_unit_test(a_user_without_an_entry_is_not_metered),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
