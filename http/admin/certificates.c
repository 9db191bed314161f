/* The routes of certificates. A key goes in, and never comes out. */
#include "http/admin/forms.h"

#include "service/certificate_store.h"

static struct td_certificate_store shelf_of(const struct td_admin *admin)
{
    const struct td_node *node = admin->options.node;
    return (struct td_certificate_store){admin->options.certificates, node->store, node->loops->log};
}

static json_t *describe_party(const X509_NAME *name)
{
    BIO *text = BIO_new(BIO_s_mem());
    json_t *json = NULL;
    if (text && X509_NAME_print_ex(text, name, 0, XN_FLAG_RFC2253 & ~ASN1_STRFLGS_ESC_MSB) >= 0) {
        char *data;
        long length = BIO_get_mem_data(text, &data);
        json = td_http_json_text((td_slice){data, (size_t)length});
    }
    BIO_free(text);
    return json;
}

static json_t *describe_hosts(const struct td_certificate *certificate)
{
    json_t *list = json_array();
    for (td_slice rest = td_buffer_slice(&certificate->hosts); rest.length;)
        list = td_report_append(list, td_http_json_text(td_slice_cut(&rest, '\0')));
    return list;
}

static json_t *fingerprint_of(const X509 *leaf)
{
    unsigned char digest[SHA256_DIGEST_LENGTH];
    char space[2 * sizeof digest];
    struct td_buffer text = TD_BUFFER_ON(space);
    if (!X509_digest(leaf, EVP_sha256(), digest, NULL))
        return NULL;
    for (size_t i = 0; i < sizeof digest; i++)
        td_buffer_add_hex(&text, digest[i], 2);
    return json_stringn(text.data, text.length);
}

static json_t *time_of(int64_t seconds)
{
    return td_report_time(seconds > 0 ? (uint64_t)seconds * 1000 : 0);
}

static json_t *describe(const struct td_admin *admin, const struct td_certificate *certificate)
{
    static const char *const sources[] = {[TD_CERTIFICATE_GENERATED] = "generated",
                                          [TD_CERTIFICATE_FROM_FILE] = "file",
                                          [TD_CERTIFICATE_FROM_API] = "api"};
    const EVP_PKEY *key = certificate->key;
    return json_pack(
        "{s:s, s:s, s:b, s:o, s:o, s:o, s:o, s:o, s:b, s:o, s:o}", "name", certificate->name, "source",
        sources[certificate->source], "fallback", certificate == td_certificates_fallback(admin->options.certificates),
        "subject", describe_party(X509_get_subject_name(certificate->leaf)), "issuer",
        describe_party(X509_get_issuer_name(certificate->leaf)), "hosts", describe_hosts(certificate), "not_before",
        time_of(certificate->not_before), "not_after", time_of(certificate->not_after), "self_signed",
        certificate->is_self_signed, "key", json_sprintf("%s %d", EVP_PKEY_get0_type_name(key), EVP_PKEY_get_bits(key)),
        "fingerprint", fingerprint_of(certificate->leaf));
}

void td_admin_list_certificates(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    json_t *list = json_array();
    for (const struct td_certificate *each = td_certificates_first(admin->options.certificates); each;
         each = each->next)
        list = td_report_append(list, describe(admin, each));
    td_admin_respond_list(exchange, list);
}

static void respond_with(const struct td_admin *admin, struct td_http_exchange *exchange, unsigned status,
                         const struct td_certificate *certificate)
{
    struct td_buffer pem = {0};
    td_certificate_print(certificate, false, &pem);
    json_t *chain = pem.failed ? NULL : json_pack("{s:s%}", "pem", pem.data, pem.length);
    td_buffer_free(&pem);
    td_http_respond_json(exchange, status, td_report_merge(describe(admin, certificate), chain));
}

void td_admin_get_certificate(void *context, struct td_http_exchange *exchange)
{
    const struct td_admin *admin = context;
    const struct td_certificate *certificate = td_certificates_find(admin->options.certificates, exchange->captures[0]);
    if (certificate)
        respond_with(admin, exchange, 200, certificate);
    else
        td_http_refuse(exchange, 404, "there is no certificate \"%s\"", exchange->captures[0]);
}

static void put(const struct td_admin *admin, struct td_http_exchange *exchange, struct td_pem chain, struct td_pem key)
{
    struct td_certificate_store shelf = shelf_of(admin);
    bool is_dry = false, is_new = !td_certificates_find(shelf.certificates, exchange->captures[0]);
    if (!td_http_query_flag(exchange, "dry_run", &is_dry))
        return;
    struct td_error error;
    struct td_certificate *certificate =
        td_certificate_store_prepare(&shelf, exchange->captures[0], chain, key, &error);
    if (certificate && is_dry) {
        respond_with(admin, exchange, 200, certificate);
        td_certificate_free(certificate);
    } else if (certificate && td_certificate_store_put(&shelf, certificate, &error)) {
        td_log(shelf.log, TD_LOG_INFO, "the certificate \"%s\" is %s", certificate->name, is_new ? "new" : "replaced");
        respond_with(admin, exchange, is_new ? 201 : 200, certificate);
    } else {
        td_http_fail(exchange, 0, &error);
    }
}

static bool has_json(const struct td_http_exchange *exchange)
{
    td_slice type = td_http_declared_type(exchange);
    return type.length ? td_slice_equal_fold(type, TD_S("application/json"))
                       : td_slice_starts_with(td_slice_trim(td_buffer_slice(&exchange->body)), TD_S("{"));
}

void td_admin_put_certificate(void *context, struct td_http_exchange *exchange)
{
    if (!has_json(exchange)) {
        struct td_pem both = {"the body", td_buffer_slice(&exchange->body)};
        put(context, exchange, both, both);
        return;
    }
    struct td_json_file body;
    if (!td_admin_read_object(exchange, (const char *const[]){"certificate", "key", NULL}, &body))
        return;
    struct td_pem chain = {"\"certificate\"", td_json_slice(json_object_get(body.root, "certificate"))};
    struct td_pem key = {"\"key\"", td_json_slice(json_object_get(body.root, "key"))};
    if (chain.bytes.data && key.bytes.data)
        put(context, exchange, chain, key);
    else
        td_http_refuse(exchange, 422, "the body needs \"certificate\" and \"key\", as strings of PEM");
    td_json_free(&body);
}

void td_admin_delete_certificate(void *context, struct td_http_exchange *exchange)
{
    struct td_certificate_store shelf = shelf_of(context);
    struct td_error error;
    if (td_certificate_store_delete(&shelf, exchange->captures[0], &error))
        td_http_respond(exchange, 204, NULL, TD_S(""));
    else
        td_http_fail(exchange, 0, &error);
}
