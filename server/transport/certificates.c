/* The contexts of OpenSSL never change. Each handshake asks for the identity of the moment, so a reload is the swap of
 * one pointer, and an old identity goes with the last connection that used it. */
#include "transport/certificates.h"

#include "base/text.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { PEM_FILE_LIMIT = 16 << 20 };

struct identity {
    X509 *certificate;
    STACK_OF(X509) * chain;
    EVP_PKEY *key;
};

struct td_certificates {
    char *certificate_file, *key_file;
    X509_STORE *client_authorities; /* or NULL */
    SSL_CTX *server, *client;
    pthread_mutex_t mutex; /* guards `identity` */
    struct identity identity;
};

/* Takes the oldest of OpenSSL's errors, which is the cause of the others. */
static const char *take_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason ? reason : "out of memory";
}

/* Reads a file into `text`, which the result refers to. */
static BIO *open_pem(const char *path, struct td_buffer *text, struct td_error *error)
{
    struct td_buffer bytes = {0};
    struct td_error cause;
    bool is_read = (td_file_read(path, PEM_FILE_LIMIT, &bytes, &cause) ||
                    td_fail(error, cause.code, "%s: %s", path, cause.message)) &&
                   (td_text_decode(td_buffer_slice(&bytes), text, NULL) ||
                    td_fail(error, TD_INVALID, "%s is not a PEM file; convert it with openssl", path));
    if (bytes.data)
        OPENSSL_cleanse(bytes.data, bytes.length);
    td_buffer_free(&bytes);
    BIO *file = is_read ? BIO_new_mem_buf(text->length ? text->data : "", (int)text->length) : NULL;
    if (is_read && !file)
        td_fail_memory(error);
    return file;
}

static bool parse_certificates(BIO *file, const char *path, STACK_OF(X509) * list, struct td_error *error)
{
    ERR_clear_error();
    for (X509 *certificate; (certificate = PEM_read_bio_X509_AUX(file, NULL, NULL, NULL));) {
        if (sk_X509_push(list, certificate) <= 0) {
            X509_free(certificate);
            return td_fail_memory(error);
        }
    }
    if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
        return td_fail(error, TD_INVALID, "certificate %d of %s is damaged: %s", sk_X509_num(list) + 1, path,
                       take_reason());
    ERR_clear_error();
    return sk_X509_num(list) > 0 ||
           td_fail(error, TD_INVALID, "%s holds no certificate: expected a line -----BEGIN CERTIFICATE-----", path);
}

static STACK_OF(X509) * read_certificates(const char *path, struct td_error *error)
{
    struct td_buffer text = {0};
    STACK_OF(X509) *list = sk_X509_new_null();
    BIO *file = list || td_fail_memory(error) ? open_pem(path, &text, error) : NULL;
    if (!file || !parse_certificates(file, path, list, error)) {
        sk_X509_pop_free(list, X509_free);
        list = NULL;
    }
    BIO_free(file);
    td_buffer_free(&text);
    return list;
}

static EVP_PKEY *read_key(const char *path, struct td_error *error)
{
    struct td_buffer text = {0};
    BIO *file = open_pem(path, &text, error);
    /* An empty password keeps OpenSSL from asking at the terminal. */
    EVP_PKEY *key = file ? PEM_read_bio_PrivateKey(file, NULL, NULL, (char[]){""}) : NULL;
    if (file && !key)
        td_fail(error, TD_INVALID, "%s holds no private key in PEM form, or one that needs a password", path);
    ERR_clear_error();
    BIO_free(file);
    if (text.data)
        OPENSSL_cleanse(text.data, text.length);
    td_buffer_free(&text);
    return key;
}

static void free_identity(struct identity *identity)
{
    X509_free(identity->certificate);
    sk_X509_pop_free(identity->chain, X509_free);
    EVP_PKEY_free(identity->key);
}

static bool use_identity(SSL *tls, const struct identity *identity)
{
    return SSL_use_cert_and_key(tls, identity->certificate, identity->key, identity->chain, 1) == 1;
}

static bool read_identity(const struct td_certificates *certificates, struct identity *identity, struct td_error *error)
{
    identity->chain = read_certificates(certificates->certificate_file, error);
    if (!identity->chain)
        return false;
    identity->certificate = sk_X509_shift(identity->chain);
    identity->key = read_key(certificates->key_file, error);
    if (!identity->key)
        return false;
    if (X509_check_private_key(identity->certificate, identity->key) != 1) {
        ERR_clear_error();
        return td_fail(error, TD_INVALID, "the key in %s does not belong to the first certificate in %s",
                       certificates->key_file, certificates->certificate_file);
    }
    /* What OpenSSL finds too weak would otherwise fail every handshake. */
    SSL *trial = SSL_new(certificates->server);
    bool is_usable = (trial && use_identity(trial, identity)) ||
                     td_fail(error, TD_INVALID, "cannot use %s: %s", certificates->certificate_file, take_reason());
    SSL_free(trial);
    return is_usable;
}

bool td_certificates_reload(struct td_certificates *certificates, struct td_error *error)
{
    if (!certificates->certificate_file)
        return true;
    struct identity identity = {0};
    bool is_read = read_identity(certificates, &identity, error);
    if (is_read) {
        X509_get_extension_flags(identity.certificate); /* fills a cache before threads share it */
        pthread_mutex_lock(&certificates->mutex);
        struct identity former = certificates->identity;
        certificates->identity = identity;
        pthread_mutex_unlock(&certificates->mutex);
        identity = former;
    }
    free_identity(&identity);
    return is_read;
}

/* As a client we keep a self-signed certificate to ourselves: a server that would take none refuses that one. */
static int choose_identity(SSL *tls, void *context)
{
    struct td_certificates *certificates = context;
    pthread_mutex_lock(&certificates->mutex);
    X509 *certificate = certificates->identity.certificate;
    bool shows = SSL_is_server(tls) || (certificate && !(X509_get_extension_flags(certificate) & EXFLAG_SS));
    bool is_chosen = !shows || use_identity(tls, &certificates->identity);
    pthread_mutex_unlock(&certificates->mutex);
    return is_chosen;
}

/* SIP connections live long, so resuming them would save little and cost memory. */
static bool configure(struct td_certificates *certificates, SSL_CTX *context)
{
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ENABLE_PARTIAL_WRITE |
                                  SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_cert_cb(context, choose_identity, certificates);
    return SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) == 1;
}

/* A client whose certificate we cannot verify still connects, as one without a certificate. */
static int let_pass(int is_verified, X509_STORE_CTX *chain)
{
    (void)is_verified;
    (void)chain;
    return 1;
}

bool td_certificates_configure(struct td_certificates *certificates, SSL_CTX *context)
{
    SSL_CTX_set_tlsext_servername_callback(context, NULL);
    if (certificates->client_authorities) {
        SSL_CTX_set1_cert_store(context, certificates->client_authorities);
        SSL_CTX_set_verify(context, SSL_VERIFY_PEER, let_pass);
    }
    return configure(certificates, context);
}

/* The whole file is read now, because OpenSSL would search a folder of authorities during a handshake. */
static X509_STORE *read_authorities(const char *path, struct td_error *error)
{
    STACK_OF(X509) *list = read_certificates(path, error);
    if (!list)
        return NULL;
    X509_STORE *store = X509_STORE_new();
    bool is_filled = store && X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
    for (int i = 0; is_filled && i < sk_X509_num(list); i++)
        is_filled = X509_STORE_add_cert(store, sk_X509_value(list, i));
    sk_X509_pop_free(list, X509_free);
    if (is_filled)
        return store;
    X509_STORE_free(store);
    td_fail_memory(error);
    return NULL;
}

/* NULL on a system without a list, where no server is believed. */
static const char *system_authorities(void)
{
    const char *paths[] = {getenv(X509_get_default_cert_file_env()), X509_get_default_cert_file(),
                           "/etc/ssl/certs/ca-certificates.crt"};
    for (size_t i = 0; i < TD_COUNT(paths); i++) {
        if (paths[i] && access(paths[i], R_OK) == 0)
            return paths[i];
    }
    return NULL;
}

static bool load_client(struct td_certificates *certificates, const char *ca_file, struct td_error *error)
{
    certificates->client = SSL_CTX_new(TLS_client_method());
    if (!certificates->client || !configure(certificates, certificates->client))
        return td_fail(error, TD_UNAVAILABLE, "cannot set up TLS: %s", take_reason());
    SSL_CTX_set_verify(certificates->client, SSL_VERIFY_PEER, NULL);
    if (!ca_file)
        return true;
    X509_STORE *authorities = read_authorities(ca_file, error);
    if (authorities)
        SSL_CTX_set_cert_store(certificates->client, authorities);
    return authorities != NULL;
}

static bool load_server(struct td_certificates *certificates, const struct td_certificate_options *options,
                        struct td_error *error)
{
    if (!options->certificate_file != !options->key_file)
        return td_fail(error, TD_INVALID, "a certificate and its key must be given together");
    if (options->client_ca_file) {
        certificates->client_authorities = read_authorities(options->client_ca_file, error);
        if (!certificates->client_authorities)
            return false;
    }
    if (!options->certificate_file)
        return true;
    certificates->certificate_file = strdup(options->certificate_file);
    certificates->key_file = strdup(options->key_file);
    if (!certificates->certificate_file || !certificates->key_file)
        return td_fail_memory(error);
    certificates->server = SSL_CTX_new(TLS_server_method());
    if (!certificates->server || !td_certificates_configure(certificates, certificates->server))
        return td_fail(error, TD_UNAVAILABLE, "cannot set up TLS: %s", take_reason());
    return td_certificates_reload(certificates, error);
}

struct td_certificates *td_certificates_load(const struct td_certificate_options *options, struct td_error *error)
{
    struct td_certificates *certificates = calloc(1, sizeof *certificates);
    if (!certificates) {
        td_fail_memory(error);
        return NULL;
    }
    pthread_mutex_init(&certificates->mutex, NULL);
    if (!load_server(certificates, options, error) ||
        !load_client(certificates, options->ca_file ? options->ca_file : system_authorities(), error)) {
        td_certificates_free(certificates);
        return NULL;
    }
    return certificates;
}

void td_certificates_free(struct td_certificates *certificates)
{
    if (!certificates)
        return;
    free_identity(&certificates->identity);
    SSL_CTX_free(certificates->server);
    SSL_CTX_free(certificates->client);
    X509_STORE_free(certificates->client_authorities);
    pthread_mutex_destroy(&certificates->mutex);
    free(certificates->certificate_file);
    free(certificates->key_file);
    free(certificates);
}

SSL_CTX *td_certificates_server(const struct td_certificates *certificates)
{
    return certificates->server;
}

SSL_CTX *td_certificates_client(const struct td_certificates *certificates)
{
    return certificates->client;
}
