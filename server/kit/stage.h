/* A simulator with a captured log, for one test. It owns the phones on it and every packet that they return, so a test
 * frees nothing but the stage. The server is at 192.0.2.1 and [2001:db8::1] (sim/sim.h).
 *
 * The stage, the phones and the rig serve both `tandem test` and the C tests. Their names are the words that scenarios
 * are written in, and so have no prefix. One thread at a time. */
#ifndef TD_KIT_STAGE_H
#define TD_KIT_STAGE_H

#include "base/arena.h"
#include "sim/endpoint.h"

#define SECONDS(count) ((uint64_t)(count)*1000)

/* The place of a macro's caller, at which a failure is reported. */
struct place {
    const char *file;
    int line;
};

#define HERE ((struct place){__FILE__, __LINE__})

struct stage;

/* Whoever runs the tests. */
struct stage_host {
    /* Ends the test, and does not return. */
    void (*fail)(struct stage *stage, struct place place, const char *complaint);
    const char *folder; /* where relative paths start */
};

struct stage {
    const struct stage_host *host;
    struct td_sim *sim;
    uint64_t seed;
    struct td_log log;
    struct td_buffer log_text; /* a line each: "LEVEL app: text" */
    struct td_arena arena;
    struct td_buffer packets; /* of pointers */
    unsigned error_count;     /* lines logged at that level */
    unsigned phone_count, serial;

    /* Called whenever the stage has run. May be NULL. */
    void (*after_running)(void *context);
    void *context;
};

struct stage *stage_create_with(const struct stage_host *host, struct td_sim_options options);
void stage_free(struct stage *stage);

void stage_advance(struct stage *stage, uint64_t milliseconds);
uint64_t stage_now(const struct stage *stage);

/* Zeroed memory, and formatted text, that live as long as the stage. */
void *stage_allocate(struct stage *stage, size_t size);
const char *stage_text(struct stage *stage, const char *format, ...) TD_PRINTF(2);

/* Takes over a reference until the stage is freed. */
const struct td_packet *stage_keep(struct stage *stage, struct td_packet *packet);

/* Has the host fail the test. */
_Noreturn void stage_fail(struct stage *stage, struct place place, const char *format, ...) TD_PRINTF(3);

/* For what goes wrong only without memory, or by a mistake in the test. */
#define stage_require(stage, condition) \
    ((condition) ? (void)0 : stage_fail(stage, HERE, "%s does not hold", #condition))

/* Appends every message on the wire in full. */
void stage_print_messages(const struct stage *stage, struct td_buffer *out);

#endif
