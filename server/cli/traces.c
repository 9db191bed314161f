/* `tandem traces` and `tandem trace`. */
#include "cli/commands.h"

#include "base/ladder.h"
#include "cli/show.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

static const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static void print_list(const json_t *list)
{
    td_print_table(json_object_get(list, "items"), KEYS("id", "started", "from", "to", "state", "status"),
                   "No recent calls.");
}

bool td_command_traces(const struct td_options *options, const char *text, struct td_error *error)
{
    return td_call_and_show(options, (struct td_admin_call){"GET", text ? "traces?search=%s" : "traces", .name = text},
                            print_list, error);
}

static uint64_t milliseconds_at(const json_t *object, const char *key)
{
    struct tm parts = {0};
    const char *fraction = strptime(text_at(object, key), "%Y-%m-%dT%H:%M:%S.", &parts);
    return fraction ? (uint64_t)timegm(&parts) * 1000 + strtoul(fraction, NULL, 10) : 0;
}

static const char *party_at(const json_t *trace, const json_t *event, const char *end)
{
    size_t index = (size_t)json_integer_value(json_object_get(event, end));
    return text_at(json_array_get(json_object_get(trace, "parties"), index), "name");
}

static void add_event(struct td_ladder *ladder, const json_t *trace, const json_t *event, struct td_buffer *out)
{
    struct td_rung rung = {.time = milliseconds_at(event, "time") -
                                   milliseconds_at(json_array_get(json_object_get(trace, "events"), 0), "time"),
                           .from = party_at(trace, event, "source"),
                           .to = party_at(trace, event, "target")};
    const char *kind = text_at(event, "kind"), *transport = text_at(event, "transport");
    if (strcmp(kind, "log") == 0 || strcmp(kind, "note") == 0) {
        td_buffer_printf(out, "%5" PRIu64 ".%03u [%s] %s\n", rung.time / 1000, (unsigned)(rung.time % 1000), rung.from,
                         text_at(event, "label"));
        return;
    }
    struct td_buffer label = {0};
    if (json_object_get(event, "status"))
        td_buffer_printf(&label, "%d ", (int)json_integer_value(json_object_get(event, "status")));
    td_buffer_add(&label, td_slice_of(text_at(event, strcmp(kind, "http") == 0 ? "label" : "method")));
    if (*transport && strcmp(transport, "udp") != 0)
        td_buffer_printf(&label, " (%s)", transport);
    /* A column has a byte for each character, and a rung one line. */
    for (size_t i = 0; i < label.length; i++)
        if (label.data[i] < ' ' || label.data[i] > '~')
            label.data[i] = '?';
    rung.label = td_buffer_slice(&label);
    td_ladder_print_rung(ladder, &rung, out);
    td_buffer_free(&label);
}

static void print_ladder(const json_t *trace)
{
    const json_t *parties = json_object_get(trace, "parties"), *events = json_object_get(trace, "events");
    struct td_ladder ladder = {0};
    struct td_buffer out = {0};
    for (size_t i = 0; i < json_array_size(parties); i++)
        td_ladder_add_party(&ladder, text_at(json_array_get(parties, i), "name"));
    td_ladder_print_head(&ladder, &out);
    for (size_t i = 0; i < json_array_size(events); i++)
        add_event(&ladder, trace, json_array_get(events, i), &out);
    if (json_is_true(json_object_get(trace, "truncated")))
        td_buffer_add(&out, TD_S("There are more events than a trace can show.\n"));
    td_print_text(td_buffer_slice(&out));
    td_buffer_free(&out);
}

bool td_command_trace(const struct td_options *options, const char *call_id, struct td_error *error)
{
    return td_call_and_show(options, (struct td_admin_call){"GET", "traces/%s", .name = call_id}, print_ladder, error);
}
