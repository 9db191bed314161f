/* kit/stage.h, for a cmocka test. */
#ifndef TESTS_SUPPORT_STAGE_H
#define TESTS_SUPPORT_STAGE_H

#include "kit/stage.h"
#include "support/check.h"

/* A failure prints the ladder, the log and the complaint; and every message in full if TANDEM_TRACE is set. Relative
 * paths start at the root of the source tree. */
extern const struct stage_host cmocka_host;

/* Takes the fields of td_sim_options: stage_create(.workers = 3, .seed = 7). */
#define stage_create(...) stage_create_with(&cmocka_host, (struct td_sim_options){.log = NULL, __VA_ARGS__})

/* Prints the ladder and the log, with every message in full. */
void stage_dump(struct stage *stage);

#endif
