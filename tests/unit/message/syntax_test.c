#include "message/multipart.h"
#include "message/packet.h"
#include "support/check.h"

#define assert_printed(print, expected)                      \
    do {                                                     \
        struct td_buffer out = {0};                          \
        print;                                               \
        assert_slice_equal(td_buffer_slice(&out), expected); \
        td_buffer_free(&out);                                \
    } while (0)

static struct td_uri uri_of(const char *text)
{
    struct td_uri uri;
    if (!td_uri_parse(td_slice_of(text), &uri))
        fail_msg("%s was refused", text);
    return uri;
}

static struct td_address address_of(const char *host, uint16_t port)
{
    struct td_address address;
    assert_true(td_address_parse(td_slice_of(host), port, &address));
    return address;
}

TEST(addresses_are_read_by_value_and_names_are_not_addresses)
{
    struct td_address four = address_of("192.000.002.010", 5060), six = address_of("[2001:DB8:0::1]", 5061), unused;
    assert_printed(td_address_print(&four, &out), "192.0.2.10:5060");
    assert_printed(td_address_print(&six, &out), "[2001:db8::1]:5061");
    assert_printed(td_address_print_ip(&six, &out), "2001:db8::1");
    const char *wrong[] = {"", "a.test", "1.2.3", "1.2.3.4.5", "1.2.3.256", "1.2.3.0004", "[1.2.3.4]", "[::1", ":::"};
    for (size_t i = 0; i < TD_COUNT(wrong); i++)
        assert_false(td_address_parse(td_slice_of(wrong[i]), 0, &unused));
}

TEST(a_subnet_holds_the_addresses_that_share_its_prefix)
{
    struct td_subnet subnet;
    struct td_address inside = address_of("10.31.255.1", 0), outside = address_of("10.32.0.1", 0),
                      six = address_of("a1f::", 0);
    assert_true(td_subnet_parse(TD_S("10.16.0.0/12"), &subnet));
    assert_true(td_subnet_contains(&subnet, &inside));
    assert_false(td_subnet_contains(&subnet, &outside));
    assert_false(td_subnet_contains(&subnet, &six));
    assert_true(td_subnet_parse(TD_S("a1f::"), &subnet));
    assert_true(td_subnet_contains(&subnet, &six));
    assert_false(td_subnet_parse(TD_S("10.0.0.0/33"), &subnet));
    assert_false(td_subnet_parse(TD_S("10.0.0.0/"), &subnet));
}

TEST(every_known_name_is_found_in_any_case_and_by_its_letter)
{
    for (unsigned id = 1; id < TD_HEADER_ID_COUNT; id++) {
        td_slice name = td_header_id_name(id);
        char lower[32];
        for (size_t i = 0; i < name.length; i++)
            lower[i] = td_lower(name.data[i]);
        assert_int_equal(td_header_id_parse(name), id);
        assert_int_equal(td_header_id_parse((td_slice){lower, name.length}), id);
    }
    for (unsigned method = 1; method < TD_METHOD_COUNT; method++)
        assert_int_equal(td_method_parse(td_method_name(method)), method);
    assert_int_equal(td_method_parse(TD_S("invite")), TD_OTHER_METHOD);
    assert_int_equal(td_header_id_parse(TD_S("M")), TD_H_CONTACT);
    assert_int_equal(td_header_id_parse(TD_S("x")), TD_H_SESSION_EXPIRES);
    assert_int_equal(td_header_id_parse(TD_S("Contacts")), TD_H_OTHER);
    assert_int_equal(td_header_id_parse(TD_S(" a")), TD_H_OTHER);
    assert_slice_equal(td_status_reason(486), "Busy Here");
    assert_slice_equal(td_status_reason(499), "Request Failure");
}

TEST(lists_split_only_outside_quotes_and_angle_brackets)
{
    td_slice element, rest = TD_S("\"Doe, \\\"Jo\" <sip:jo@a.test>,<sip:a,b@b.test>;methods=\"INVITE, BYE\" ,\r\n ,x");
    const char *expected[] = {"\"Doe, \\\"Jo\" <sip:jo@a.test>", "<sip:a,b@b.test>;methods=\"INVITE, BYE\"", "x"};
    for (size_t i = 0; i < TD_COUNT(expected); i++) {
        assert_true(td_list_next(&rest, &element));
        assert_slice_equal(element, expected[i]);
    }
    assert_false(td_list_next(&rest, &element));
}

TEST(a_parameter_without_a_value_differs_from_a_missing_one)
{
    td_slice params = TD_S(";note=\"a;tag=b\" ; LR;Tag = 7");
    assert_slice_equal(td_param(params, TD_S("tag")), "7");
    assert_slice_equal(td_param(params, TD_S("note")), "\"a;tag=b\"");
    assert_non_null(td_param(params, TD_S("lr")).data);
    assert_int_equal(td_param(params, TD_S("lr")).length, 0);
    assert_null(td_param(params, TD_S("l")).data);
}

TEST(quoting_and_escaping_can_be_undone_and_hold_no_line_end)
{
    assert_printed(td_quote(TD_S("a\"b\\c\r\nd"), &out), "\"a\\\"b\\\\c  d\"");
    assert_printed(td_unquote(TD_S("\"a\\\"b\\\\c\""), &out), "a\"b\\c");
    assert_printed(td_escape(TD_S("a b;c=\xff\n"), ";", &out), "a%20b;c%3D%FF%0A");
    assert_printed(td_unescape(TD_S("a%20b%3d%zz%4"), &out), "a b=%zz%4");
    assert_printed(td_unfold(TD_S("a  b \r\n\tc\rd\ne"), &out), "a  b c d e");
}

TEST(addresses_are_taken_as_phones_write_them)
{
    static const char *const cases[][4] = {
        {"sip:a@b.test;tag=1", "", "sip:a@b.test", ";tag=1"},
        {"<sip:a@b.test;lr>", "", "sip:a@b.test;lr", ""},
        {"J\xc3\xb6rg (Sales) <sip:a@b.test>;tag=1;", "J\xc3\xb6rg (Sales)", "sip:a@b.test", ";tag=1;"},
        {"\"a <b>\"<tel:+1> ; x = \"<y>\"", "\"a <b>\"", "tel:+1", "; x = \"<y>\""},
        {"<sip:b.test>;+sip.instance=<urn:uuid:1>", "", "sip:b.test", ";+sip.instance=<urn:uuid:1>"},
    };
    struct td_name_addr address;
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        assert_true(td_name_addr_parse(td_slice_of(cases[i][0]), &address));
        assert_slice_equal(address.display_name, cases[i][1]);
        assert_slice_equal(address.uri, cases[i][2]);
        assert_slice_equal(address.params, cases[i][3]);
    }
}

TEST(an_address_that_two_readers_could_take_differently_is_refused)
{
    const char *wrong[] = {"",
                           "<>",
                           "\"a <sip:a@b>",
                           "<sip:a@b",
                           "sip:a@b <sip:c@d>",
                           "<sip:a@b> <sip:c@d>",
                           "<sip:a@b>, <sip:c@d>",
                           "a, b <sip:a@b>",
                           "\"a\" b <sip:a@b>",
                           "sip:a@b?x=1",
                           "<sip:a@b>;;tag=1",
                           "<sip:a@b>;x=\"1"};
    struct td_name_addr address;
    for (size_t i = 0; i < TD_COUNT(wrong); i++)
        if (td_name_addr_parse(td_slice_of(wrong[i]), &address))
            fail_msg("%s was accepted", wrong[i]);
}

TEST(a_stamp_replaces_what_the_sender_claimed)
{
    static const char *const cases[][2] = {
        {"SIP/2.0/UDP 192.0.2.7;branch=1", "SIP/2.0/UDP 192.0.2.7;branch=1"},
        {"SIP/2.0/UDP a.test : 5070", "SIP/2.0/UDP a.test : 5070;received=192.0.2.7"},
        {"SIP/2.0/UDP 192.0.2.7;rport;branch=1", "SIP/2.0/UDP 192.0.2.7;rport=4000;branch=1;received=192.0.2.7"},
        {"SIP/2.0/UDP 192.0.2.7;received=192.0.2.9;alias", "SIP/2.0/UDP 192.0.2.7;alias"},
        {"SIP/2.0/UDP [::1];RPORT=53;received=::2", "SIP/2.0/UDP [::1];rport=4000;received=192.0.2.7"},
    };
    struct td_address source = address_of("192.0.2.7", 4000);
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_via via;
        assert_true(td_via_parse(td_slice_of(cases[i][0]), &via));
        assert_printed(td_via_print_stamped(&via, &source, &out), cases[i][1]);
    }
}

TEST(a_uri_is_cut_into_its_parts)
{
    struct td_uri uri = uri_of("SIPS:a;b?c:secret@[::1]:5071;lr;pn-prid=YQ==?subject=x&y=");
    assert_int_equal(uri.scheme, TD_SIPS);
    assert_slice_equal(uri.user, "a;b?c");
    assert_slice_equal(uri.password, "secret");
    assert_slice_equal(uri.host, "[::1]");
    assert_int_equal(uri.port, 5071);
    assert_slice_equal(uri.params, ";lr;pn-prid=YQ==");
    assert_slice_equal(uri.headers, "subject=x&y=");
    assert_slice_equal(uri_of("sip:*21#@desk_7").user, "*21#");
    assert_slice_equal(uri_of("tel:+1-201;ext=2").user, "+1-201");
}

TEST(a_malformed_uri_is_refused)
{
    const char *wrong[] = {
        "",          "sip:",      "a.test",        "sip:@a",          "sip:a@",  "sip:a b@c", "sip:a%4@c",
        "sip:a:x",   "sip:a:",    "sip:a:65536",   "sip:[::g]",       "sip:::1", "sip:a;;b",  "sip:a;b=\"c\"",
        "sip:a@b@c", "sip:a?",    "sip:a\r\nb: c", "sip:a>",          "tel:",    "tel:+-",    "tel:call-me",
        "1x:y",      "urn:a<b>c", "sip:.a",        "sip:a:4294972356"};
    struct td_uri uri;
    for (size_t i = 0; i < TD_COUNT(wrong); i++)
        if (td_uri_parse(td_slice_of(wrong[i]), &uri))
            fail_msg("%s was accepted", wrong[i]);
}

static void check_pairs(const char *const (*pairs)[2], size_t count, bool are_equal)
{
    for (size_t i = 0; i < count; i++) {
        struct td_uri left = uri_of(pairs[i][0]), right = uri_of(pairs[i][1]);
        if (td_uri_equal(&left, &right) != are_equal || td_uri_equal(&right, &left) != are_equal)
            fail_msg("%s and %s", pairs[i][0], pairs[i][1]);
    }
}

TEST(uris_compare_by_meaning)
{
    static const char *const equal[][2] = {
        {"sip:%6ao@a.test;transport=TCP", "SIP:jo@A.Test;Transport=tcp"},
        {"sip:jo@a.test;x=5", "sip:jo@a.test;y"},
        {"sip:a.test;user=ip;ttl=1?a=1&b=x%20y", "sip:a.test;ttl=1;user=ip?B=x%20y&a=1"},
        {"sip:jo@[2001:db8::9:1]", "sip:jo@[2001:DB8:0::9:01]"},
        {"sip:jo@[::ffff:192.0.2.128]", "sip:jo@[::ffff:c000:280]"},
        {"tel:+1-(201)-555.0123", "tel:+12015550123"},
        {"tel:70A;phone-context=+1-2;ext=1-2", "tel:70a;EXT=12;phone-context=+12"},
        {"URN:service:sos", "urn:service:sos"},
    };
    static const char *const different[][2] = {
        {"sip:JO@a.test", "sip:jo@a.test"},
        {"sip:jo@a.test", "sips:jo@a.test"},
        {"sip:jo@a.test", "sip:jo@a.test:5060"},
        {"sip:jo@a.test", "sip:jo@a.test;transport=udp"},
        {"sip:jo@a.test", "sip:jo@a.test;maddr=b.test"},
        {"sip:jo@a.test", "sip:jo@a.test?subject=x"},
        {"sip:jo@a.test", "sip:jo:@a.test"},
        {"sip:jo@a.test;x=1", "sip:jo@a.test;x=2"},
        {"sip:a;b@a.test", "sip:a%3Bb@a.test"},
        {"sip:%00@a.test", "sip:%00%00@a.test"},
        {"tel:+1201", "tel:1201"},
        {"tel:+1201", "tel:+1201;x"},
    };
    check_pairs(equal, TD_COUNT(equal), true);
    check_pairs(different, TD_COUNT(different), false);
}

TEST(an_address_of_record_and_a_number_have_one_spelling)
{
    struct td_uri user = uri_of("sips:J%6f:x@A.TEST:5070;y"), six = uri_of("sip:[2001:DB8:0::1]"),
                  phone = uri_of("sip:%2B1-20(1);isub=2@a.test;user=phone");
    assert_printed(td_uri_print_aor(&user, &out), "Jo@a.test");
    assert_printed(td_uri_print_aor(&six, &out), "[2001:db8::1]");
    assert_printed(assert_true(td_uri_print_number(&phone, &out)), "+1201");
    assert_printed(assert_false(td_uri_print_number(&user, &out)), "");
}

TEST(a_line_that_only_begins_like_a_boundary_stays_in_its_part)
{
    struct td_multipart multipart;
    td_slice part;
    assert_true(td_multipart_open(&multipart, TD_S("multipart/mixed; boundary=\"b 1\""),
                                  TD_S("preamble\r\n--b 1 \r\n\r\n--b 12\r\n\r\n--b 1\r\n--b 1--\r\n--b 1\r\n")));
    assert_true(td_multipart_next(&multipart, &part));
    assert_slice_equal(part, "\r\n--b 12\r\n");
    assert_true(td_multipart_next(&multipart, &part));
    assert_slice_equal(part, "");
    assert_false(td_multipart_next(&multipart, &part));
    assert_true(multipart.is_closed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(addresses_are_read_by_value_and_names_are_not_addresses),
        cmocka_unit_test(a_subnet_holds_the_addresses_that_share_its_prefix),
        cmocka_unit_test(every_known_name_is_found_in_any_case_and_by_its_letter),
        cmocka_unit_test(lists_split_only_outside_quotes_and_angle_brackets),
        cmocka_unit_test(a_parameter_without_a_value_differs_from_a_missing_one),
        cmocka_unit_test(quoting_and_escaping_can_be_undone_and_hold_no_line_end),
        cmocka_unit_test(addresses_are_taken_as_phones_write_them),
        cmocka_unit_test(an_address_that_two_readers_could_take_differently_is_refused),
        cmocka_unit_test(a_stamp_replaces_what_the_sender_claimed),
        cmocka_unit_test(a_uri_is_cut_into_its_parts),
        cmocka_unit_test(a_malformed_uri_is_refused),
        cmocka_unit_test(uris_compare_by_meaning),
        cmocka_unit_test(an_address_of_record_and_a_number_have_one_spelling),
        cmocka_unit_test(a_line_that_only_begins_like_a_boundary_stays_in_its_part),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
