/* What TLS needs: the certificate that we show, and the authorities that we believe. Loading reads files, so workers
 * never do it; they only use what was loaded. It must outlive the sockets. */
#ifndef TD_TRANSPORT_CERTIFICATES_H
#define TD_TRANSPORT_CERTIFICATES_H

#include "base/error.h"

struct td_certificates;
struct ssl_ctx_st;

/* All files are PEM. The strings are copied. */
struct td_certificate_options {
    const char *certificate_file; /* ours, followed by its chain; NULL if we have none and listen on no TLS port */
    const char *key_file;
    const char *ca_file;        /* who may vouch for servers that we connect to; NULL for the system's list */
    const char *client_ca_file; /* who may vouch for clients; NULL asks no client for a certificate */
};

struct td_certificates *td_certificates_load(const struct td_certificate_options *options, struct td_error *error);

/* Reads the certificate and key again for new connections; open ones stay. A failure changes nothing. */
bool td_certificates_reload(struct td_certificates *certificates, struct td_error *error);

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
