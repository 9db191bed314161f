/* What a REGISTER asks for, and what it is answered (RFC 3261 §10.3, RFC 3327 §5.3, RFC 5626 §6). A registration is
 * read, its change is submitted to the location service, and then its reply is made. One thread at a time. */
#ifndef TD_SERVICE_REGISTRAR_H
#define TD_SERVICE_REGISTRAR_H

#include "service/location.h"
#include "tandem/call.h"

enum {
    /* Bytes. With these, a 200 that lists every contact of an address fits into one message. */
    TD_ADDRESS_LENGTH_LIMIT = 512,
    TD_CONTACT_LENGTH_LIMIT = 1536,
    TD_PATH_LENGTH_LIMIT = 2048,
    TD_CALL_ID_LENGTH_LIMIT = 512,
    TD_USER_AGENT_LENGTH_LIMIT = 128, /* the rest is cut off */
};

struct td_registrar_options {
    const struct td_settings *settings;
    uint32_t min_expires, max_expires, default_expires; /* seconds */
    uint32_t max_contacts;
    td_slice user;   /* who the request was authenticated as, or absent */
    uint64_t now;    /* milliseconds since 1970 */
    uint32_t random; /* for the numbers of new bindings */
};

struct td_registration {
    struct td_location_change change; /* whose `done` is the caller's to set */
    unsigned status;                  /* 200 unless it has been refused */
    const char *reason;               /* or NULL for the usual one */
    struct td_bindings bindings;      /* of the address, once the change has been applied */

    struct td_packet *request;
    struct td_bindings asked; /* one that has expired asks for a removal */
    bool removes_all, is_outbound;
    uint32_t min_expires, max_contacts;
    struct td_buffer address, path;
    char address_space[64];
};

/* Fills in a zeroed registration, which retains the request. False if it is refused, and there is nothing to submit. */
bool td_registration_read(struct td_registration *registration, struct td_packet *request,
                          const struct td_registrar_options *options);

/* The change's `apply`. */
void td_registration_apply(struct td_location_change *change, struct td_bindings *bindings);

/* Sets the status, and returns false. */
bool td_registration_refuse(struct td_registration *registration, unsigned status, const char *reason);

enum { TD_REGISTRATION_FIELD_LIMIT = TD_BINDINGS_PER_ADDRESS_LIMIT + 4 };

/* The headers of the reply, whose values are written into `text`. Returns how many there are. */
size_t td_registration_fields(const struct td_registration *registration, td_field fields[TD_REGISTRATION_FIELD_LIMIT],
                              struct td_buffer *text);

void td_registration_clear(struct td_registration *registration);

#endif
