/* A simulator with a captured log, for one test. It owns the phones on it and every packet that they return, so a test
 * frees nothing but the stage. The server is at 192.0.2.1 and [2001:db8::1] (sim/sim.h). */
#ifndef TESTS_SUPPORT_STAGE_H
#define TESTS_SUPPORT_STAGE_H

#include "base/arena.h"
#include "sim/endpoint.h"
#include "support/check.h"

#define SECONDS(count) ((uint64_t)(count)*1000)

/* The place of a macro's caller, at which a failure is reported. */
struct place {
    const char *file;
    int line;
};

#define HERE ((struct place){__FILE__, __LINE__})

struct stage {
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

/* Takes the fields of td_sim_options: stage_create(.workers = 3, .seed = 7). */
#define stage_create(...) stage_create_with((struct td_sim_options){.log = NULL, __VA_ARGS__})
struct stage *stage_create_with(struct td_sim_options options);
void stage_free(struct stage *stage);

void stage_advance(struct stage *stage, uint64_t milliseconds);
uint64_t stage_now(const struct stage *stage);

/* Zeroed memory, and formatted text, that live as long as the stage. */
void *stage_allocate(struct stage *stage, size_t size);
const char *stage_text(struct stage *stage, const char *format, ...) TD_PRINTF(2);

/* Takes over a reference until the stage is freed. */
const struct td_packet *stage_keep(struct stage *stage, struct td_packet *packet);

/* Prints the ladder, the log and the complaint, and fails the test. */
_Noreturn void stage_fail(struct stage *stage, struct place place, const char *format, ...) TD_PRINTF(3);

/* Prints the ladder and the log, with every message in full. So does any failure if TANDEM_TRACE is set. */
void stage_dump(struct stage *stage);

#endif
