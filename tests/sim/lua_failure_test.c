/* What happens when a Lua app is wrong: at deploy, in a handler, and at its limits. */
#include "support/rig.h"

#define APP "local app = require 'tandem'\n"
#define BOB "sip:bob@example.test"

struct mistake {
    const char *code;
    unsigned line;
    const char *message;
};

static struct td_error refusal_of(struct rig *rig, td_slice source)
{
    struct td_error error = {0};
    assert_false(
        rig_try(rig, (struct td_change_request){.kind = TD_DEPLOY_LUA, .name = "app", .body = source}, &error));
    return error;
}

TEST(a_mistake_at_load_is_refused_with_its_line_and_the_old_version_goes_on)
{
    static const struct mistake mistakes[] = {
        {"\nif then", 3, "unexpected symbol near 'then'"},
        {"local\xc2\xa0x", 2, "a no-break space"},
        {"error('boom')", 2, "boom"},
        {"error({})", 2, "an error whose value is a table"},
        {"app.onn('INVITE', print)", 2, "did you mean \"on\"?"},
        {"app.on('INVITE')", 2, "the handler must be a function, not nil"},
        {"app.on('INVITE', 200, print)", 2, "the filter must be a rule, not a number"},
        {"app.on('INVITE', { equl = {} }, print)", 2, "did you mean \"equal\"?"},
        {"app.on_response('INVITE', { 200 }, print)", 2, "{ low, high }"},
        {"app.on_event('strat', print)", 2, "did you mean \"start\"?"},
        {"app.on('INFO', print)\npcall(app.on, 'INFO', print)", 3, "INFO"},
        {"require 'missing'", 2, "neither missing.lua nor missing/init.lua"},
        {"require 'main'", 2, "main.lua is required while it is still loading"},
        {"app.sleep(1)", 2, "only in a handler"},
        {"coroutine.yield()", 2, "outside a coroutine"},
        {"pcall(string.rep, 'x', 1 << 40)", 2, "the memory limit"},
        {"while true do pcall(error) end", 2, "the run time limit of 1000 ms"},
    };
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy(rig, "app", APP "app.on('MESSAGE', function(req) req:reply(202) end)");
    for (size_t i = 0; i < TD_COUNT(mistakes); i++) {
        struct td_error error = refusal_of(rig, td_slice_of(stage_text(rig->stage, APP "%s", mistakes[i].code)));
        assert_slice_contains(td_slice_of(error.message), mistakes[i].message);
        assert_slice_lacks(td_slice_of(error.message), "main.lua:3:");
        assert_string_equal(error.file, "main.lua");
        assert_int_equal(error.line, mistakes[i].line);
    }
    struct td_error error = refusal_of(rig, TD_S("\x1bLuaT\0\x19\x93"));
    assert_slice_contains(td_slice_of(error.message), "bytecode");

    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "MESSAGE", BOB);
    expect_response(alice, 202);
    rig->expects_errors = true;
    rig_finish(rig);
}

TEST(a_source_loads_as_people_save_it)
{
    static const char text[] = "#!/usr/bin/lua\r\n"
                               "require('tandem').on('MESSAGE', function(req)\r\n"
                               "  error([[caf\xe9]]) end)\r\n";
    char utf16[2 * sizeof text] = "\xff\xfe";
    for (size_t i = 0; i < sizeof text - 1; i++)
        utf16[2 + 2 * i] = text[i];
    const td_slice sources[] = {
        TD_S("\xef\xbb\xbf\r\rrequire('tandem').on('MESSAGE', function() error('caf\xc3\xa9') end)"),
        {text, sizeof text - 1},
        {utf16, sizeof utf16},
    };
    struct rig *rig = rig_create(.seed = 1);
    struct phone *alice = phone_create(rig->stage, "alice");
    for (unsigned i = 0; i < TD_COUNT(sources); i++) {
        rig_change(rig, (struct td_change_request){.kind = TD_DEPLOY_LUA, .name = "app", .body = sources[i]}, HERE);
        send_request(alice, "MESSAGE", BOB);
        expect_response(alice, 500);
        assert_int_equal(rig_count_logged(rig, "main.lua:3: caf\xc3\xa9\n"), i + 1);
    }
    rig->expects_errors = true;
    rig_finish(rig);
}

TEST(every_interpreter_loads_the_same_app_and_only_one_logs_it)
{
    struct rig *rig = rig_create(.workers = 4);
    rig_deploy(rig, "app",
               APP "print('loading') local chance = math.random(1 << 40)\n"
                   "for method, status in pairs { MESSAGE = 202, OPTIONS = 404, PUBLISH = 489, INVITE = 486 } do\n"
                   "  app.on(method, function(req) req:reply(status, { reason = chance }) end) end");
    assert_int_equal(rig_count_logged(rig, "loading"), 1);
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "OPTIONS", BOB);
    td_slice chance = expect_response(alice, 404)->reason;
    for (unsigned i = 0; i < 16; i++) {
        send_request(alice, i % 2 ? "MESSAGE" : "INVITE", BOB);
        assert_true(td_slice_equal(expect_response(alice, i % 2 ? 202 : 486)->reason, chance));
    }
    rig_finish(rig);
}

TEST(an_error_in_a_required_file_names_that_file_however_long_its_path)
{
#define FOLDER "a_folder_whose_name_is_longer_than_lua_keeps_in_its_messages"
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_files(rig, "app", "app.json", "{\"name\": \"app\"}", "main.lua",
                     APP "app.on('MESSAGE', function() require('" FOLDER ".util').fail() end)", FOLDER "/util/init.lua",
                     "return {\nfail = function() return nil + 1 end }");
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "MESSAGE", BOB);
    expect_response(alice, 500);
    assert_logged(rig, FOLDER "/util/init.lua:2: attempt to perform arithmetic");
    rig_finish(rig);
}

/* The code is a handler's body, from line 3. It must give 500, and leave the app able to answer the next request. */
static void check_handlers_fail(const char *limits, const struct mistake *mistakes, size_t count)
{
    struct rig *rig = rig_create(.workers = 1);
    struct phone *alice = phone_create(rig->stage, "alice");
    for (size_t i = 0; i < count; i++) {
        rig_deploy_files(rig, "app", "app.json", stage_text(rig->stage, "{\"name\": \"app\", \"limits\": %s}", limits),
                         "main.lua",
                         stage_text(rig->stage,
                                    APP "app.on('MESSAGE', function(req)\n%s\nreq:reply(200) end)\n"
                                        "app.on('OPTIONS', function(req) req:reply(200) end)",
                                    mistakes[i].code));
        const char *line = stage_text(rig->stage, "main.lua:%u: %s", mistakes[i].line, mistakes[i].message);
        unsigned before = rig_count_logged(rig, line);
        send_request(alice, "MESSAGE", BOB);
        if (expect_message(alice)->status != 500 || rig_count_logged(rig, line) != before + 1)
            fail_msg("%s\nshould give 500 and %s\n%.*s", mistakes[i].code, line, TD_SLICE_ARGS(rig_log(rig)));
        send_request(alice, "OPTIONS", BOB);
        expect_response(alice, 200);
    }
    rig->expects_errors = true;
    rig_finish(rig);
}

TEST(any_error_in_a_handler_gives_500_and_its_line)
{
    static const struct mistake mistakes[] = {
        {"error('boom')", 3, "boom"},
        {"error('no place', 0)", 3, "no place"},
        {"error()", 3, "an error whose value is nil"},
        {"error(404)", 3, "404"},
        {"error({ message = 'in a table' })", 3, "in a table"},
        {"error(setmetatable({}, { __tostring = function() return 'printed' end }))", 3, "printed"},
        {"app.sleep(1)\nreq:reply('ok')", 4, "the status must be a number"},
        {"do return req:set_header('Via', 'x') end", 3, ""},
        {"coroutine.wrap(function()\napp.sleep(1) error('inner') end)()", 4, "inner"},
        {"local _ <close> = setmetatable({}, { __close = function()\nerror('closing') end })\nerror('x')", 4,
         "closing"},
        {"local function again() return 1 + again() end again()", 3, "stack overflow"},
    };
    check_handlers_fail("{\"memory\": 268435456, \"run_time\": 30}", mistakes, TD_COUNT(mistakes));
}

TEST(nothing_escapes_the_run_time_limit)
{
#define SPIN "function() while true do end end"
#define TOO_LONG "the run time limit of 20 ms is exceeded"
    static const struct mistake mistakes[] = {
        {"while true do end", 3, TOO_LONG},
        {"pcall(" SPIN ")", 3, TOO_LONG},
        {"while true do xpcall(" SPIN ", " SPIN ") end", 3, TOO_LONG},
        {"while true do coroutine.resume(coroutine.create(" SPIN ")) end", 3, TOO_LONG},
        {"local _ <close> = setmetatable({}, { __close = " SPIN " }) while true do end", 3, TOO_LONG},
        {"coroutine.wrap(function() local _ <close> = setmetatable({}, { __close = " SPIN
         " }) while true do end end)()",
         3, TOO_LONG},
        {"error(setmetatable({}, { __tostring = " SPIN " }))", 3, TOO_LONG},
        {"load(" SPIN ")", 3, TOO_LONG},
        {"while true do for _ = 1, 100000 do end app.sleep(0) end", 3, TOO_LONG},
        {"pcall(string.find, ('a'):rep(300), ('a*'):rep(12) .. 'b')", 3, TOO_LONG},
        {"pcall(string.gsub, ('a'):rep(60), ('a?'):rep(60) .. ('a'):rep(60) .. 'b', '')", 3, TOO_LONG},
        {"for _ in ('('):rep(1 << 20):gmatch('%b()') do end", 3, TOO_LONG},
        {"string.find(('a'):rep(1 << 21), ('a'):rep(1 << 20) .. 'b', 1, true)", 3, TOO_LONG},
        {"local text = ('a'):rep(1 << 20) while true do text:upper() end", 3, TOO_LONG},
    };
    check_handlers_fail("{\"run_time\": 0.02}", mistakes, TD_COUNT(mistakes));
}

TEST(nothing_escapes_the_memory_limit)
{
#define TOO_MUCH "the memory limit of 262144 bytes is exceeded"
    static const struct mistake mistakes[] = {
        {"local list = {} while true do list[#list + 1] = {} end", 3, TOO_MUCH},
        {"local text = 'x' while true do text = text .. text end", 3, TOO_MUCH},
        {"pcall(string.rep, 'x', 1 << 20)", 3, TOO_MUCH},
        {"pcall(string.pack, 'c100000000', '')", 3, TOO_MUCH},
        {"local list = {} while true do pcall(function() list[#list + 1] = {} end) end", 3, TOO_MUCH},
        {"local list = {} while true do list[#list + 1] = ('x'):rep(50000) app.sleep(0) end", 3, TOO_MUCH},
        {"coroutine.resume(coroutine.create(function() local t = {} while true do t = { t } end end))", 3, TOO_MUCH},
        {"local t = {} for _ = 1, 60 do t = { t, t } end pcall(app.json.encode, t)", 3, TOO_MUCH},
        {"local t = {} for _ = 1, 30 do t = { t, t } end req.session.data.t = t", 3, ""},
        {"while true do req:set_header('Subject', 'x') end", 3, ""},
    };
    check_handlers_fail("{\"memory\": 262144, \"run_time\": 30}", mistakes, TD_COUNT(mistakes));
}

TEST(an_activity_pays_neither_for_its_garbage_nor_for_its_neighbours)
{
    static const char source[] = APP "app.on('MESSAGE', function(req) local kept = ('k'):rep(100000)\n"
                                     "  for i = 1, 50 do local _ = ('g'):rep(30000) .. i app.sleep(0.01) end\n"
                                     "  req:reply(200, { reason = #kept }) end)";
    struct rig *rig = rig_create(.workers = 1);
    rig_deploy_files(rig, "app", "app.json", "{\"name\": \"app\", \"limits\": {\"memory\": 262144, \"run_time\": 30}}",
                     "main.lua", source);
    struct phone *alice = phone_create(rig->stage, "alice");
    for (unsigned i = 0; i < 10; i++)
        send_request(alice, "MESSAGE", BOB);
    for (unsigned i = 0; i < 10; i++)
        expect_response(alice, 200);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_mistake_at_load_is_refused_with_its_line_and_the_old_version_goes_on),
        cmocka_unit_test(a_source_loads_as_people_save_it),
        cmocka_unit_test(every_interpreter_loads_the_same_app_and_only_one_logs_it),
        cmocka_unit_test(an_error_in_a_required_file_names_that_file_however_long_its_path),
        cmocka_unit_test(any_error_in_a_handler_gives_500_and_its_line),
        cmocka_unit_test(nothing_escapes_the_run_time_limit),
        cmocka_unit_test(nothing_escapes_the_memory_limit),
        cmocka_unit_test(an_activity_pays_neither_for_its_garbage_nor_for_its_neighbours),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
