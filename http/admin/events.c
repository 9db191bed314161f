#include "http/admin/events.h"

#include "http/admin/routes.h"

#include <stdlib.h>

struct stream {
    struct td_feed *feed; /* NULL in a free place */
    struct td_caller caller;
};

struct td_events {
    struct td_access *access;
    char *samples[TD_SAMPLE_HISTORY_LIMIT]; /* a ring */
    size_t sample_count;                    /* ever */

    pthread_mutex_t lock; /* for the streams */
    struct stream streams[TD_ADMIN_ROLE_COUNT * TD_EVENT_STREAM_LIMIT];
};

struct td_events *td_events_create(struct td_access *access)
{
    struct td_events *events = malloc(sizeof *events);
    if (events)
        *events = (struct td_events){.access = access, .lock = PTHREAD_MUTEX_INITIALIZER};
    return events;
}

static void end_stream(struct stream *stream)
{
    td_feed_end(stream->feed);
    stream->feed = NULL;
}

void td_events_free(struct td_events *events)
{
    if (!events)
        return;
    for (size_t i = 0; i < TD_COUNT(events->streams); i++)
        end_stream(&events->streams[i]);
    for (size_t i = 0; i < TD_SAMPLE_HISTORY_LIMIT; i++)
        free(events->samples[i]);
    free(events);
}

void td_events_send(struct td_events *events, const char *name, td_slice data)
{
    pthread_mutex_lock(&events->lock);
    for (struct stream *stream = events->streams; stream < events->streams + TD_COUNT(events->streams); stream++)
        if (stream->feed &&
            !(td_access_lasts(events->access, &stream->caller) && td_feed_send(stream->feed, td_slice_of(name), data)))
            end_stream(stream);
    pthread_mutex_unlock(&events->lock);
}

void td_events_add_sample(struct td_events *events, json_t *sample)
{
    char *text = sample ? json_dumps(sample, JSON_COMPACT | JSON_REAL_PRECISION(6)) : NULL;
    json_decref(sample);
    if (!text)
        return;
    char **place = &events->samples[events->sample_count++ % TD_SAMPLE_HISTORY_LIMIT];
    free(*place);
    *place = text;
    td_events_send(events, "sample", td_slice_of(text));
}

static bool send_history(const struct td_events *events, struct td_feed *feed)
{
    struct td_buffer list = {0};
    size_t first = events->sample_count > TD_SAMPLE_HISTORY_LIMIT ? events->sample_count - TD_SAMPLE_HISTORY_LIMIT : 0;
    td_buffer_add_byte(&list, '[');
    for (size_t i = first; i < events->sample_count; i++)
        td_buffer_printf(&list, "%s%s", i > first ? "," : "", events->samples[i % TD_SAMPLE_HISTORY_LIMIT]);
    td_buffer_add_byte(&list, ']');
    bool is_sent = !list.failed && td_feed_send(feed, TD_S("history"), td_buffer_slice(&list));
    td_buffer_free(&list);
    return is_sent;
}

static bool add_stream(struct td_events *events, struct td_feed *feed, const struct td_caller *caller)
{
    struct stream *place = &events->streams[(size_t)caller->role * TD_EVENT_STREAM_LIMIT];
    const struct stream *end = place + TD_EVENT_STREAM_LIMIT;
    pthread_mutex_lock(&events->lock);
    while (place < end && place->feed && td_feed_is_open(place->feed))
        place++;
    if (place < end) {
        end_stream(place);
        *place = (struct stream){td_feed_retain(feed), *caller};
    }
    pthread_mutex_unlock(&events->lock);
    return place < end;
}

void td_admin_get_events(void *context, struct td_http_exchange *exchange)
{
    struct td_events *events = ((struct td_admin *)context)->events;
    struct td_feed *feed = td_feed_create();
    if (!feed || !send_history(events, feed))
        td_http_refuse(exchange, 503, "out of memory");
    else if (!add_stream(events, feed, td_admin_caller(exchange)))
        td_http_refuse(exchange, 503, "%d streams of events are open, which is the limit", TD_EVENT_STREAM_LIMIT);
    else
        td_http_respond_events(exchange, feed);
    td_feed_release(feed);
}
