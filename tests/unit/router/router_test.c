#include "base/file.h"
#include "base/json.h"
#include "router/router.h"
#include "support/check.h"

#include <stdio.h>
#include <stdlib.h>

/* Texts in this file have single quotes where double ones are meant. */
static char *requoted(const char *text)
{
    char *copy = strdup(text);
    for (char *at = copy; (at = strchr(at, '\''));)
        *at = '"';
    return copy;
}

static struct td_router_config *try_config(const char *text, struct td_error *error)
{
    char *copy = requoted(text);
    struct td_router_config *config = td_router_config_read(td_slice_of(copy), TD_ROUTER_ANY_FORMAT, "router", error);
    free(copy);
    return config;
}

static struct td_router_config *config_of(const char *text)
{
    struct td_error error;
    struct td_router_config *config = try_config(text, &error);
    if (!config)
        fail_msg("line %u: %s", error.line, error.message);
    return config;
}

/* Takes over the reference. */
static void assert_json(json_t *json, const char *expected_text)
{
    char *copy = requoted(expected_text), *printed = json_dumps(json, 0);
    json_t *expected = json_loads(copy, 0, NULL);
    if (!json_equal(json, expected))
        fail_msg("%s\nis not\n%s", printed, copy);
    json_decref(expected);
    json_decref(json);
    free(printed);
    free(copy);
}

struct test_app {
    const char *name, *method, *match;
    int priority;
    struct td_program program;
    struct td_rule *rule;
};

static struct test_app *app_of(const struct td_program *program)
{
    return (struct test_app *)((char *)program - offsetof(struct test_app, program));
}

static bool handles(const struct td_program *program, td_handler_kind kind, td_slice name)
{
    return kind == TD_ON_REQUEST && td_slice_equal(name, td_slice_of(app_of(program)->method));
}

static void unused(struct td_program *program)
{
    td_rule_free(app_of(program)->rule);
}

#define APP(...)            \
    {                       \
        .name = __VA_ARGS__ \
    }
#define APPS(...) ((struct test_app[]){__VA_ARGS__, {0}})
#define ABC APPS(APP("a", "*"), APP("b", "*"), APP("c", "*"))

/* The selector holds the only references, so a leak shows if it does not let go. */
static struct td_selector *selector_of(struct test_app *apps, const char *config_text)
{
    static const struct td_program_hooks hooks = {.handles = handles, .unused = unused};
    struct td_router_app list[8] = {0};
    size_t count = 0;
    for (struct test_app *app = apps; app->name; app++) {
        char *match = app->match ? requoted(app->match) : NULL;
        app->rule = match ? td_rule_parse_text(td_slice_of(match), NULL) : NULL;
        app->program = (struct td_program){.hooks = &hooks, .name = app->name};
        td_ref_init(&app->program.ref);
        list[count++] = (struct td_router_app){&app->program, app->priority, app->rule};
        free(match);
    }
    struct td_router_config *config = config_text ? config_of(config_text) : NULL;
    struct td_selector *selector = td_router_create(list, count, config);
    td_router_config_release(config);
    while (count > 0)
        td_program_release(list[--count].program);
    return selector;
}

/* A request on its way. */
struct trip {
    struct td_routed_request request;
    struct td_progress progress;
    struct td_selection selection;
};

static struct trip trip_of(const char *method)
{
    char text[256];
    snprintf(text, sizeof text,
             "%s sip:bob@b.test SIP/2.0\r\nFrom: Jo <sip:jo@a.test>;tag=1\r\nTo: <sip:bob@b.test>\r\n"
             "P-Asserted-Identity: <tel:+1201>, <sip:jo@a.test>\r\n\r\n",
             method);
    return (struct trip){
        .request = {.packet = td_packet_parse(td_slice_of(text), NULL), .directive = TD_NEW, .is_ours = true}};
}

static void end_trip(struct trip *trip)
{
    td_progress_clear(&trip->progress);
    td_packet_release((struct td_packet *)trip->request.packet);
}

/* The app's name; "routes" for a step without one, and "" at the end. */
static const char *step(struct td_selector *selector, struct trip *trip)
{
    assert_true(selector->operations->next(selector, &trip->request, &trip->progress, &trip->selection));
    trip->request.directive = TD_CONTINUE;
    trip->request.is_internal = true;
    if (trip->selection.program)
        return trip->selection.program->name;
    return trip->selection.route_count ? "routes" : "";
}

/* Takes the trip to its end, and ends it. */
static void assert_way(struct td_selector *selector, struct trip trip, const char *expected)
{
    struct td_buffer way = {0};
    for (const char *name; *(name = step(selector, &trip));)
        td_buffer_printf(&way, "%s%s", way.length ? " " : "", name);
    assert_string_equal(td_buffer_text(&way), expected);
    td_buffer_free(&way);
    end_trip(&trip);
}

static void assert_visit(struct td_selector *selector, struct trip *trip, const char *app, td_region region,
                         const char *subscriber)
{
    assert_string_equal(step(selector, trip), app);
    assert_int_equal(trip->selection.region, region);
    assert_slice_equal(trip->selection.subscriber, subscriber);
}

#define FOR_BOB "{'equal': {'request.uri.user': 'bob'}}"
#define FOR_EVE "{'equal': {'request.uri.user': 'eve'}}"

TEST(by_default_apps_go_by_priority_then_match_then_name)
{
    struct td_selector *selector =
        selector_of(APPS(APP("last", "*", FOR_BOB, -1), APP("b", "INVITE"), APP("a", "*"), APP("z", "INVITE", FOR_BOB),
                         APP("eve", "*", FOR_EVE, 9), APP("chat", "MESSAGE", FOR_BOB), APP("top", "INVITE", NULL, 5)),
                    "# only a comment");
    assert_way(selector, trip_of("INVITE"), "top z a b last");
    assert_way(selector, trip_of("MESSAGE"), "chat a last");
    td_selector_release(selector);
}

TEST(by_default_a_request_for_elsewhere_sees_one_app_and_its_creator_counts)
{
    struct td_selector *selector = selector_of(ABC, NULL);
    for (unsigned round = 0; round < 3; round++) {
        struct trip trip = trip_of("INVITE");
        trip.request.is_ours = round == 2;
        if (round > 0)
            td_progress_see(&trip.progress, "b");
        assert_way(selector, trip, (const char *[]){"a", "", "a c"}[round]);
    }
    td_selector_release(selector);
}

TEST(the_first_chain_whose_criteria_hold_is_used_and_none_means_no_app)
{
    struct td_selector *selector =
        selector_of(ABC, "{'chains': [{'criteria': " FOR_EVE ", 'applications': [{'name': 'a'}]},"
                         "{'criteria': {'equal': {'request.method': 'INVITE'}}, 'applications':"
                         " [{'name': 'c'}, {'name': 'gone'}, {'name': 'a'}, {'name': 'gone'}, {'name': 'c'}]},"
                         "{'criteria': {'contains': {'request.method': 'I'}}, 'applications': [{'name': 'b'}]}]}");
    assert_way(selector, trip_of("INVITE"), "c a c");
    assert_way(selector, trip_of("INFO"), "b");
    assert_way(selector, trip_of("MESSAGE"), "");
    assert_json(td_router_warnings(selector),
                "['the router names the app \\'gone\\', which is not deployed and is skipped']");
    td_selector_release(selector);
}

#define THREE_REGIONS                                                                         \
    "{'chains': [{'applications': [{'name': 'a', 'region': 'originating'},"                   \
    "{'name': 'b', 'subscriber': 'sip:desk@a.test'}, {'name': 'c', 'region': 'TERMINATING'}," \
    "{'name': 'a', 'subscriber': 'request.uri.user'}, {'name': 'b', 'subscriber': 'DAR:P-Asserted-Identity'}]}]}"

TEST(each_visit_has_its_region_and_subscriber)
{
    struct td_selector *selector = selector_of(ABC, THREE_REGIONS);
    struct trip trip = trip_of("INVITE");
    assert_visit(selector, &trip, "a", TD_ORIGINATING, "sip:jo@a.test");
    assert_visit(selector, &trip, "b", TD_NEUTRAL, "sip:desk@a.test");
    assert_visit(selector, &trip, "c", TD_TERMINATING, "sip:bob@b.test");
    assert_visit(selector, &trip, "a", TD_NEUTRAL, "bob");
    assert_visit(selector, &trip, "b", TD_NEUTRAL, "tel:+1201");
    assert_way(selector, trip, "");
    td_selector_release(selector);
}

TEST(reverse_goes_back_along_the_chain_with_the_regions_swapped)
{
    struct td_selector *selector = selector_of(ABC, THREE_REGIONS);
    for (unsigned has_progress = 0; has_progress < 2; has_progress++) {
        struct trip trip = trip_of("INVITE");
        if (has_progress)
            while (strcmp(step(selector, &trip), "c") != 0)
                continue;
        else
            td_progress_see(&trip.progress, "c");
        trip.request.directive = TD_REVERSE;
        assert_visit(selector, &trip, "b", TD_NEUTRAL, "sip:desk@a.test");
        assert_visit(selector, &trip, "a", TD_TERMINATING, "sip:bob@b.test");
        assert_way(selector, trip, "");
    }
    td_selector_release(selector);
}

TEST(apps_that_turn_a_request_round_for_ever_are_stopped)
{
    struct td_selector *selector = selector_of(ABC, THREE_REGIONS);
    struct trip trip = trip_of("INVITE");
    for (unsigned visits = 1; visits <= TD_CHAIN_LIMIT; visits++) {
        assert_string_equal(step(selector, &trip), visits % 2 ? "a" : "b");
        trip.request.directive = visits > 1 ? TD_REVERSE : TD_CONTINUE;
    }
    assert_false(selector->operations->next(selector, &trip.request, &trip.progress, &trip.selection));
    end_trip(&trip);
    td_selector_release(selector);
}

TEST(a_request_on_its_way_keeps_its_chain_when_the_configuration_changes)
{
    struct td_selector *before = selector_of(ABC, "{'chains': [{'applications': [{'name': 'a'}, {'name': 'b'}]}]}");
    struct trip trip = trip_of("INVITE");
    assert_string_equal(step(before, &trip), "a");
    td_selector_release(before);
    struct td_selector *after = selector_of(ABC, "{'chains': [{'applications': [{'name': 'c'}]}]}");
    assert_way(after, trip, "b");
    td_selector_release(after);
}

TEST(an_app_can_give_a_request_its_chain)
{
    struct td_selector *selector = selector_of(ABC, NULL);
    struct trip trip = trip_of("INVITE");
    struct td_error error;
    assert_string_equal(step(selector, &trip), "a");
    assert_true(td_router_set_chain(&trip.progress, NULL, 0, &error));
    assert_true(td_router_set_chain(&trip.progress, (const char *[]){"c", "gone", "a"}, 3, &error));
    assert_false(td_router_set_chain(&trip.progress, (const char *[]){"b", ""}, 2, &error));
    assert_slice_contains(td_slice_of(error.message), "entry 2");
    assert_way(selector, trip, "c a");
    td_selector_release(selector);
}

#define WITH_ROUTES                                                                                           \
    "{'applications': [{'name': 'a', 'routes': ['ignored']},"                                                 \
    "{'name': 'c', 'routes': ['sip:as.test;lr', '<sips:x.test>'], 'route-modifier': 'ROUTE_BACK'}, {'name': " \
    "'b'}, {'routes': 'sip:gw.test', 'route-modifier': 'ROUTE_FINAL'}, {'name': 'a'}]}"

TEST(a_request_that_left_by_route_back_resumes_while_its_chain_is_unchanged)
{
    struct td_selector *selector = selector_of(ABC, "{'chains': [" WITH_ROUTES "]}");
    struct trip trip = trip_of("INVITE");
    assert_string_equal(step(selector, &trip), "a");
    assert_int_equal(trip.selection.route_count, 0);
    assert_string_equal(step(selector, &trip), "routes");
    assert_int_equal(trip.selection.modifier, TD_ROUTE_BACK);
    assert_slice_equal(trip.selection.routes[0], "<sip:as.test;lr>");
    assert_slice_equal(trip.selection.routes[1], "<sips:x.test>");
    struct td_buffer saved = {0};
    selector->operations->save(&trip.progress, &saved);
    end_trip(&trip);
    td_selector_release(selector);

    trip = trip_of("INVITE");
    selector = selector_of(ABC, THREE_REGIONS);
    assert_false(selector->operations->restore(selector, td_buffer_slice(&saved), &trip.progress));
    td_selector_release(selector);
    selector = selector_of(ABC, "{'chains': [{'criteria': " FOR_EVE ", 'applications': []}, " WITH_ROUTES "]}");
    assert_false(selector->operations->restore(selector, (td_slice){saved.data, saved.length - 1}, &trip.progress));
    assert_true(selector->operations->restore(selector, td_buffer_slice(&saved), &trip.progress));
    assert_int_equal(trip.progress.seen[0], td_progress_mark("a"));
    assert_way(selector, trip, "b routes a");
    td_buffer_free(&saved);
    td_selector_release(selector);
}

#define ENTRY(app, option) "('" app "', 'DAR:From', 'NEUTRAL', '', 'NO_ROUTE', '0', '" option "')"

TEST(properties_choose_by_method_then_all_and_filter_by_regex_and_direction)
{
    struct td_selector *selector = selector_of(
        ABC,
        "ALL: " ENTRY(
            "c", "") "\n"
                     "INVITE: " ENTRY("a", "REGEX=To:.*eve") "," ENTRY(
                         "b", "REGEX=From: Jo DIRECTION=inbound") "\n"
                                                                  "INFO: " ENTRY("a", "DIRECTION=OUTBOUND") "," ENTRY(
                                                                      "b", "DIRECTION=INBOUND") "\n"
                                                                                                "PUBLISH:\n");
    assert_way(selector, trip_of("INVITE"), "b");
    assert_way(selector, trip_of("MESSAGE"), "c");
    assert_way(selector, trip_of("INFO"), "a");
    assert_way(selector, trip_of("PUBLISH"), "");
    struct trip created = trip_of("INVITE");
    created.request.is_internal = true;
    assert_way(selector, created, "");
    td_selector_release(selector);
}

/* Releases the configuration. What it prints must read back as the same. */
static void assert_config(struct td_router_config *config, const char *expected)
{
    json_t *json = td_router_config_to_json(config);
    char *printed = json_dumps(json, 0);
    struct td_router_config *again = td_router_config_read(td_slice_of(printed), TD_ROUTER_JSON, NULL, NULL);
    assert_json(json, expected);
    assert_json(td_router_config_to_json(again), expected);
    td_router_config_release(again);
    td_router_config_release(config);
    free(printed);
}

#define CHAIN(method, steps)                                                                                         \
    "{'description': '" method "', 'criteria': {'equal': {'request.method': '" method "'}}, 'applications': [" steps \
    "]}"
#define STEP(app, party, region, more)                                          \
    "{'name': '" app "', 'subscriber': 'request." party "', 'region': '" region \
    "', 'routes': [], 'route-modifier': 'NO_ROUTE'" more "}"

TEST(properties_are_read_however_they_were_saved)
{
    const char *forms[] = {
        "INVITE:('caf\xc3\xa9','DAR:To','TERMINATING','','NO_ROUTE','0'),('b','DAR:From','NEUTRAL','','NO_ROUTE','0')",
        "\xef\xbb\xbf! a \\\r\n\tINVITE\t=\t( 'caf\\u00e9' , 'DAR\\:To', 'terminating', '', 'no_route', '7' ) \\\r\n"
        "  , ('b', 'DAR:From', 'Neutral', ' ', 'NO_\\\r\n   ROUTE', '1')\r\n\r\n",
        "# caf\xe9\nINVITE ('caf\xe9', 'DAR:To', 'TERMINATING', '', 'NO_ROUTE', '0'), \\\n"
        "('b', 'DAR:From', 'NEUTRAL', '', 'NO_ROUTE', '0', '') \\",
    };
    for (size_t i = 0; i < TD_COUNT(forms); i++)
        assert_config(config_of(forms[i]),
                      "{'chains': [" CHAIN("INVITE", STEP("caf\xc3\xa9", "to", "TERMINATING",
                                                          "") "," STEP("b", "from", "NEUTRAL", "")) "]}");
}

TEST(a_wrong_file_is_refused_with_line_and_cause)
{
    static const struct {
        unsigned line;
        const char *cause, *text;
    } cases[] = {
        {2, "not valid JSON", "{'chains':\n[,]}"},
        {1, "an object", "[]"},
        {1, "the file is empty", " \n"},
        {1, "\"chains\" is missing", "{}"},
        {2, "did you mean \"chains\"?", "{\n'chain': []}"},
        {1, "did you mean \"ORIGINATING\"?", "{'chains': [{'applications': [{'name': 'a', 'region': 'orig'}]}]}"},
        {3, "must be an object", "{'chains': [\n{'applications': []},\ntrue]}"},
        {2, "\"applications\" is missing", "{'chains': [\n{}]}"},
        {2, "a rule is an object", "{'chains': [{'applications': [],\n'criteria': true}]}"},
        {3, "\"request.method\"?",
         "{'chains': [{'criteria':\n{'or': [{'exists': 'request.to'},\n{'exists': 'request.metod'}]}}]}"},
        {3, "\"ORIGINATING\"?", "{'chains': [{'applications': [\n{'name': 'a',\n'region': 'ORIGIN'}]}]}"},
        {2, "\"route-modifier\"?", "{'chains': [{'applications': [{\n'route_modifier': 'ROUTE'}]}]}"},
        {2, "\"request.from\"?", "{'chains': [{'applications': [{'name': 'a',\n'subscriber': 'request.form'}]}]}"},
        {2, "needs the name", "{'chains': [{'applications': [{'name': 'a'},\n{}]}]}"},
        {2, "must be a string", "{'chains': [{'applications': [{\n'name': 7}]}]}"},
        {3, "not a SIP URI",
         "{'chains': [{'applications': [{'route-modifier': 'ROUTE',\n'routes': ['sip:a',\n'a.test']}]}]}"},
        {2, "not 2", "# first\nINVITE: ('a', 'DAR:From')"},
        {2, "\"NO_ROUTE\"?", "ALL: " ENTRY("a", "") ",\\\n('a', 'x', 'NEUTRAL', '', 'NOROUTE', '0')"},
        {1, "at least one route", "ALL: ('a', 'x', 'NEUTRAL', '', 'ROUTE_BACK', '0')"},
        {1, "a backslash at its very end", "ALL: " ENTRY("a", "") ",\n" ENTRY("b", "")},
        {2, "end it with a backslash", "ALL: " ENTRY("a", "") "\n," ENTRY("b", "")},
        {1, "nothing may follow it", "ALL: " ENTRY("a", "") ",\\ \n" ENTRY("b", "")},
        {1, "the closing quote", "ALL: ('a"},
        {1, "four hex digits", "ALL: ('\\ud800x"},
        {3, "appears twice", "ALL:\n\nALL:"},
        {1, "in capitals", "invite: " ENTRY("a", "")},
        {1, "\"REGEX\"?", "ALL: " ENTRY("a", "REGEXP=a")},
        {1, "\"INBOUND\"?", "ALL: " ENTRY("a", "DIRECTION=INBOND")},
        {1, "regular expression", "ALL: " ENTRY("a", "REGEX=(a")},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_error error;
        assert_null(try_config(cases[i].text, &error));
        if (error.line != cases[i].line || !strstr(error.message, cases[i].cause) || strcmp(error.file, "router") != 0)
            fail_msg("%s\nline %u: %s", cases[i].text, error.line, error.message);
    }
}

static struct td_router_config *sample(const char *name)
{
    char path[1024];
    struct td_buffer bytes = {0};
    snprintf(path, sizeof path, TANDEM_SOURCE_DIR "/../shared/data/router/%s-dar.properties", name);
    if (!td_file_read(path, TD_ROUTER_FILE_LIMIT, &bytes, NULL)) {
        print_message("skipped: there is no %s\n", path);
        skip();
    }
    struct td_router_config *config = td_router_config_read(td_buffer_slice(&bytes), TD_ROUTER_ANY_FORMAT, name, NULL);
    assert_non_null(config);
    td_buffer_free(&bytes);
    return config;
}

#define EXAMPLE STEP("org.cipango.example-sipapp", "from", "ORIGINATING", "")
#define WAITING STEP("OriginatingCallWaiting", "from", "ORIGINATING", "")
#define FORWARDING STEP("CallForwarding", "to", "TERMINATING", "")
#define MESSAGING STEP("IM", "to", "TERMINATING", "")
#define SCREEN STEP("screen", "from", "ORIGINATING", ", 'regex': 'From:.*@a.test'")
#define PBX STEP("pbx", "to", "TERMINATING", ", 'direction': 'INBOUND'")
#define AUDIT "{'description': 'ALL', 'applications': [" STEP("audit", "from", "NEUTRAL", "") "]}"

TEST(the_files_of_other_containers_are_understood)
{
    assert_config(sample("cipango-comments-only"), "{'chains': []}");
    assert_config(sample("cipango-example"),
                  "{'chains': [" CHAIN("INVITE", EXAMPLE) "," CHAIN("REGISTER", EXAMPLE) "]}");
    assert_config(sample("cipango-spacing"),
                  "{'chains': [" CHAIN("INVITE", WAITING "," FORWARDING) "," CHAIN("MESSAGE", MESSAGING) "]}");
    assert_config(sample("escapes"), "{'chains': [" CHAIN("INVITE", SCREEN "," PBX) "," AUDIT "]}");
}

TEST(explain_says_why_by_default)
{
    struct td_selector *selector =
        selector_of(APPS(APP("a", "*", FOR_BOB, 2), APP("b", "INFO"), APP("c", "*", FOR_EVE), APP("d", "*")), NULL);
    struct trip trip = trip_of("INVITE");
    trip.request.is_ours = false;
    assert_json(td_router_explain(selector, &trip.request),
                "{'routing': 'default', 'chain': null, 'visits': [{'app': 'a', 'region': 'NEUTRAL',"
                " 'subscriber': 'sip:jo@a.test', 'route-modifier': 'NO_ROUTE', 'routes': [],"
                " 'reason': 'it has a handler for this method and its match holds; its priority is 2'}],"
                "'skipped': [{'app': 'c', 'reason': 'its match does not hold'},"
                " {'app': 'b', 'reason': 'it has no handler for this method'},"
                " {'app': 'd', 'reason': 'the Request-URI is not ours, and another app has seen the request'}]}");
    end_trip(&trip);
    td_selector_release(selector);
}

TEST(explain_says_why_in_a_chain)
{
    struct td_selector *selector =
        selector_of(APPS(APP("a", "INFO"), APP("b", "*"), APP("c", "*")),
                    "{'chains': [{'criteria': " FOR_EVE ", 'applications': []}, {'description': 'rest', 'applications':"
                    "[{'name': 'gone'}, {'name': 'a'}, {'name': 'b', 'regex': 'eve'},"
                    " {'routes': ['sip:gw.test'], 'route-modifier': 'ROUTE_FINAL'}, {'name': 'b'}]}]}");
    struct trip trip = trip_of("INVITE");
    json_t *explanation = td_router_explain(selector, &trip.request);
    assert_json(json_incref(json_object_get(explanation, "chain")), "{'index': 1, 'description': 'rest'}");
    assert_json(json_incref(json_object_get(explanation, "visits")),
                "[{'app': 'a', 'region': 'NEUTRAL', 'subscriber': 'sip:jo@a.test', 'route-modifier': 'NO_ROUTE',"
                "  'routes': [], 'reason': 'it is entry 2 of the chain, but has no handler for this method and would"
                " answer 501'},"
                " {'app': null, 'region': 'NEUTRAL', 'subscriber': 'sip:jo@a.test', 'route-modifier': 'ROUTE_FINAL',"
                "  'routes': ['<sip:gw.test>'],"
                "  'reason': 'it is entry 4 of the chain; the request leaves by the routes and the chain ends'}]");
    assert_json(json_incref(json_object_get(explanation, "skipped")),
                "[{'app': 'gone', 'reason': 'it is not deployed'},"
                " {'app': 'b', 'reason': 'the regular expression of its entry does not match'},"
                " {'app': 'b', 'reason': 'the request has left by the routes of an earlier entry'},"
                " {'app': 'c', 'reason': 'the chain does not name it'}]");
    json_decref(explanation);
    end_trip(&trip);
    td_selector_release(selector);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(by_default_apps_go_by_priority_then_match_then_name),
        cmocka_unit_test(by_default_a_request_for_elsewhere_sees_one_app_and_its_creator_counts),
        cmocka_unit_test(the_first_chain_whose_criteria_hold_is_used_and_none_means_no_app),
        cmocka_unit_test(each_visit_has_its_region_and_subscriber),
        cmocka_unit_test(reverse_goes_back_along_the_chain_with_the_regions_swapped),
        cmocka_unit_test(apps_that_turn_a_request_round_for_ever_are_stopped),
        cmocka_unit_test(a_request_on_its_way_keeps_its_chain_when_the_configuration_changes),
        cmocka_unit_test(an_app_can_give_a_request_its_chain),
        cmocka_unit_test(a_request_that_left_by_route_back_resumes_while_its_chain_is_unchanged),
        cmocka_unit_test(properties_choose_by_method_then_all_and_filter_by_regex_and_direction),
        cmocka_unit_test(properties_are_read_however_they_were_saved),
        cmocka_unit_test(a_wrong_file_is_refused_with_line_and_cause),
        cmocka_unit_test(the_files_of_other_containers_are_understood),
        cmocka_unit_test(explain_says_why_by_default),
        cmocka_unit_test(explain_says_why_in_a_chain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
