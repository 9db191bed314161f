/* Reading a REGISTER. */
#include "service/registrar.h"

/* What holds for all the contacts of a request. */
struct reading {
    struct td_registration *registration;
    const struct td_registrar_options *options;
    uint32_t expires;
    bool is_direct;       /* it came from the client itself, and has no Path */
    bool allows_outbound; /* whoever has the client's flow can use it again */
    td_slice user_agent;
};

bool td_registration_refuse(struct td_registration *registration, unsigned status, const char *reason)
{
    registration->status = status;
    registration->reason = reason;
    return false;
}

static bool is_other_address(td_slice host, const struct td_address *source)
{
    struct td_address address;
    return td_address_parse(host, 0, &address) && !td_address_same_host(&address, source);
}

/* A Contact that differs from the source only in its port is no sign of NAT: a client may listen on another socket.
 * Neither is the port of one that does not ask for rport, since it gets our replies at its Via's. */
static bool is_behind_nat(const struct reading *reading, const struct td_uri *contact)
{
    const struct td_packet *request = reading->registration->request;
    const struct td_address *source = &request->flow.remote;
    uint16_t via_port = request->via.port ? request->via.port : 5060;
    if (is_other_address(request->via.host, source) || (request->via.wants_rport && via_port != source->port) ||
        td_slice_ends_with_fold(contact->host, TD_S(".invalid")))
        return true;

    /* A trusted peer may register contacts on behalf of other hosts. */
    return is_other_address(contact->host, source) && !td_settings_trusts(reading->options->settings, source);
}

/* "0.5" is 500 (§20.10). */
static bool parse_q(td_slice text, uint16_t *q)
{
    uint64_t whole = 1, fraction = 0;
    if (text.data && (!td_slice_to_number(td_slice_cut(&text, '.'), 1, &whole) || text.length > 3 ||
                      (text.length && !td_slice_to_number(text, 999, &fraction))))
        return false;
    for (size_t i = text.length; i < 3; i++)
        fraction *= 10;
    *q = (uint16_t)(whole * TD_HIGHEST_Q + fraction);
    return *q <= TD_HIGHEST_Q;
}

/* A malformed value counts as none, and one past 32 bits as the largest (§10.2.1, §20.19). */
static uint32_t parse_expires(td_slice text, uint32_t otherwise)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] < '0' || text.data[i] > '9')
            return otherwise;
    uint64_t seconds;
    return !text.length ? otherwise : td_slice_to_number(text, UINT32_MAX, &seconds) ? (uint32_t)seconds : UINT32_MAX;
}

/* A Contact value, taken apart. */
struct contact {
    struct td_uri uri;
    td_slice params;
    uint32_t expires, reg_id;
    uint16_t q;
};

/* RFC 5626 §6: a reg-id that cannot be honoured is ignored, unless the client depends on it. */
static bool read_reg_id(const struct reading *reading, struct contact *contact)
{
    struct td_registration *registration = reading->registration;
    td_slice text = td_param(contact->params, TD_S("reg-id"));
    if (!text.data || !td_param(contact->params, TD_S("+sip.instance")).length)
        return true;
    uint64_t reg_id;
    if (!td_slice_to_number(text, INT32_MAX, &reg_id) || reg_id == 0)
        return td_registration_refuse(registration, 400, "Bad reg-id");
    bool is_supported = td_packet_lists(registration->request, TD_H_SUPPORTED, TD_S("outbound"));
    if (!reading->allows_outbound)
        return !is_supported || td_registration_refuse(registration, 439, "First Hop Lacks Outbound Support");
    contact->reg_id = (uint32_t)reg_id;
    registration->is_outbound |= is_supported;
    return true;
}

static bool parse_contact(const struct reading *reading, td_slice value, struct contact *contact)
{
    struct td_registration *registration = reading->registration;
    struct td_name_addr address;
    if (value.length > TD_CONTACT_LENGTH_LIMIT)
        return td_registration_refuse(registration, 400, "Contact Is Too Long");
    if (!td_name_addr_parse(value, &address) || !td_uri_parse(address.uri, &contact->uri))
        return td_registration_refuse(registration, 400, "Bad Contact");
    contact->params = address.params;
    if (!parse_q(td_param(address.params, TD_S("q")), &contact->q))
        return td_registration_refuse(registration, 400, "Bad q Value");
    contact->expires = parse_expires(td_param(address.params, TD_S("expires")), reading->expires);
    if (contact->expires && contact->expires < reading->options->min_expires)
        return td_registration_refuse(registration, 423, NULL);
    if (contact->expires > reading->options->max_expires)
        contact->expires = reading->options->max_expires;
    return read_reg_id(reading, contact);
}

static void print_kept_params(const struct contact *contact, struct td_buffer *out)
{
    for (td_slice rest = contact->params, name, value; td_param_next(&rest, &name, &value);) {
        if (td_slice_equal_fold(name, TD_S("expires")) ||
            (!contact->reg_id && td_slice_equal_fold(name, TD_S("reg-id"))))
            continue;
        td_buffer_add_byte(out, ';');
        td_buffer_add(out, name);
        if (value.length) {
            td_buffer_add_byte(out, '=');
            td_unfold(value, out);
        }
    }
}

static struct td_binding *create_binding(const struct reading *reading, const struct contact *contact)
{
    struct td_registration *registration = reading->registration;
    const struct td_packet *request = registration->request;
    char space[TD_CONTACT_LENGTH_LIMIT];
    struct td_buffer params = TD_BUFFER_ON(space); /* which are no longer than they came */
    print_kept_params(contact, &params);
    if (!td_is_line(td_buffer_slice(&params))) {
        td_registration_refuse(registration, 400, "Bad Contact");
        return NULL;
    }
    struct td_binding *binding =
        td_binding_create((td_slice[]){contact->uri.text, td_buffer_slice(&params),
                                       td_buffer_slice(&registration->path), request->call_id, reading->user_agent});
    if (!binding) {
        td_registration_refuse(registration, 500, NULL);
        return NULL;
    }
    binding->number = reading->options->random;
    binding->cseq = request->cseq;
    binding->reg_id = contact->reg_id;
    binding->q = contact->q;
    binding->expires = reading->options->now + 1000 * (uint64_t)contact->expires;
    binding->source = request->flow;
    binding->uses_flow =
        reading->is_direct && (contact->uri.scheme == TD_SIP || contact->uri.scheme == TD_SIPS) &&
        (request->flow.transport != TD_UDP || contact->reg_id || is_behind_nat(reading, &contact->uri));
    return binding;
}

/* Of a contact that is given twice, the later counts. */
static bool read_contact(const struct reading *reading, td_slice value)
{
    struct td_bindings *asked = &reading->registration->asked;
    struct contact contact = {0};
    struct td_binding *binding = parse_contact(reading, value, &contact) ? create_binding(reading, &contact) : NULL;
    if (!binding)
        return false;
    for (unsigned i = asked->count; i-- > 0;)
        if (td_binding_is_same_contact(asked->binding[i], binding))
            td_bindings_remove(asked, i);
    td_bindings_append(asked, binding);
    td_binding_release(binding);
    return true;
}

static bool read_contacts(const struct reading *reading)
{
    struct td_registration *registration = reading->registration;
    unsigned count = 0;
    for (struct td_values contacts = td_packet_values(registration->request, TD_H_CONTACT);
         td_values_next(&contacts);) {
        if (++count > TD_BINDINGS_PER_ADDRESS_LIMIT)
            return td_registration_refuse(registration, 403, "Too Many Contacts");
        if (td_slice_equal(contacts.value, TD_S("*")))
            registration->removes_all = true;
        else if (!read_contact(reading, contacts.value))
            return false;
    }
    if (registration->removes_all && (count > 1 || reading->expires != 0))
        return td_registration_refuse(registration, 400, "Contact * Must Stand Alone With Expires 0");

    unsigned lasting = 0, outbound = 0;
    for (unsigned i = 0; i < registration->asked.count; i++) {
        const struct td_binding *binding = registration->asked.binding[i];
        lasting += binding->expires > reading->options->now;
        outbound += binding->expires > reading->options->now && binding->reg_id;
    }
    return !outbound || lasting == 1 ||
           td_registration_refuse(registration, 400, "A Contact With reg-id Must Stand Alone");
}

static bool read_path(struct reading *reading)
{
    struct td_registration *registration = reading->registration;
    const struct td_packet *request = registration->request;
    struct td_buffer *path = &registration->path;
    for (struct td_values hops = td_packet_values(request, TD_H_PATH); td_values_next(&hops);) {
        struct td_uri uri;
        if (!td_uri_of_address(hops.value, &uri) || !uri.host.length)
            return td_registration_refuse(registration, 400, "Bad Path");

        /* Each proxy adds its own on top, so the last is the one that has the client's flow. */
        reading->allows_outbound = td_param(uri.params, TD_S("ob")).data != NULL;
        if (path->length)
            td_buffer_add(path, TD_S(", "));
        td_unfold(hops.value, path);
    }
    if (path->failed)
        return td_registration_refuse(registration, 500, NULL);
    if (path->length > TD_PATH_LENGTH_LIMIT || !td_is_line(td_buffer_slice(path)))
        return td_registration_refuse(registration, 400, "Bad Path");

    struct td_values vias = td_packet_values(request, TD_H_VIA);
    unsigned hop_count = 0;
    while (hop_count < 2 && td_values_next(&vias))
        hop_count++;
    reading->is_direct = td_flow_is_wire(&request->flow) && hop_count == 1 && !path->length;
    reading->allows_outbound |= reading->is_direct;
    return true;
}

/* §10.3, steps 1, 4 and 5. */
static bool read_address(struct td_registration *registration, const struct td_registrar_options *options)
{
    const struct td_packet *request = registration->request;
    const struct td_settings *settings = options->settings;
    struct td_uri to;
    if (!td_packet_address(request, TD_H_TO, NULL, &to) || (to.scheme != TD_SIP && to.scheme != TD_SIPS))
        return td_registration_refuse(registration, 400, "To Is Not A SIP URI");
    if (settings->domain_count && !(td_settings_is_ours(settings, &request->uri) && td_settings_is_ours(settings, &to)))
        return td_registration_refuse(registration, 404, "Domain Is Not Served Here");
    td_uri_print_aor(&to, &registration->address);
    registration->change.address = td_buffer_slice(&registration->address);
    if (registration->address.failed)
        return td_registration_refuse(registration, 500, NULL);
    if (registration->address.length > TD_ADDRESS_LENGTH_LIMIT)
        return td_registration_refuse(registration, 400, "Address Is Too Long");
    if (request->call_id.length > TD_CALL_ID_LENGTH_LIMIT)
        return td_registration_refuse(registration, 400, "Call-ID Is Too Long");
    if (options->user.data && !td_slice_equal(options->user, registration->change.address))
        return td_registration_refuse(registration, 403, "To Is Not The Authenticated User");
    return true;
}

bool td_registration_read(struct td_registration *registration, struct td_packet *request,
                          const struct td_registrar_options *options)
{
    registration->request = td_packet_retain(request);
    registration->change.now = options->now;
    registration->change.apply = td_registration_apply;
    registration->status = 200;
    registration->min_expires = options->min_expires;
    registration->max_contacts = options->max_contacts;
    registration->address = TD_BUFFER_ON(registration->address_space);

    const struct td_header *agent = td_packet_find(request, TD_S("User-Agent"), NULL);
    struct reading reading = {
        .registration = registration,
        .options = options,
        .expires = parse_expires(td_packet_value(request, TD_H_EXPIRES), options->default_expires),
        .user_agent = agent ? td_header_value(request, agent) : (td_slice){0},
    };
    if (reading.user_agent.length > TD_USER_AGENT_LENGTH_LIMIT)
        reading.user_agent.length = TD_USER_AGENT_LENGTH_LIMIT;
    return read_address(registration, options) && read_path(&reading) && read_contacts(&reading);
}

void td_registration_clear(struct td_registration *registration)
{
    td_bindings_clear(&registration->asked);
    td_bindings_clear(&registration->bindings);
    td_buffer_free(&registration->address);
    td_buffer_free(&registration->path);
    td_packet_release(registration->request);
}
