#include "base/json.h"
#include "router/pattern.h"
#include "router/rule.h"
#include "support/check.h"

/* JSON with single quotes, which C strings need no backslashes for. */
static struct td_rule *try_rule(const char *text, struct td_error *error)
{
    struct td_buffer json = {0};
    for (; *text; text++)
        td_buffer_add_byte(&json, (char)(*text == '\'' ? '"' : *text));
    struct td_rule *rule = td_rule_parse_text(td_buffer_slice(&json), error);
    td_buffer_free(&json);
    return rule;
}

static struct td_rule *rule_of(const char *text)
{
    struct td_error error;
    struct td_rule *rule = try_rule(text, &error);
    if (!rule)
        fail_msg("%s: %s", text, error.message);
    return rule;
}

/* Each rule begins with + if it must hold and - if not. It must also survive being printed and read again. */
static void check_rules(const struct td_rule_subject *subject, const char *const *rules)
{
    for (; *rules; rules++) {
        struct td_rule *rule = rule_of(*rules + 1);
        json_t *printed = td_rule_to_json(rule);
        struct td_rule *again = td_rule_parse(printed, NULL, NULL);
        if (td_rule_holds(rule, subject) != (**rules == '+') || !td_rule_equal(rule, again))
            fail_msg("%s", *rules);
        td_rule_free(again);
        json_decref(printed);
        td_rule_free(rule);
    }
}

static void check_request(const char *uri, struct td_routed_request request, const char *const *rules)
{
    struct td_buffer text = {0};
    td_buffer_printf(
        &text,
        "INVITE %s SIP/2.0\r\nFrom: \"Jo \\\"Sales\\\"\" <sip:j%%6f@PBX.a.test:05070;%%78=a%%20b>;tag=1\r\n"
        "To: <tel:+1-201-555-0123;ext=7>\r\nRoute: <sip:next.test;lr>, <sip:last.test>\r\n\r\n",
        uri);
    struct td_packet *packet = td_packet_parse(td_buffer_slice(&text), NULL);
    request.packet = packet;
    check_rules(&(struct td_rule_subject){.request = &request}, rules);
    td_packet_release(packet);
    td_buffer_free(&text);
}

#define RULES(...) ((const char *const[]){__VA_ARGS__, NULL})
#define FROM_OUTSIDE ((struct td_routed_request){.directive = TD_NEW})

TEST(variables_give_the_parts_of_a_request_without_escapes)
{
    check_request(
        "sips:bob@b.test;lr", FROM_OUTSIDE,
        RULES("+{'equal': {'request.method': 'INVITE'}}", "+{'equal': {'request.uri': 'sips:bob@b.test;lr'}}",
              "+{'equal': {'request.uri.scheme': 'sips'}}", "+{'equal': {'request.uri.port': 5061}}",
              "+{'exists': 'request.uri.param.lr'}", "-{'exists': 'request.uri.param.user'}",
              "-{'exists': 'request.uri.tel'}", "+{'equal': {'request.from.uri.user': 'jo'}}",
              "+{'equal': {'request.from.uri.port': '5070'}}", "+{'equal': {'request.from.uri.param.x': 'a b'}}",
              "+{'equal': {'request.from.display-name': 'Jo \\'Sales\\''}}", "+{'contains': {'request.from': 'tag=1'}}",
              "-{'exists': 'request.to.display-name'}", "+{'equal': {'request.to.uri.tel': '+12015550123'}}",
              "-{'exists': 'request.to.uri.port'}", "+{'equal': {'request.top-route.uri.host': 'next.test'}}",
              "-{'exists': 'request.path'}", "+{'equal': {'request.internally-routed': false}}",
              "+{'equal': {'request.routing-directive': 'NEW'}}"));
    check_request("sip:%2B44(20)7@b.test;user=phone",
                  (struct td_routed_request){
                      .directive = TD_REVERSE, .is_internal = true, .popped_route = TD_S("<sip:us.test;orig>")},
                  RULES("+{'equal': {'request.uri.tel': '+44 20-7'}}", "+{'equal': {'request.uri.port': 5060.0}}",
                        "+{'exists': 'request.top-route.uri.param.orig'}",
                        "+{'equal': {'request.internally-routed': 'true'}}",
                        "+{'equal': {'request.routing-directive': 'REVERSE'}}"));
}

TEST(case_counts_unless_it_is_ignored_or_the_value_has_none)
{
    check_request("SIP:Bob@B.Test.", FROM_OUTSIDE,
                  RULES("-{'equal': {'request.uri.user': 'bob'}}",
                        "+{'equal': {'request.uri.user': 'bob', 'ignore-case': true}}",
                        "-{'contains': {'request.from.display-name': 'sales', 'ignore-case': 'false'}}",
                        "+{'contains': {'ignore-case': 'true', 'request.from.display-name': 'sales'}}",
                        "+{'equal': {'request.uri.host': 'b.test'}}", "+{'equal': {'request.uri.scheme': 'sip'}}"));
}

TEST(subdomain_of_goes_by_labels_and_for_a_number_by_prefix)
{
    check_request("sip:192.0.2.1", FROM_OUTSIDE,
                  RULES("+{'subdomain-of': {'request.from.uri.host': 'A.test'}}",
                        "+{'subdomain-of': {'request.from.uri.host': 'pbx.a.test'}}",
                        "-{'subdomain-of': {'request.from.uri.host': 'x.a.test'}}",
                        "+{'subdomain-of': {'request.uri.host': '192.0.2.1'}}",
                        "-{'subdomain-of': {'request.uri.host': '2.1'}}",
                        "+{'subdomain-of': {'request.to.uri.tel': '+1-201'}}",
                        "-{'subdomain-of': {'request.to.uri.tel': '0123'}}"));
}

TEST(and_and_or_take_a_list_or_an_object_and_http_has_method_and_path)
{
    check_rules(&(struct td_rule_subject){.http_method = TD_S("GET"), .http_path = TD_S("/calls/1")},
                RULES("+{'and': [{'equal': {'request.method': 'GET'}}, {'contains': {'request.path': '/calls'}}]}",
                      "-{'and': {'equal': {'request.method': 'GET'}, 'exists': 'request.uri'}}",
                      "+{'or': {'exists': 'request.from', 'not': {'equal': {'request.uri.user': 'x'}}}}",
                      "-{'or': [{'exists': 'request.from'}, {'not': {'exists': 'request.path'}}]}"));
}

TEST(rules_are_equal_whatever_the_order_of_their_operands)
{
    static const char *const pairs[][2] = {
        {"+{'and': [{'exists': 'request.to'}, {'equal': {'request.uri.port': 1}}]}",
         "{'and': {'equal': {'request.uri.port': '1'}, 'exists': 'request.to'}}"},
        {"-{'and': [{'exists': 'request.to'}, {'exists': 'request.to'}]}",
         "{'and': [{'exists': 'request.to'}, {'exists': 'request.from'}]}"},
        {"-{'and': [{'exists': 'request.to'}]}", "{'or': [{'exists': 'request.to'}]}"},
        {"-{'equal': {'request.method': 'A'}}", "{'equal': {'request.method': 'B'}}"},
        {"-{'equal': {'request.method': 'A'}}", "{'equal': {'request.method': 'A', 'ignore-case': true}}"},
    };
    for (size_t i = 0; i < TD_COUNT(pairs); i++) {
        struct td_rule *left = rule_of(pairs[i][0] + 1), *right = rule_of(pairs[i][1]);
        assert_int_equal(td_rule_equal(left, right), pairs[i][0][0] == '+');
        assert_int_equal(td_rule_equal(right, left), pairs[i][0][0] == '+');
        assert_false(td_rule_equal(left, NULL));
        td_rule_free(left);
        td_rule_free(right);
    }
}

TEST(a_wrong_rule_says_what_is_wrong_and_what_was_meant)
{
    static const char *const cases[][2] = {
        {"{'equals': {}}", "unknown operator \"equals\"; did you mean \"equal\"?"},
        {"{'exists': 'request.from.host'}", "unknown variable \"request.from.host\"; did you mean"},
        {"{'exists': 'request.to.uri.hots'}", "did you mean \"request.to.uri.host\"?"},
        {"{'exists': 'request.uri.param.'}", "unknown variable"},
        {"{'exists': true}", "takes the name of a variable"},
        {"{'equal': {'request.method': 'A', 'ignorecase': true}}", "did you mean \"ignore-case\"?"},
        {"{'equal': {'request.method': 'A', 'ignore-case': 1}}", "true or false"},
        {"{'equal': {'request.method': 'A', 'request.uri': 'B'}}", "takes one variable"},
        {"{'equal': {'request.method': ['A']}}", "with a string, not a list"},
        {"{'equal': 'INVITE'}", "takes a variable and a value"},
        {"{'equal': {'request.method': 'invite'}}", "did you mean \"INVITE\"?"},
        {"{'equal': {'request.method': 'INVITE '}}", "cannot be a method"},
        {"{'and': []}", "at least one rule"},
        {"{'not': {'exists': 'request.to', 'or': []}}", "one operator"},
        {"{'or': [7]}", "a rule is an object"},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_error error;
        assert_null(try_rule(cases[i][0], &error));
        assert_slice_contains(td_slice_of(error.message), cases[i][1]);
    }
}

TEST(a_rule_past_a_limit_is_refused)
{
    json_t *leaf = json_pack("{s:s}", "exists", "request.to"), *deep = json_incref(leaf), *list = json_array();
    for (unsigned i = 0; i < TD_RULE_DEPTH_LIMIT; i++)
        deep = json_pack("{s:o}", "not", deep);
    for (unsigned i = 0; i < TD_RULE_SIZE_LIMIT; i++)
        json_array_append(list, leaf);
    json_t *wide = json_pack("{s:o}", "or", list);
    struct td_error error;
    assert_null(td_rule_parse(deep, NULL, &error));
    assert_slice_contains(td_slice_of(error.message), "nested at most");
    assert_null(td_rule_parse(wide, NULL, &error));
    assert_slice_contains(td_slice_of(error.message), "at most 1024 conditions");
    json_decref(wide);
    json_decref(deep);
    json_decref(leaf);
}

TEST(patterns_mean_what_they_do_in_java)
{
    td_slice text = TD_S("INVITE sip:+1201@b.test SIP/2.0\r\nX: \"\\\0\" a-b]\r\nFrom: <sip:jo@a.test>\r\n\r\n");
    for (const char *const *source =
             RULES("+From:.*@a\\.test", "-From:.*@b\\.test", "-INVITE.*From", "+^From: <\\S+>$", "+sip:\\+\\d{4}@",
                   "-sip:\\+\\d{5}", "+(?i)from:\\s*?<(?:SIP|tel):", "-from:", "+a[\\-x]b[\\]\\d]", "+nothing|jo@",
                   "+[^\\w]jo\\b", "-jo\\^", "+\"\\\\");
         *source; source++) {
        struct td_pattern *pattern = td_pattern_compile(td_slice_of(*source + 1), NULL);
        if (!pattern || td_pattern_is_in(pattern, text) != (**source == '+'))
            fail_msg("%s", *source);
        td_pattern_free(pattern);
    }
    for (const char *const *source = RULES("(a", "a)|(b", "[a", "(?!a)", "(a)\\1", "\\p{L}", "(a{99}){99}", "a{", "a\\",
                                           "a+*++", "a{2}{2}", "((((((((((a+)+)+)+)+)+)+)+)+)+)+");
         *source; source++) {
        struct td_error error;
        if (td_pattern_compile(td_slice_of(*source), &error))
            fail_msg("%s was accepted", *source);
        assert_slice_contains(td_slice_of(error.message), *source);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(variables_give_the_parts_of_a_request_without_escapes),
        cmocka_unit_test(case_counts_unless_it_is_ignored_or_the_value_has_none),
        cmocka_unit_test(subdomain_of_goes_by_labels_and_for_a_number_by_prefix),
        cmocka_unit_test(and_and_or_take_a_list_or_an_object_and_http_has_method_and_path),
        cmocka_unit_test(rules_are_equal_whatever_the_order_of_their_operands),
        cmocka_unit_test(a_wrong_rule_says_what_is_wrong_and_what_was_meant),
        cmocka_unit_test(a_rule_past_a_limit_is_refused),
        cmocka_unit_test(patterns_mean_what_they_do_in_java),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
