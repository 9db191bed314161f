#include "transport/tls_peer.h"

#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

static td_slice text_of(const ASN1_STRING *string)
{
    return (td_slice){(const char *)ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string)};
}

/* The host of a "sip:" URI without a user; absent for any other name. */
static td_slice sip_domain_of(const GENERAL_NAME *name)
{
    struct td_uri uri;
    if (name->type != GEN_URI || !td_uri_parse(text_of(name->d.uniformResourceIdentifier), &uri) ||
        uri.scheme != TD_SIP || uri.user.length)
        return (td_slice){0};
    return uri.host;
}

/* DNS names count only where there is no SIP URI, and a wildcard never matches (RFC 5922 §7.1, §7.2). */
static bool alternatives_name(const GENERAL_NAMES *names, td_slice domain)
{
    bool has_sip_uri = false;
    bool has_dns_name = false;
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);
        td_slice host = sip_domain_of(name);
        if (host.length && td_host_equal(host, domain))
            return true;
        has_sip_uri = has_sip_uri || host.length;
        has_dns_name = has_dns_name || (name->type == GEN_DNS && td_slice_equal_fold(text_of(name->d.dNSName), domain));
    }
    return has_dns_name && !has_sip_uri;
}

bool td_certificate_names(X509 *certificate, td_slice name)
{
    struct td_address address;
    if (!certificate || !name.length)
        return false;
    if (td_address_parse(name, 0, &address) &&
        X509_check_ip(certificate, address.ip, address.version == 6 ? 16 : 4, 0) == 1)
        return true;
    if (X509_get_ext_by_NID(certificate, NID_subject_alt_name, -1) < 0)
        return X509_check_host(certificate, name.data, name.length, X509_CHECK_FLAG_NO_WILDCARDS, NULL) == 1 &&
               name.data[0] != '.'; /* which OpenSSL takes for "any subdomain" */

    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    bool is_named = names && alternatives_name(names, name);
    GENERAL_NAMES_free(names);
    return is_named;
}

static td_slice place(char **space, td_slice text)
{
    if (!text.length)
        return (td_slice){0};
    td_slice copy = {memcpy(*space, text.data, text.length), text.length};
    *space += text.length;
    return copy;
}

static struct td_peer *assemble(td_slice certificate, td_slice subject, td_slice handshake)
{
    struct td_peer *peer = malloc(sizeof *peer + certificate.length + subject.length + handshake.length);
    if (!peer)
        return NULL;
    char *space = (char *)(peer + 1);
    td_ref_init(&peer->ref);
    peer->certificate = place(&space, certificate);
    peer->certificate_subject = place(&space, subject);
    peer->handshake = place(&space, handshake);
    return peer;
}

static struct td_peer *assemble_with(X509 *certificate, td_slice handshake)
{
    struct td_peer *peer = NULL;
    BIO *text = BIO_new(BIO_s_mem());
    if (text && PEM_write_bio_X509(text, certificate)) {
        size_t pem_length = BIO_ctrl_pending(text);
        if (X509_NAME_print_ex(text, X509_get_subject_name(certificate), 0, XN_FLAG_RFC2253) >= 0) {
            char *data;
            size_t length = (size_t)BIO_get_mem_data(text, &data);
            peer =
                assemble((td_slice){data, pem_length}, (td_slice){data + pem_length, length - pem_length}, handshake);
        }
    }
    BIO_free(text);
    return peer;
}

bool td_peer_create(SSL *tls, td_slice handshake, struct td_peer **peer)
{
    X509 *certificate = tls && SSL_get_verify_result(tls) == X509_V_OK ? SSL_get0_peer_certificate(tls) : NULL;
    *peer = NULL;
    if (!certificate && !handshake.length)
        return true;
    *peer = certificate ? assemble_with(certificate, handshake) : assemble((td_slice){0}, (td_slice){0}, handshake);
    return *peer != NULL;
}
