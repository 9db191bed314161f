/* The contexts of OpenSSL never change. Each handshake asks for the certificate of the moment, so a renewal is the swap
 * of one pointer, and an old certificate goes with the last connection that used it. */
#include "transport/certificates.h"

#include "base/file.h"
#include "transport/certificate.h"

#include <openssl/ssl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { PEM_FILE_LIMIT = 16 << 20 };

struct td_certificates {
    char *certificate_file, *key_file;
    bool is_generated;
    X509_STORE *client_authorities; /* or NULL */
    SSL_CTX *server, *client;
    pthread_mutex_t mutex;        /* for changing the list, and for reading it on other threads */
    struct td_certificate *first; /* by name */
};

static bool read_file(const char *path, struct td_buffer *bytes, struct td_error *error)
{
    struct td_error cause;
    return td_file_read(path, PEM_FILE_LIMIT, bytes, &cause) ||
           td_fail(error, cause.code, "%s: %s", path, cause.message);
}

static bool use(SSL *tls, const struct td_certificate *certificate)
{
    return SSL_use_cert_and_key(tls, certificate->leaf, certificate->key, certificate->chain, 1) == 1;
}

bool td_certificates_try(const struct td_certificates *certificates, const struct td_certificate *certificate,
                         const char *name, struct td_error *error)
{
    SSL *trial = SSL_new(certificates->client);
    bool is_usable = (trial && use(trial, certificate)) ||
                     td_fail(error, TD_INVALID, "cannot use %s: %s", name, td_tls_take_reason());
    SSL_free(trial);
    return is_usable;
}

const struct td_certificate *td_certificates_first(const struct td_certificates *certificates)
{
    return certificates->first;
}

const struct td_certificate *td_certificates_find(const struct td_certificates *certificates, const char *name)
{
    const struct td_certificate *certificate = certificates->first;
    while (certificate && strcmp(certificate->name, name) != 0)
        certificate = certificate->next;
    return certificate;
}

/* `coming` has that name, or is NULL. */
static void replace(struct td_certificates *certificates, const char *name, struct td_certificate *coming)
{
    struct td_certificate **place = &certificates->first;
    while (*place && strcmp((*place)->name, name) < 0)
        place = &(*place)->next;
    struct td_certificate *former = *place && strcmp((*place)->name, name) == 0 ? *place : NULL;
    struct td_certificate *next = former ? former->next : *place;
    if (coming)
        coming->next = next;
    pthread_mutex_lock(&certificates->mutex);
    *place = coming ? coming : next;
    pthread_mutex_unlock(&certificates->mutex);
    td_certificate_free(former);
}

void td_certificates_put(struct td_certificates *certificates, struct td_certificate *certificate)
{
    replace(certificates, certificate->name, certificate);
}

void td_certificates_remove(struct td_certificates *certificates, const char *name)
{
    replace(certificates, name, NULL);
}

static struct td_certificate *read_files(const struct td_certificates *certificates, struct td_error *error)
{
    struct td_buffer chain = {0}, key = {0};
    struct td_certificate *certificate = NULL;
    if (read_file(certificates->certificate_file, &chain, error) && read_file(certificates->key_file, &key, error))
        certificate = td_certificate_read((struct td_pem){certificates->certificate_file, td_buffer_slice(&chain)},
                                          (struct td_pem){certificates->key_file, td_buffer_slice(&key)}, error);
    td_buffer_wipe(&chain);
    td_buffer_wipe(&key);
    return certificate;
}

/* A server starts on a certificate that has expired, since its other transports work. But it gives up no good one for
 * a bad one. */
static bool may_follow(const struct td_certificate *former, const struct td_certificate *coming, struct td_error *error)
{
    int64_t now = time(NULL);
    return !former || !td_certificate_check(former, now, NULL) || td_certificate_check(coming, now, error);
}

bool td_certificates_reload(struct td_certificates *certificates, struct td_error *error)
{
    if (!certificates->certificate_file)
        return true;
    struct td_certificate *certificate = read_files(certificates, error);
    if (!certificate || !td_certificates_try(certificates, certificate, certificates->certificate_file, error) ||
        !may_follow(td_certificates_find(certificates, TD_CONFIGURED_CERTIFICATE), certificate, error)) {
        td_certificate_free(certificate);
        return false;
    }
    memcpy(certificate->name, TD_CONFIGURED_CERTIFICATE, sizeof TD_CONFIGURED_CERTIFICATE);
    certificate->source = certificates->is_generated ? TD_CERTIFICATE_GENERATED : TD_CERTIFICATE_FROM_FILE;
    td_certificates_put(certificates, certificate);
    return true;
}

/* The one that the operator has made ours for all purposes; or NULL. */
static const struct td_certificate *find_main(const struct td_certificates *certificates)
{
    const struct td_certificate *chosen = td_certificates_find(certificates, TD_DEFAULT_CERTIFICATE);
    return chosen || certificates->is_generated ? chosen
                                                : td_certificates_find(certificates, TD_CONFIGURED_CERTIFICATE);
}

const struct td_certificate *td_certificates_fallback(const struct td_certificates *certificates)
{
    const struct td_certificate *chosen = find_main(certificates), *first = certificates->first;
    if (chosen || !first)
        return chosen;
    return first->source == TD_CERTIFICATE_GENERATED && first->next ? first->next : first;
}

/* 0 if it does not stand for the host. */
static unsigned rank(const struct td_certificate *certificate, td_slice host, int64_t now)
{
    enum td_host_match match = td_certificate_match(certificate, host);
    if (match == TD_MATCHES_NOT || certificate->source == TD_CERTIFICATE_GENERATED)
        return match != TD_MATCHES_NOT;
    return (now <= certificate->not_after) << 4 | match << 2 | certificate->source;
}

static const struct td_certificate *find_for_host(const struct td_certificates *certificates, td_slice host)
{
    const struct td_certificate *best = NULL;
    unsigned best_rank = 0;
    int64_t now = time(NULL);
    for (const struct td_certificate *each = certificates->first; host.length && each; each = each->next) {
        unsigned its_rank = rank(each, host, now);
        if (its_rank > best_rank || (best && its_rank == best_rank && each->not_before > best->not_before)) {
            best = each;
            best_rank = its_rank;
        }
    }
    bool is_outdone = best && best->source == TD_CERTIFICATE_GENERATED && find_main(certificates);
    return best && !is_outdone ? best : td_certificates_fallback(certificates);
}

/* As a client we keep a self-signed certificate to ourselves: a server that would take none refuses that one. */
static int choose_certificate(SSL *tls, void *context)
{
    struct td_certificates *certificates = context;
    bool is_server = SSL_is_server(tls);
    pthread_mutex_lock(&certificates->mutex);
    const struct td_certificate *chosen =
        is_server ? find_for_host(certificates, td_slice_of(SSL_get_servername(tls, TLSEXT_NAMETYPE_host_name)))
                  : find_main(certificates);
    bool is_good = chosen && (is_server || !chosen->is_self_signed) ? use(tls, chosen) : !is_server;
    pthread_mutex_unlock(&certificates->mutex);
    return is_good;
}

/* OpenSSL keeps both keys of the key exchange as long as the connection, though nothing reads them again. On a NIST
 * curve they take over 4 KB. Giving a key a type empties it. */
static void forget_exchanged_keys(const SSL *tls, int event, int result)
{
    (void)result;
    if (event != SSL_CB_HANDSHAKE_DONE)
        return;
    EVP_PKEY *keys[2] = {0};
    SSL_get_tmp_key((SSL *)tls, &keys[0]);
    SSL_get_peer_tmp_key((SSL *)tls, &keys[1]);
    for (size_t i = 0; i < TD_COUNT(keys); i++) {
        if (keys[i])
            EVP_PKEY_set_type(keys[i], EVP_PKEY_X25519);
        EVP_PKEY_free(keys[i]);
    }
}

/* SIP connections live long, so resuming them would save little and cost memory. */
static bool configure(struct td_certificates *certificates, SSL_CTX *context)
{
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_ENABLE_PARTIAL_WRITE |
                                  SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_info_callback(context, forget_exchanged_keys);
    SSL_CTX_set_cert_cb(context, choose_certificate, certificates);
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
    struct td_buffer bytes = {0};
    STACK_OF(X509) *list = read_file(path, &bytes, error)
                               ? td_pem_read_certificates((struct td_pem){path, td_buffer_slice(&bytes)}, error)
                               : NULL;
    td_buffer_free(&bytes);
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
        return td_fail(error, TD_UNAVAILABLE, "cannot set up TLS: %s", td_tls_take_reason());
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
    certificates->is_generated = options->is_generated;
    certificates->certificate_file = strdup(options->certificate_file);
    certificates->key_file = strdup(options->key_file);
    if (!certificates->certificate_file || !certificates->key_file)
        return td_fail_memory(error);
    certificates->server = SSL_CTX_new(TLS_server_method());
    if (!certificates->server || !td_certificates_configure(certificates, certificates->server))
        return td_fail(error, TD_UNAVAILABLE, "cannot set up TLS: %s", td_tls_take_reason());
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
    if (!load_client(certificates, options->ca_file ? options->ca_file : system_authorities(), error) ||
        !load_server(certificates, options, error)) {
        td_certificates_free(certificates);
        return NULL;
    }
    return certificates;
}

void td_certificates_free(struct td_certificates *certificates)
{
    if (!certificates)
        return;
    while (certificates->first)
        td_certificates_remove(certificates, certificates->first->name);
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
