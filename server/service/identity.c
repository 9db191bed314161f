/* The steps of RFC 4474 §6. */
#include "service/identity.h"

#include "message/date.h"
#include "service/signers.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

enum {
    DATE_TOLERANCE = 3600,       /* seconds (§13.1) */
    SIGNATURE_TEXT_LIMIT = 1400, /* base 64 characters: a key of 8,192 bits */
};

static const struct td_identity_verdict missing = {428, "Use Identity Header"}, unknown = {436, "Bad Identity-Info"},
                                        untrusted = {437, "Unsupported Certificate"},
                                        invalid = {438, "Invalid Identity Header"}, stale = {403, "Stale Date"};

/* Of "https://host:port/path/name?query". False if it has no such form. */
static bool split_url(td_slice url, td_slice *host, td_slice *name)
{
    td_slice_cut(&url, ':');
    if (!td_slice_starts_with(url, TD_S("//")))
        return false;
    url = (td_slice){url.data + 2, url.length - 2};
    td_slice path = td_slice_cut(&url, '?'), authority = td_slice_cut(&path, '/');
    *host = td_slice_cut(&authority, ':');
    do
        *name = td_slice_cut(&path, '/');
    while (path.length);
    return true;
}

static const struct td_signer *find_signer(const struct td_identity *identity, const struct td_packet *request)
{
    td_slice info = td_packet_value(request, TD_H_IDENTITY_INFO), host, name;
    if (!identity || !td_slice_starts_with(info, TD_S("<")))
        return NULL;
    td_slice params = {info.data + 1, info.length - 1}, url = td_slice_cut(&params, '>');
    td_slice algorithm = td_param(td_slice_trim(params), TD_S("alg"));
    if (!split_url(url, &host, &name) || (algorithm.data && !td_slice_equal_fold(algorithm, TD_S("rsa-sha1"))))
        return NULL;
    const struct td_signer *of_host = NULL;
    for (const struct td_signer *signer = identity->signers; signer < identity->signers + identity->signer_count;
         signer++) {
        if (!td_slice_equal_fold(td_slice_of(signer->host), host))
            continue;
        if (!signer->name)
            of_host = signer;
        else if (td_slice_equal(td_slice_of(signer->name), name))
            return signer;
    }
    return of_host;
}

static bool is_trusted(const struct td_identity *identity, const struct td_signer *signer, uint64_t seconds)
{
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    bool is_ready =
        check && X509_STORE_CTX_init(check, identity->authorities, sk_X509_value(signer->chain, 0), signer->chain);
    if (is_ready) {
        X509_STORE_CTX_set_time(check, 0, (time_t)seconds);
        X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(check), 1);
    }
    bool is_valid = is_ready && X509_verify_cert(check) == 1;
    X509_STORE_CTX_free(check);
    return is_valid;
}

/* As a DNS name, without wildcards, or as a SIP URI without a user (RFC 5922 §7). */
static bool names_domain(X509 *certificate, td_slice domain)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    unsigned flags = X509_CHECK_FLAG_NO_WILDCARDS | (names ? X509_CHECK_FLAG_NEVER_CHECK_SUBJECT : 0);
    bool is_named = domain.data[0] != '.' && X509_check_host(certificate, domain.data, domain.length, flags, NULL) == 1;
    for (int i = 0; i < sk_GENERAL_NAME_num(names) && !is_named; i++) {
        int type;
        const ASN1_STRING *text = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(names, i), &type);
        struct td_uri uri;
        is_named = type == GEN_URI &&
                   td_uri_parse((td_slice){(const char *)ASN1_STRING_get0_data(text), (size_t)ASN1_STRING_length(text)},
                                &uri) &&
                   uri.scheme == TD_SIP && !uri.user.length && td_host_equal(uri.host, domain);
    }
    GENERAL_NAMES_free(names);
    return is_named;
}

static void add_uri(const struct td_packet *request, enum td_header_id id, struct td_buffer *text)
{
    struct td_uri uri;
    if (td_packet_address(request, id, NULL, &uri))
        td_buffer_add(text, uri.text);
    td_buffer_add_byte(text, '|');
}

/* The digest-string of §9. */
static void print_signed_text(const struct td_packet *request, uint64_t date, struct td_buffer *text)
{
    add_uri(request, TD_H_FROM, text);
    add_uri(request, TD_H_TO, text);
    td_buffer_add(text, request->call_id);
    td_buffer_add_byte(text, '|');
    td_buffer_add_number(text, request->cseq);
    td_buffer_add_byte(text, ' ');
    td_buffer_add(text, request->method_name);
    td_buffer_add_byte(text, '|');
    td_date_print(date, text);
    td_buffer_add_byte(text, '|');
    add_uri(request, TD_H_CONTACT, text);
    td_buffer_add(text, request->body);
}

/* Returns its size, or 0. The value is quoted, and may be folded anywhere. */
static size_t decode_signature(td_slice value, unsigned char signature[SIGNATURE_TEXT_LIMIT])
{
    unsigned char text[SIGNATURE_TEXT_LIMIT];
    int length = 0, padding = 0;
    for (size_t i = 0; i < value.length; i++) {
        if (value.data[i] && strchr("\" \t\r\n", value.data[i]))
            continue;
        if (length == SIGNATURE_TEXT_LIMIT)
            return 0;
        padding += value.data[i] == '=';
        text[length++] = (unsigned char)value.data[i];
    }
    int size = EVP_DecodeBlock(signature, text, length) - padding;
    return size > 0 ? (size_t)size : 0;
}

static bool is_signed(const struct td_packet *request, uint64_t date, EVP_PKEY *key)
{
    unsigned char signature[SIGNATURE_TEXT_LIMIT];
    size_t size = decode_signature(td_packet_value(request, TD_H_IDENTITY), signature);
    struct td_buffer text = {0};
    print_signed_text(request, date, &text);
    EVP_MD_CTX *check = EVP_MD_CTX_new();
    bool holds = size && check && !text.failed && EVP_DigestVerifyInit(check, NULL, EVP_sha1(), NULL, key) == 1 &&
                 EVP_DigestVerify(check, signature, size, (const unsigned char *)text.data, text.length) == 1;
    EVP_MD_CTX_free(check);
    td_buffer_free(&text);
    return holds;
}

static struct td_identity_verdict verify(const struct td_identity *identity, const struct td_packet *request,
                                         uint64_t now)
{
    if (!td_packet_first(request, TD_H_IDENTITY))
        return missing;
    const struct td_signer *signer = find_signer(identity, request);
    if (!signer)
        return unknown;

    X509 *certificate = sk_X509_value(signer->chain, 0);
    EVP_PKEY *key = X509_get0_pubkey(certificate);
    struct td_uri from;
    if (!key || EVP_PKEY_get_base_id(key) != EVP_PKEY_RSA || !is_trusted(identity, signer, now) ||
        !td_packet_address(request, TD_H_FROM, NULL, &from) || !from.host.length ||
        !names_domain(certificate, from.host))
        return untrusted;

    uint64_t date;
    if (!td_date_parse(td_packet_value(request, TD_H_DATE), &date) || !is_signed(request, date, key))
        return invalid;
    if (date + DATE_TOLERANCE < now || date > now + DATE_TOLERANCE)
        return stale;
    bool was_valid = ASN1_TIME_cmp_time_t(X509_get0_notBefore(certificate), (time_t)date) <= 0 &&
                     ASN1_TIME_cmp_time_t(X509_get0_notAfter(certificate), (time_t)date) >= 0;
    return was_valid ? (struct td_identity_verdict){0} : untrusted;
}

struct td_identity_verdict td_identity_verify(const struct td_identity *identity, const struct td_packet *request,
                                              uint64_t now)
{
    struct td_identity_verdict verdict = verify(identity, request, now / 1000);

    /* The thread's TLS connections would take what is left there for their own failure. */
    ERR_clear_error();
    return verdict;
}
