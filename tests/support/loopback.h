/* Real workers and sockets on the loopback interface, with a receiver that writes down what it hears and answers
 * OPTIONS with 200. The test's own thread plays the peers (support/remote.h). */
#ifndef TESTS_SUPPORT_LOOPBACK_H
#define TESTS_SUPPORT_LOOPBACK_H

#include "support/check.h"
#include "transport/sockets.h"

#include <pthread.h>

enum { LOOPBACK_WORKERS = 3, LOOPBACK_EVENT_LIMIT = 4096, PATIENCE_SECONDS = 20 };

enum heard_kind { HEARD_PACKET, HEARD_FAILURE, HEARD_CLOSE, HEARD_LOG, HEARD_DNS, HEARD_KIND_COUNT };

struct heard {
    unsigned worker;
    struct td_flow flow;
    uint64_t ticket;
    char *text; /* a packet, a log line, or a DNS answer with a line per record */
};

struct loopback {
    struct td_log log;
    struct td_workers *workers;
    struct td_sockets *sockets;
    struct remote *silent_dns;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    unsigned count[HEARD_KIND_COUNT], taken[HEARD_KIND_COUNT];
    struct heard heard[HEARD_KIND_COUNT][LOOPBACK_EVENT_LIMIT];
};

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Without DNS servers of the test's, it asks a socket of its own that never answers. */
struct loopback *loopback_start(struct td_sockets_options options);
void loopback_free(struct loopback *loopback);

/* Waits for the next event of a kind. */
const struct heard *loopback_next(struct loopback *loopback, enum heard_kind kind);

/* Waits for a log line that contains the text. */
void loopback_expect_log(struct loopback *loopback, const char *text);

/* How many events of a kind have not been taken, once the workers have done all that they were asked to. */
unsigned loopback_pending(struct loopback *loopback, enum heard_kind kind);

struct td_address loopback_address(const struct loopback *loopback, unsigned listener);
struct td_network *loopback_network(const struct loopback *loopback);

/* These run on one worker, and return when it has been asked. */
void loopback_send(struct loopback *loopback, unsigned worker, struct td_send send);
void loopback_keep_alive(struct loopback *loopback, const struct td_flow *flow);
void loopback_close(struct loopback *loopback, const struct td_flow *flow);
void loopback_query(struct loopback *loopback, const char *name, enum td_dns_type type);

/* A request whose Call-ID is "call-N". `via` is like "TCP 127.0.0.1:5070". It lasts until the next call. */
td_slice loopback_request(const char *method, const char *via, unsigned call, unsigned cseq, td_slice body);

/* A self-signed certificate and its key, in a folder of their own. */
struct key_pair {
    char folder[64], certificate[96], key[96];
};

struct key_pair key_pair_create(const char *name);
void key_pair_remove(const struct key_pair *pair);

/* Shows `ours`, and believes `theirs` as a server and as a client. */
struct td_certificates *key_pair_load(const struct key_pair *ours, const struct key_pair *theirs);

#endif
