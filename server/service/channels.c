#include "service/channels.h"

#include "session/app_session_state.h"
#include "store/record.h"

#include <stdlib.h>

struct channel {
    struct td_map_node node;
    struct td_link followers;
    td_slice name;
};

struct follower {
    struct td_channels *channels;
    struct channel *channel;
    struct td_link in_channel, on_loop;
    struct td_loop *loop;
    struct td_timer check;
    struct td_following following;
};

struct td_channels {
    struct td_loops *loops;
    struct td_logins *logins;
    pthread_mutex_t mutex; /* guards the map, and each channel's list */
    struct td_map by_name;
    struct td_link on_loop[TD_LOOP_LIMIT]; /* zeroed once the loop has closed */
};

struct td_channels *td_channels_create(struct td_loops *loops, struct td_logins *logins)
{
    struct td_channels *channels = malloc(sizeof *channels);
    if (!channels)
        return NULL;
    *channels = (struct td_channels){.loops = loops, .logins = logins, .mutex = PTHREAD_MUTEX_INITIALIZER};
    for (unsigned i = 0; i < loops->count; i++)
        td_list_init(&channels->on_loop[i]);
    return channels;
}

void td_channels_free(struct td_channels *channels)
{
    if (!channels)
        return;
    td_map_free(&channels->by_name);
    pthread_mutex_destroy(&channels->mutex);
    free(channels);
}

static struct channel *find_channel(struct td_channels *channels, td_slice name)
{
    for (struct td_map_node *node = td_map_find(&channels->by_name, td_hash(&channels->loops->hash_key, name)); node;
         node = td_map_find_next(node))
        if (td_slice_equal(TD_OWNER(node, struct channel, node)->name, name))
            return TD_OWNER(node, struct channel, node);
    return NULL;
}

static bool join(struct follower *follower, td_slice name)
{
    struct td_channels *channels = follower->channels;
    pthread_mutex_lock(&channels->mutex);
    struct channel *channel = find_channel(channels, name);
    if (!channel && (channel = malloc(sizeof *channel + name.length))) {
        channel->name = (td_slice){memcpy(channel + 1, name.data, name.length), name.length};
        td_list_init(&channel->followers);
        td_map_add(&channels->by_name, &channel->node, td_hash(&channels->loops->hash_key, name));
    }
    if (channel)
        td_list_append(&channel->followers, &follower->in_channel);
    pthread_mutex_unlock(&channels->mutex);
    follower->channel = channel;
    return channel != NULL;
}

static void leave(struct follower *follower)
{
    struct td_channels *channels = follower->channels;
    pthread_mutex_lock(&channels->mutex);
    td_list_remove(&follower->in_channel);
    if (td_list_is_empty(&follower->channel->followers)) {
        td_map_remove(&channels->by_name, &follower->channel->node);
        free(follower->channel);
    }
    pthread_mutex_unlock(&channels->mutex);

    const struct td_following *following = &follower->following;
    td_feed_end(following->feed);
    if (following->app_session)
        td_app_session_end_subscription(following->app_session, follower->loop);
    td_app_session_release(following->app_session);
    td_scope_release(following->scope);
    td_user_release(following->login.user);
    td_timer_stop(&follower->check);
    td_list_remove(&follower->on_loop);
    free(follower);
}

/* An app that is undeployed still tells its pages of the calls that it lets finish. */
static bool may_stay(const struct follower *follower)
{
    const struct td_following *following = &follower->following;
    enum td_closing closing = following->scope->closing;
    return td_feed_is_open(following->feed) &&
           (closing == TD_SCOPE_OPEN || (closing == TD_SCOPE_DRAIN && following->scope->call_count)) &&
           (!following->app_session || following->app_session->life != TD_LIFE_REMOVED) &&
           (!following->login.user ||
            td_logins_still_hold(follower->channels->logins, &following->login, follower->loop->wall));
}

static void check(struct td_timer *timer)
{
    struct follower *follower = TD_OWNER(timer, struct follower, check);
    if (may_stay(follower))
        td_timer_start(follower->loop, timer, TD_FOLLOWER_CHECK_INTERVAL, check);
    else
        leave(follower);
}

void td_channels_follow(struct td_channels *channels, struct td_loop *loop, const struct td_following *following)
{
    struct follower *follower = channels->on_loop[loop->index].next ? malloc(sizeof *follower) : NULL;
    if (follower)
        *follower = (struct follower){.channels = channels, .loop = loop, .following = *following};
    if (!follower || !join(follower, following->channel)) {
        free(follower);
        td_feed_close(following->feed);
        return;
    }
    td_feed_retain(following->feed);
    td_scope_retain(following->scope);
    if (following->app_session)
        td_app_session_begin_subscription(td_app_session_retain(following->app_session));
    if (following->login.user)
        td_user_retain(following->login.user);
    td_list_append(&channels->on_loop[loop->index], &follower->on_loop);
    td_timer_start(loop, &follower->check, TD_FOLLOWER_CHECK_INTERVAL, check);
}

void td_channels_push(struct td_channels *channels, td_slice name, td_slice events)
{
    pthread_mutex_lock(&channels->mutex);
    struct channel *channel = find_channel(channels, name);
    if (channel)
        TD_LIST_EACH (link, &channel->followers)
            td_feed_write(TD_OWNER(link, struct follower, in_channel)->following.feed, events);
    pthread_mutex_unlock(&channels->mutex);
}

void td_channels_close(struct td_channels *channels, struct td_loop *loop)
{
    struct td_link *followers = &channels->on_loop[loop->index];
    if (!followers->next)
        return;
    TD_LIST_EACH (link, followers)
        leave(TD_OWNER(link, struct follower, on_loop));
    *followers = (struct td_link){0};
}

void td_channels_push_abroad(struct td_cluster *cluster, td_slice name, td_slice events)
{
    struct td_buffer message = {0};
    td_record_add_bytes(&message, name);
    td_buffer_add(&message, events);
    td_cluster_tell(cluster, 0, TD_PUSH_TOPIC, &message);
    td_buffer_free(&message);
}

void td_channels_take_push(struct td_channels *channels, td_slice message)
{
    struct td_record_reader reader = {.rest = message};
    td_slice name = td_record_read_bytes(&reader);
    if (!reader.failed)
        td_channels_push(channels, name, reader.rest);
}
