/* The certificates that the operator has put, in the store: each record is the PEM of a chain and its key, under the
 * certificate's name. For the thread that changes the certificates; it waits for the store. */
#ifndef TD_SERVICE_CERTIFICATE_STORE_H
#define TD_SERVICE_CERTIFICATE_STORE_H

#include "store/store.h"
#include "transport/certificate.h"
#include "transport/certificates.h"

#define TD_CERTIFICATES_COLLECTION "certificates"

enum { TD_CERTIFICATE_LIMIT = 256, TD_CERTIFICATE_SIZE_LIMIT = 64 << 10 }; /* the second is bytes of PEM */

struct td_certificate_store {
    struct td_certificates *certificates;
    struct td_store *store;
    struct td_log *log;
};

/* Makes the certificates in use agree with the store. One that cannot be used is logged and left out. */
bool td_certificate_store_load(const struct td_certificate_store *shelf, struct td_error *error);

/* Reads and checks a certificate that is to have this name, and changes nothing. */
struct td_certificate *td_certificate_store_prepare(const struct td_certificate_store *shelf, const char *name,
                                                    struct td_pem chain, struct td_pem key, struct td_error *error);

/* Stores a prepared certificate and puts it to use. It takes it over, also on failure. */
bool td_certificate_store_put(const struct td_certificate_store *shelf, struct td_certificate *certificate,
                              struct td_error *error);

bool td_certificate_store_delete(const struct td_certificate_store *shelf, const char *name, struct td_error *error);

#endif
