#include "call/sdp.h"

#include "media/description.h"
#include "message/syntax.h"

bool td_is_sdp(td_slice content_type)
{
    td_slice params;
    return td_slice_equal_fold(td_split_params(content_type, &params), TD_S("application/sdp"));
}

bool td_may_describe_session(td_slice content_type)
{
    return td_is_sdp(content_type) || td_slice_starts_with_fold(content_type, TD_S("multipart/"));
}

/* A browser takes no answer without ICE and DTLS. These lead nowhere, and the next answer replaces them. */
#define PARKED_TRANSPORT                                                                                    \
    "a=ice-ufrag:parked\r\na=ice-pwd:parkedparkedparkedparked\r\na=setup:passive\r\na=fingerprint:sha-256 " \
    "00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00:00\r\n"

static void answer_blindly(td_slice offer, bool is_refused, struct td_buffer *out)
{
    td_buffer_add(out, TD_S("v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n"));
    bool is_webrtc = td_description_is_webrtc(offer);
    if (is_webrtc)
        td_buffer_add(out, TD_S(PARKED_TRANSPORT));
    while (offer.length) {
        td_slice line = td_slice_trim(td_slice_cut(&offer, '\n'));
        if (td_slice_starts_with(line, TD_S("m="))) {
            td_buffer_add(out, td_slice_cut(&line, ' '));
            bool is_off = td_slice_equal(td_slice_cut(&line, ' '), TD_S("0")) || is_refused;
            td_buffer_add(out, is_off ? TD_S(" 0 ") : TD_S(" 9 "));
            td_buffer_add(out, line);
            td_buffer_add(out, is_off ? TD_S("\r\n") : TD_S("\r\na=inactive\r\n"));
            td_buffer_add(out, is_webrtc ? TD_S("a=rtcp-mux\r\n") : TD_S(""));
        } else if (td_slice_starts_with(line, TD_S("a=rtpmap:")) || td_slice_starts_with(line, TD_S("a=mid:"))) {
            td_buffer_add(out, line);
            td_buffer_add(out, TD_S("\r\n"));
        }
    }
}

void td_sdp_refuse(td_slice offer, struct td_buffer *out)
{
    answer_blindly(offer, true, out);
}

void td_sdp_park(td_slice offer, struct td_buffer *out)
{
    answer_blindly(offer, false, out);
}

enum { SENDS = 1, RECEIVES = 2 };

static const char *const directions[] = {"a=inactive", "a=sendonly", "a=recvonly", "a=sendrecv"};

/* Takes the session's part, or one stream's, off a description. */
static td_slice next_section(td_slice *rest)
{
    const char *end = rest->length ? memmem(rest->data, rest->length, "\nm=", 3) : NULL;
    td_slice section = end ? td_slice_between(rest->data, end + 1) : *rest;
    *rest = end ? td_slice_between(end + 1, rest->data + rest->length) : (td_slice){0};
    return section;
}

static bool read_direction(td_slice line, unsigned *direction)
{
    for (unsigned i = 0; i < TD_COUNT(directions); i++) {
        if (td_slice_equal(line, td_slice_of(directions[i]))) {
            *direction = i;
            return true;
        }
    }
    return false;
}

static unsigned direction_of(td_slice section, unsigned direction)
{
    while (section.length)
        read_direction(td_slice_trim(td_slice_cut(&section, '\n')), &direction);
    return direction;
}

static void print_with_direction(td_slice section, unsigned direction, struct td_buffer *out)
{
    for (unsigned former; section.length;) {
        td_slice line = td_slice_trim(td_slice_cut(&section, '\n'));
        if (line.length && !read_direction(line, &former))
            td_buffer_printf(out, "%.*s\r\n", TD_SLICE_ARGS(line));
    }
    td_buffer_printf(out, "%s\r\n", directions[direction]);
}

void td_sdp_offer_again(td_slice own, td_slice latest, struct td_buffer *out)
{
    td_buffer_add(out, own);
    while (own.length) {
        next_section(&own);
        next_section(&latest);
    }
    td_buffer_add(out, latest);
}

void td_sdp_answer_again(td_slice own, td_slice offer, struct td_buffer *out)
{
    td_slice head = next_section(&own);
    unsigned own_default = direction_of(head, SENDS | RECEIVES);
    unsigned offered_default = direction_of(next_section(&offer), SENDS | RECEIVES);
    td_buffer_add(out, head);
    while (offer.length) {
        td_slice stream = next_section(&own), offered = next_section(&offer);
        unsigned able = direction_of(stream, own_default), asked = direction_of(offered, offered_default);
        unsigned agreed = able & ((asked & SENDS ? RECEIVES : 0) | (asked & RECEIVES ? SENDS : 0));
        td_slice formats = td_slice_trim(td_slice_cut(&offered, '\n')), kind = td_slice_cut(&formats, ' ');
        if (td_slice_equal(td_slice_cut(&formats, ' '), TD_S("0")) || !td_slice_starts_with(stream, kind))
            td_buffer_printf(out, "%.*s 0 %.*s\r\n", TD_SLICE_ARGS(kind), TD_SLICE_ARGS(formats));
        else if (agreed != able)
            print_with_direction(stream, agreed, out);
        else
            td_buffer_add(out, stream);
    }
}

/* "o=user session version network type address", and what stands around it. */
struct origin {
    td_slice before, identity, place, after;
    uint64_t version;
};

static bool find_origin(td_slice description, struct origin *origin)
{
    const char *start = description.length ? memmem(description.data, description.length, "\no=", 3) : NULL;
    if (!start)
        return false;
    td_slice rest = td_slice_between(++start, description.data + description.length);
    td_slice line = td_slice_cut(&rest, '\n');
    td_slice_cut(&line, ' ');
    td_slice_cut(&line, ' ');
    if (!line.data || !rest.data)
        return false;
    *origin = (struct origin){.before = td_slice_between(description.data, start),
                              .identity = td_slice_between(start, line.data),
                              .after = rest};
    bool has_version = td_slice_to_number(td_slice_cut(&line, ' '), INT64_MAX, &origin->version);
    origin->place = td_slice_trim(line);
    return has_version;
}

bool td_sdp_continue(td_slice former, td_slice next, struct td_buffer *out)
{
    struct origin old, new;
    if (!find_origin(former, &old) || !find_origin(next, &new))
        return false;
    bool has_changed = !td_slice_equal(old.after, new.after);
    if (td_slice_equal(old.identity, new.identity) && new.version >= old.version + has_changed)
        return false;
    td_buffer_add(out, new.before);
    td_buffer_add(out, old.identity);
    td_buffer_add_number(out, old.version + has_changed);
    td_buffer_add_byte(out, ' ');
    td_buffer_add(out, old.place);
    td_buffer_add(out, TD_S("\r\n"));
    td_buffer_add(out, new.after);
    return true;
}
