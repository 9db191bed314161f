/* One certificate of ours, with its chain and key, and the reading of PEM. Constant once it is read. Any thread. */
#ifndef TD_TRANSPORT_CERTIFICATE_H
#define TD_TRANSPORT_CERTIFICATE_H

#include "base/buffer.h"
#include "base/error.h"

#include <openssl/x509.h>

enum { TD_CERTIFICATE_NAME_LIMIT = 64 };

/* From the weakest claim on a host to the strongest. */
enum td_certificate_source { TD_CERTIFICATE_GENERATED, TD_CERTIFICATE_FROM_FILE, TD_CERTIFICATE_FROM_API };

struct td_certificate {
    X509 *leaf;
    STACK_OF(X509) * chain;
    EVP_PKEY *key;
    struct td_buffer hosts;        /* that it stands for, each followed by a NUL */
    int64_t not_before, not_after; /* seconds since 1970 */
    bool is_self_signed;

    /* Its owner's. */
    char name[TD_CERTIFICATE_NAME_LIMIT + 1];
    enum td_certificate_source source;
    struct td_certificate *next;
};

/* The bytes of a PEM file, in any encoding of text. */
struct td_pem {
    const char *name; /* for messages */
    td_slice bytes;
};

/* At least one certificate, for sk_X509_pop_free. */
STACK_OF(X509) * td_pem_read_certificates(struct td_pem pem, struct td_error *error);

/* The two may be the same text. Fails unless the key is the first certificate's. */
struct td_certificate *td_certificate_read(struct td_pem chain, struct td_pem key, struct td_error *error);

/* Accepts NULL. */
void td_certificate_free(struct td_certificate *certificate);

/* Fails on what every client would refuse: a certificate that is not valid at this time, or that the next one in its
 * chain has not issued. */
bool td_certificate_check(const struct td_certificate *certificate, int64_t now, struct td_error *error);

enum td_host_match { TD_MATCHES_NOT, TD_MATCHES_BY_WILDCARD, TD_MATCHES_EXACTLY };

enum td_host_match td_certificate_match(const struct td_certificate *certificate, td_slice host);

/* Appends the chain, and the key if that is asked for, as PEM. */
void td_certificate_print(const struct td_certificate *certificate, bool with_key, struct td_buffer *out);

/* Overwrites a buffer that has held a key, and frees it. */
void td_buffer_wipe(struct td_buffer *buffer);

/* Takes the oldest of OpenSSL's errors, which is the cause of the others. */
const char *td_tls_take_reason(void);

#endif
