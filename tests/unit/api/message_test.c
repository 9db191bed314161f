#include "api/view.h"
#include "support/activity.h"

/* A test whose body is the step of an activity. */
#define ACTIVITY_TEST(name)                                        \
    static void name##_step(td_activity *activity, void *context); \
    TEST(name)                                                     \
    {                                                              \
        run_as_activity(name##_step, NULL);                        \
    }                                                              \
    static void name##_step(td_activity *activity, void *context __attribute__((unused)))

#define assert_refused(result, cause)                                           \
    do {                                                                        \
        td_activity_clear_error(activity);                                      \
        assert_false(result);                                                   \
        assert_slice_contains(td_slice_of(td_activity_error(activity)), cause); \
    } while (0)

#define S td_slice_of
#define PARTIES "f: \"Doe, \\\"Jo\\\"\" <sip:j%6f@a.test>;tag=f1\r\nTo: sip:bob@b.test\r\nCall-ID: c1\r\n"
#define REQUEST(method) method " sip:b%20b@B.test:5070;lr;a=%3B SIP/2.0\r\n" PARTIES "CSeq: 7 " method "\r\n"
#define RESPONSE(status, method) "SIP/2.0 " status "\r\n" PARTIES "CSeq: 7 " method "\r\n"
#define INVITE REQUEST("INVITE")

static td_message *view_of(td_activity *activity, const char *text)
{
    struct td_packet *packet = td_packet_parse(S(text), NULL);
    td_message *message = td_view_create(activity, packet);
    td_packet_release(packet);
    return message;
}

static void assert_joined(const td_slice *values, const size_t *count, const char *expected)
{
    struct td_buffer joined = {0};
    assert_non_null(values);
    for (size_t i = 0; i < *count; i++)
        td_buffer_printf(&joined, "%s%.*s", i ? "|" : "", TD_SLICE_ARGS(values[i]));
    assert_string_equal(td_buffer_text(&joined), expected);
    td_buffer_free(&joined);
}

static void assert_values(td_message *message, const char *name, const char *expected)
{
    size_t count;
    assert_joined(td_message_headers(message, S(name), &count), &count, expected);
}

static td_slice value_of(td_fields fields, const char *name)
{
    const td_field *field = td_fields_find(fields, S(name));
    assert_non_null(field);
    return field->value;
}

ACTIVITY_TEST(the_main_fields_come_parsed_and_without_escapes)
{
    td_message *request = view_of(activity, INVITE "c: text/plain\r\n\r\nhi");
    const td_parsed_uri *uri = td_message_uri(request);
    assert_slice_equal(td_message_method(request), "INVITE");
    assert_slice_equal(uri->user, "b b");
    assert_int_equal(uri->port, 5070);
    assert_slice_equal(value_of(uri->params, "A"), ";");
    assert_null(value_of(uri->params, "lr").data);
    assert_slice_equal(td_message_from(request)->display_name, "Doe, \"Jo\"");
    assert_slice_equal(td_message_from(request)->uri.user, "jo");
    assert_slice_equal(td_message_to(request)->uri.host, "b.test");
    assert_slice_equal(td_message_call_id(request), "c1");
    assert_int_equal(td_message_cseq(request), 7);
    assert_slice_equal(td_message_content_type(request), "text/plain");
    assert_slice_equal(td_message_body(request), "hi");
    assert_null(td_message_source(request));

    td_message *response = view_of(activity, RESPONSE("486 Busy", "INVITE") "\r\n");
    assert_int_equal(td_message_status(response), 486);
    assert_slice_equal(td_message_reason(response), "Busy");
    assert_slice_equal(td_message_method(response), "INVITE");
    assert_null(td_message_uri(response));
    assert_null(td_message_body(response).data);
    assert_null(td_activity_error(activity));
}

ACTIVITY_TEST(only_list_headers_are_split_and_any_name_finds_them)
{
    td_message *message = view_of(activity, INVITE "m: <sip:a>;methods=\"INVITE, BYE\", <sip:b>\r\nCONTACT: <sip:c>\r\n"
                                                   "Date: Sat, 15 Oct\r\n 2005\r\nX-A: 1, 2\r\nx-a:\r\n\r\n");
    assert_values(message, "contact", "<sip:a>;methods=\"INVITE, BYE\"|<sip:b>|<sip:c>");
    assert_values(message, "Date", "Sat, 15 Oct 2005");
    assert_values(message, "X-a", "1, 2|");
    assert_values(message, "Subject", "");
    assert_slice_equal(td_message_header(message, S("M")), "<sip:a>;methods=\"INVITE, BYE\"");
    assert_null(td_message_header(message, S("Subject")).data);
    size_t count;
    assert_joined(td_message_header_names(message, &count), &count, "From|To|Call-ID|CSeq|Contact|Date|X-A");
}

ACTIVITY_TEST(headers_are_set_added_and_removed_and_what_was_read_stays_valid)
{
    td_message *message = view_of(activity, INVITE "s: one\r\nX-A: 1\r\nSubject: two\r\nX-B: 1\r\n\r\n");
    td_slice before = td_message_header(message, S("Subject"));
    assert_true(td_message_set_header(message, S("s"), S(" new ")));
    assert_true(td_message_add_header(message, S("x-a"), S("2")));
    assert_true(td_message_remove_header(message, S("x-b")));
    assert_true(td_message_remove_header(message, S("X-None")));
    assert_true(td_message_set_headers(message, S("Allow"), (td_slice[]){S("ACK"), S("BYE")}, 2));
    assert_values(message, "Subject", "new");
    assert_values(message, "X-A", "1|2");
    assert_values(message, "X-B", "");
    assert_values(message, "Allow", "ACK|BYE");
    assert_slice_equal(before, "one");
}

ACTIVITY_TEST(the_headers_of_the_container_cannot_be_touched)
{
    const char *names[] = {"Call-ID", "i",    "cseq", "Via",     "v", "Record-Route", "Route", "Path",
                           "RSeq",    "RAck", "l",    "Contact", "m"};
    td_message *message = view_of(activity, INVITE "\r\n");
    const struct td_packet *before = message->packet;
    for (size_t i = 0; i < TD_COUNT(names); i++) {
        td_field field = {S(names[i]), S("<sip:a>")};
        assert_refused(td_message_set_header(message, field.name, field.value), "belongs to the container");
        assert_refused(td_message_add_header(message, field.name, field.value), "belongs to the container");
        assert_refused(td_message_remove_header(message, field.name), "belongs to the container");
        assert_refused(td_view_check_header(activity, TD_INVITE, 200, &field), "belongs to the container");
    }
    assert_ptr_equal(message->packet, before);
}

ACTIVITY_TEST(contact_is_the_apps_where_it_makes_no_dialog)
{
    const char *open[] = {REQUEST("REGISTER") "\r\n", RESPONSE("200 OK", "REGISTER") "\r\n",
                          RESPONSE("302 Moved", "INVITE") "\r\n", RESPONSE("485 Ambiguous", "INVITE") "\r\n",
                          RESPONSE("200 OK", "OPTIONS") "\r\n"};
    for (size_t i = 0; i < TD_COUNT(open); i++) {
        td_message *message = view_of(activity, open[i]);
        assert_true(td_message_set_header(message, S("Contact"), S("<sip:a.test>;q=1, sip:b.test")));
        assert_refused(td_message_add_header(message, S("Contact"), S("<sip:a.test>, b.test")), "not an address");
        assert_refused(td_message_add_header(message, S("Contact"), S("")), "not an address");
    }
    assert_refused(td_message_set_header(view_of(activity, REQUEST("OPTIONS") "\r\n"), S("Contact"), S("<sip:a>")),
                   "belongs to the container");
}

ACTIVITY_TEST(from_and_to_can_change_and_their_tags_cannot)
{
    td_message *message = view_of(activity, INVITE "\r\n");
    assert_slice_equal(td_message_from(message)->uri.user, "jo");
    assert_true(td_message_set_header(message, S("From"), S("Sales <sip:sales@a.test>;x=1")));
    assert_slice_equal(td_message_from(message)->text, "Sales <sip:sales@a.test>;x=1;tag=f1");
    assert_true(td_message_set_header(message, S("f"), S("sip:c.test;tag=f1;y")));
    assert_values(message, "From", "sip:c.test;y;tag=f1");
    assert_refused(td_message_set_header(message, S("From"), S("<sip:a.test>;tag=f1;TAG=2")), "the tag of From");
    assert_refused(td_message_set_header(message, S("To"), S("<sip:a.test>;tag=1")), "the tag of To");
    assert_refused(td_message_set_header(message, S("To"), S("bob")), "not an address");
    assert_refused(td_message_add_header(message, S("To"), S("<sip:a.test>")), "already");
    assert_refused(td_message_remove_header(message, S("From")), "cannot do without");
    assert_refused(td_view_check_header(activity, TD_INVITE, 0, &(td_field){S("t"), S("<sip:a>")}), "two");
}

ACTIVITY_TEST(no_text_of_an_app_can_end_a_line)
{
    td_message *request = view_of(activity, INVITE "\r\n"),
               *response = view_of(activity, RESPONSE("200 OK", "BYE") "\r\n");
    const td_slice wrong[] = {TD_S("a/b\r\nVia: x"), TD_S("a/b\n"), TD_S("a/b;c=\"\r\""), TD_S("a/b\0")};
    for (size_t i = 0; i < TD_COUNT(wrong); i++) {
        assert_refused(td_message_set_header(request, S("X"), wrong[i]), "CR, LF or NUL");
        assert_refused(td_message_add_header(request, wrong[i], S("x")), "name of a header");
        assert_refused(td_message_set_body(request, wrong[i], S("x")), "content type");
        assert_refused(td_message_set_reason(response, wrong[i]), "CR, LF or NUL");
    }
    assert_refused(td_message_push_route(request, S("<sip:a>;x=\"\r\nVia: x\"")), "not a route");
    assert_refused(td_message_add_header(request, S("Via "), S("x")), "name of a header");
    assert_refused(td_message_set_header(request, S("Max-Forwards"), S("many")), "0 to 255");
}

ACTIVITY_TEST(a_message_that_was_sent_cannot_change)
{
    td_message *request = view_of(activity, INVITE "\r\n"),
               *response = view_of(activity, RESPONSE("200 OK", "BYE") "\r\n");
    request->is_sealed = response->is_sealed = true;
    assert_refused(td_message_set_header(request, S("X"), S("1")), "no longer");
    assert_refused(td_message_add_header(request, S("X"), S("1")), "no longer");
    assert_refused(td_message_remove_header(request, S("X")), "no longer");
    assert_refused(td_message_set_body(request, S("a/b"), S("1")), "no longer");
    assert_refused(td_message_push_route(request, S("sip:a")), "no longer");
    assert_refused(td_message_set_reason(response, S("Fine")), "no longer");
}

ACTIVITY_TEST(body_reason_and_routes_have_calls_of_their_own)
{
    td_message *request = view_of(activity, INVITE "Route: <sip:last>\r\n\r\n");
    assert_refused(td_message_set_body(request, (td_slice){0}, S("x")), "needs a content type");
    assert_true(td_message_set_body(request, S("a/b"), S("x")));
    assert_true(td_message_set_body(request, (td_slice){0}, TD_S("\0\r\n\r\n")));
    assert_true(td_slice_equal(td_message_body(request), TD_S("\0\r\n\r\n")));
    assert_values(request, "l", "5");
    assert_values(request, "c", "a/b");
    assert_true(td_message_set_body(request, (td_slice){0}, (td_slice){0}));
    assert_values(request, "c", "");

    assert_true(td_message_push_route(request, S("sip:second;lr")));
    assert_true(td_message_push_route(request, S("<sips:first;lr>")));
    assert_refused(td_message_push_route(request, S("tel:+1")), "not a route");
    assert_values(request, "Route", "<sips:first;lr>|<sip:second;lr>|<sip:last>");

    td_message *response = view_of(activity, RESPONSE("200", "BYE") "\r\n");
    assert_true(td_message_set_reason(response, S("Fine")));
    assert_true(td_slice_starts_with(response->packet->text, S("SIP/2.0 200 Fine\r\nf:")));
    assert_refused(td_message_push_route(response, S("sip:a")), "only a request");
    assert_refused(td_message_set_reason(request, S("Fine")), "no reason phrase");
}

ACTIVITY_TEST(a_message_and_its_copies_have_limits)
{
    static const char body[TD_PACKET_SIZE_LIMIT];
    td_message *message = view_of(activity, INVITE "\r\n");
    assert_refused(td_message_set_body(message, S("a/b"), (td_slice){body, sizeof body}), "65535 bytes");
    unsigned copies = 0;
    while (copies < 100 && td_message_set_body(message, S("a/b"), (td_slice){body, 60000}))
        copies++;
    assert_int_equal(copies, ACTIVITY_MEMORY_LIMIT / 60000);
    assert_slice_contains(S(td_activity_error(activity)), "memory limit");
}

ACTIVITY_TEST(what_is_parsed_prints_back_with_its_escapes_and_quotes)
{
    const char *addresses[] = {"\"a \\\"b\\\"\" <sips:a%40b:p%3A@[::1]:5061;x=%3D;lr?subject=a%20b&c=>;q=0.5;flag",
                               "<tel:+1-201;ext=7>;methods=\"INVITE\";+sip.instance=\"<urn:x>\"", "<urn:service:sos>"};
    for (size_t i = 0; i < TD_COUNT(addresses); i++)
        assert_slice_equal(td_print_address(activity, td_parse_address(activity, S(addresses[i]))), addresses[i]);
    const td_parsed_value *reason = td_parse_value(activity, S("SIP ;cause=200 ;text=\"Done\""));
    assert_slice_equal(value_of(reason->params, "text"), "Done");
    assert_slice_equal(td_print_value(activity, reason), "SIP;cause=200;text=\"Done\"");
    assert_refused(td_parse_uri(activity, S("bob")), "not a URI");
    assert_refused(td_parse_address(activity, (td_slice){0}), "not an address");
    assert_refused(td_parse_value(activity, S("a;b=\"")), "malformed");
    assert_true(td_same_uri(S("sip:%6ao@A.test"), S("sip:jo@a.test")));
    assert_false(td_same_uri(S("jo"), S("jo")));
}

ACTIVITY_TEST(a_piece_of_an_address_cannot_pass_for_another)
{
    td_field param = {S("x"), S("1;tag=2>\r\n")};
    td_parsed_address address = {.display_name = S("\" <sip:evil>"),
                                 .uri = {.user = S("a@evil>"), .host = S("::1"), .params = {&param, 1}},
                                 .params = {&param, 1}};
    assert_slice_equal(td_print_address(activity, &address),
                       "\"\\\" <sip:evil>\" <sip:a%40evil%3E@[::1];x=1%3Btag%3D2%3E%0D%0A>;x=\"1;tag=2>  \"");
    address.uri.host = S("a.test;maddr=evil");
    assert_refused(td_print_uri(activity, &address.uri).data, "not a host");
    param.name = S("a;b");
    assert_refused(td_print_value(activity, &(td_parsed_value){.value = S("v"), .params = {&param, 1}}).data,
                   "name of a parameter");
}

ACTIVITY_TEST(parts_are_joined_and_read_back_byte_for_byte)
{
    td_field id = {S("Content-ID"), S("<1@a.test>")};
    td_body_part inner[] = {{.body = S("")}, {.content_type = S("a/b"), .body = TD_S("\r\n--\0\xff\r\n")}};
    td_body_part outer[] = {{.content_type = S("application/sdp"), .headers = {&id, 1}, .body = S("v=0\r\n")},
                            {.content_type = S("multipart/alternative;boundary=old"), .parts = inner, .part_count = 2}};
    const td_body_part *joined = td_join_parts(activity, &(td_body_part){.parts = outer, .part_count = 2});
    td_message *message = view_of(activity, INVITE "\r\n");
    assert_true(td_message_set_body(message, joined->content_type, joined->body));

    const td_body_part *whole = td_message_parts(message);
    assert_slice_contains(whole->content_type, "multipart/mixed;boundary=");
    assert_int_equal(whole->part_count, 2);
    assert_slice_equal(whole->parts[0].body, "v=0\r\n");
    assert_int_equal(whole->parts[0].headers.count, 1);
    assert_slice_equal(value_of(whole->parts[0].headers, "content-id"), "<1@a.test>");
    assert_int_equal(whole->parts[1].part_count, 2);
    assert_slice_equal(whole->parts[1].parts[0].content_type, "text/plain");
    assert_slice_equal(whole->parts[1].parts[0].body, "");
    assert_true(td_slice_equal(whole->parts[1].parts[1].body, inner[1].body));
}

ACTIVITY_TEST(parts_that_are_cut_short_or_past_a_limit_are_refused)
{
    td_message *message = view_of(activity, INVITE "c: multipart/mixed;boundary=b\r\n\r\n--b\r\n\r\ncut");
    assert_refused(td_message_parts(message), "ends before");
    assert_true(td_message_set_body(message, S("multipart/mixed"), S("--b\r\n--b--")));
    assert_refused(td_message_parts(message), "lacks the boundary");

    td_body_part part = {.body = S("x")};
    for (unsigned depth = 1; depth <= TD_PART_DEPTH_LIMIT + 1; depth++) {
        part = *td_join_parts(activity, &(td_body_part){.parts = &part, .part_count = 1});
        assert_true(td_message_set_body(message, part.content_type, part.body));
        assert_int_equal(td_message_parts(message) != NULL, depth <= TD_PART_DEPTH_LIMIT);
    }
    td_body_part cycle = {.parts = &cycle, .part_count = 1};
    assert_refused(td_join_parts(activity, &cycle), "nested at most");
    static const td_body_part many[TD_PART_COUNT_LIMIT + 1];
    assert_refused(td_join_parts(activity, &(td_body_part){.parts = many, .part_count = TD_COUNT(many)}), "256 parts");
}

ACTIVITY_TEST(attributes_stay_with_their_message_and_are_not_sent)
{
    td_message *message = view_of(activity, INVITE "\r\n"), *other = view_of(activity, INVITE "\r\n");
    td_value value;
    assert_true(td_table_set(activity, td_message_attributes(message), TD_TEXT("note"), TD_INTEGER(7)));
    assert_true(td_message_set_header(message, S("X"), S("1")));
    assert_true(td_table_get(activity, td_message_attributes(message), TD_TEXT("note"), &value));
    assert_int_equal(value.integer, 7);
    assert_true(td_table_get(activity, td_message_attributes(other), TD_TEXT("note"), &value));
    assert_int_equal(value.type, TD_VALUE_NIL);
    assert_slice_lacks(message->packet->text, "note");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_main_fields_come_parsed_and_without_escapes),
        cmocka_unit_test(only_list_headers_are_split_and_any_name_finds_them),
        cmocka_unit_test(headers_are_set_added_and_removed_and_what_was_read_stays_valid),
        cmocka_unit_test(the_headers_of_the_container_cannot_be_touched),
        cmocka_unit_test(contact_is_the_apps_where_it_makes_no_dialog),
        cmocka_unit_test(from_and_to_can_change_and_their_tags_cannot),
        cmocka_unit_test(no_text_of_an_app_can_end_a_line),
        cmocka_unit_test(a_message_that_was_sent_cannot_change),
        cmocka_unit_test(body_reason_and_routes_have_calls_of_their_own),
        cmocka_unit_test(a_message_and_its_copies_have_limits),
        cmocka_unit_test(what_is_parsed_prints_back_with_its_escapes_and_quotes),
        cmocka_unit_test(a_piece_of_an_address_cannot_pass_for_another),
        cmocka_unit_test(parts_are_joined_and_read_back_byte_for_byte),
        cmocka_unit_test(parts_that_are_cut_short_or_past_a_limit_are_refused),
        cmocka_unit_test(attributes_stay_with_their_message_and_are_not_sent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
