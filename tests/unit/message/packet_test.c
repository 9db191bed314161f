#include "message/compose.h"
#include "message/edits.h"
#include "message/framer.h"
#include "support/check.h"

#define START "INVITE sip:bob@b.test SIP/2.0\r\n"
#define VIA "Via: SIP/2.0/UDP 192.0.2.7;branch=z9hG4bK1\r\n"
#define PARTIES "From: <sip:jo@a.test>;tag=f\r\nTo: <sip:bob@b.test>\r\n"
#define CALL "Call-ID: c1\r\nCSeq: 7 INVITE\r\n"
#define HEAD START VIA PARTIES CALL
#define EMPTY HEAD "Content-Length: 0\r\n\r\n"

static const struct td_flow udp = {.remote = {{192, 0, 2, 7}, 4000, 4}, .transport = TD_UDP};
static const struct td_flow tcp = {.connection = 1, .remote = {{192, 0, 2, 7}, 4000, 4}, .transport = TD_TCP};

static struct td_packet *receive(const char *text)
{
    struct td_packet *packet = td_packet_parse(td_slice_of(text), &udp);
    assert_non_null(packet);
    return packet;
}

static unsigned fault_of(td_slice bytes, const struct td_flow *flow)
{
    struct td_packet *packet = td_packet_parse(bytes, flow);
    assert_non_null(packet);
    unsigned fault = packet->fault;
    td_packet_release(packet);
    return fault;
}

/* Frees the edits and their packet. */
static void assert_edited(struct td_edits *edits, const char *expected)
{
    struct td_packet *original = (struct td_packet *)edits->packet, *edited = td_edits_finish(edits);
    assert_non_null(edited);
    assert_slice_equal(edited->text, expected);
    assert_true(td_flow_equal(&edited->flow, &original->flow));
    td_packet_release(edited);
    td_packet_release(original);
}

TEST(the_fields_that_every_message_needs_are_read_at_once)
{
    struct td_packet *packet = receive("\r\n" HEAD "max-forwards : 069\r\nl: 2\r\n\r\nhi and what a datagram adds");
    assert_int_equal(packet->fault, 0);
    assert_int_equal(packet->method, TD_INVITE);
    assert_slice_equal(packet->uri.user, "bob");
    assert_slice_equal(packet->via.branch, "z9hG4bK1");
    assert_slice_equal(packet->call_id, "c1");
    assert_slice_equal(packet->from_tag, "f");
    assert_null(packet->to_tag.data);
    assert_int_equal(packet->cseq, 7);
    assert_int_equal(packet->max_forwards, 69);
    assert_slice_equal(packet->body, "hi");
    td_packet_release(packet);
}

TEST(a_start_line_with_no_header_behind_it_is_read_whole)
{
    struct td_packet *packet = receive("ACK sip:b.test SIP/2.0\r\n\r\n");
    assert_int_equal(packet->method, TD_ACK);
    assert_slice_equal(packet->uri.text, "sip:b.test");
    td_packet_release(packet);
}

TEST(a_comma_in_a_name_or_a_parameter_leaves_one_address)
{
    struct td_packet *packet = receive(START VIA CALL "From: \"Doe, Jo\" <sip:jo@a.test>;tag=f\r\nTo: sip:b.test\r\n"
                                                      "Contact: <sip:jo@c.test>;methods=\"INVITE, BYE\"\r\n\r\n");
    struct td_name_addr address;
    struct td_uri uri;
    assert_int_equal(packet->fault, 0);
    assert_true(td_packet_address(packet, TD_H_FROM, &address, &uri));
    assert_slice_equal(address.display_name, "\"Doe, Jo\"");
    struct td_values contacts = td_packet_values(packet, TD_H_CONTACT);
    assert_true(td_values_next(&contacts));
    assert_slice_equal(contacts.value, "<sip:jo@c.test>;methods=\"INVITE, BYE\"");
    assert_false(td_values_next(&contacts));
    td_packet_release(packet);
}

TEST(headers_are_found_across_lines_and_spellings)
{
    struct td_packet *packet = receive(HEAD "k: a\r\nX-A: 1\r\nSupported:\r\nX-B: 2\r\nSUPPORTED: b,\r\n Timer\r\n"
                                            "x-a: 3\r\nx: 90 ;refresher=uac\r\nExpires: 99999999999\r\n\r\n");
    uint32_t number;
    assert_true(td_packet_lists(packet, TD_H_SUPPORTED, TD_S("timer")));
    assert_false(td_packet_lists(packet, TD_H_SUPPORTED, TD_S("time")));
    const struct td_header *second = td_packet_find(packet, TD_S("X-a"), td_packet_find(packet, TD_S("X-a"), NULL));
    assert_slice_equal(td_header_value(packet, second), "3");
    assert_null(td_packet_find(packet, TD_S("X-a"), second));
    assert_true(td_packet_number(packet, TD_H_SESSION_EXPIRES, &number));
    assert_int_equal(number, 90);
    assert_true(td_packet_number(packet, TD_H_EXPIRES, &number));
    assert_int_equal(number, UINT32_MAX);
    assert_false(td_packet_number(packet, TD_H_SUPPORTED, &number));
    td_packet_release(packet);
}

TEST(each_kind_of_fault_gets_its_status)
{
    static const struct {
        unsigned fault;
        const char *text;
    } cases[] = {
        {0, "INVITE urn:service:sos SIP/2.0\r\n" VIA PARTIES CALL "\r\n"},
        {0, "SIP/2.0 200\r\n" VIA PARTIES CALL "\r\n"},
        {0, HEAD "Route:\r\n\r\n"},
        {400, "INVITE  sip:b.test SIP/2.0\r\n" VIA PARTIES CALL "\r\n"},
        {400, "INVITE SIP/2.0\r\n" VIA PARTIES CALL "\r\n"},
        {400, "SIP/2.0 099 Low\r\n" VIA PARTIES CALL "\r\n"},
        {400, "SIP/2.0\r\n" VIA PARTIES CALL "\r\n"},
        {400, START " folded\r\n" VIA PARTIES CALL "\r\n"},
        {400, START PARTIES CALL "\r\n"},
        {400, START "Via:\r\n" PARTIES CALL "\r\n"},
        {400, START VIA PARTIES "Call-ID: a b\r\nCSeq: 7 INVITE\r\n\r\n"},
        {400, START VIA PARTIES "Call-ID: a\r\nCSeq: 7INVITE\r\n\r\n"},
        {400, START VIA CALL "From: <sip:a.test>;tag=1\r\nTo: <sip:b.test>;tag\r\n\r\n"},
        {400, HEAD},
        {400, HEAD "no colon\r\n\r\n"},
        {400, HEAD "Via: SIP/2.0/UDP\r\n\r\n"},
        {400, HEAD "Route: <sip:a.test>, <sip:a b>\r\n\r\n"},
        {400, HEAD "Contact: *\r\n\r\n"},
        {400, HEAD "Max-Forwards: 256\r\n\r\n"},
        {400, HEAD "l: 1\r\n\r\n"},
        {416, "INVITE mailto:a@b.test SIP/2.0\r\n" VIA PARTIES CALL "\r\n"},
        {505, "INVITE sip:b.test SIP/3.0\r\n" VIA PARTIES CALL "\r\n"},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++)
        if (fault_of(td_slice_of(cases[i].text), &udp) != cases[i].fault)
            fail_msg("not %u:\n%s", cases[i].fault, cases[i].text);
    assert_null(td_packet_parse(TD_S("GET / HTTP/1.1\r\n\r\n"), &udp));
    assert_null(td_packet_parse(TD_S("\r\n\r\n"), &udp));
    assert_null(td_packet_parse((td_slice){0}, &udp));
}

TEST(a_bare_cr_lf_or_nul_is_a_fault_wherever_it_stands)
{
    char text[] = HEAD "Subject: 0123456789 0123456789 0123456789\r\n\r\n";
    for (char *at = strstr(text, "0123"); *at != '\r'; at++) {
        for (const char *stray = "\r\n"; stray; stray = *stray ? stray + 1 : NULL) {
            char former = *at;
            *at = *stray;
            assert_int_equal(fault_of((td_slice){text, sizeof text - 1}, &udp), 400);
            *at = former;
        }
    }
}

TEST(the_answer_to_a_faulty_request_reflects_no_hidden_line)
{
    struct td_packet *request = receive(START VIA "From: <sip:a.test>\rX-Hidden: 1\nTo: <sip:b.test>\n" CALL "\r\n");
    struct td_packet *response = td_response_create(request, &(struct td_response_parts){.status = request->fault});
    assert_slice_equal(response->text, "SIP/2.0 400 Bad Request\r\n" VIA "From: <sip:a.test> X-Hidden: 1\r\n"
                                       "To: <sip:b.test>\r\n" CALL "Content-Length: 0\r\n\r\n");
    td_packet_release(response);
    td_packet_release(request);
}

TEST(too_many_lines_get_513_and_can_be_answered)
{
    struct td_buffer text = {0};
    td_buffer_add(&text, TD_S(HEAD));
    for (unsigned lines = 5; lines < TD_PACKET_HEADER_LIMIT; lines++)
        td_buffer_add(&text, TD_S("X: y\r\n"));
    td_buffer_add(&text, TD_S("\r\n"));
    assert_int_equal(fault_of(td_buffer_slice(&text), &udp), 0);
    text.length -= 2;
    td_buffer_add(&text, TD_S("X: y\r\n\r\n"));
    struct td_packet *packet = receive(td_buffer_text(&text));
    assert_int_equal(packet->fault, 513);
    assert_slice_equal(packet->via.host, "192.0.2.7");
    td_packet_release(packet);
    assert_null(td_compose_finish(&text));
}

TEST(a_response_has_the_stamped_vias_and_a_to_tag)
{
    struct td_packet *request =
        receive(START "v: SIP/2.0/UDP a.test;rport, SIP/2.0/TCP b.test\r\n" VIA PARTIES CALL "\r\n");
    struct td_packet *response = td_response_create(request, &(struct td_response_parts){.status = 200,
                                                                                         .reason = TD_S("Fine\r\nX: 1"),
                                                                                         .to_tag = TD_S("t"),
                                                                                         .lines = TD_S("A: b\r\n"),
                                                                                         .content_type = TD_S("a/b"),
                                                                                         .body = TD_S("hi")});
    assert_slice_equal(response->text,
                       "SIP/2.0 200 Fine X: 1\r\n"
                       "Via: SIP/2.0/UDP a.test;rport=4000;received=192.0.2.7, SIP/2.0/TCP b.test\r\n" VIA
                       "From: <sip:jo@a.test>;tag=f\r\nTo: <sip:bob@b.test>;tag=t\r\n" CALL
                       "A: b\r\nContent-Type: a/b\r\nContent-Length: 2\r\n\r\nhi");
    assert_int_equal(response->method, TD_INVITE);
    assert_slice_equal(response->to_tag, "t");
    assert_false(td_flow_is_wire(&response->flow));
    td_packet_release(response);
    td_packet_release(request);
}

TEST(a_proxy_s_edits_leave_every_other_byte_alone)
{
    struct td_packet *packet = receive(START "v:SIP/2.0/UDP a.test\r\nRoute: <sip:1>\r\n" PARTIES
                                             "Route: <sip:2> ,\r\n <sip:3>\r\n" CALL "Max-Forwards: 9\r\n\r\nbody");
    struct td_edits edits;
    td_edits_init(&edits, packet);
    td_edits_set_number(&edits, TD_H_MAX_FORWARDS, 8);
    td_edits_pop(&edits, TD_H_ROUTE, 2);
    td_edits_push(&edits, TD_H_ROUTE, TD_S("<sip:b>"));
    td_edits_push(&edits, TD_H_ROUTE, TD_S("<sip:a>"));
    td_edits_push(&edits, TD_H_VIA, TD_S("SIP/2.0/TCP us"));
    td_edits_push(&edits, TD_H_RECORD_ROUTE, TD_S("<sip:us>"));
    td_edits_stamp_via(&edits);
    td_edits_replace(&edits, packet->uri.text, TD_S("sip:c.test"));
    assert_edited(&edits, "INVITE sip:c.test SIP/2.0\r\nRecord-Route: <sip:us>\r\nVia: SIP/2.0/TCP us\r\n"
                          "v:SIP/2.0/UDP a.test;received=192.0.2.7\r\nRoute: <sip:a>\r\nRoute: <sip:b>\r\n" PARTIES
                          "Route: <sip:3>\r\n" CALL "Max-Forwards: 8\r\nContent-Length: 4\r\n\r\nbody");
}

TEST(of_two_edits_of_one_thing_the_later_holds)
{
    struct td_packet *packet = receive(HEAD "s: 1\r\ns: 2\r\nX: 1\r\nc: a/b\r\nl: 3\r\n\r\nold");
    const struct td_header *other = td_packet_find(packet, TD_S("X"), NULL);
    struct td_edits edits;
    td_edits_init(&edits, packet);
    for (unsigned round = 0; round < 40; round++) {
        td_edits_set_number(&edits, TD_H_SUBJECT, round);
        td_edits_set_number(&edits, TD_H_EXPIRES, round);
        td_edits_set_body(&edits, TD_S("c/d"), TD_S("first"));
    }
    td_edits_replace(&edits, td_header_value(packet, other), TD_S("2"));
    td_edits_remove_line(&edits, other);
    td_edits_remove(&edits, TD_H_CONTENT_LENGTH);
    td_edits_set_body(&edits, (td_slice){0}, (td_slice){0});
    assert_edited(&edits, HEAD "Subject: 39\r\nContent-Length: 0\r\nExpires: 39\r\n\r\n");
}

TEST(content_length_follows_an_edit_inside_the_body)
{
    struct td_packet *packet = receive(HEAD "l: 3\r\n\r\nabc");
    struct td_edits edits;
    td_edits_init(&edits, packet);
    td_edits_replace(&edits, (td_slice){packet->body.data + 1, 1}, TD_S("\r\n"));
    assert_edited(&edits, HEAD "Content-Length: 4\r\n\r\na\r\nc");
}

TEST(no_edit_can_end_its_line)
{
    struct td_packet *packet = receive(EMPTY);
    struct td_edits edits;
    td_edits_init(&edits, packet);
    td_edits_replace(&edits, packet->call_id, TD_S("c1\nX: 1"));
    td_edits_append(&edits, TD_S("A"), TD_S("1\r\n\r\nX: 2"));
    td_edits_set(&edits, TD_H_SUBJECT, TD_S("1\rX: 3"));
    assert_edited(&edits, START VIA PARTIES "Call-ID: c1 X: 1\r\nCSeq: 7 INVITE\r\nContent-Length: 0\r\n"
                                            "A: 1 X: 2\r\nSubject: 1 X: 3\r\n\r\n");
}

TEST(an_edit_past_the_size_limit_fails)
{
    static const char body[TD_PACKET_SIZE_LIMIT];
    struct td_packet *packet = receive(EMPTY);
    struct td_edits edits;
    td_edits_init(&edits, packet);
    td_edits_set_body(&edits, TD_S("a/b"), (td_slice){body, sizeof body});
    assert_null(td_edits_finish(&edits));
    td_packet_release(packet);
}

/* What the reads give, a letter a frame: M for a message, I and O for ping and pong, or the fault of a broken head. */
static void assert_frames(struct td_framer *framer, td_slice input, const char *expected)
{
    struct td_buffer seen = {0};
    for (struct td_frame frame; td_framer_next(framer, &input, &frame);) {
        if (frame.kind == TD_FRAME_BROKEN)
            td_buffer_add_number(&seen, fault_of(frame.bytes, &tcp));
        else
            td_buffer_add_byte(&seen, "MIO"[frame.kind]);
    }
    assert_string_equal(td_buffer_text(&seen), expected);
    td_buffer_free(&seen);
}

TEST(whole_messages_are_not_copied_and_an_idle_stream_holds_nothing)
{
    struct td_framer framer = {0};
    struct td_frame frame;
    td_slice stream = TD_S(EMPTY EMPTY START), input = stream;
    for (size_t i = 0; i < 2; i++) {
        assert_true(td_framer_next(&framer, &input, &frame));
        assert_ptr_equal(frame.bytes.data, stream.data + i * strlen(EMPTY));
        assert_slice_equal(frame.bytes, EMPTY);
    }
    assert_false(td_framer_next(&framer, &input, &frame));
    assert_true(td_framer_is_waiting(&framer));
    assert_frames(&framer, TD_S(VIA PARTIES CALL "l: 1\r\n\r\nx"), "M");
    assert_null(framer.held);
}

TEST(two_crlfs_are_a_ping_also_when_split_and_one_is_an_awaited_pong)
{
    struct td_framer framer = {0};
    assert_frames(&framer, TD_S("\r\n\r\n"), "I");
    assert_frames(&framer, TD_S("\r\n"), "");
    assert_frames(&framer, TD_S("\r"), "");
    assert_frames(&framer, TD_S("\n" EMPTY "\r\n" EMPTY "\r\n"), "IMM");
    assert_frames(&framer, TD_S(EMPTY), "M");
    for (unsigned i = 0; i < 2; i++) {
        td_framer_expect_pong(&framer);
        assert_frames(&framer, TD_S("\r\n"), "O");
    }
    assert_null(framer.held);
}

TEST(a_stream_that_cannot_be_followed_gives_a_head_to_answer_and_nothing_more)
{
    static const char *const cases[][2] = {
        {HEAD "\r\n" EMPTY, "400"},
        {HEAD "l: -1\r\n\r\n" EMPTY, "400"},
        {HEAD "l: 0\r\nContent-Length: 0\r\n\r\n" EMPTY, "400"},
        {EMPTY HEAD "l: 65500\r\n\r\n" EMPTY, "M513"},
        {HEAD "l: 99999999999999999999999\r\n\r\n", "513"},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_framer framer = {0};
        assert_frames(&framer, td_slice_of(cases[i][0]), cases[i][1]);
        assert_frames(&framer, TD_S(EMPTY), "");
        assert_null(framer.held);
    }
}

TEST(an_endless_head_ends_in_513)
{
    struct td_framer framer = {0};
    assert_frames(&framer, TD_S(HEAD "X: "), "");
    for (size_t length = strlen(HEAD "X: "); length < TD_PACKET_SIZE_LIMIT; length++)
        assert_frames(&framer, TD_S("x"), "");
    assert_frames(&framer, TD_S("x"), "513");
    assert_null(framer.held);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_fields_that_every_message_needs_are_read_at_once),
        cmocka_unit_test(a_start_line_with_no_header_behind_it_is_read_whole),
        cmocka_unit_test(a_comma_in_a_name_or_a_parameter_leaves_one_address),
        cmocka_unit_test(headers_are_found_across_lines_and_spellings),
        cmocka_unit_test(each_kind_of_fault_gets_its_status),
        cmocka_unit_test(a_bare_cr_lf_or_nul_is_a_fault_wherever_it_stands),
        cmocka_unit_test(the_answer_to_a_faulty_request_reflects_no_hidden_line),
        cmocka_unit_test(too_many_lines_get_513_and_can_be_answered),
        cmocka_unit_test(a_response_has_the_stamped_vias_and_a_to_tag),
        cmocka_unit_test(a_proxy_s_edits_leave_every_other_byte_alone),
        cmocka_unit_test(of_two_edits_of_one_thing_the_later_holds),
        cmocka_unit_test(content_length_follows_an_edit_inside_the_body),
        cmocka_unit_test(no_edit_can_end_its_line),
        cmocka_unit_test(an_edit_past_the_size_limit_fails),
        cmocka_unit_test(whole_messages_are_not_copied_and_an_idle_stream_holds_nothing),
        cmocka_unit_test(two_crlfs_are_a_ping_also_when_split_and_one_is_an_awaited_pong),
        cmocka_unit_test(a_stream_that_cannot_be_followed_gives_a_head_to_answer_and_nothing_more),
        cmocka_unit_test(an_endless_head_ends_in_513),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
