#include "support/office.h"

#define ROOM "sip:room-sales@example.test"

static void say(struct phone *phone, const char *room, const char *text, unsigned status)
{
    office_send(phone, "MESSAGE", room, text);
    expect_response(phone, status);
}

static void hear(struct phone *phone, const char *text)
{
    const struct td_packet *message = expect_request(phone, "MESSAGE");
    assert_slice_equal(message->body, text);
    assert_slice_contains(header_of(message, "From"), "<" ROOM ">");
    respond(phone, message, 200);
}

TEST(the_other_members_of_the_same_room_hear_a_message_until_they_leave)
{
    struct office office = office_open("chat-room", "{\"idle_time\": 600}");
    say(office.alice, ROOM, "anyone?", 200);
    say(office.carol, "sip:room-other@example.test", "elsewhere", 200);
    say(office.bob, "sip:room-sales@EXAMPLE.test;x=1", "here\r\nTo: x", 200);
    hear(office.alice, "bob@example.test: here\r\nTo: x");
    say(office.alice, ROOM, "/leave", 200);
    say(office.bob, ROOM, "gone?", 200);
    expect_silence(office.alice, SECONDS(1));
    expect_silence(office.carol, SECONDS(1));
    rig_finish(office.rig);
}

TEST(a_room_has_a_size_and_forgets_its_members_when_idle)
{
    struct office office = office_open("chat-room", "{\"max_members\": 1, \"idle_time\": 600}");
    say(office.alice, ROOM, "mine", 200);
    rig_advance(office.rig, SECONDS(500));
    say(office.bob, ROOM, "too", 403);
    rig_advance(office.rig, SECONDS(601));
    say(office.bob, ROOM, "now mine", 200);
    expect_silence(office.alice, SECONDS(1));
    rig_finish(office.rig);
}

TEST(what_is_no_text_is_refused_and_a_message_for_a_user_goes_on)
{
    struct office office = office_open("chat-room", "{}");
    say(office.alice, ROOM, OFFER, 415);
    office_send(office.alice, "MESSAGE", office.bob->aor, "private");
    respond(office.bob, expect_request(office.bob, "MESSAGE"), 202);
    expect_response(office.alice, 202);
    rig_finish(office.rig);
}

TEST(parameters_that_cannot_work_are_refused)
{
    struct office office = office_open("chat-room", "{}");
    office_check_refused(office, "chat-room", "{\"idle_time\": -1}", "must be at least 1");
    rig_finish(office.rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_other_members_of_the_same_room_hear_a_message_until_they_leave),
        cmocka_unit_test(a_room_has_a_size_and_forgets_its_members_when_idle),
        cmocka_unit_test(what_is_no_text_is_refused_and_a_message_for_a_user_goes_on),
        cmocka_unit_test(parameters_that_cannot_work_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
