/* A stream of server-sent events on its way from its writers to its one reader: a bounded buffer that either side may
 * close. It is counted, and any thread may call. */
#ifndef TD_BASE_FEED_H
#define TD_BASE_FEED_H

#include "base/buffer.h"

enum { TD_FEED_LIMIT = 1 << 20 }; /* bytes that may wait for the reader */

struct td_feed;

/* With one reference; NULL without memory. */
struct td_feed *td_feed_create(void);
struct td_feed *td_feed_retain(struct td_feed *feed);

/* Accepts NULL. */
void td_feed_release(struct td_feed *feed);

/* Appends an event as it travels (HTML §9.2). `name` is one line, or absent; `data` may have any number. */
void td_event_print(td_slice name, td_slice data, struct td_buffer *out);

/* Both are false if the feed is closed. What would pass the limit closes it, so that the reader misses no event without
 * noticing. The second takes events that are printed already. */
bool td_feed_send(struct td_feed *feed, td_slice name, td_slice data);
bool td_feed_write(struct td_feed *feed, td_slice events);

/* The reader still gets what has been written. */
void td_feed_close(struct td_feed *feed);
bool td_feed_is_open(const struct td_feed *feed);

/* Closes it and releases it. Accepts NULL. */
void td_feed_end(struct td_feed *feed);

/* For the reader. `wake` is called when there is something new to take, or the feed closes: on the writer's thread,
 * with the feed locked. NULL ends that. */
void td_feed_watch(struct td_feed *feed, void (*wake)(void *context), void *context);

/* Appends what has been written. False if nothing more will come. */
bool td_feed_take(struct td_feed *feed, struct td_buffer *out);

#endif
