#include "support/stage.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static void print_story(struct stage *stage, bool is_in_full)
{
    struct td_buffer out = {0};
    if (is_in_full)
        stage_print_messages(stage, &out);
    td_sim_print_ladder(stage->sim, (td_slice){0}, &out);
    td_buffer_add(&out, td_buffer_slice(&stage->log_text));
    fputs(td_buffer_text(&out), stderr);
    td_buffer_free(&out);
}

void stage_dump(struct stage *stage)
{
    print_story(stage, true);
}

static void fail_test(struct stage *stage, struct place place, const char *complaint)
{
    print_story(stage, getenv("TANDEM_TRACE") != NULL);
    fprintf(stderr, "%s:%d: at %" PRIu64 " ms, seed %" PRIu64 ": %s\n", place.file, place.line, stage_now(stage),
            stage->seed, complaint);
    _fail(place.file, place.line);
}

const struct stage_host cmocka_host = {.fail = fail_test, .folder = TANDEM_SOURCE_DIR};
