/* Server-sent events. Following and pushing are effects in the journal, so they happen in their order, and while the
 * activity still holds what it has read. */
#include "api/http_run.h"
#include "api/keys.h"
#include "api/value_json.h"
#include "app/node.h"
#include "base/text.h"
#include "service/channels.h"
#include "session/saving.h"

enum { EVENT_NAME_LIMIT = 256, EVENT_SIZE_LIMIT = 256 << 10 };

struct following {
    struct td_effect effect;
    struct td_following following;
};

struct push {
    struct td_effect effect;
    struct td_feed *feed; /* or NULL for the channel's */
    size_t channel_length, event_length;
    char bytes[];
};

/* Absent unless the channel is a keyed session that the nodes of a cluster share, each under an id of its own. */
static td_slice shared_key(td_activity *activity, td_value channel)
{
    bool is_shared = channel.type == TD_VALUE_APP_SESSION && channel.app_session &&
                     td_activity_node(activity)->settings.cluster && td_scope_keeper(activity->program->scope);
    return is_shared ? td_resource_name((struct td_resource *)channel.app_session) : (td_slice){0};
}

/* The app's name; and after a colon the channel's, after a slash the id of its session, or after "=" a shared key. */
static bool name_channel(td_activity *activity, td_value channel, struct td_buffer *out)
{
    td_slice name = channel.string, key = shared_key(activity, channel);
    if (key.data)
        name = key;
    else if (channel.type == TD_VALUE_APP_SESSION)
        name = td_app_session_id(activity, channel.app_session);
    else if (channel.type != TD_VALUE_STRING)
        return td_activity_refuse(activity, "a channel is a name or an application session");
    else if (!td_check_key(activity, "a channel's name", name))
        return false;
    td_buffer_printf(out, "%s%c", activity->program->name,
                     key.data                          ? '='
                     : channel.type == TD_VALUE_STRING ? ':'
                                                       : '/');
    td_buffer_add(out, name);
    return name.data && (!out->failed || td_activity_refuse_memory(activity));
}

static void finish_following(struct td_effect *effect, td_activity *activity, bool is_committed)
{
    if (is_committed)
        td_channels_follow(td_activity_node(activity)->channels, activity->job.loop,
                           &((struct following *)effect)->following);
}

static bool open_stream(struct td_http_run *run)
{
    if (run->answer.feed)
        return true;
    if (run->answer.status)
        return td_activity_refuse(run->activity, "the request has its reply already");
    run->channels = td_activity_allocate(run->activity, TD_HTTP_CHANNEL_LIMIT * sizeof *run->channels);
    run->answer.feed = run->channels ? td_feed_create() : NULL;
    run->answer.status = run->answer.feed ? 200 : 0;
    return run->answer.feed || td_activity_refuse_memory(run->activity);
}

static bool follow(struct td_http_run *run, td_slice name, td_app_session *app_session)
{
    td_activity *activity = run->activity;
    for (unsigned i = 0; i < run->channel_count; i++)
        if (td_slice_equal(run->channels[i], name))
            return true;
    if (run->channel_count == TD_HTTP_CHANNEL_LIMIT)
        return td_activity_refuse(activity, "a stream can follow up to %d channels", TD_HTTP_CHANNEL_LIMIT);
    if (app_session && !td_app_session_keep(activity, app_session, true))
        return false;
    name = td_activity_copy(activity, name);
    struct following *effect =
        name.data ? td_journal_add_effect(activity, NULL, sizeof *effect, finish_following) : NULL;
    if (!effect)
        return false;
    effect->following = (struct td_following){.channel = name,
                                              .feed = run->answer.feed,
                                              .scope = activity->program->scope,
                                              .app_session = app_session,
                                              .login = run->login};
    run->channels[run->channel_count++] = name;
    return true;
}

bool td_http_stream(td_activity *activity, td_value channel)
{
    char space[128];
    struct td_buffer name = TD_BUFFER_ON(space);
    struct td_http_run *run = td_http_route_run(activity, "open a stream");
    bool follows =
        run && name_channel(activity, channel, &name) && open_stream(run) &&
        follow(run, td_buffer_slice(&name), channel.type == TD_VALUE_APP_SESSION ? channel.app_session : NULL);
    td_buffer_free(&name);
    return follows;
}

static void finish_push(struct td_effect *effect, td_activity *activity, bool is_committed)
{
    const struct push *push = (struct push *)effect;
    td_slice event = {push->bytes + push->channel_length, push->event_length};
    td_slice channel = {push->bytes, push->channel_length};
    const struct td_node *node = td_activity_node(activity);
    if (is_committed && push->feed)
        td_feed_write(push->feed, event);
    if (!is_committed || push->feed)
        return;
    td_channels_push(node->channels, channel, event);
    /* The streams of a session that is named by its id are all on its own node. */
    if (node->settings.cluster && channel.data[strlen(activity->program->name)] != '/')
        td_channels_push_abroad(node->settings.cluster, channel, event);
}

static bool is_event_name(td_slice name)
{
    for (size_t i = 0; i < name.length; i++)
        if ((unsigned char)name.data[i] < ' ')
            return false;
    return name.length && name.length <= EVENT_NAME_LIMIT && td_text_is_utf8(name);
}

static bool print_event(td_activity *activity, const td_push_options *options, struct td_buffer *out)
{
    if (!options || !is_event_name(options->event))
        return td_activity_refuse(activity, "an event's name must be one line of UTF-8, of 1 to %d bytes",
                                  EVENT_NAME_LIMIT);
    td_slice data = options->json.data ? options->json : td_value_print_json(activity, options->data);
    if (data.length > EVENT_SIZE_LIMIT)
        return td_activity_refuse(activity, "an event's data can have up to %d bytes", EVENT_SIZE_LIMIT);
    td_event_print(options->event, data, out);
    return data.data && (!out->failed || td_activity_refuse_memory(activity));
}

bool td_push(td_activity *activity, td_value channel, const td_push_options *options)
{
    const struct td_http_run *run = td_http_run_of(activity);
    struct td_feed *feed = run && channel.type == TD_VALUE_NIL ? run->answer.feed : NULL;
    if (channel.type == TD_VALUE_NIL && !feed)
        return td_activity_refuse(activity, "the request has no stream; open it first");
    char space[512];
    struct td_buffer bytes = TD_BUFFER_ON(space);
    bool is_named = feed || name_channel(activity, channel, &bytes);
    size_t channel_length = bytes.length;
    struct push *push = is_named && print_event(activity, options, &bytes)
                            ? td_journal_add_effect(activity, NULL, sizeof *push + bytes.length, finish_push)
                            : NULL;
    if (push) {
        push->feed = feed;
        push->channel_length = channel_length;
        push->event_length = bytes.length - channel_length;
        memcpy(push->bytes, bytes.data, bytes.length);
    }
    td_buffer_free(&bytes);
    return push != NULL;
}
