/* Seeded properties of the message layer, and the torture messages of RFC 4475 and RFC 5118. */
#include "base/file.h"
#include "message/compose.h"
#include "message/edits.h"
#include "message/framer.h"
#include "message/multipart.h"
#include "support/check.h"

#include <osipparser2/osip_parser.h>
#include <stdio.h>
#include <stdlib.h>

#define DATA TANDEM_SOURCE_DIR "/../shared/data/"
#define PICK(random, ...) \
    ((const char *const[]){__VA_ARGS__})[below(random, TD_COUNT(((const char *const[]){__VA_ARGS__})))]

static const struct td_flow udp = {.remote = {{192, 0, 2, 7}, 4000, 4}, .transport = TD_UDP};

static unsigned below(uint64_t *random, size_t limit)
{
    *random = *random * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((*random >> 33) % limit);
}

static void add_uri(uint64_t *random, struct td_buffer *out)
{
    td_buffer_printf(out, "%s", PICK(random, "sip:", "sips:"));
    td_buffer_printf(out, "%s", PICK(random, "", "jo@", "+1-201@", "a.b_c@"));
    td_buffer_printf(out, "%s", PICK(random, "a.test", "192.0.2.1:5070", "[2001:db8::1]", "[::1]:5061"));
    td_buffer_printf(out, "%s", PICK(random, "", ";lr", ";transport=tcp;lr"));
}

static void add_address(uint64_t *random, struct td_buffer *out)
{
    td_buffer_printf(out, "%s<", PICK(random, "", "Jo ", "\"Doe, Jo\" ", "\"a \\\" b\"", "Jo Doe "));
    add_uri(random, out);
    td_buffer_printf(out, ">%s", PICK(random, "", ";q=0.5", ";methods=\"INVITE, BYE\""));
}

static void add_via(uint64_t *random, struct td_buffer *out)
{
    td_buffer_printf(out, "SIP/2.0/%s ", PICK(random, "UDP", "TCP", "WSS"));
    td_buffer_printf(out, "%s", PICK(random, "a.test", "192.0.2.7:5070", "[2001:db8::2]:5060"));
    td_buffer_printf(out, ";branch=z9hG4bK%u", below(random, 100000));
    td_buffer_printf(out, "%s", PICK(random, "", ";rport", ";alias"));
}

static void add_name(uint64_t *random, struct td_buffer *out, const char *name)
{
    td_buffer_printf(out, "%s%s", name, PICK(random, ": ", ":", " : ", ":\r\n "));
}

static void add_list(uint64_t *random, struct td_buffer *out, const char *name,
                     void (*add)(uint64_t *, struct td_buffer *))
{
    for (unsigned lines = 1 + below(random, 2); lines > 0; lines--) {
        add_name(random, out, name);
        for (unsigned more = below(random, 3); add(random, out), more > 0; more--)
            td_buffer_printf(out, "%s", PICK(random, ",", ", ", " ,\r\n\t"));
        td_buffer_add(out, TD_S("\r\n"));
    }
}

static void add_party(uint64_t *random, struct td_buffer *out, const char *name)
{
    add_name(random, out, name);
    add_address(random, out);
    td_buffer_printf(out, "%s\r\n", PICK(random, "", ";tag=a1", ";TAG=x.y-z;n=1"));
}

enum { LINE_KINDS = 10 };

static void add_lines(uint64_t *random, struct td_buffer *out, unsigned kind, const char *method, const char *body)
{
    if (kind == 0)
        add_list(random, out, PICK(random, "Via", "v", "VIA"), add_via);
    else if (kind == 1)
        add_party(random, out, PICK(random, "From", "f"));
    else if (kind == 2)
        add_party(random, out, PICK(random, "To", "t"));
    else if (kind == 3)
        td_buffer_printf(out, "%s: %u@a.test\r\n", "Call-ID", below(random, 100000));
    else if (kind == 4)
        td_buffer_printf(out, "CSeq: %u %s\r\n", below(random, 1U << 31), method);
    else if (kind == 5)
        td_buffer_printf(out, "c: text/plain\r\n%s: %zu\r\n", PICK(random, "Content-Length", "l"), strlen(body));
    else if (kind == 6 && below(random, 2))
        add_list(random, out, "Route", add_address);
    else if (kind == 7 && below(random, 2))
        add_list(random, out, PICK(random, "Contact", "m"), add_address);
    else if (below(random, 2))
        td_buffer_printf(out, "%s\r\n", PICK(random, "X-A: 1, 2", "Subject: a\r\n l: 9", "X-Empty:"));
}

static void add_message(uint64_t *random, struct td_buffer *out)
{
    const char *method = PICK(random, "INVITE", "BYE", "NEW.ONE");
    const char *body = PICK(random, "", "x", "a\r\n\r\nl: 4\r\n\r\n", "\r\n\r\n");
    if (below(random, 2)) {
        td_buffer_printf(out, "SIP/2.0 %u So Be It\r\n", 100 + below(random, 600));
    } else {
        td_buffer_printf(out, "%s ", method);
        add_uri(random, out);
        td_buffer_add(out, TD_S(" SIP/2.0\r\n"));
    }
    unsigned first = below(random, LINE_KINDS), stride = 1 + 2 * below(random, 2);
    for (unsigned i = 0; i < LINE_KINDS; i++)
        add_lines(random, out, (first + i * stride) % LINE_KINDS, method, body);
    td_buffer_printf(out, "\r\n%s", body);
}

static struct td_packet *parse_sound(td_slice bytes)
{
    struct td_packet *packet = td_packet_parse(bytes, &udp);
    if (!packet || packet->fault)
        fail_msg("%s:\n%.*s", packet ? packet->fault_reason : "no SIP", TD_SLICE_ARGS(bytes));
    return packet;
}

static struct td_packet *random_packet(uint64_t *random)
{
    struct td_buffer text = {0};
    add_message(random, &text);
    struct td_packet *packet = parse_sound(td_buffer_slice(&text));
    td_buffer_free(&text);
    return packet;
}

static void join_values(const struct td_packet *packet, enum td_header_id id, unsigned skipped, struct td_buffer *out)
{
    unsigned index = 0;
    for (struct td_values values = td_packet_values(packet, id); td_values_next(&values); index++)
        if (index >= skipped)
            td_buffer_printf(out, "%.*s|", TD_SLICE_ARGS(values.value));
}

/* Makes a random edit of one header, and writes the values that it should have afterwards. */
static void edit_header(uint64_t *random, struct td_edits *edits, enum td_header_id id, struct td_buffer *expected)
{
    unsigned choice = below(random, 5), popped = below(random, 4);
    if (choice == 0) {
        td_edits_remove(edits, id);
    } else if (choice == 1) {
        td_edits_set(edits, id, TD_S("<sip:set.test>"));
        td_buffer_add(expected, TD_S("<sip:set.test>|"));
    } else {
        if (choice == 2)
            td_edits_push(edits, id, TD_S("<sip:pushed.test>"));
        td_edits_pop(edits, id, popped);
        if (choice == 3)
            td_edits_push(edits, id, TD_S("<sip:pushed.test>"));
        td_buffer_add(expected, choice < 4 ? TD_S("<sip:pushed.test>|") : TD_S(""));
        join_values(edits->packet, id, popped, expected);
    }
}

TEST(parse_edit_print_and_parse_again_agree)
{
    for (uint64_t seed = 0; seed < 1500; seed++) {
        uint64_t random = seed;
        struct td_packet *packet = random_packet(&random);
        struct td_buffer expected[TD_HEADER_ID_COUNT] = {0}, printed = {0};
        struct td_edits edits;
        td_edits_init(&edits, packet);
        assert_true(td_edits_print(&edits, &printed));
        assert_true(td_slice_equal(td_buffer_slice(&printed), packet->text));

        td_slice body = td_slice_of(PICK(&random, "", "new\r\n\r\n"));
        td_edits_set_body(&edits, TD_S("text/plain"), body);
        td_buffer_printf(&expected[TD_H_CONTENT_LENGTH], "%zu|", body.length);
        td_edits_push(&edits, TD_H_VIA, TD_S("SIP/2.0/UDP us.test"));
        td_buffer_add(&expected[TD_H_VIA], TD_S("SIP/2.0/UDP us.test|"));
        for (unsigned id = 0; id < TD_HEADER_ID_COUNT; id++) {
            if (id == TD_H_ROUTE || id == TD_H_CONTACT || id == TD_H_RECORD_ROUTE)
                edit_header(&random, &edits, id, &expected[id]);
            else if (id != TD_H_CONTENT_LENGTH)
                join_values(packet, id, 0, &expected[id]);
        }
        struct td_packet *edited = td_edits_finish(&edits), *again = parse_sound(edited->text);
        assert_true(td_slice_equal(again->text, edited->text) && td_slice_equal(again->body, body));
        for (unsigned id = 0; id < TD_HEADER_ID_COUNT; id++) {
            printed.length = 0;
            join_values(again, id, 0, &printed);
            assert_slice_equal(td_buffer_slice(&printed), td_buffer_text(&expected[id]));
            td_buffer_free(&expected[id]);
        }
        td_buffer_free(&printed);
        td_packet_release(again);
        td_packet_release(edited);
        td_packet_release(packet);
    }
}

static void assert_same_part(const struct td_packet *left, const struct td_packet *right, size_t offset)
{
    td_slice ours, theirs;
    memcpy(&ours, (const char *)left + offset, sizeof ours);
    memcpy(&theirs, (const char *)right + offset, sizeof theirs);
    assert_int_equal(ours.length, theirs.length);
    assert_int_equal(ours.data ? ours.data - left->text.data : -1, theirs.data ? theirs.data - right->text.data : -1);
}

TEST(a_packet_without_its_first_route_is_as_if_it_had_come_so)
{
#define AT(field) offsetof(struct td_packet, field)
    static const size_t parts[] = {AT(text),       AT(body),       AT(method_name), AT(reason),          AT(call_id),
                                   AT(from_tag),   AT(to_tag),     AT(uri.text),    AT(uri.scheme_name), AT(uri.user),
                                   AT(uri.host),   AT(uri.params), AT(via.text),    AT(via.transport),   AT(via.host),
                                   AT(via.params), AT(via.branch)};
    for (uint64_t seed = 0; seed < 1500; seed++) {
        uint64_t random = seed;
        struct td_packet *packet = random_packet(&random);
        struct td_edits edits;
        td_edits_init(&edits, packet);
        td_edits_pop(&edits, TD_H_ROUTE, 1);
        struct td_packet *edited = td_edits_finish(&edits), *again = parse_sound(edited->text);
        td_packet_release(packet);
        for (size_t i = 0; i < TD_COUNT(parts); i++)
            assert_same_part(edited, again, parts[i]);
        assert_true(edited->status == again->status && edited->cseq == again->cseq && edited->method == again->method);
        assert_true(td_flow_equal(&edited->flow, &udp));
        assert_int_equal(edited->header_count, again->header_count);
        assert_memory_equal(edited->first, again->first, sizeof again->first);
        assert_memory_equal(edited->headers, again->headers, again->header_count * sizeof *again->headers);
        struct td_uri kept = {0}, read = {0};
        assert_int_equal(td_packet_address(edited, TD_H_CONTACT, NULL, &kept),
                         td_packet_address(edited, TD_H_CONTACT, &(struct td_name_addr){0}, &read));
        assert_true(kept.text.data == read.text.data && kept.host.data == read.host.data &&
                    kept.user.data == read.user.data && kept.params.data == read.params.data);
        td_packet_release(again);
        td_packet_release(edited);
    }
}

static void assert_same(td_slice ours, const char *theirs)
{
    assert_slice_equal(ours, theirs ? theirs : "");
}

static void assert_same_place(td_slice host, unsigned port, const char *their_host, const char *their_port)
{
    assert_same(host.data[0] == '[' ? (td_slice){host.data + 1, host.length - 2} : host, their_host);
    assert_int_equal(port, their_port ? strtol(their_port, NULL, 10) : 0);
}

static void assert_same_uri(const struct td_uri *ours, const osip_uri_t *theirs)
{
    assert_same(ours->scheme_name, theirs->scheme);
    assert_same(ours->user, theirs->username);
    assert_same_place(ours->host, ours->port, theirs->host, theirs->port);
}

static void assert_same_param(td_slice ours, osip_list_t *params, const char *name)
{
    osip_generic_param_t *param = NULL;
    osip_generic_param_get_byname(params, (char *)name, &param);
    assert_same(ours, param ? param->gvalue : NULL);
}

static void assert_same_address(td_slice text, osip_from_t *theirs)
{
    struct td_name_addr address;
    struct td_uri uri;
    assert_non_null(theirs);
    assert_true(td_name_addr_parse(text, &address) && td_uri_parse(address.uri, &uri));
    assert_same(address.display_name, theirs->displayname);
    assert_same_uri(&uri, theirs->url);
    assert_same_param(td_param(address.params, TD_S("methods")), &theirs->gen_params, "methods");
}

static void assert_same_lists(const struct td_packet *packet, osip_message_t *theirs)
{
    int count = 0;
    for (struct td_values vias = td_packet_values(packet, TD_H_VIA); td_values_next(&vias);) {
        struct td_via via;
        osip_via_t *their_via = osip_list_get(&theirs->vias, count++);
        assert_true(td_via_parse(vias.value, &via));
        assert_same(via.transport, their_via->protocol);
        assert_same_place(via.host, via.port, their_via->host, their_via->port);
        assert_same_param(via.branch, &their_via->via_params, "branch");
    }
    assert_int_equal(count, osip_list_size(&theirs->vias));
    for (unsigned i = 0; i < 2; i++) {
        osip_list_t *list = i ? &theirs->routes : &theirs->contacts;
        count = 0;
        for (struct td_values values = td_packet_values(packet, i ? TD_H_ROUTE : TD_H_CONTACT);
             td_values_next(&values);)
            assert_same_address(values.value, osip_list_get(list, count++));
        assert_int_equal(count, osip_list_size(list));
    }
}

TEST(our_index_agrees_with_libosip2)
{
    for (uint64_t seed = 0; seed < 1500; seed++) {
        uint64_t random = seed;
        struct td_packet *packet = random_packet(&random);
        osip_message_t *theirs;
        char *call_id;
        assert_int_equal(osip_message_init(&theirs), 0);
        if (osip_message_parse(theirs, packet->text.data, packet->text.length) != 0)
            fail_msg("libosip2 refuses:\n%.*s", TD_SLICE_ARGS(packet->text));
        assert_int_equal(packet->status, theirs->status_code);
        assert_same(packet->reason, theirs->reason_phrase);
        if (!packet->status)
            assert_same_uri(&packet->uri, theirs->req_uri);
        assert_same(packet->method_name, theirs->cseq->method);
        assert_int_equal(packet->cseq, strtol(theirs->cseq->number, NULL, 10));
        assert_int_equal(osip_call_id_to_str(theirs->call_id, &call_id), 0);
        assert_same(packet->call_id, call_id);
        assert_same_address(td_packet_value(packet, TD_H_FROM), theirs->from);
        assert_same_address(td_packet_value(packet, TD_H_TO), theirs->to);
        assert_same_param(packet->from_tag, &theirs->from->gen_params, "tag");
        assert_same_param(packet->to_tag, &theirs->to->gen_params, "tag");
        assert_same_lists(packet, theirs);
        osip_body_t *body = osip_list_get(&theirs->bodies, 0);
        assert_same(packet->body, body ? body->body : NULL);
        osip_free(call_id);
        osip_message_free(theirs);
        td_packet_release(packet);
    }
}

/* Each read has memory of its own that goes right after it, so that a frame which outlives its read is caught. */
static void feed(struct td_framer *framer, td_slice bytes, struct td_buffer *frames)
{
    char *copy = td_slice_copy(bytes);
    td_slice input = {copy, bytes.length};
    for (struct td_frame frame; td_framer_next(framer, &input, &frame);) {
        td_buffer_add_byte(frames, "MIOB"[frame.kind]);
        td_buffer_add(frames, frame.bytes);
    }
    free(copy);
}

TEST(a_stream_cut_at_any_byte_gives_the_same_messages)
{
    for (uint64_t seed = 0; seed < 12; seed++) {
        uint64_t random = seed;
        struct td_buffer stream = {0}, expected = {0}, frames = {0};
        for (unsigned i = 0; i < 3; i++) {
            size_t start = stream.length;
            add_message(&random, &stream);
            td_buffer_printf(&expected, "M%.*s", (int)(stream.length - start), stream.data + start);
            for (unsigned line_ends = 1, count = below(&random, 5); line_ends <= count; line_ends++) {
                td_buffer_add(&stream, TD_S("\r\n"));
                td_buffer_add(&expected, line_ends % 2 ? TD_S("") : TD_S("I"));
            }
        }
        for (size_t cut = 0; cut < stream.length; cut++) {
            struct td_framer framer = {0};
            frames.length = 0;
            feed(&framer, (td_slice){stream.data, cut}, &frames);
            for (size_t at = cut, length; at < stream.length; at += length) {
                length = cut == 0 ? 1 : 1 + below(&random, stream.length - at);
                feed(&framer, (td_slice){stream.data + at, length}, &frames);
            }
            assert_slice_equal(td_buffer_slice(&frames), td_buffer_text(&expected));
            assert_null(framer.held);
        }
        td_buffer_free(&frames);
        td_buffer_free(&expected);
        td_buffer_free(&stream);
    }
}

static void assert_lines_end_properly(td_slice head)
{
    for (size_t i = 0; i + 1 < head.length; i++)
        assert_int_equal(head.data[i] == '\r', head.data[i + 1] == '\n');
}

/* What passed the checks still does when it is forwarded or answered, and what did not can be answered safely. */
static void forward_and_answer(struct td_packet *packet)
{
    struct td_response_parts parts = {.status = 400, .to_tag = TD_S("t")};
    struct td_packet *response = packet->status ? NULL : td_response_create(packet, &parts);
    if (response)
        assert_lines_end_properly(response->text);
    if (!packet->fault) {
        struct td_edits edits;
        td_edits_init(&edits, packet);
        td_edits_stamp_via(&edits);
        td_edits_pop(&edits, TD_H_ROUTE, 1);
        struct td_packet *edited = td_edits_finish(&edits);
        td_packet_release(parse_sound(edited->text));
        td_packet_release(response ? parse_sound(response->text) : NULL);
        td_packet_release(edited);
    }
    td_packet_release(response);
}

TEST(a_damaged_message_is_refused_or_stays_well_formed)
{
    static const char damage[] = "\r\n\0 \t\"\\<>,;:=@%[]/?*9\xff";
    unsigned sound = 0, faulty = 0;
    for (uint64_t seed = 0; seed < 20000; seed++) {
        uint64_t random = seed;
        struct td_buffer text = {0};
        add_message(&random, &text);
        for (unsigned hits = 1 + below(&random, 3); hits > 0; hits--) {
            char byte = damage[below(&random, sizeof damage - 1)];
            text.data[below(&random, text.length)] = byte;
        }
        if (below(&random, 8) == 0)
            text.length = below(&random, text.length);
        struct td_packet *packet = td_packet_parse(td_buffer_slice(&text), &udp);
        if (packet) {
            *(packet->fault ? &faulty : &sound) += 1;
            forward_and_answer(packet);
        }
        td_packet_release(packet);
        td_buffer_free(&text);
    }
    assert_true(sound > 1000 && faulty > 1000);
}

static struct td_buffer read_data(const char *folder, td_slice name)
{
    char path[1024];
    struct td_buffer bytes = {0};
    snprintf(path, sizeof path, DATA "%s/%.*s", folder, TD_SLICE_ARGS(name));
    if (!td_file_read(path, 1 << 20, &bytes, NULL)) {
        print_message("skipped: there is no %s\n", path);
        td_buffer_free(&bytes);
        skip();
    }
    return bytes;
}

static bool is_expected(const struct td_packet *packet, td_slice name, td_slice actions)
{
    /* Well formed: only a role, such as registrar or proxy, can object to these. */
    if (memmem("unksm2.dat bext01.dat invut.dat bcast.dat sdp01.dat", 51, name.data, name.length))
        return packet->fault == 0;
    uint64_t status;
    while (actions.length > 0) {
        td_slice action = td_slice_cut(&actions, '/');
        if (td_slice_to_number(action, 699, &status) ? packet->fault == status && packet->via.host.data
            : td_slice_equal(action, TD_S("accept")) ? packet->fault == 0
                                                     : packet->fault && packet->status)
            return true;
    }
    return false;
}

static void check_torture_set(const char *folder, unsigned count)
{
    struct td_buffer table = read_data(folder, TD_S("expected.tsv"));
    td_slice rows = td_buffer_slice(&table);
    for (td_slice_cut(&rows, '\n'); rows.length > 0; count--) {
        td_slice row = td_slice_cut(&rows, '\n'), name = td_slice_cut(&row, '\t');
        td_slice_cut(&row, '\t');
        td_slice_cut(&row, '\t');
        struct td_buffer bytes = read_data(folder, name);
        struct td_packet *packet = td_packet_parse(td_buffer_slice(&bytes), &udp);
        assert_non_null(packet);
        if (!is_expected(packet, name, td_slice_cut(&row, '\t')))
            fail_msg("%.*s: fault %u, %s", TD_SLICE_ARGS(name), packet->fault,
                     packet->fault ? packet->fault_reason : "");
        forward_and_answer(packet);
        td_packet_release(packet);
        td_buffer_free(&bytes);
    }
    assert_int_equal(count, 0);
    td_buffer_free(&table);
}

TEST(the_messages_of_rfc_4475_get_their_faults)
{
    check_torture_set("rfc4475", 49);
}

TEST(the_messages_of_rfc_5118_get_their_faults)
{
    check_torture_set("rfc5118", 12);
}

TEST(the_binary_part_of_rfc_4475_keeps_its_bytes)
{
    struct td_buffer bytes = read_data("rfc4475", TD_S("mpart01.dat"));
    struct td_packet *packet = parse_sound(td_buffer_slice(&bytes));
    struct td_multipart multipart;
    td_slice text, binary;
    assert_true(td_multipart_open(&multipart, td_packet_value(packet, TD_H_CONTENT_TYPE), packet->body));
    assert_true(td_multipart_next(&multipart, &text) && td_multipart_next(&multipart, &binary) && multipart.is_closed);
    assert_true(td_slice_ends_with_fold(text, TD_S("\r\n\r\nHello")));
    /* Its DER header gives the length: 4 + 0x0152. */
    const char *content = memmem(binary.data, binary.length, "\r\n\r\n\x30\x82\x01\x52", 8);
    assert_int_equal(binary.data + binary.length - (content + 4), 4 + 0x0152);
    td_packet_release(packet);
    td_buffer_free(&bytes);
}

int main(void)
{
    parser_init();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(parse_edit_print_and_parse_again_agree),
        cmocka_unit_test(a_packet_without_its_first_route_is_as_if_it_had_come_so),
        cmocka_unit_test(our_index_agrees_with_libosip2),
        cmocka_unit_test(a_stream_cut_at_any_byte_gives_the_same_messages),
        cmocka_unit_test(a_damaged_message_is_refused_or_stays_well_formed),
        cmocka_unit_test(the_messages_of_rfc_4475_get_their_faults),
        cmocka_unit_test(the_messages_of_rfc_5118_get_their_faults),
        cmocka_unit_test(the_binary_part_of_rfc_4475_keeps_its_bytes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
