#include "media/description.h"

#include "message/edits.h"
#include "message/multipart.h"

static bool is_sdp(td_slice content_type)
{
    td_slice params;
    return td_slice_equal_fold(td_split_params(content_type, &params), TD_S("application/sdp"));
}

static td_slice description_in_part(td_slice part)
{
    bool has_sdp = false;
    for (td_slice line; (line = td_slice_trim(td_slice_cut(&part, '\n'))).length;)
        if (td_slice_equal_fold(td_slice_trim(td_slice_cut(&line, ':')), TD_S("Content-Type")))
            has_sdp = is_sdp(td_slice_trim(line));
    return has_sdp && part.length ? part : (td_slice){0};
}

td_slice td_description_in(const struct td_packet *packet)
{
    td_slice type = td_packet_value(packet, TD_H_CONTENT_TYPE), part, found = {0};
    if (!packet->body.length || !type.length)
        return found;
    if (is_sdp(type))
        return packet->body;
    struct td_multipart multipart;
    if (td_is_multipart(type) && td_multipart_open(&multipart, type, packet->body))
        while (!found.data && td_multipart_next(&multipart, &part))
            found = description_in_part(part);
    return found;
}

struct td_packet *td_description_replace(const struct td_packet *packet, td_slice description)
{
    struct td_buffer body = {0};
    td_slice former = td_description_in(packet);
    if (description.data && td_buffer_reserve(&body, packet->body.length + description.length)) {
        td_buffer_add(&body, td_slice_between(packet->body.data, former.data));
        td_buffer_add(&body, description);
        td_buffer_add(&body, td_slice_between(former.data + former.length, packet->body.data + packet->body.length));
    }
    struct td_edits edits;
    td_edits_init(&edits, packet);
    td_edits_set_body(&edits, description.data ? td_packet_value(packet, TD_H_CONTENT_TYPE) : (td_slice){0},
                      td_buffer_slice(&body));
    edits.text.failed |= body.failed;
    td_buffer_free(&body);
    return td_edits_finish(&edits);
}

static bool has(td_slice text, td_slice part)
{
    return text.length && memmem(text.data, text.length, part.data, part.length);
}

bool td_description_is_webrtc(td_slice description)
{
    return has(description, TD_S("\na=ice-ufrag:")) && has(description, TD_S("\na=fingerprint:"));
}

td_slice td_description_protocol(td_slice description)
{
    while (description.length) {
        td_slice line = td_slice_cut(&description, '\n');
        if (!td_slice_starts_with(td_slice_cut(&line, ' '), TD_S("m=")))
            continue;
        td_slice_cut(&line, ' ');
        td_slice protocol = td_slice_cut(&line, ' ');
        if (has(protocol, TD_S("RTP/")))
            return protocol;
    }
    return (td_slice){0};
}
