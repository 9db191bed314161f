/* In these sources and expectations a single quote stands for a double one. */
#include "app/descriptor.h"
#include "base/file.h"
#include "support/check.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define SAMPLES TANDEM_SOURCE_DIR "/../shared/data/descriptors/"
#define SERVLET(name) \
    "<servlet><servlet-name>" name "</servlet-name><servlet-class>x." name "</servlet-class></servlet>"
#define MAPPING(name, condition) \
    "<servlet-mapping><servlet-name>" name "</servlet-name><pattern>" condition "</pattern></servlet-mapping>"
#define IS_INVITE "<equal><var>request.method</var><value>INVITE</value></equal>"

static char *with_double_quotes(const char *text)
{
    char *copy = strdup(text);
    for (char *quote = copy; (quote = strchr(quote, '\''));)
        *quote = '"';
    return copy;
}

static struct td_descriptor *read_source(const char *source, struct td_error *error)
{
    char *text = with_double_quotes(source);
    enum td_descriptor_format format = strchr(text, '<') ? TD_FORMAT_SIP_XML : TD_FORMAT_APP_JSON;
    struct td_descriptor *descriptor = td_descriptor_read(format, "file", td_slice_of(text), error);
    free(text);
    return descriptor;
}

/* Compares the keys that `expected` has, and frees the descriptor. Each warning is given by a part of its text. */
static void assert_describes(struct td_descriptor *descriptor, const char *expected, const char *const *warnings)
{
    char *text = with_double_quotes(expected);
    json_t *wanted = json_loads(text, 0, NULL);
    json_t *description = td_descriptor_describe(descriptor);
    assert_non_null(wanted);
    const char *key;
    json_t *value;
    json_object_foreach (wanted, key, value)
        if (!json_equal(value, json_object_get(description, key)))
            fail_msg("%s is %s", key, json_dumps(json_object_get(description, key), JSON_ENCODE_ANY));
    size_t count = 0;
    for (; warnings[count]; count++)
        assert_slice_contains(td_json_slice(json_object_get(json_array_get(descriptor->warnings, count), "message")),
                              warnings[count]);
    assert_int_equal(json_array_size(descriptor->warnings), count);
    json_decref(description);
    json_decref(wanted);
    free(text);
    td_descriptor_free(descriptor);
}

#define WARNINGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define NO_WARNINGS ((const char *const[]){NULL})

static void assert_reads(const char *source, const char *expected, const char *const *warnings)
{
    struct td_error error;
    struct td_descriptor *descriptor = read_source(source, &error);
    if (!descriptor)
        fail_msg("line %u: %s", error.line, error.message);
    assert_describes(descriptor, expected, warnings);
}

static void assert_refused(const char *source, unsigned line, const char *cause)
{
    struct td_error error;
    char *text = with_double_quotes(cause);
    assert_null(read_source(source, &error));
    assert_slice_contains(td_slice_of(error.message), text);
    assert_string_equal(error.file, "file");
    assert_int_equal(error.line, line);
    free(text);
}

TEST(an_empty_app_json_has_the_defaults)
{
    assert_reads("{}",
                 "{'name': null, 'api': 1, 'params': {}, 'match': null, 'priority': 0, 'session_timeout': 180,"
                 " 'upgrade': 'drain', 'security': [], 'limits': {'memory': 16777216, 'run_time': 1.0},"
                 " 'main_module': 'main', 'modules': [{'name': 'main', 'source': 'main.lua'}]}",
                 NO_WARNINGS);
}

TEST(every_key_of_app_json_is_read)
{
    assert_reads("{'api': 1, 'name': 'pbx', 'main': 'pbx.lua', 'version': '2.1', 'description': 'Caf\xE9',"
                 " 'params': {'a': [1]}, 'match': {'exists': 'request.uri.user'}, 'priority': -3, 'session_timeout': 0,"
                 " 'durable': false, 'concurrency': 'app-session', 'upgrade': 'adopt',"
                 " 'limits': {'memory': 1e6, 'run_time': 0.25},"
                 " 'modules': {'mail': 'mail.lua', 'room': {'main': 'room.lua', 'match': {'exists': 'request.to'}}},"
                 " 'security': [{'methods': ['INVITE'], 'modules': ['room'], 'roles': ['host'], 'challenge': 'uas'},"
                 "              {'secure': true, 'identity': true}]}",
                 "{'name': 'pbx', 'version': '2.1', 'description': 'Café', 'params': {'a': [1]},"
                 " 'match': {'exists': 'request.uri.user'}, 'priority': -3, 'session_timeout': 0, 'upgrade': 'adopt',"
                 " 'limits': {'memory': 1000000, 'run_time': 0.25},"
                 " 'modules': [{'name': 'mail', 'source': 'mail.lua'}, {'name': 'room', 'source': 'room.lua'},"
                 "             {'name': 'main', 'source': 'pbx.lua'}],"
                 " 'mappings': [{'module': 'room', 'match': {'exists': 'request.to'}}],"
                 " 'security': [{'methods': ['INVITE'], 'modules': ['room'], 'roles': ['host'], 'challenge': 'uas',"
                 "               'secure': false, 'identity': false}, {'secure': true, 'identity': true}]}",
                 NO_WARNINGS);
}

TEST(a_mistake_in_app_json_has_its_line_and_cause)
{
    assert_refused("{'name': 'a',\n'priorty': 1}", 2, "unknown key 'priorty'; did you mean 'priority'?");
    assert_refused("{\n'upgrade': 'adapt'}", 2, "did you mean 'adopt'?");
    assert_refused("{'limits': {\n\n'memmory': 1}}", 3, "did you mean 'memory'?");
    assert_refused("{'limits': {\n'memory': 16}}", 2, "from 65536 to 1073741824 bytes");
    assert_refused("{\n'session_timeout': '60'}", 2, "must be a number, not a string");
    assert_refused("{\n'session_timeout': 1.5}", 2, "whole number");
    assert_refused("{\n'name': 'a/b'}", 2, "cannot name an app");
    assert_refused("{'match': {'and': [\n{'exists': 'request.to'},\n{'exists': 'request.form'}]}}", 3, "request.from");
    assert_refused("{'modules': {\n'main': 'a.lua'}}", 2, "other than 'main'");
    assert_refused("[]", 1, "must hold an object");
}

TEST(a_constraint_that_would_protect_nothing_is_refused)
{
    assert_refused("{'security': [{'roles': [],\n'methods': ['invite']}]}", 2, "did you mean 'INVITE'?");
    assert_refused("{'security': [{'roles': [],\n'modules': ['mian']}]}", 2, "did you mean 'main'?");
    assert_refused("{'security': [\n{'roles': ['a'], 'methods': []}]}", 2, "covers nothing");
    assert_refused("{'security': [{'roles': ['a'],\n'methods': ['*']}]}", 2, "leave 'methods' out");
    assert_refused("{'security': [\n{'methods': ['INVITE']}]}", 2, "needs 'roles'");
    assert_reads("{'security': [{'roles': [], 'methods': ['INVTE']}]}", "{}", WARNINGS("did you mean \"INVITE\"?"));
}

TEST(what_this_version_cannot_do_is_refused)
{
    assert_refused("{\n'durable': 1}", 2, "durable");
    assert_refused("{\n'api': 2}", 2, "not supported by this version");
    assert_refused("<sip-app><login-config>\n<auth-method>BASIC</auth-method></login-config></sip-app>", 2,
                   "not supported by this version");
}

TEST(sip_xml_is_read_in_any_order_with_any_prefix)
{
    assert_reads("\n<?xml version='1.0' encoding='ISO-8859-1'?>"
                 "<sip-app version='2.0' xmlns='http://xmlns.jcp.org/xml/ns/sipservlet'>"
                 " <proxy-config><sequential-search-timeout> 30 </sequential-search-timeout></proxy-config>"
                 " <servlet-selection><main-servlet>\n b\n</main-servlet></servlet-selection>"
                 " <servlet><javaee:servlet-class>x.a</javaee:servlet-class><servlet-name>a</servlet-name>"
                 "  <init-param><param-name>n</param-name><param-value>Z\xF6 &amp; co</param-value></init-param>"
                 "  <load-on-startup/><run-as><role-name>r</role-name></run-as></servlet>"
                 " <servlet><servlet-name>b</servlet-name><servlet-class>x.b</servlet-class>"
                 "  <load-on-startup>1</load-on-startup></servlet>"
                 " <listener><listener-class>x.Events</listener-class></listener>"
                 " <context-param><param-name>n</param-name><param-value><![CDATA[<1>]]></param-value></context-param>"
                 " <session-config><session-timeout>5</session-timeout></session-config>"
                 " <ejb-ref/><ejb-ref/><distributable/><app-name>org.example.pbx</app-name></sip-app>",
                 "{'durable': true,"
                 " 'name': 'org.example.pbx', 'proxy_timeout': 30, 'session_timeout': 300, 'main_module': 'b',"
                 " 'params': {'n': '<1>', 'a.n': 'Zö & co'}, 'modules': [{'name': null, 'source': 'x.Events'},"
                 " {'name': 'b', 'source': 'x.b'}, {'name': 'a', 'source': 'x.a'}]}",
                 WARNINGS("for Java only, and are skipped: ejb-ref, run-as"));
}

TEST(mappings_become_rules)
{
    assert_reads(
        "<!DOCTYPE sip-app SYSTEM 'sip-app_1_0.dtd'><sip-app>" MAPPING("gone", IS_INVITE)
            MAPPING("a", "<and><not><exists><var>request.uri.param.x</var></exists></not>"
                         "<equal ignore-case='true'><var>request.uri.user</var><value>Bob</value></equal>"
                         "<contains><var ignore-case='true'>request.from.display-name</var><value>b</value></contains>"
                         "<subdomain-of><var>request.uri.host</var><value>a.test</value></subdomain-of></and>")
                SERVLET("a") "</sip-app>",
        "{'main_module': null, 'mappings': [{'module': 'a', 'match': {'and': ["
        " {'not': {'exists': 'request.uri.param.x'}}, {'equal': {'request.uri.user': 'Bob', 'ignore-case': true}},"
        " {'contains': {'request.from.display-name': 'b', 'ignore-case': true}},"
        " {'subdomain-of': {'request.uri.host': 'a.test'}}]}}]}",
        WARNINGS("\"gone\" is skipped"));
}

TEST(security_in_sip_xml_becomes_constraints)
{
    assert_reads("<sip-app><security-constraint><proxy-authentication/>"
                 " <resource-collection><servlet-name>a</servlet-name><sip-method>INVITE</sip-method>"
                 "  <sip-method>REFER</sip-method></resource-collection>"
                 " <auth-constraint><role-name>staff</role-name></auth-constraint>"
                 " <user-data-constraint><transport-guarantee>CONFIDENTIAL</transport-guarantee></user-data-constraint>"
                 "</security-constraint><security-constraint><auth-constraint/>"
                 " <resource-collection><sip-method>INFO</sip-method></resource-collection></security-constraint>"
                 "<login-config><identity-assertion><identity-assertion-scheme>Identity</identity-assertion-scheme>"
                 " <identity-assertion-support>REQUIRED</identity-assertion-support></identity-assertion></"
                 "login-config>" SERVLET("a") "</sip-app>",
                 "{'security': [{'methods': ['INVITE', 'REFER'], 'modules': ['a'], 'roles': ['staff'],"
                 " 'challenge': 'proxy', 'secure': true, 'identity': false},"
                 " {'methods': ['INFO'], 'roles': [], 'challenge': 'uas', 'secure': false, 'identity': false},"
                 " {'secure': false, 'identity': true}]}",
                 NO_WARNINGS);
}

TEST(a_mistake_in_sip_xml_has_its_line_and_cause)
{
    assert_refused("\r\n\r\n<sip-app>\r\n<servelt/></sip-app>", 4, "did you mean 'servlet'?");
    assert_refused("<sip-app>\n<servlet>\n</sip-app>", 3, "mismatched tag, inside the <servlet> of line 2");
    assert_refused("<web-app/>", 1, "must be <sip-app>");
    assert_refused("<sip-app version='3.0'/>", 1, "version '3.0'");
    assert_refused("<sip-app>\n<servlet><servlet-name>a</servlet-name></servlet></sip-app>", 2,
                   "needs a <servlet-class>");
    assert_refused("<sip-app>" SERVLET("a") "\n" SERVLET("a") "</sip-app>", 2, "on line 1 too");
    assert_refused("<sip-app>" SERVLET("pbx") "\n<main-servlet>pxb</main-servlet></sip-app>", 2, "did you mean 'pbx'?");
    assert_refused("<sip-app><session-config>\n<session-timeout>5m</session-timeout></session-config></sip-app>", 2,
                   "not '5m'");
    assert_refused("<sip-app>" MAPPING("a", "<exists>\n<var>request.mehtod</var></exists>") "</sip-app>", 2,
                   "request.method");
    assert_refused("<sip-app>" MAPPING("a", "\n<equals/>") "</sip-app>", 2, "did you mean 'equal'?");
    assert_refused("<?xml version='1.0' encoding='ISO-8859-2'?><sip-app>\xB3</sip-app>", 1, "'ISO-8859-2' is not read");
}

TEST(entities_and_deep_nesting_are_refused)
{
    assert_refused("<!DOCTYPE sip-app [\n<!ENTITY e SYSTEM 'other.xml'>]><sip-app>&e;</sip-app>", 2,
                   "nothing is fetched");
    assert_refused("<!DOCTYPE sip-app SYSTEM 'other.dtd'>\n<sip-app>&e;</sip-app>", 2, "nothing is fetched");
    struct td_buffer deep = {0};
    for (int i = 0; i < 1000; i++)
        td_buffer_add(&deep, TD_S("<not>\n"));
    assert_refused(td_buffer_text(&deep), 33, "limit of 32 levels");
    td_buffer_free(&deep);
}

static void assert_sample(const char *name, const char *expected, const char *const *warnings)
{
    char path[512];
    struct td_buffer bytes = {0};
    struct td_error error;
    snprintf(path, sizeof path, SAMPLES "cipango-%s.sip.xml", name);
    assert_true(td_file_read(path, TD_DESCRIPTOR_SIZE_LIMIT, &bytes, &error));
    struct td_descriptor *descriptor = td_descriptor_read(TD_FORMAT_SIP_XML, name, td_buffer_slice(&bytes), &error);
    if (!descriptor)
        fail_msg("%s:%u: %s", name, error.line, error.message);
    assert_describes(descriptor, expected, warnings);
    td_buffer_free(&bytes);
}

TEST(descriptors_from_the_field_are_understood)
{
    if (access(SAMPLES, R_OK) != 0) {
        print_message("there are no samples at %s\n", SAMPLES);
        skip();
    }
    assert_sample("default", "{'proxy_timeout': 180, 'session_timeout': 720, 'main_module': 'main'}", NO_WARNINGS);
    assert_sample("kaleo", "{'name': 'org.cipango.kaleo', 'main_module': 'kaleo', 'session_timeout': 1800}",
                  NO_WARNINGS);
    assert_sample("load", "{'main_module': null, 'session_timeout': 240}", NO_WARNINGS);
    assert_sample("mappings-1.1",
                  "{'mappings': [{'module': 'main', 'match': {'equal': {'request.method': 'INVITE'}}},"
                  " {'module': 'presence', 'match': {'equal': {'request.method': 'PUBLISH'}}}]}",
                  NO_WARNINGS);
    assert_sample(
        "namespace",
        "{'main_module': 'main', 'params': {'contextConfigLocation': '/WEB-INF/kaleo.xml', 'main.name': 'value'}}",
        NO_WARNINGS);
    assert_sample("sample-1.0", "{'name': null, 'main_module': null, 'session_timeout': 3600}", NO_WARNINGS);
    assert_sample("validated-1.1", "{'main_module': 'main', 'session_timeout': 3600}", NO_WARNINGS);
    assert_sample("auth", "{'name': null}",
                  WARNINGS("protects nothing", "protects nothing", "FORBIDDEN_METHOD", "AUTH_METHOD", "<realm-name>",
                           "security-role-ref"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_empty_app_json_has_the_defaults),
        cmocka_unit_test(every_key_of_app_json_is_read),
        cmocka_unit_test(a_mistake_in_app_json_has_its_line_and_cause),
        cmocka_unit_test(a_constraint_that_would_protect_nothing_is_refused),
        cmocka_unit_test(what_this_version_cannot_do_is_refused),
        cmocka_unit_test(sip_xml_is_read_in_any_order_with_any_prefix),
        cmocka_unit_test(mappings_become_rules),
        cmocka_unit_test(security_in_sip_xml_becomes_constraints),
        cmocka_unit_test(a_mistake_in_sip_xml_has_its_line_and_cause),
        cmocka_unit_test(entities_and_deep_nesting_are_refused),
        cmocka_unit_test(descriptors_from_the_field_are_understood),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
