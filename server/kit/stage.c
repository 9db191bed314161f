#include "kit/stage.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum { COMPLAINT_SIZE = 8192 };

static void capture(struct td_log *log, const struct td_log_entry *entry)
{
    static const char *const LEVELS[] = {"DEBUG", "INFO", "WARNING", "ERROR"};
    struct stage *stage = TD_OWNER(log, struct stage, log);
    stage->error_count += entry->level == TD_LOG_ERROR;
    td_buffer_printf(&stage->log_text, "%s %s: %.*s\n", LEVELS[entry->level], entry->app ? entry->app : "-",
                     TD_SLICE_ARGS(entry->text));
    if (entry->level == TD_LOG_ERROR && entry->call_id.length)
        td_buffer_printf(&stage->log_text, "  in call %.*s\n", TD_SLICE_ARGS(entry->call_id));
}

struct stage *stage_create_with(const struct stage_host *host, struct td_sim_options options)
{
    struct stage *stage = calloc(1, sizeof *stage);
    if (!stage)
        abort();
    stage->host = host;
    stage->log = (struct td_log){TD_LOG_DEBUG, capture};
    stage->seed = options.seed;
    options.log = &stage->log;
    stage->sim = td_sim_create(&options);
    if (!stage->sim)
        abort();
    return stage;
}

void stage_free(struct stage *stage)
{
    td_sim_free(stage->sim);
    struct td_packet **packets = (struct td_packet **)(void *)stage->packets.data;
    for (size_t i = 0; i < stage->packets.length / sizeof(void *); i++)
        td_packet_release(packets[i]);
    td_buffer_free(&stage->packets);
    td_buffer_free(&stage->log_text);
    td_arena_free(&stage->arena);
    free(stage);
}

void stage_advance(struct stage *stage, uint64_t milliseconds)
{
    td_sim_advance(stage->sim, milliseconds);
    if (stage->after_running)
        stage->after_running(stage->context);
}

uint64_t stage_now(const struct stage *stage)
{
    return td_sim_now(stage->sim);
}

void *stage_allocate(struct stage *stage, size_t size)
{
    void *memory = td_arena_allocate(&stage->arena, size);
    stage_require(stage, memory);
    return memory;
}

const char *stage_text(struct stage *stage, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, arguments) + 1;
    va_end(arguments);
    char *text = stage_allocate(stage, size);
    va_start(arguments, format);
    vsnprintf(text, size, format, arguments);
    va_end(arguments);
    return text;
}

const struct td_packet *stage_keep(struct stage *stage, struct td_packet *packet)
{
    td_buffer_add(&stage->packets, (td_slice){(const char *)&packet, sizeof(void *)});
    stage_require(stage, !stage->packets.failed);
    return packet;
}

void stage_print_messages(const struct stage *stage, struct td_buffer *out)
{
    for (size_t i = 0; i < td_sim_count_messages(stage->sim); i++) {
        const struct td_sim_message *message = td_sim_message(stage->sim, i);
        if (!message->is_note)
            td_buffer_printf(out, "--- %" PRIu64 " ms, %s to %s%s\n%.*s\n", message->time, message->from, message->to,
                             message->is_lost ? ", lost" : "", TD_SLICE_ARGS(message->bytes));
    }
}

void stage_fail(struct stage *stage, struct place place, const char *format, ...)
{
    char complaint[COMPLAINT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(complaint, sizeof complaint, format, arguments);
    va_end(arguments);
    stage->host->fail(stage, place, complaint);
    abort();
}
