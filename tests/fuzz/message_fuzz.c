/* One SIP message, through the framer, the index, and every reader of a header or a body. */
#include "fuzz.h"

#include "api/view.h"
#include "call/preferences.h"
#include "call/sdp.h"
#include "media/description.h"
#include "message/compose.h"
#include "message/date.h"
#include "message/digest.h"
#include "message/edits.h"
#include "message/framer.h"
#include "service/identity.h"
#include "support/activity.h"
#include "trace/glance.h"
#include "trace/mask.h"

static const struct td_flow WIRE = {.transport = TD_TCP,
                                    .remote = {.ip = {198, 51, 100, 1}, .port = 5060, .version = 4}};

static void frame(td_slice stream, size_t piece, struct td_buffer *messages)
{
    struct td_framer framer = {0};
    for (size_t at = 0; at < stream.length; at += piece) {
        td_slice input = {stream.data + at, stream.length - at < piece ? stream.length - at : piece};
        for (struct td_frame next; td_framer_next(&framer, &input, &next);)
            if (next.kind == TD_FRAME_MESSAGE)
                td_buffer_add(messages, next.bytes);
    }
    td_framer_free(&framer);
}

static void frames_do_not_depend_on_the_reads(td_slice stream)
{
    struct td_buffer whole = {0}, cut = {0};
    frame(stream, stream.length + 1, &whole);
    frame(stream, 1 + stream.length % 61, &cut);
    REQUIRE(td_slice_equal(td_buffer_slice(&whole), td_buffer_slice(&cut)));
    td_buffer_free(&whole);
    td_buffer_free(&cut);
}

/* A quoted string may hold an escaped NUL (RFC 3261 §25.1), but nothing may end the line. */
static bool stays_in_its_line(td_slice text)
{
    return !text.length || (!memchr(text.data, '\r', text.length) && !memchr(text.data, '\n', text.length));
}

static void read_as_anything(td_activity *activity, td_slice value)
{
    struct td_arena arena = {0};
    struct td_buffer out = {0};
    struct td_digest digest;
    struct td_via via;
    struct td_uri uri;
    uint64_t seconds;
    td_digest_parse(value, &arena, &digest);
    td_date_parse(value, &seconds);
    if (td_via_parse(value, &via))
        td_via_print_stamped(&via, &WIRE.remote, &out);
    if (td_uri_of_address(value, &uri)) {
        REQUIRE(td_uri_equal(&uri, &uri));
        td_uri_print_aor(&uri, &out);
        td_uri_print_number(&uri, &out);
    }
    const td_parsed_address *address = td_parse_address(activity, value);
    if (address)
        REQUIRE(stays_in_its_line(td_print_address(activity, address)));
    const td_parsed_value *parsed = td_parse_value(activity, value);
    if (parsed)
        REQUIRE(stays_in_its_line(td_print_value(activity, parsed)));
    td_buffer_free(&out);
    td_arena_free(&arena);
}

static void read_as_an_app(td_activity *activity, void *context)
{
    struct td_packet *packet = context;
    td_message *message = td_view_create(activity, packet);
    size_t name_count = 0, count = 0;
    const td_slice *names = td_message_header_names(message, &name_count);
    for (size_t i = 0; names && i < name_count; i++) {
        const td_slice *values = td_message_headers(message, names[i], &count);
        for (size_t j = 0; values && j < count; j++)
            read_as_anything(activity, values[j]);
    }
    td_message_uri(message);
    const td_body_part *whole = td_message_parts(message);
    if (whole && whole->part_count)
        td_join_parts(activity, whole);
}

static void read_description(td_slice body)
{
    td_slice first = {body.data, body.length / 2}, second = {body.data + first.length, body.length - first.length};
    struct td_buffer out = {0};
    td_description_is_webrtc(body);
    td_description_protocol(body);
    td_sdp_refuse(body, &out);
    td_sdp_park(body, &out);
    td_sdp_answer_again(first, second, &out);
    td_sdp_offer_again(first, second, &out);
    td_sdp_continue(first, second, &out);
    td_buffer_free(&out);
}

static void forward(const struct td_packet *packet)
{
    struct td_edits edits;
    td_edits_init(&edits, packet);
    if (!packet->status)
        td_edits_stamp_via(&edits);
    td_edits_push(&edits, TD_H_VIA, TD_S("SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1"));
    td_edits_pop(&edits, TD_H_ROUTE, 1);
    td_edits_set_number(&edits, TD_H_MAX_FORWARDS, 9);
    struct td_packet *forwarded = td_edits_finish(&edits);
    if (forwarded)
        REQUIRE(td_slice_equal(forwarded->body, packet->body) && td_slice_equal(forwarded->call_id, packet->call_id));
    td_packet_release(forwarded);
}

static void act_on(const struct td_packet *packet)
{
    static const td_target TARGETS[] = {{.uri = {"sip:a@a.test", 12}}, {.uri = {"sip:b@b.test", 12}}};
    struct td_ranked ranked[TD_COUNT(TARGETS)];
    struct td_buffer lines = {0};
    td_rank_targets(packet, TARGETS, TD_COUNT(TARGETS), ranked);
    td_identity_verify(NULL, packet, TD_SIM_EPOCH);
    td_digest_answer(packet, packet, &(struct td_digest_client){.username = TD_S("al"), .password = TD_S("word")},
                     &lines);
    td_buffer_free(&lines);
    read_description(packet->body);
    if (td_description_in(packet).data)
        td_packet_release(td_description_replace(packet, TD_S("v=0\r\n")));
    forward(packet);
}

static void trace(td_slice input)
{
    struct td_buffer masked = {0};
    REQUIRE(td_add_masked(&masked, input).length == input.length);
    td_glance(input);
    td_buffer_free(&masked);
}

FUZZ(input)
{
    trace(input);
    frames_do_not_depend_on_the_reads(input);
    struct td_packet *packet = td_packet_parse(input, &WIRE);
    if (!packet)
        return;
    if (!packet->status)
        td_packet_release(td_response_create(packet, &(struct td_response_parts){.status = 400, .to_tag = TD_S("t")}));
    if (!packet->fault) {
        act_on(packet);
        run_as_activity(read_as_an_app, packet);
    }
    td_packet_release(packet);
}
