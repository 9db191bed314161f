/* The certificates behind the verifier of Identity headers, for its own two files. */
#ifndef TD_SERVICE_SIGNERS_H
#define TD_SERVICE_SIGNERS_H

#include "service/identity.h"

#include <openssl/x509.h>

enum { TD_SIGNER_LIMIT = 4096, TD_CERTIFICATE_FILE_LIMIT = 4 << 20 };

struct td_signer {
    char *host;
    char *name;             /* the last segment of the URLs that it stands for; NULL for any */
    STACK_OF(X509) * chain; /* its own certificate, and then those of intermediate CAs */
};

struct td_identity {
    X509_STORE *authorities;
    size_t signer_count;
    struct td_signer signers[TD_SIGNER_LIMIT];
};

#endif
