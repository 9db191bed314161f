#include "support/office.h"

#define PARAMS                                                                                    \
    "{\"numbers\": {\"*\": {\"1\": \"sip:alice@example.test\"}, \"alice@example.test\": {\"1\": " \
    "\"bob@example.test\"}}}"

TEST(a_users_own_number_beats_everyones)
{
    struct office office = office_open("speed-dial", PARAMS);
    hang_up(establish_call(office.alice, office.bob, "sip:1@example.test").callee, office.alice);
    hang_up(establish_call(office.carol, office.alice, "sip:1@example.test").caller, office.alice);
    rig_finish(office.rig);
}

TEST(other_calls_go_on_as_dialled)
{
    struct office office = office_open("speed-dial", PARAMS);
    hang_up(establish_call(office.alice, office.carol, office.carol->aor).caller, office.carol);
    struct phone *outside = phone_create(office.rig->stage, "1", .domain = "elsewhere.test");
    office_send(office.alice, "INVITE", outside->contact, NULL);
    office_refuse(outside, office.alice, 486);
    office_check_refused(office, "speed-dial", "{\"numbers\": {\"1\": \"sip:bob@example.test\"}}", "must map numbers");
    office_check_refused(office, "speed-dial", "{\"numbers\": {\"*\": [\"sip:bob@example.test\"]}}",
                         "must map numbers");
    office_check_refused(office, "speed-dial", "{\"numbers\": {\"alice\": {}}}", "write alice as name@domain");
    office_check_refused(office, "speed-dial", "{\"numbers\": {\"*\": {\"1\": \"no uri\"}}}", "1 must stand for a URI");
    office_check_refused(office, "speed-dial", "{\"numbers\": {\"*\": {\"1\": 5}}}", "1 must stand for a URI");
    rig_finish(office.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_users_own_number_beats_everyones),
        cmocka_unit_test(other_calls_go_on_as_dialled),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
