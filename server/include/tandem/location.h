/* The registrar and the location service. On failure these return NULL or absent, and td_activity_error says why. */
#ifndef TANDEM_LOCATION_H
#define TANDEM_LOCATION_H

#include "tandem/call.h"

/* A zeroed field is its default. */
typedef struct td_save_options {
    uint32_t min_expires;     /* seconds; less gets 423. 60, or the maximum if that is less */
    uint32_t max_expires;     /* more is cut down to it. 3,600, or the minimum if that is more */
    uint32_t default_expires; /* where the request names none. 3,600, within the other two */
    uint32_t max_contacts;    /* per address; more get 403. 32, which is also the most */
    const td_field *headers;  /* for the 200, such as Service-Route */
    size_t header_count;
} td_save_options;

typedef struct td_save_result {
    unsigned status;      /* what the REGISTER was answered with */
    td_slice address;     /* after a 200: "user@domain" */
    size_t contact_count; /* and how many contacts that has now */
} td_save_result;

/* Does all that a registrar does with a REGISTER, and answers it once the change is stored. The activity waits, and the
 * result is filled in when `next` runs. `options` and `next` may be NULL. No wait begins on failure. */
TD_API const td_save_result *td_location_save(td_message *request, const td_save_options *options,
                                              td_continuation *next, void *context);

typedef struct td_contact {
    td_target target;
    double q;
    uint32_t expires;    /* seconds from now */
    td_slice instance;   /* +sip.instance without its quotes, or absent */
    td_slice user_agent; /* or absent */
} td_contact;

/* The contacts of a URI's address, the highest q first, and among equals the latest registered. */
TD_API const td_contact *td_location_lookup(td_activity *activity, td_slice uri, size_t *count);

/* One page of the addresses that have a contact, each as "user@domain", in no order. `cursor` is absent for the first
 * page. It is set to that of the next, or to absent after the last. An address is on one page only. */
TD_API const td_slice *td_location_addresses(td_activity *activity, td_slice *cursor, size_t *count);

/* The address of record of a SIP URI, "user@domain": the same for every spelling, so it suits as a key. */
TD_API td_slice td_location_address(td_activity *activity, td_slice uri);

/* True if the URI names one of this server's domains or listeners. */
TD_API bool td_location_is_local(td_activity *activity, td_slice uri);

#endif
