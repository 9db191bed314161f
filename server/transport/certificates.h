/* What TLS needs: the certificates that we show, and the authorities that we believe. One thread loads and changes
 * them, and never a worker. They must outlive the sockets. */
#ifndef TD_TRANSPORT_CERTIFICATES_H
#define TD_TRANSPORT_CERTIFICATES_H

#include "base/error.h"

#define TD_CONFIGURED_CERTIFICATE "configured" /* the name of the one from the files */
#define TD_DEFAULT_CERTIFICATE "default"       /* the one of this name is the fallback */

struct td_certificate;
struct td_certificates;
struct ssl_ctx_st;

/* All files are PEM. The strings are copied. */
struct td_certificate_options {
    const char *certificate_file; /* ours, followed by its chain; NULL if we have none and listen on no TLS port */
    const char *key_file;
    const char *ca_file;        /* who may vouch for servers that we connect to; NULL for the system's list */
    const char *client_ca_file; /* who may vouch for clients; NULL asks no client for a certificate */
    bool is_generated;          /* ours is only a makeshift, which any other certificate beats */
};

struct td_certificates *td_certificates_load(const struct td_certificate_options *options, struct td_error *error);

/* Reads the certificate and key again for new connections; open ones stay. A failure changes nothing. */
bool td_certificates_reload(struct td_certificates *certificates, struct td_error *error);

/* Fails if OpenSSL finds it too weak, which would otherwise fail every handshake. `name` is for the message. */
bool td_certificates_try(const struct td_certificates *certificates, const struct td_certificate *certificate,
                         const char *name, struct td_error *error);

/* These count for new connections. The first takes the certificate over, in place of any of its name. */
void td_certificates_put(struct td_certificates *certificates, struct td_certificate *certificate);
void td_certificates_remove(struct td_certificates *certificates, const char *name);

/* Each may give NULL. The first leads to the others, by name. The fallback is for clients whose host no other has. */
const struct td_certificate *td_certificates_first(const struct td_certificates *certificates);
const struct td_certificate *td_certificates_find(const struct td_certificates *certificates, const char *name);
const struct td_certificate *td_certificates_fallback(const struct td_certificates *certificates);

/* Accepts NULL. */
void td_certificates_free(struct td_certificates *certificates);

/* Makes a self-signed certificate for localhost and `names` (hosts or IP addresses; the list ends with NULL, or is
 * NULL), unless its file exists. The key's file gets mode 0600. */
bool td_certificate_generate(const char *certificate_file, const char *key_file, const char *const *names,
                             struct td_error *error);

/* The rest is for transports, on any thread. */

/* For connections that we accept; NULL without a certificate. */
struct ssl_ctx_st *td_certificates_server(const struct td_certificates *certificates);

/* For connections that we open. */
struct ssl_ctx_st *td_certificates_client(const struct td_certificates *certificates);

/* Makes a library's own context behave like td_certificates_server. */
bool td_certificates_configure(struct td_certificates *certificates, struct ssl_ctx_st *context);

#endif
