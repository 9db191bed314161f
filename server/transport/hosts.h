/* Names that are answered without asking DNS: those of the hosts file, which is read once, and the special ones of
 * RFC 6761. Constant, so any thread may read. */
#ifndef TD_TRANSPORT_HOSTS_H
#define TD_TRANSPORT_HOSTS_H

#include "base/error.h"
#include "transport/network.h"

enum { TD_HOSTS_ADDRESS_LIMIT = 16 }; /* per name and type */

struct td_hosts;

/* A file that is missing counts as empty. It blocks. */
struct td_hosts *td_hosts_load(const char *path, const struct td_key *key, struct td_error *error);

/* How many records a name, in lower case and without a final dot, has; -1 if that is for DNS to say. */
int td_hosts_find(const struct td_hosts *hosts, td_slice name, enum td_dns_type type,
                  struct td_dns_record records[TD_HOSTS_ADDRESS_LIMIT]);

/* Accepts NULL. */
void td_hosts_free(struct td_hosts *hosts);

#endif
