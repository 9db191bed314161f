#include "support/office.h"

#include <stdlib.h>
#include <time.h>

static void order(struct phone *phone, const char *text, unsigned status)
{
    office_send(phone, "MESSAGE", "sip:wake-up@example.test", text);
    expect_response(phone, status);
}

static const struct td_packet *rings_after(struct phone *phone, uint64_t seconds)
{
    uint64_t began = stage_now(phone->stage);
    expect_silence(phone, SECONDS(seconds - 2));
    const struct td_packet *invite = expect_request(phone, "INVITE");
    assert_in_range(arrival_time(phone, invite) - began, SECONDS(seconds - 1), SECONDS(seconds + 1));
    return invite;
}

TEST(the_latest_alarm_rings_and_is_hung_up_when_answered)
{
    struct office office = office_open("wake-up", "{}");
    order(office.alice, "5 min", 200);
    order(office.alice, " 20 Min\r\n", 200);
    respond(office.alice, rings_after(office.alice, 1200), 200, .body = ANSWER);
    expect_request(office.alice, "ACK");
    respond(office.alice, expect_request(office.alice, "BYE"), 200);
    expect_silence(office.alice, SECONDS(1000));
    rig_finish(office.rig);
}

TEST(a_time_of_day_rings_then_and_is_tried_a_number_of_times)
{
    setenv("TZ", "UTC", 1); /* the simulator's clock begins at midnight there */
    tzset();
    struct office office = office_open("wake-up", "{\"tries\": 2, \"retry_after\": 100}");
    order(office.alice, "0:09", 200);
    respond(office.alice, rings_after(office.alice, 540), 486);
    respond(office.alice, rings_after(office.alice, 100), 486);
    expect_silence(office.alice, SECONDS(1000));

    order(office.bob, "00:09", 200); /* which has passed, so it is tomorrow's */
    uint64_t left = 86400 + 540 - stage_now(office.rig->stage) / 1000;
    expect_silence(office.bob, SECONDS(left - 60));
    phone_register(office.bob);
    respond(office.bob, rings_after(office.bob, 60), 603);
    rig_finish(office.rig);
}

TEST(an_alarm_can_be_cancelled_and_other_text_is_refused)
{
    struct office office = office_open("wake-up", "{}");
    order(office.alice, "1 min", 200);
    order(office.alice, "cancel", 200);
    order(office.alice, "24:00", 400);
    order(office.alice, "soon", 400);
    expect_silence(office.alice, SECONDS(200));
    rig_finish(office.rig);
}

TEST(parameters_that_cannot_work_are_refused)
{
    struct office office = office_open("wake-up", "{}");
    office_check_refused(office, "wake-up", "{\"ring_time\": 0}", "ring_time must be at least 1");
    rig_finish(office.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_latest_alarm_rings_and_is_hung_up_when_answered),
        cmocka_unit_test(a_time_of_day_rings_then_and_is_tried_a_number_of_times),
        cmocka_unit_test(an_alarm_can_be_cancelled_and_other_text_is_refused),
        cmocka_unit_test(parameters_that_cannot_work_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
