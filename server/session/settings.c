#include "session/settings.h"

static bool listens_on(const struct td_listeners *listeners, uint16_t port)
{
    for (unsigned i = 0; i < listeners->count; i++)
        if (listeners->listener[i].port == port || listeners->listener[i].address.port == port)
            return true;
    return false;
}

bool td_settings_is_ours(const struct td_settings *settings, const struct td_uri *uri)
{
    if (uri->scheme != TD_SIP && uri->scheme != TD_SIPS)
        return false;
    for (unsigned i = 0; i < settings->domain_count; i++) {
        if (!td_host_equal(uri->host, td_slice_of(settings->domains[i])))
            continue;
        /* A domain that is an IP address may share it with phones, which only the port tells from us. */
        struct td_address address;
        if (!uri->port || !td_address_parse(uri->host, 0, &address) || listens_on(settings->listeners, uri->port))
            return true;
    }
    return td_listeners_include(settings->listeners, uri->host, uri->port);
}

bool td_settings_trusts(const struct td_settings *settings, const struct td_address *peer)
{
    for (unsigned i = 0; i < settings->trusted_count; i++)
        if (td_subnet_contains(&settings->trusted[i], peer))
            return true;
    return false;
}
