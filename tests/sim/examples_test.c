/* Every Lua block in the README and the docs is a whole app, and is deployed here, alone, in the domain example.test.
 * The users alice and bob are registered, and answer everything with 200. A comment in the block of the form
 *
 *     --> METHOD URI STATUS an optional body
 *
 * has alice send that request, answer a challenge, and get that final status. If the URI is a path, the request is
 * HTTP, and the app is /example. No example may log an error. One that enters states has the JSON block before it as
 * its app.json. tests/e2e runs the tutorial, and the blocks that are tests. */
#include "base/file.h"
#include "support/browser.h"
#include "support/robot.h"

#include <glob.h>

enum { TICK = 50, PATIENCE = SECONDS(120), AFTERMATH = SECONDS(10) };

struct example {
    struct place place; /* in its page */
    struct rig *rig;
    struct phone *alice;
};

static void answer(struct phone *phone, const struct td_packet *request)
{
    if (request->method != TD_ACK)
        respond(phone, request, 200, .body = request->method == TD_INVITE ? ANSWER : NULL);
}

/* The next final response to this method, or NULL when the time is up. */
static const struct td_packet *attend(struct example *example, const char *method, uint64_t time)
{
    for (uint64_t waited = 0; waited < time; waited += TICK) {
        for (const struct td_packet *message; (message = phone_take(example->alice));) {
            if (message->status == 0)
                answer(example->alice, message);
            else if (method && message->status >= 200 &&
                     td_slice_ends_with_fold(header_of(message, "CSeq"), td_slice_of(method)))
                return message;
        }
        rig_advance(example->rig, TICK);
    }
    return NULL;
}

static const char *take_word(struct stage *stage, td_slice *text)
{
    td_slice word = td_slice_cut(text, ' ');
    return stage_text(stage, "%.*s", TD_SLICE_ARGS(word));
}

static void play(struct example *example, td_slice words)
{
    struct stage *stage = example->rig->stage;
    const char *method = take_word(stage, &words), *uri = take_word(stage, &words);
    uint64_t status;
    if (!td_slice_to_number(td_slice_cut(&words, ' '), 699, &status))
        stage_fail(stage, example->place, "expected --> METHOD URI STATUS");
    bool is_invite = strcmp(method, "INVITE") == 0;
    const char *body = words.length ? stage_text(stage, "%.*s", TD_SLICE_ARGS(words)) : is_invite ? OFFER : NULL;

    if (uri[0] == '/') {
        http_expect_at(http_send(example->rig, method, uri, .body = body), (unsigned)status, example->place);
        return;
    }
    send_request(example->alice, method, uri, .body = body);
    const struct td_packet *response = attend(example, method, PATIENCE);
    if (response && response->status != status && (response->status == 401 || response->status == 407)) {
        send_credentials(example->alice, response);
        response = attend(example, method, PATIENCE);
    }
    if (!response || response->status != status)
        stage_fail(stage, example->place, "%s %s got %u, not %u", method, uri, response ? response->status : 0U,
                   (unsigned)status);
    if (!is_invite || status >= 300)
        return;
    struct dialog *call = dialog_of(example->alice, response);
    send_in(call, "ACK");
    attend(example, NULL, SECONDS(1));
    send_in(call, "BYE");
    if (!attend(example, "BYE", PATIENCE))
        stage_fail(stage, example->place, "the call could not be hung up");
}

static void run_example(struct place place, td_slice source, td_slice descriptor)
{
    struct rig *rig = rig_create(.seed = 1);
    struct example example = {place, rig, rig_user(rig, "alice")};
    struct phone *bob = rig_user(rig, "bob");
    rig_deploy(rig, "registrar", "require('tandem').on('REGISTER', require('tandem.location').save)");
    phone_register(example.alice);
    phone_register(bob);
    robot_create(bob, .answer_after = 100);
    rig_change(rig, (struct td_change_request){.kind = TD_UNDEPLOY, .name = "registrar"}, HERE);

    const char *lua = stage_text(rig->stage, "%.*s", TD_SLICE_ARGS(source));
    const char *files[] = {"main.lua", lua, "app.json", stage_text(rig->stage, "%.*s", TD_SLICE_ARGS(descriptor)),
                           NULL};
    if (strstr(lua, "sync.enter"))
        rig_deploy_files_at(rig, "example", files, place);
    else
        rig_change(rig, (struct td_change_request){.kind = TD_DEPLOY_LUA, .name = "example", .body = source}, place);
    while (source.length) {
        td_slice line = td_slice_trim(td_slice_cut(&source, '\n'));
        if (td_slice_equal(td_slice_cut(&line, ' '), TD_S("-->")))
            play(&example, line);
    }
    attend(&example, NULL, AFTERMATH);
    rig_check_log(rig, "ERROR ", false, place);
    rig_free(rig);
}

static unsigned run_page(const char *path, td_slice page)
{
    unsigned count = 0;
    struct place place = {path, 0};
    const char *start = NULL;
    td_slice descriptor = {0};
    for (int number = 1; page.length; number++) {
        td_slice line = td_slice_cut(&page, '\n');
        if (start && td_slice_equal(td_slice_trim(line), TD_S("```"))) {
            if (!td_slice_starts_with(td_slice_between(start, line.data), TD_S("local t = require \"tandem.test\"")))
                run_example(place, td_slice_between(start, line.data), descriptor);
            start = NULL;
            count++;
        } else if (td_slice_starts_with_fold(td_slice_trim(line), TD_S("```lua"))) {
            place.line = number;
            start = page.data;
        } else if (td_slice_equal(td_slice_trim(line), TD_S("```json"))) {
            td_slice rest = page;
            descriptor = td_slice_cut(&rest, '`');
        }
    }
    assert_null(start);
    return count;
}

TEST(every_lua_example_deploys_and_answers_as_it_says)
{
    glob_t pages;
    unsigned count = 0;
    assert_int_equal(glob(TANDEM_SOURCE_DIR "/{,docs/,apps/*/}*.md", GLOB_BRACE, NULL, &pages), 0);
    for (size_t i = 0; i < pages.gl_pathc; i++) {
        if (strstr(pages.gl_pathv[i], "/tutorial.md"))
            continue;
        struct td_buffer page = {0};
        assert_true(td_file_read(pages.gl_pathv[i], 1 << 20, &page, NULL));
        count += run_page(pages.gl_pathv[i], td_buffer_slice(&page));
        td_buffer_free(&page);
    }
    globfree(&pages);
    assert_true(count > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_lua_example_deploys_and_answers_as_it_says),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
