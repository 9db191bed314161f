/* Reading a DNS server's reply. Any thread. */
#ifndef TD_TRANSPORT_DNS_REPLY_H
#define TD_TRANSPORT_DNS_REPLY_H

#include "transport/network.h"

enum { TD_DNS_REPLY_LIMIT = 64 }; /* records of one reply; further ones are left out */

/* Calls back once, with the reply's records of one type. A reply that cannot be read is a failure. */
void td_dns_reply_read(td_slice reply, enum td_dns_type type, td_dns_callback *callback, void *context);

#endif
