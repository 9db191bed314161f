/* What a REGISTER does to the bindings of its address, and the reply that tells of it. */
#include "service/registrar.h"

#include "message/date.h"

/* Seconds between a client's keep-alives (RFC 5626 §4.4.1): under the time for which a NAT keeps its mapping. */
#define UDP_FLOW_TIMER "25"
#define CONNECTION_FLOW_TIMER "120"

/* Removes the old bindings that the request speaks of; a refresh inherits the number. False if the request is older
 * than one of them (§10.3, steps 6 and 7). */
static bool remove_superseded(struct td_registration *registration, struct td_bindings *bindings)
{
    const struct td_packet *request = registration->request;
    for (unsigned i = bindings->count; i-- > 0;) {
        const struct td_binding *old = bindings->binding[i];
        bool is_superseded = registration->removes_all;
        for (unsigned j = 0; j < registration->asked.count && !is_superseded; j++) {
            is_superseded = td_binding_is_same_contact(old, registration->asked.binding[j]);
            if (is_superseded)
                registration->asked.binding[j]->number = old->number;
        }
        if (!is_superseded)
            continue;
        if (request->cseq <= old->cseq && td_slice_equal(request->call_id, td_binding_text(old, TD_BINDING_CALL_ID)))
            return td_registration_refuse(registration, 400, "CSeq Is Out Of Order");
        td_bindings_remove(bindings, i);
    }
    return true;
}

static bool has_number(const struct td_bindings *bindings, uint32_t number)
{
    for (unsigned i = 0; i < bindings->count; i++)
        if (bindings->binding[i]->number == number)
            return true;
    return false;
}

static bool add_asked(struct td_registration *registration, struct td_bindings *bindings, unsigned limit)
{
    for (unsigned i = registration->asked.count; i-- > 0;) {
        struct td_binding *binding = registration->asked.binding[i];
        if (binding->expires <= registration->change.now)
            continue;
        if (bindings->count >= limit)
            return td_registration_refuse(registration, 403, "Too Many Contacts");
        while (has_number(bindings, binding->number))
            binding->number++;
        td_bindings_insert(bindings, binding);
    }
    return true;
}

/* Works on a copy, so that a refusal changes nothing. */
void td_registration_apply(struct td_location_change *change, struct td_bindings *bindings)
{
    struct td_registration *registration = TD_OWNER(change, struct td_registration, change);
    struct td_bindings *result = &registration->bindings;

    /* An address that is over a lowered limit can still refresh what it has. */
    unsigned limit = bindings->count > registration->max_contacts ? bindings->count : registration->max_contacts;
    td_bindings_clear(result);
    td_bindings_copy(result, bindings);
    if (!remove_superseded(registration, result) || !add_asked(registration, result, limit))
        return;
    td_bindings_clear(bindings);
    td_bindings_copy(bindings, result);
}

static void print_contact(const struct td_binding *binding, uint64_t now, struct td_buffer *text)
{
    td_buffer_add_byte(text, '<');
    td_buffer_add(text, td_binding_text(binding, TD_BINDING_CONTACT));
    td_buffer_add_byte(text, '>');
    td_buffer_add(text, td_binding_text(binding, TD_BINDING_PARAMS));
    td_buffer_add(text, TD_S(";expires="));
    td_buffer_add_number(text, td_binding_remaining(binding, now));
}

/* §10.3, step 8. */
static size_t list_bindings(const struct td_registration *registration, td_field *fields, struct td_buffer *text)
{
    /* The text may move as it grows, so the values get their lengths first and their places last. */
    size_t count = 0;
    for (; count < registration->bindings.count; count++) {
        size_t start = text->length;
        print_contact(registration->bindings.binding[count], registration->change.now, text);
        fields[count] = (td_field){TD_S("Contact"), {.length = text->length - start}};
    }
    td_date_print(registration->change.now / 1000, text);
    fields[count++] = (td_field){TD_S("Date"), {.length = TD_DATE_LENGTH}};
    if (text->failed)
        return 0;
    const char *value = text->data;
    for (size_t i = 0; i < count; value += fields[i++].value.length)
        fields[i].value.data = value;
    return count;
}

size_t td_registration_fields(const struct td_registration *registration, td_field fields[TD_REGISTRATION_FIELD_LIMIT],
                              struct td_buffer *text)
{
    if (registration->status == 423) {
        td_buffer_add_number(text, registration->min_expires);
        fields[0] = (td_field){TD_S("Min-Expires"), td_buffer_slice(text)};
        return 1;
    }
    if (registration->status == 503) {
        fields[0] = (td_field){TD_S("Retry-After"), TD_S("5")};
        return 1;
    }
    if (registration->status != 200)
        return 0;
    size_t count = list_bindings(registration, fields, text);
    if (registration->path.length)
        fields[count++] = (td_field){TD_S("Path"), td_buffer_slice(&registration->path)};
    if (registration->is_outbound)
        fields[count++] = (td_field){TD_S("Require"), TD_S("outbound")};

    /* Behind an edge proxy it is that which gets the keep-alives, and may ask for them. */
    bool is_udp = registration->request->flow.transport == TD_UDP;
    if (registration->is_outbound && !registration->path.length)
        fields[count++] = (td_field){TD_S("Flow-Timer"), is_udp ? TD_S(UDP_FLOW_TIMER) : TD_S(CONNECTION_FLOW_TIMER)};
    return count;
}
