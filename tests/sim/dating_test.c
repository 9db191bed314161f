/* A race in apps/dating, which only a slowed copy of its code can show. */
#include "base/file.h"
#include "support/rig.h"

#define SERVICE "sip:dating@example.test"

struct caller {
    struct phone *phone;
    const struct td_packet *invite;
    const char *offer;
};

static struct caller call(struct rig *rig, const char *name)
{
    struct caller caller = {phone_create(rig->stage, name),
                            .offer = stage_text(rig->stage, TEST_SDP("%s", "4000"), name)};
    caller.invite = send_request(caller.phone, "INVITE", SERVICE, .body = caller.offer);
    expect_response(caller.phone, 180);
    return caller;
}

static struct dialog *meet(struct caller caller, struct caller partner)
{
    const struct td_packet *answer = expect_response(caller.phone, 200);
    assert_slice_equal(answer->body, partner.offer);
    struct dialog *dialog = dialog_of(caller.phone, answer);
    send_in(dialog, "ACK");
    return dialog;
}

static const char *file_of_app(struct rig *rig, const char *name)
{
    struct td_buffer bytes = {0};
    assert_true(td_file_read(stage_text(rig->stage, TANDEM_SOURCE_DIR "/apps/dating/%s", name), 1 << 16, &bytes, NULL));
    const char *text = stage_text(rig->stage, "%s", td_buffer_text(&bytes));
    td_buffer_free(&bytes);
    return text;
}

TEST(a_caller_whose_partner_cancels_while_they_are_paired_gets_bye_at_once)
{
    /* On a server the moment between the check and the answers is microseconds long. Here it lasts a second. */
    static const char *const slowly = "local sync = require 'tandem.sync' local enter = sync.enter "
                                      "function sync.enter(state) enter(state) "
                                      "  if state == 'DoingPair' then require('tandem').sleep(1) end end ";
    for (int canceller = 0; canceller < 2; canceller++) {
        struct rig *rig = rig_create(.seed = 1);
        rig_deploy_files(rig, "dating", "app.json", file_of_app(rig, "app.json"), "main.lua",
                         stage_text(rig->stage, "%s%s", slowly, file_of_app(rig, "main.lua")));
        struct caller first = call(rig, "alice"), second = call(rig, "bob");
        struct caller leaver = canceller ? second : first, stayer = canceller ? first : second;
        send_cancel(leaver.phone, leaver.invite);
        expect_response(leaver.phone, 200);
        expect_response(leaver.phone, 487);
        meet(stayer, leaver);
        respond(stayer.phone, expect_request(stayer.phone, "BYE"), 200);
        assert_true(stage_now(rig->stage) < 1100);
        rig_finish(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_caller_whose_partner_cancels_while_they_are_paired_gets_bye_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
