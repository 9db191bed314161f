/* Changing a message, and the rules on which headers an app may touch. */
#include "api/message_text.h"
#include "message/characters.h"

static bool may_have_own_contact(enum td_method method, unsigned status)
{
    return method == TD_REGISTER || status / 100 == 3 || status == 485 || (method == TD_OPTIONS && status == 200);
}

static bool check_owner(td_activity *activity, enum td_method method, unsigned status, enum td_header_id id)
{
    switch (id) {
    case TD_H_CALL_ID:
    case TD_H_CONTENT_LENGTH:
    case TD_H_CSEQ:
    case TD_H_PATH:
    case TD_H_RACK:
    case TD_H_RECORD_ROUTE:
    case TD_H_RSEQ:
    case TD_H_VIA:
        return td_activity_refuse(activity, "%s belongs to the container", td_header_id_name(id).data);
    case TD_H_ROUTE:
        return td_activity_refuse(activity, "Route belongs to the container; push a route instead");
    case TD_H_CONTACT:
        return may_have_own_contact(method, status) ||
               td_activity_refuse(activity, "Contact belongs to the container, except in a REGISTER and its responses, "
                                            "a 3xx, a 485 and a 200 to OPTIONS");
    default:
        return true;
    }
}

static bool check_address(td_activity *activity, td_slice text, struct td_name_addr *address)
{
    struct td_uri uri;
    return (td_name_addr_parse(text, address) && td_uri_parse(address->uri, &uri)) ||
           td_activity_refuse(activity, "\"%.*s\" is not an address such as \"Jo\" <sip:jo@example.com>",
                              TD_EXCERPT(text));
}

static bool check_contacts(td_activity *activity, enum td_method method, td_slice list)
{
    if (method == TD_REGISTER && td_slice_equal(list, TD_S("*")))
        return true;
    struct td_name_addr address;
    td_slice contact = list;
    td_list_next(&list, &contact);
    do {
        if (!check_address(activity, contact, &address))
            return false;
    } while (td_list_next(&list, &contact));
    return true;
}

/* Checks the values that the next hop would refuse the whole message for. */
static bool check_value(td_activity *activity, enum td_method method, const td_field *field)
{
    if (!td_text_check_field(activity, field))
        return false;
    td_slice value = td_slice_trim(field->value);
    uint64_t hops;
    switch (td_header_id_parse(field->name)) {
    case TD_H_CONTACT:
        return check_contacts(activity, method, value);
    case TD_H_CONTENT_TYPE:
        return td_text_check_content_type(activity, value);
    case TD_H_MAX_FORWARDS:
        return td_slice_to_number(value, 255, &hops) ||
               td_activity_refuse(activity, "Max-Forwards must be a number from 0 to 255");
    default:
        return true;
    }
}

static bool is_party(enum td_header_id id)
{
    return id == TD_H_FROM || id == TD_H_TO;
}

static bool is_single(enum td_header_id id)
{
    return is_party(id) || id == TD_H_CONTENT_TYPE || id == TD_H_MAX_FORWARDS;
}

bool td_view_check_header(td_activity *activity, enum td_method method, unsigned status, const struct td_field *field)
{
    enum td_header_id id = td_header_id_parse(field->name);
    if (is_party(id))
        return td_activity_refuse(activity, "the message has a %s already, and cannot have two",
                                  td_header_id_name(id).data);
    if (id == TD_H_CONTENT_TYPE)
        return td_activity_refuse(activity, "give Content-Type with the body, as content_type");
    return check_owner(activity, method, status, id) && check_value(activity, method, field);
}

/* The tag is half of what identifies the dialog, so it stays whatever the app writes around it. */
static bool set_party(td_message *message, enum td_header_id id, td_slice value)
{
    struct td_name_addr address;
    if (!check_address(message->activity, value, &address))
        return false;
    td_slice tag = id == TD_H_FROM ? message->packet->from_tag : message->packet->to_tag;
    char space[256];
    struct td_buffer line = TD_BUFFER_ON(space);
    td_buffer_add(&line, address.params.data ? td_trim_between(value.data, address.params.data) : value);
    for (td_slice rest = address.params, name, given; td_param_next(&rest, &name, &given);) {
        if (!td_slice_equal_fold(name, TD_S("tag"))) {
            td_buffer_add_byte(&line, ';');
            td_buffer_add(&line, td_trim_between(name.data, rest.data));
        } else if (tag.length == 0 || !td_slice_equal(given, tag)) {
            td_buffer_free(&line);
            return td_activity_refuse(message->activity, "the tag of %s belongs to the container",
                                      td_header_id_name(id).data);
        }
    }
    td_buffer_add(&line, tag.length > 0 ? TD_S(";tag=") : TD_S(""));
    td_buffer_add(&line, tag);

    struct td_edits edits;
    td_edits_init(&edits, message->packet);
    td_edits_set(&edits, id, td_buffer_slice(&line));
    edits.text.failed |= line.failed;
    td_buffer_free(&line);
    return td_view_apply(message, &edits);
}

static bool check_change(td_message *message, td_slice name, const td_slice *values, size_t count)
{
    const struct td_packet *packet = message->packet;
    if (!td_view_may_change(message) || !td_text_check_field(message->activity, &(td_field){.name = name}) ||
        !check_owner(message->activity, packet->method, packet->status, td_header_id_parse(name)))
        return false;
    for (size_t i = 0; i < count; i++)
        if (!check_value(message->activity, packet->method, &(td_field){name, values[i]}))
            return false;
    return true;
}

bool td_message_set_headers(td_message *message, td_slice name, const td_slice *values, size_t count)
{
    if (!check_change(message, name, values, count))
        return false;
    enum td_header_id id = td_header_id_parse(name);
    if (count > 1 && is_single(id))
        return td_activity_refuse(message->activity, "a message cannot have more than one %s",
                                  td_header_id_name(id).data);
    if (count == 0 && (is_party(id) || (id == TD_H_CONTENT_TYPE && message->packet->body.length > 0)))
        return td_activity_refuse(message->activity, "the message cannot do without its %s",
                                  td_header_id_name(id).data);
    if (is_party(id))
        return set_party(message, id, td_slice_trim(values[0]));

    const struct td_packet *packet = message->packet;
    const struct td_header *header = td_packet_find(packet, name, NULL);
    if (!header && count == 0)
        return true;
    struct td_edits edits;
    td_edits_init(&edits, packet);
    for (; header; header = td_packet_find(packet, name, header))
        td_edits_remove_line(&edits, header);
    for (size_t i = 0; i < count && i <= TD_PACKET_HEADER_LIMIT; i++)
        td_edits_append(&edits, td_header_long_name(name), td_slice_trim(values[i]));
    return td_view_apply(message, &edits);
}

bool td_message_set_header(td_message *message, td_slice name, td_slice value)
{
    return td_message_set_headers(message, name, &value, 1);
}

bool td_message_remove_header(td_message *message, td_slice name)
{
    return td_message_set_headers(message, name, NULL, 0);
}

bool td_message_add_header(td_message *message, td_slice name, td_slice value)
{
    if (!check_change(message, name, &value, 1))
        return false;
    enum td_header_id id = td_header_id_parse(name);
    if (is_single(id) && message->packet->first[id])
        return td_activity_refuse(message->activity, "the message has a %s already; set it instead",
                                  td_header_id_name(id).data);
    struct td_edits edits;
    td_edits_init(&edits, message->packet);
    td_edits_append(&edits, td_header_long_name(name), td_slice_trim(value));
    return td_view_apply(message, &edits);
}

bool td_message_set_body(td_message *message, td_slice content_type, td_slice body)
{
    if (!td_view_may_change(message) ||
        (content_type.length > 0 && !td_text_check_content_type(message->activity, content_type)))
        return false;
    if (content_type.length == 0)
        content_type = td_packet_value(message->packet, TD_H_CONTENT_TYPE);
    if (body.length > 0 && content_type.length == 0)
        return td_activity_refuse(message->activity, "a body needs a content type");
    struct td_edits edits;
    td_edits_init(&edits, message->packet);
    td_edits_set_body(&edits, body.length > 0 ? content_type : (td_slice){0}, body);
    return td_view_apply(message, &edits);
}

bool td_message_set_reason(td_message *response, td_slice reason)
{
    const struct td_packet *packet = response->packet;
    if (!packet->status)
        return td_activity_refuse(response->activity, "a request has no reason phrase");
    if (!td_view_may_change(response))
        return false;
    if (!td_is_line(reason))
        return td_activity_refuse(response->activity, "a reason phrase must not hold CR, LF or NUL");
    struct td_edits edits;
    td_edits_init(&edits, packet);
    /* Some senders leave out the space before an empty phrase. */
    if (packet->reason.data[-1] != ' ')
        td_edits_replace(&edits, packet->reason, TD_S(" "));
    td_edits_replace(&edits, packet->reason, reason);
    return td_view_apply(response, &edits);
}

bool td_message_push_route(td_message *request, td_slice route)
{
    if (request->packet->status || request->packet->to_tag.data)
        return td_activity_refuse(request->activity, "only a request outside a dialog can be given a route");
    if (!td_view_may_change(request))
        return false;
    struct td_name_addr address;
    struct td_uri uri;
    /* The parameters of a bare URI, such as lr, are meant for the URI and not for the header. */
    bool is_bare = td_uri_parse(route, &uri);
    if (!td_is_line(route) ||
        !(is_bare || (td_name_addr_parse(route, &address) && memchr(route.data, '<', route.length) &&
                      td_uri_parse(address.uri, &uri))) ||
        (uri.scheme != TD_SIP && uri.scheme != TD_SIPS))
        return td_activity_refuse(request->activity, "\"%.*s\" is not a route such as <sip:proxy.example.com;lr>",
                                  TD_EXCERPT(route));

    char space[256];
    struct td_buffer value = TD_BUFFER_ON(space);
    td_buffer_add(&value, is_bare ? TD_S("<") : TD_S(""));
    td_buffer_add(&value, route);
    td_buffer_add(&value, is_bare ? TD_S(">") : TD_S(""));
    struct td_edits edits;
    td_edits_init(&edits, request->packet);
    td_edits_push(&edits, TD_H_ROUTE, td_buffer_slice(&value));
    edits.text.failed |= value.failed;
    td_buffer_free(&value);
    return td_view_apply(request, &edits);
}
