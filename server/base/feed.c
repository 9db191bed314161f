#include "base/feed.h"

#include "base/ref.h"

#include <pthread.h>
#include <stdlib.h>

struct td_feed {
    struct td_ref ref;
    atomic_bool is_closed;
    pthread_mutex_t mutex;
    struct td_buffer waiting;
    void (*wake)(void *context);
    void *context;
};

struct td_feed *td_feed_create(void)
{
    struct td_feed *feed = malloc(sizeof *feed);
    if (feed)
        *feed = (struct td_feed){.ref = {1}, .mutex = PTHREAD_MUTEX_INITIALIZER};
    return feed;
}

struct td_feed *td_feed_retain(struct td_feed *feed)
{
    td_ref_retain(&feed->ref);
    return feed;
}

void td_feed_release(struct td_feed *feed)
{
    if (!feed || !td_ref_release(&feed->ref))
        return;
    pthread_mutex_destroy(&feed->mutex);
    td_buffer_free(&feed->waiting);
    free(feed);
}

void td_event_print(td_slice name, td_slice data, struct td_buffer *out)
{
    if (name.length)
        td_buffer_printf(out, "event: %.*s\n", TD_SLICE_ARGS(name));
    td_buffer_add(out, TD_S("data: "));
    size_t start = 0;
    for (size_t i = 0; i < data.length; i++) {
        if (data.data[i] != '\r' && data.data[i] != '\n')
            continue;
        td_buffer_add(out, (td_slice){data.data + start, i - start});
        td_buffer_add(out, TD_S("\ndata: "));
        i += data.data[i] == '\r' && i + 1 < data.length && data.data[i + 1] == '\n';
        start = i + 1;
    }
    if (start < data.length)
        td_buffer_add(out, (td_slice){data.data + start, data.length - start});
    td_buffer_add(out, TD_S("\n\n"));
}

bool td_feed_send(struct td_feed *feed, td_slice name, td_slice data)
{
    char space[512];
    struct td_buffer event = TD_BUFFER_ON(space);
    td_event_print(name, data, &event);
    if (event.failed)
        td_feed_close(feed);
    bool is_sent = td_feed_write(feed, td_buffer_slice(&event));
    td_buffer_free(&event);
    return is_sent;
}

bool td_feed_write(struct td_feed *feed, td_slice events)
{
    pthread_mutex_lock(&feed->mutex);
    bool was_open = !feed->is_closed, was_empty = !feed->waiting.length;
    bool fits = was_open && feed->waiting.length + events.length <= TD_FEED_LIMIT;
    if (fits)
        td_buffer_add(&feed->waiting, events);
    bool is_written = fits && !feed->waiting.failed;
    feed->is_closed = !is_written;
    if (was_open && (was_empty || !is_written) && feed->wake)
        feed->wake(feed->context);
    pthread_mutex_unlock(&feed->mutex);
    return is_written;
}

void td_feed_close(struct td_feed *feed)
{
    pthread_mutex_lock(&feed->mutex);
    if (!atomic_exchange(&feed->is_closed, true) && feed->wake)
        feed->wake(feed->context);
    pthread_mutex_unlock(&feed->mutex);
}

void td_feed_end(struct td_feed *feed)
{
    if (feed)
        td_feed_close(feed);
    td_feed_release(feed);
}

bool td_feed_is_open(const struct td_feed *feed)
{
    return !feed->is_closed;
}

void td_feed_watch(struct td_feed *feed, void (*wake)(void *context), void *context)
{
    pthread_mutex_lock(&feed->mutex);
    feed->wake = wake;
    feed->context = context;
    pthread_mutex_unlock(&feed->mutex);
}

bool td_feed_take(struct td_feed *feed, struct td_buffer *out)
{
    pthread_mutex_lock(&feed->mutex);
    td_buffer_add(out, td_buffer_slice(&feed->waiting));
    td_buffer_free(&feed->waiting);
    bool is_open = !feed->is_closed;
    pthread_mutex_unlock(&feed->mutex);
    return is_open;
}
