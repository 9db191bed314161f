/* Reading and checking contracts. In the texts here ' stands for ". */
#include "app/contract.h"
#include "app/descriptor.h"
#include "support/check.h"

#include <stdlib.h>

#define XML_STATES(states) "<contract><thread_state_decl>" states "</thread_state_decl></contract>"
#define NESTED(outer, inner) "{'states': {'A': {'needs': [" outer "], 'states': {'B': {'needs': [" inner "]}}}}}"

static char *quoted(const char *text)
{
    char *copy = strdup(text);
    for (char *at = copy; (at = strchr(at, '\''));)
        *at = '"';
    return copy;
}

static struct td_contract *read_contract(const char *text, struct td_error *error)
{
    char *source = quoted(text);
    struct td_contract *contract = td_contract_read("file", td_slice_of(source), error);
    free(source);
    return contract;
}

static void assert_says(const char *message, const char *text)
{
    char *wanted = quoted(text);
    assert_slice_contains(td_slice_of(message), wanted);
    free(wanted);
}

static void assert_refused(const char *text, unsigned line, const char *cause)
{
    struct td_error error = {0};
    assert_null(read_contract(text, &error));
    assert_says(error.message, cause);
    assert_string_equal(error.file, "file");
    assert_int_equal(error.line, line);
}

static json_t *describe(const char *text)
{
    struct td_error error = {0};
    struct td_contract *contract = read_contract(text, &error);
    assert_string_equal(error.message, "");
    json_t *description = td_contract_describe(contract);
    td_contract_free(contract);
    return description;
}

TEST(both_forms_are_read_into_one_model_and_drawn)
{
    json_t *json =
        describe("{'states': {'Outer': {'needs': [{'path': 'message.AS.queue', 'type': 'object'}], 'states': "
                 "{'Inner': {'needs': [{'path': 'message.SS', 'type': 'ps', 'mode': 'read'}]}}}},"
                 "'initial': [{'when': {'equal': {'request.method': 'INVITE'}}, 'state': 'Inner'}]}");
    json_t *xml = describe(
        "\xEF\xBB\xBF<contract>\r\n<thread_state_decl><thread_state><state_name> Outer </state_name><thread_state>"
        "<state_name>Inner</state_name><state_needs><need type='ps' mode='read'>message.SS</need></state_needs>"
        "</thread_state><state_needs><need type='object'>message.AS.queue</need></state_needs></thread_state>"
        "</thread_state_decl><initial_thread_state_rule_decl><initial_state_rule><condition><equal>"
        "<var>message.param.method</var><value>INVITE</value></equal></condition><target_state><state_name>Inner"
        "</state_name></target_state></initial_state_rule></initial_thread_state_rule_decl></contract>");
    assert_true(json_equal(json, xml));
    struct td_buffer diagram = {0};
    td_contract_draw(json, &diagram);
    assert_string_equal(td_buffer_text(&diagram), "stateDiagram-v2\n"
                                                  "    state \"Outer<br>write message.AS.queue\" as s0\n"
                                                  "    state s0 {\n"
                                                  "        state \"Inner<br>read message.SS\" as s1\n"
                                                  "    }\n"
                                                  "    [*] --> s1 : request.method = INVITE\n");
    td_buffer_free(&diagram);
    json_decref(json);
    json_decref(xml);
}

TEST(a_fault_is_told_with_its_line_and_cause)
{
    assert_refused("{'states': {'A': {\n'need': []}}}", 2, "did you mean 'needs'?");
    assert_refused("{'states': {'A': {'needs':\n'x'}}}", 1, "'needs' must be a list, not a string");
    assert_refused("{'states': {'A': {'states': {\n'A': {}}}}}", 2, "there is a state 'A' already");
    assert_refused("{'states': {'a b': {}}}", 1, "'a b' cannot name a state");
    assert_refused(NESTED("", "\n'message.XS'"), 2, "unknown start of a path 'message.XS'");
    assert_refused(NESTED("", "\n'mesage.AS.list'"), 2, "did you mean 'message.AS'?");
    assert_refused(NESTED("", "\n'message'"), 2, "unknown start of a path 'message'");
    assert_refused(NESTED("", "\n'a..b'"), 2, "bad path 'a..b'");
    assert_refused(NESTED("", "\n'a.b\\u00a0'"), 2, "bad path");
    assert_refused(NESTED("", "\n''"), 2, "bad path ''");
    assert_refused(NESTED("", "\n'a.1.2.3.4.5.6.7.8.9'"), 2, "limit of 8 attributes");
    assert_refused(NESTED("", "\n'self.a'"), 2, "'self' is reserved");
    assert_refused(NESTED("", "\n7"), 2, "a need is a path, or an object");
    assert_refused(NESTED("", "{'path': 'a',\n'mode': 'raed'}"), 2, "did you mean 'read'?");
    assert_refused(NESTED("", "{'path': 'a', 'when':\n{'exists': 'request.metod'}}"), 2, "'request.method'");
    assert_refused("{'modes': {'a': [\n'write']}}", 2, "no mode can be held together with 'write'");
    assert_refused("{'libraries': ['z'], 'states': {'A': {'needs': [\n'z.a']}}}", 2, "a library has no attributes");
    assert_refused("{'states': {'Start': {}}, 'initial': [{\n'state': 'Strat'}]}", 2, "did you mean 'Start'?");
    assert_refused("{'states': {'A': {'needs': ['x']}}, 'initial': [\n{'state': 'A'}]}", 2, "'x' is not bound");
    assert_refused("{'states': {'A': {}}, 'initial': [{'state': 'A', 'when':\n{'exists': 'message.AS.a'}}]}", 2,
                   "nothing is held yet");
    assert_refused(XML_STATES("\n<thread_state/>"), 2, "<thread_state> needs a <state_name>");
    assert_refused(XML_STATES("\n<tread_state/>"), 2, "did you mean 'thread_state'?");
    assert_refused(XML_STATES("<thread_state><state_name>A</state_name><state_needs>\n<need type='obj'>a</need>"
                              "</state_needs></thread_state>"),
                   2, "unknown type 'obj'");
}

/* With NULL there must be no warning. */
static void assert_warns(const char *text, const char *warning)
{
    struct td_contract *contract = read_contract(text, NULL);
    json_t *warnings = json_array();
    assert_true(td_contract_check(contract, warnings, NULL));
    assert_int_equal(json_array_size(warnings), warning != NULL);
    if (warning)
        assert_says(json_string_value(json_object_get(json_array_get(warnings, 0), "message")), warning);
    json_decref(warnings);
    td_contract_free(contract);
}

TEST(a_possible_wait_cycle_is_shown)
{
    assert_warns(NESTED("'from'", "'to'"), "an activity in 'B' waits to write 'to', which another keeps as its 'from' "
                                           "from 'A', and the other way round");
    assert_warns(NESTED("'message.SS'", "'message.SS.peer'"), "as its 'message.SS'");
    assert_warns(NESTED("{'path': 'message.AS', 'mode': 'read'}", "'message.AS'"), "waits to write 'message.AS'");
    assert_warns("{'states': {'A': {'needs': ['message.AS'], 'states': {'A2': {'needs': ['message.SS']}}},"
                 "'B': {'needs': ['message.SS'], 'states': {'B2': {'needs': ['message.AS']}}}}}",
                 "an activity in 'A2' waits to write 'message.SS', which another keeps from 'B'; that one in 'B2' "
                 "waits to write 'message.AS', which the first keeps from 'A'");
    assert_warns("{'states': {'A': {'needs': ['a', {'path': 'b', 'when': {'exists': 'a.flag'}}]}}}", "wait cycle");
    assert_warns("{'states': {'A': {}}, 'initial': [{'state': 'A'}, {'state': 'A'}]}", "never reached");

    assert_warns(NESTED("'from', 'to'", "'to'"), NULL);
    assert_warns(NESTED("'message.AS.list'", "'message.SS'"), NULL);
    assert_warns(NESTED("'message.AS.a'", "'message.AS.b'"), NULL);
    assert_warns(NESTED("'message.SS'", "{'path': 'account', 'type': 'object'}"), NULL);
    assert_warns(NESTED("{'path': 'a', 'mode': 'read'}", "{'path': 'b', 'mode': 'read'}"), NULL);
}

/* Reads an app with the states A and B in "rules.json", and C in contract.xml. Gives its first state, or the error. */
static void assert_app(const char *descriptor_text, const char *lua, const char *outcome)
{
    const char *files[] = {"app.json",     descriptor_text,
                           "main.lua",     lua,
                           "rules.json",   "{'states': {'A': {}, 'B': {}}}",
                           "contract.xml", (XML_STATES("<thread_state><state_name>C</state_name></thread_state>"))};
    struct td_bundle bundle = {0};
    for (size_t i = 0; i < TD_COUNT(files); i += 2) {
        char *text = quoted(files[i + 1]);
        assert_true(td_bundle_add(&bundle, td_slice_of(files[i]), td_slice_of(text), NULL));
        free(text);
    }
    assert_true(td_bundle_finish(&bundle, NULL));
    struct td_error error = {0};
    struct td_descriptor *descriptor = td_descriptor_find(&bundle, &error);
    struct td_buffer result = {0};
    if (descriptor)
        td_buffer_printf(&result, "first %s", descriptor->contract ? descriptor->contract->state_names[0] : "none");
    else
        td_buffer_printf(&result, "%s:%u: %s", error.file, error.line, error.message);
    assert_says(td_buffer_text(&result), outcome);
    td_buffer_free(&result);
    td_descriptor_free(descriptor);
    td_bundle_free(&bundle);
}

TEST(an_app_finds_its_contract_and_its_literal_states_are_checked)
{
    assert_app("{}", "", "first C");
    assert_app("{'concurrency': 'contract', 'negotiator': 'ordered'}", "", "first C");
    assert_app("{'concurrency': 'app-session'}", "", "first none");
    assert_app("{'contract': './rules.json'}", "", "first A");
    assert_app("{'contract': {'states': {'D': {}}}}", "", "first D");
    assert_app("{\n'contract': 'gone.json'}", "", "app.json:2: the app has no file 'gone.json'");
    assert_app("{\n'concurrency': 'app-session', 'contract': {}}", "", "app.json:2: an app with a 'contract' cannot");
    assert_app("{\n'negotiator': 'sumo'}", "", "app.json:2: unknown negotiator 'sumo'; did you mean 'szumo'?");
    assert_app("{}", "local s = require('tandem.sync')\ns.enter('C')\ns.enter 'D'", "main.lua:3: unknown state 'D'");
    assert_app("{}",
               "local s = require 'tandem.sync' -- s.enter('D')\n--[==[ ]]\ns.enter('D') ]==] x = [[s.enter('D')]]\n"
               "s.enter('D' .. x) door.enter('D') a.s.enter('D')",
               "first C");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_forms_are_read_into_one_model_and_drawn),
        cmocka_unit_test(a_fault_is_told_with_its_line_and_cause),
        cmocka_unit_test(a_possible_wait_cycle_is_shown),
        cmocka_unit_test(an_app_finds_its_contract_and_its_literal_states_are_checked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
