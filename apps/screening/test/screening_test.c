#include "support/office.h"

#define PARAMS "{\"blocked\": {\"*\": [\"+1 900*\", 112], \"alice@example.test\": [\"Bob\"]}}"

TEST(a_listed_callee_is_blocked_in_every_spelling)
{
    static const char *const uris[] = {
        "sip:bob@example.test", "sip:%62OB@example.test", "sip:+19005550100@example.test",
        "tel:+1-900-555-0100",  "sip:112@elsewhere.test", "sip:+1(900)5550100;isub=1@example.test;user=phone",
    };
    struct office office = office_open("screening", PARAMS);
    for (size_t i = 0; i < TD_COUNT(uris); i++) {
        office_send(office.alice, "INVITE", uris[i], NULL);
        assert_slice_equal(expect_response(office.alice, 403)->reason, "Call Blocked");
    }
    expect_silence(office.bob, SECONDS(1));
    rig_finish(office.rig);
}

TEST(other_calls_go_on)
{
    struct office office = office_open("screening", PARAMS);
    hang_up(establish_call(office.carol, office.bob, office.bob->aor).caller, office.bob);
    office_send(office.alice, "INVITE", "sip:1123@example.test", NULL);
    expect_response(office.alice, 480);
    office_check_refused(office, "screening", "{\"blocked\": {\"*\": \"bob\"}}", "must be a list");
    office_check_refused(office, "screening", "{\"blocked\": {\"*\": {\"bob\": true}}}", "must be a list");
    office_check_refused(office, "screening", "{\"blocked\": {\"alice\": [\"bob\"]}}", "write alice as name@domain");
    office_check_refused(office, "screening", "{\"blocked\": {\"*\": [\"sip:bob@example.test\"]}}", "a user part");
    rig_finish(office.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_listed_callee_is_blocked_in_every_spelling),
        cmocka_unit_test(other_calls_go_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
