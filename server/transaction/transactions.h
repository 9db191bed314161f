/* One worker's transactions (RFC 3261 §17, RFC 6026, RFC 4320), and what lies between them and the network: matching,
 * refusing malformed requests, Via, and finding the next hop. Only that worker's thread may call. Packets in callbacks
 * are borrowed. The layer above never sees a retransmission, except of a 2xx to an INVITE or its ACK. */
#ifndef TD_TRANSACTION_TRANSACTIONS_H
#define TD_TRANSACTION_TRANSACTIONS_H

#include "transport/network.h"

enum { TD_T1 = 500, TD_T2 = 4000, TD_T4 = 5000, TD_TRANSACTION_TIMEOUT = 64 * TD_T1 };

/* Of one worker. Past either, a new request gets 503 with Retry-After, and one inside a dialog does a quarter later. */
enum { TD_TRANSACTION_LIMIT = 4000000, TD_TRANSACTION_BYTE_LIMIT = 1 << 30 };

struct td_server;
struct td_transactions;

struct td_transaction_user {
    /* Asked before a request that begins something gets a transaction. It returns 0, and `request` follows at once if
     * there is room; or the Retry-After of a 503 that leaves no state behind. May be NULL. */
    unsigned (*screen)(void *context, const struct td_packet *request);

    /* A new, well-formed request other than CANCEL. It must get a final response; the ACK of a 2xx has no `server`. */
    void (*request)(void *context, struct td_server *server, struct td_packet *request);

    /* A 2xx to an INVITE whose transaction has had its final response: a repeat, another fork's, or that of a target
     * which was given up. */
    void (*late_answer)(void *context, uint32_t cookie, struct td_packet *response);

    /* The same where no transaction is remembered at all, as after a restart. May be NULL. */
    void (*stray_answer)(void *context, struct td_packet *response);

    void (*flow_closed)(void *context, const struct td_flow *flow);
};

/* Becomes the network's receiver. */
struct td_transactions *td_transactions_create(struct td_network *network, const struct td_transaction_user *user,
                                               void *context);

/* Gives every pending client transaction its local 503, sends nothing more and stops receiving. */
void td_transactions_close(struct td_transactions *transactions);
void td_transactions_free(struct td_transactions *transactions);

/* Replaces TD_TRANSACTION_LIMIT. */
void td_transactions_set_limit(struct td_transactions *transactions, size_t limit);

/* Those that only absorb retransmissions count too. */
size_t td_transactions_count(const struct td_transactions *transactions);

/* The worker's resolver (transport/resolver.h), which the transactions own. */
struct td_resolver *td_transactions_resolver(struct td_transactions *transactions);

#endif
