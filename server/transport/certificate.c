#include "transport/certificate.h"

#include "base/clock.h"
#include "base/text.h"
#include "message/uri.h"

#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

const char *td_tls_take_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason ? reason : "out of memory";
}

void td_buffer_wipe(struct td_buffer *buffer)
{
    if (buffer->data)
        OPENSSL_cleanse(buffer->data, buffer->length);
    td_buffer_free(buffer);
}

/* Decodes into `text`, which the result refers to. */
static BIO *open_pem(struct td_pem pem, struct td_buffer *text, struct td_error *error)
{
    if (!td_text_decode(pem.bytes, text, NULL)) {
        td_fail(error, TD_INVALID, "%s is not a PEM file; convert it with openssl", pem.name);
        return NULL;
    }
    BIO *file = BIO_new_mem_buf(text->length ? text->data : "", (int)text->length);
    if (!file)
        td_fail_memory(error);
    return file;
}

/* An empty password keeps OpenSSL from asking at the terminal. */
#define NO_PASSWORD ((char[]){""})

static bool parse_certificates(BIO *file, const char *name, STACK_OF(X509) * list, struct td_error *error)
{
    ERR_clear_error();
    for (X509 *certificate; (certificate = PEM_read_bio_X509_AUX(file, NULL, NULL, NO_PASSWORD));) {
        if (sk_X509_push(list, certificate) <= 0) {
            X509_free(certificate);
            return td_fail_memory(error);
        }
    }
    if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
        return td_fail(error, TD_INVALID, "certificate %d of %s is damaged: %s", sk_X509_num(list) + 1, name,
                       td_tls_take_reason());
    ERR_clear_error();
    return sk_X509_num(list) > 0 ||
           td_fail(error, TD_INVALID, "%s holds no certificate: expected a line -----BEGIN CERTIFICATE-----", name);
}

STACK_OF(X509) * td_pem_read_certificates(struct td_pem pem, struct td_error *error)
{
    struct td_buffer text = {0};
    STACK_OF(X509) *list = sk_X509_new_null();
    BIO *file = list || td_fail_memory(error) ? open_pem(pem, &text, error) : NULL;
    if (!file || !parse_certificates(file, pem.name, list, error)) {
        sk_X509_pop_free(list, X509_free);
        list = NULL;
    }
    BIO_free(file);
    td_buffer_wipe(&text);
    return list;
}

static EVP_PKEY *read_key(struct td_pem pem, struct td_error *error)
{
    struct td_buffer text = {0};
    BIO *file = open_pem(pem, &text, error);
    EVP_PKEY *key = file ? PEM_read_bio_PrivateKey(file, NULL, NULL, NO_PASSWORD) : NULL;
    if (file && !key)
        td_fail(error, TD_INVALID, "%s holds no private key in PEM form, or one that needs a password", pem.name);
    ERR_clear_error();
    BIO_free(file);
    td_buffer_wipe(&text);
    return key;
}

static td_slice text_of(const ASN1_STRING *string)
{
    return (td_slice){(const char *)ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string)};
}

static void add_host(struct td_certificate *certificate, td_slice host)
{
    if (!host.length || memchr(host.data, '\0', host.length))
        return;
    td_buffer_printf(&certificate->hosts, "%.*s%c", TD_SLICE_ARGS(host), '\0');
}

static void add_alternative(struct td_certificate *certificate, const GENERAL_NAME *name)
{
    struct td_uri uri;
    char address[INET6_ADDRSTRLEN];
    if (name->type == GEN_DNS) {
        add_host(certificate, text_of(name->d.dNSName));
    } else if (name->type == GEN_URI) {
        /* A SIP domain (RFC 5922 §7.1). */
        if (td_uri_parse(text_of(name->d.uniformResourceIdentifier), &uri) && uri.scheme == TD_SIP && !uri.user.length)
            add_host(certificate, uri.host);
    } else if (name->type == GEN_IPADD) {
        td_slice ip = text_of(name->d.iPAddress);
        if (ip.length == 4 || ip.length == 16)
            add_host(certificate,
                     td_slice_of(inet_ntop(ip.length == 4 ? AF_INET : AF_INET6, ip.data, address, sizeof address)));
    }
}

static void list_hosts(struct td_certificate *certificate)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate->leaf, NID_subject_alt_name, NULL, NULL);
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++)
        add_alternative(certificate, sk_GENERAL_NAME_value(names, i));
    const X509_NAME *subject = X509_get_subject_name(certificate->leaf);
    int common_name = names ? -1 : X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (common_name >= 0)
        add_host(certificate, text_of(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, common_name))));
    GENERAL_NAMES_free(names);
}

static int64_t seconds_of(const ASN1_TIME *time)
{
    struct tm parts;
    return ASN1_TIME_to_tm(time, &parts) ? timegm(&parts) : 0;
}

static bool fill(struct td_certificate *certificate, struct td_pem chain, struct td_pem key, struct td_error *error)
{
    certificate->chain = td_pem_read_certificates(chain, error);
    if (!certificate->chain)
        return false;
    certificate->leaf = sk_X509_shift(certificate->chain);
    certificate->key = read_key(key, error);
    if (!certificate->key)
        return false;
    if (X509_check_private_key(certificate->leaf, certificate->key) != 1)
        return td_fail(error, TD_INVALID, "the key in %s does not belong to the first certificate in %s", key.name,
                       chain.name);
    /* This also fills a cache before threads share it. */
    certificate->is_self_signed = X509_get_extension_flags(certificate->leaf) & EXFLAG_SS;
    certificate->not_before = seconds_of(X509_get0_notBefore(certificate->leaf));
    certificate->not_after = seconds_of(X509_get0_notAfter(certificate->leaf));
    list_hosts(certificate);
    return !certificate->hosts.failed || td_fail_memory(error);
}

struct td_certificate *td_certificate_read(struct td_pem chain, struct td_pem key, struct td_error *error)
{
    struct td_certificate *certificate = calloc(1, sizeof *certificate);
    bool is_read = certificate ? fill(certificate, chain, key, error) : td_fail_memory(error);
    ERR_clear_error();
    if (is_read)
        return certificate;
    td_certificate_free(certificate);
    return NULL;
}

void td_certificate_free(struct td_certificate *certificate)
{
    if (!certificate)
        return;
    X509_free(certificate->leaf);
    sk_X509_pop_free(certificate->chain, X509_free);
    EVP_PKEY_free(certificate->key);
    td_buffer_free(&certificate->hosts);
    free(certificate);
}

bool td_certificate_check(const struct td_certificate *certificate, int64_t now, struct td_error *error)
{
    if (now > certificate->not_after)
        return td_fail(error, TD_INVALID, "the certificate expired at %s", td_time_text(certificate->not_after).text);
    if (now < certificate->not_before)
        return td_fail(error, TD_INVALID, "the certificate is not valid before %s",
                       td_time_text(certificate->not_before).text);
    /* Further up, a chain may offer clients several paths (RFC 8446 §4.4.2). */
    X509 *issuer = sk_X509_value(certificate->chain, 0);
    bool is_chained = !issuer || X509_check_issued(issuer, certificate->leaf) == X509_V_OK;
    ERR_clear_error();
    return is_chained || td_fail(error, TD_INVALID, "the second certificate of the chain has not issued the first");
}

enum td_host_match td_certificate_match(const struct td_certificate *certificate, td_slice host)
{
    td_slice domain = host;
    td_slice_cut(&domain, '.');
    enum td_host_match match = TD_MATCHES_NOT;
    for (td_slice rest = td_buffer_slice(&certificate->hosts); rest.length;) {
        td_slice own = td_slice_cut(&rest, '\0');
        if (td_slice_equal_fold(own, host))
            return TD_MATCHES_EXACTLY;
        if (td_slice_equal(td_slice_cut(&own, '.'), TD_S("*")) && own.length && td_slice_equal_fold(own, domain))
            match = TD_MATCHES_BY_WILDCARD;
    }
    return match;
}

void td_certificate_print(const struct td_certificate *certificate, bool with_key, struct td_buffer *out)
{
    BIO *text = BIO_new(BIO_s_secmem());
    bool is_written = text && PEM_write_bio_X509(text, certificate->leaf);
    for (int i = 0; is_written && i < sk_X509_num(certificate->chain); i++)
        is_written = PEM_write_bio_X509(text, sk_X509_value(certificate->chain, i));
    if (is_written && (!with_key || PEM_write_bio_PrivateKey(text, certificate->key, NULL, NULL, 0, NULL, NULL))) {
        char *data;
        long length = BIO_get_mem_data(text, &data);
        td_buffer_add(out, (td_slice){data, (size_t)length});
    } else {
        out->failed = true;
    }
    BIO_free(text);
}
