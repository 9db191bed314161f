#include "ws/handshake.h"

#include "transport/origins.h"

#include <libwebsockets.h>

/* Absent if there is no such header. */
static td_slice read_header(struct lws *socket, enum lws_token_indexes token, char space[TD_HANDSHAKE_SIZE_LIMIT])
{
    if (lws_hdr_total_length(socket, token) <= 0)
        return (td_slice){0};
    int length = lws_hdr_copy(socket, space, TD_HANDSHAKE_SIZE_LIMIT, token);
    return (td_slice){space, length > 0 ? (size_t)length : 0};
}

static bool offers_sip(td_slice protocols)
{
    while (protocols.length) {
        if (td_slice_equal(td_slice_trim(td_slice_cut(&protocols, ',')), TD_S("sip")))
            return true;
    }
    return false;
}

struct td_handshake_refusal td_handshake_check(struct lws *socket, const char *upgrade, const char *const *origins)
{
    char space[TD_HANDSHAKE_SIZE_LIMIT];
    if (!td_slice_equal_fold(td_slice_of(upgrade), TD_S("websocket")))
        return (struct td_handshake_refusal){HTTP_STATUS_BAD_REQUEST, "this port serves only SIP over WebSocket"};
    if (!offers_sip(read_header(socket, WSI_TOKEN_PROTOCOL, space)))
        return (struct td_handshake_refusal){HTTP_STATUS_BAD_REQUEST, "the subprotocol sip is required"};
    if (!td_origins_allow(origins, read_header(socket, WSI_TOKEN_ORIGIN, space)))
        return (struct td_handshake_refusal){HTTP_STATUS_FORBIDDEN, "the origin of the page is not allowed"};
    return (struct td_handshake_refusal){0};
}

static void add_line(struct td_buffer *out, td_slice name_and_colon, td_slice value)
{
    if (!value.length || memchr(value.data, '\n', value.length) || memchr(value.data, '\r', value.length))
        return;
    td_buffer_add(out, name_and_colon);
    td_buffer_add_byte(out, ' ');
    td_buffer_add(out, value);
    td_buffer_add(out, TD_S("\r\n"));
}

void td_handshake_print(struct lws *socket, struct td_buffer *out)
{
    /* libwebsockets cannot list the headers that it does not know, so these are asked for by name. */
    static const char *const others[] = {
        "forwarded:", "x-forwarded-host:", "x-forwarded-proto:", "x-forwarded-user:", "x-request-id:",
    };
    char space[TD_HANDSHAKE_SIZE_LIMIT];
    for (enum lws_token_indexes token = 0; token < WSI_TOKEN_COUNT; token++) {
        td_slice name = td_slice_of((const char *)lws_token_to_string(token));
        if (name.length > 1 && name.data[name.length - 1] == ':')
            add_line(out, name, read_header(socket, token, space));
    }
    for (size_t i = 0; i < TD_COUNT(others); i++) {
        int length = lws_hdr_custom_copy(socket, space, sizeof space, others[i], (int)strlen(others[i]));
        if (length > 0)
            add_line(out, td_slice_of(others[i]), (td_slice){space, (size_t)length});
    }
}
