/* The annotations in lua-types/ name exactly the functions, fields and options that the binding has. */
#include "base/file.h"
#include "lua/classes.h"
#include "lua/fetch.h"
#include "lua/http.h"
#include "support/rig.h"

#include <glob.h>

enum { CLASS_LIMIT = 64 };

/* Each name has a space before and after it. */
struct annotated {
    const char *name;
    const char *members;
    bool is_accounted_for; /* it was compared, or is part of one that is */
};

struct annotations {
    struct stage *stage;
    struct annotated classes[CLASS_LIMIT];
    size_t count;
};

static struct annotated *find_class(struct annotations *all, td_slice name)
{
    for (size_t i = 0; i < all->count; i++)
        if (td_slice_equal(td_slice_of(all->classes[i].name), name))
            return &all->classes[i];
    stage_fail(all->stage, HERE, "no class %.*s is annotated", TD_SLICE_ARGS(name));
}

static const char *with_name(struct stage *stage, const char *names, td_slice name)
{
    return stage_text(stage, "%s%.*s ", names, TD_SLICE_ARGS(name));
}

static struct annotated *begin_class(struct annotations *all, td_slice text)
{
    assert_true(all->count < CLASS_LIMIT);
    struct annotated *class = &all->classes[all->count++];
    if (td_slice_starts_with(text, TD_S("(exact) ")))
        td_slice_cut(&text, ' ');
    td_slice name = td_slice_cut(&text, ':');
    *class = (struct annotated){.name = stage_text(all->stage, "%.*s", TD_SLICE_ARGS(name)), .members = " "};
    while (text.length) {
        struct annotated *parent = find_class(all, td_slice_trim(td_slice_cut(&text, ',')));
        parent->is_accounted_for = true;
        class->members = stage_text(all->stage, "%s%s", class->members, parent->members + 1);
    }
    return class;
}

/* A field belongs to the latest class, and a function to the latest class that has a variable. */
static void read_annotations(struct annotations *all, td_slice text)
{
    struct annotated *latest = NULL, *variable = NULL;
    while (text.length) {
        td_slice line = td_slice_cut(&text, '\n'), word = td_slice_cut(&line, ' ');
        if (td_slice_equal(word, TD_S("---@class"))) {
            latest = begin_class(all, line);
        } else if (td_slice_equal(word, TD_S("local"))) {
            variable = latest;
        } else if (latest && td_slice_equal(word, TD_S("---@field"))) {
            td_slice name = td_slice_cut(&line, ' ');
            latest->members = with_name(all->stage, latest->members, td_slice_cut(&name, '?'));
        } else if (variable && td_slice_equal(word, TD_S("function"))) {
            td_slice name = td_slice_cut(&line, '(');
            td_slice_cut(&name, memchr(name.data, ':', name.length) ? ':' : '.');
            variable->members = with_name(all->stage, variable->members, name);
        }
    }
}

static void check_all_in(struct stage *stage, const char *names, const char *others, const char *complaint)
{
    for (td_slice rest = td_slice_of(names + 1); rest.length;) {
        td_slice name = td_slice_cut(&rest, ' ');
        if (!strstr(others, with_name(stage, " ", name)))
            fail_msg("%.*s %s", TD_SLICE_ARGS(name), complaint);
    }
}

static void compare(struct annotations *all, td_slice name, const char *real)
{
    struct annotated *class = find_class(all, name);
    check_all_in(all->stage, real, class->members, stage_text(all->stage, "is not annotated in %s", class->name));
    check_all_in(all->stage, class->members, real, stage_text(all->stage, "does not exist in %s", class->name));
    class->is_accounted_for = true;
}

static void compare_handles(struct annotations *all)
{
    static const struct {
        const char *name;
        const struct td_lua_class *class;
    } handles[] = {
        {"tandem.Message", &td_lua_message},
        {"tandem.Attempt", &td_lua_attempt},
        {"tandem.Session", &td_lua_session},
        {"tandem.AppSession", &td_lua_app_session},
        {"tandem.Object", &td_lua_object},
        {"tandem.Timer", &td_lua_timer},
        {"tandem.Event", &td_lua_event},
        {"tandem.Uri", &td_lua_uri},
        {"tandem.Address", &td_lua_address},
        {"tandem.Contact", &td_lua_contact},
        {"tandem.Endpoint", &td_lua_endpoint},
        {"tandem.Credentials", &td_lua_credentials},
        {"tandem.Part", &td_lua_part},
        {"tandem.DnsRecord", &td_lua_dns_record},
        {"tandem.FetchResponse", &td_lua_fetch_response},
        {"tandem.HttpRequest", &td_lua_http_request},
    };
    for (size_t i = 0; i < TD_COUNT(handles); i++) {
        const struct td_lua_class *class = handles[i].class;
        const luaL_Reg *lists[] = {class->methods, class->more_methods};
        const char *real = " ";
        for (const struct td_lua_field *field = class->fields; field->name; field++)
            real = with_name(all->stage, real, td_slice_of(field->name));
        for (size_t list = 0; list < TD_COUNT(lists); list++)
            for (const luaL_Reg *method = lists[list]; method && method->name; method++)
                real = with_name(all->stage, real, td_slice_of(method->name));
        compare(all, td_slice_of(handles[i].name), real);
    }
}

static void compare_options(struct annotations *all)
{
    static const struct {
        const char *name;
        const struct td_lua_option *options;
    } lists[] = {
        {"tandem.ReplyOptions", td_lua_reply_options},
        {"tandem.ProxyOptions", td_lua_proxy_options},
        {"tandem.BridgeOptions", td_lua_bridge_options},
        {"tandem.RequestOptions", td_lua_request_options},
        {"tandem.ConnectOptions", td_lua_connect_options},
        {"tandem.ContentOptions", td_lua_content_options},
        {"tandem.AuthenticateOptions", td_lua_authenticate_options},
        {"tandem.SaveOptions", td_lua_save_options},
        {"tandem.TimerOptions", td_lua_timer_options},
        {"tandem.TargetParts", td_lua_target_options},
        {"tandem.UriParts", td_lua_uri_options},
        {"tandem.AddressParts", td_lua_address_options},
        {"tandem.PartOptions", td_lua_part_options},
        {"tandem.FetchOptions", td_lua_fetch_options},
        {"tandem.RouteOptions", td_lua_route_options},
        {"tandem.CookieOptions", td_lua_cookie_options},
        {"tandem.UrlOptions", td_lua_url_options},
    };
    for (size_t i = 0; i < TD_COUNT(lists); i++) {
        const char *real = " ";
        for (const struct td_lua_option *option = lists[i].options; option->name; option++)
            real = with_name(all->stage, real, td_slice_of(option->name));
        compare(all, td_slice_of(lists[i].name), real);
    }
}

/* A running app lists what its modules have, a line for each. */
static void compare_modules(struct annotations *all, struct rig *rig)
{
    rig_deploy(rig, "lister",
               "local app = require 'tandem'\n"
               "local modules = { tandem = app, ['tandem.json'] = app.json, ['tandem.log'] = app.log }\n"
               "for _, name in ipairs { 'tandem.location', 'tandem.network', 'tandem.sync' } do\n"
               "  modules[name] = require(name) end\n"
               "app.on('OPTIONS', function(req) local text = ''\n"
               "  for name, module in pairs(modules) do text = text .. name .. ' '\n"
               "    for key in pairs(module) do text = text .. key .. ' ' end\n"
               "    text = text .. '\\n' end\n"
               "  req:reply(200, { body = text, content_type = 'text/plain' }) end)");
    struct phone *phone = phone_create(rig->stage, "alice", .transport = TD_TCP);
    send_request(phone, "OPTIONS", "sip:lister@example.test");
    for (td_slice lines = expect_response(phone, 200)->body; lines.length;) {
        td_slice line = td_slice_cut(&lines, '\n'), name = td_slice_cut(&line, ' ');
        compare(all, name, stage_text(all->stage, " %.*s", TD_SLICE_ARGS(line)));
    }
}

TEST(the_annotations_name_what_the_binding_has_and_nothing_else)
{
    struct rig *rig = rig_create(.seed = 1);
    struct annotations all = {.stage = rig->stage};
    glob_t files;
    assert_int_equal(glob(TANDEM_SOURCE_DIR "/lua-types/{,tandem/}*.lua", GLOB_BRACE, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        if (strstr(files.gl_pathv[i], "/tandem/test.lua")) /* tests/kit has its test */
            continue;
        struct td_buffer text = {0};
        assert_true(td_file_read(files.gl_pathv[i], 1 << 20, &text, NULL));
        read_annotations(&all, td_buffer_slice(&text));
        td_buffer_free(&text);
    }
    globfree(&files);

    compare_handles(&all);
    compare_options(&all);
    compare_modules(&all, rig);
    for (size_t i = 0; i < all.count; i++)
        if (!all.classes[i].is_accounted_for)
            fail_msg("%s stands for nothing in the binding", all.classes[i].name);
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_annotations_name_what_the_binding_has_and_nothing_else),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
