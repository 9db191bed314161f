#include "session/settings.h"

#include "message/packet.h"
#include "message/syntax.h"

static bool listens_on(const struct td_listeners *listeners, enum td_transport transport, uint16_t port)
{
    for (unsigned i = 0; i < listeners->count; i++) {
        const struct td_listener *listener = &listeners->listener[i];
        if (td_listener_shares_ports_with(listener, transport) &&
            (listener->port == port || listener->address.port == port))
            return true;
    }
    return false;
}

static enum td_transport transport_of(const struct td_uri *uri, enum td_transport unnamed)
{
    td_slice name = td_param(uri->params, TD_S("transport"));
    return uri->scheme == TD_SIPS ? TD_TLS : name.length ? td_transport_parse(name) : unnamed;
}

static bool is_ours(const struct td_settings *settings, const struct td_uri *uri, enum td_transport unnamed)
{
    if (uri->scheme != TD_SIP && uri->scheme != TD_SIPS)
        return false;
    for (unsigned i = 0; i < settings->domain_count; i++) {
        if (!td_host_equal(uri->host, td_slice_of(settings->domains[i])))
            continue;
        /* A domain that is an IP address may share it with phones, which only the port tells from us. */
        struct td_address address;
        if (!uri->port || !td_address_parse(uri->host, 0, &address) ||
            listens_on(settings->listeners, transport_of(uri, unnamed), uri->port))
            return true;
    }
    return td_listeners_include(settings->listeners, transport_of(uri, unnamed), uri->host, uri->port);
}

bool td_settings_is_ours(const struct td_settings *settings, const struct td_uri *uri)
{
    return is_ours(settings, uri, TD_NO_TRANSPORT);
}

bool td_settings_is_destination(const struct td_settings *settings, const struct td_packet *request)
{
    return is_ours(settings, &request->uri, request->flow.transport == TD_UDP ? TD_UDP : TD_NO_TRANSPORT);
}

bool td_settings_trusts(const struct td_settings *settings, const struct td_address *peer)
{
    for (unsigned i = 0; i < settings->trusted_count; i++)
        if (td_subnet_contains(&settings->trusted[i], peer))
            return true;
    return false;
}
