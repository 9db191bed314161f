#include "media/rtpengine.h"

#include "base/map.h"
#include "media/bencode.h"

#include <stdatomic.h>
#include <stdlib.h>

enum { COOKIE_DIGITS = 16 };

struct td_rtpengine {
    struct td_network *network;
    struct td_address address;
    struct td_map by_cookie;
    struct td_link requests;
    uint64_t next_ping;
    struct td_timer watch;
    struct td_rtpengine *first;
    _Atomic uint64_t reply_count;
    atomic_bool is_silent; /* of these two, only the first's count */
    bool has_optional;     /* requests may be in the list */
    bool is_closed;
};

struct request {
    struct td_map_node node; /* its hash is the cookie */
    struct td_link link;
    struct td_timer timer;
    struct td_rtpengine *rtpengine;
    struct td_buffer datagram;
    uint32_t interval, time_left;
    uint64_t replies_before;
    bool is_optional;
    void (*done)(void *context, td_slice description, td_slice refusal); /* or NULL */
    void *context;
};

static void finish(struct request *request, td_slice description, td_slice refusal)
{
    td_timer_stop(&request->timer);
    td_list_remove(&request->link);
    td_map_remove(&request->rtpengine->by_cookie, &request->node);
    td_buffer_free(&request->datagram);
    if (request->done)
        request->done(request->context, description, refusal);
    free(request);
}

static void set_silent(struct td_rtpengine *rtpengine, bool is_silent)
{
    atomic_bool *shared = &rtpengine->first->is_silent;
    if (atomic_load(shared) == is_silent || atomic_exchange(shared, is_silent) == is_silent)
        return;
    td_log(rtpengine->network->loop->all->log, is_silent ? TD_LOG_WARNING : TD_LOG_INFO, "rtpengine at %s %s",
           td_address_text(&rtpengine->address).text, is_silent ? "has stopped answering" : "answers again");
}

static void transmit(struct td_timer *timer)
{
    struct request *request = TD_OWNER(timer, struct request, timer);
    struct td_rtpengine *rtpengine = request->rtpengine;
    if (!request->time_left) {
        if (atomic_load(&rtpengine->first->reply_count) == request->replies_before)
            set_silent(rtpengine, true);
        finish(request, (td_slice){0}, (td_slice){0});
        return;
    }
    struct td_network *network = rtpengine->network;
    network->operations->send_control(network, &rtpengine->address, td_buffer_slice(&request->datagram));
    uint32_t wait = request->interval < request->time_left ? request->interval : request->time_left;
    request->time_left -= wait;
    request->interval *= 2;
    td_timer_start(network->loop, timer, wait, transmit);
}

/* Nobody listens. The others go on trying, since it may be restarting. */
static void give_up_optional(struct td_rtpengine *rtpengine)
{
    set_silent(rtpengine, true);
    if (!rtpengine->has_optional)
        return;
    rtpengine->has_optional = false;
    TD_LIST_EACH (link, &rtpengine->requests) {
        struct request *request = TD_OWNER(link, struct request, link);
        if (request->is_optional) {
            request->time_left = 0;
            td_timer_start(rtpengine->network->loop, &request->timer, 0, transmit);
        }
    }
}

static void hear(void *context, td_slice datagram)
{
    struct td_rtpengine *rtpengine = context;
    uint64_t cookie;
    if (!datagram.data) {
        give_up_optional(rtpengine);
        return;
    }
    td_slice digits = td_slice_cut(&datagram, ' '), result = td_bencode_find(datagram, TD_S("result"));
    if (!result.data || !td_slice_to_hex(digits, &cookie))
        return;
    atomic_fetch_add(&rtpengine->first->reply_count, 1);
    set_silent(rtpengine, false);
    struct td_map_node *node = td_map_find(&rtpengine->by_cookie, cookie);
    if (!node)
        return;
    td_slice description = td_bencode_find(datagram, TD_S("sdp"));
    td_slice reason = td_bencode_find(datagram, TD_S("error-reason"));
    if (td_slice_equal(result, TD_S("ok")) && description.length)
        finish(TD_OWNER(node, struct request, node), description, (td_slice){0});
    else
        finish(TD_OWNER(node, struct request, node), (td_slice){0}, reason.data ? reason : result);
}

struct td_rtpengine *td_rtpengine_create(struct td_network *network, const struct td_address *address,
                                         struct td_rtpengine *first)
{
    struct td_rtpengine *rtpengine = calloc(1, sizeof *rtpengine);
    if (!rtpengine)
        return NULL;
    rtpengine->network = network;
    rtpengine->address = *address;
    rtpengine->first = first ? first : rtpengine;
    td_list_init(&rtpengine->requests);
    network->hear_control = hear;
    network->control_context = rtpengine;
    return rtpengine;
}

/* Its datagram has the cookie, and an open dictionary. */
static struct request *begin(struct td_rtpengine *rtpengine, td_slice command, uint32_t time_limit)
{
    bool has_room = !rtpengine->is_closed && rtpengine->by_cookie.count < TD_RTPENGINE_COMMAND_LIMIT;
    struct request *request = has_room ? calloc(1, sizeof *request) : NULL;
    if (!request)
        return NULL;
    request->rtpengine = rtpengine;
    request->interval = TD_RTPENGINE_FIRST_RETRY;
    request->time_left = time_limit;
    request->replies_before = atomic_load(&rtpengine->first->reply_count);
    request->node.hash = td_loop_random(rtpengine->network->loop);
    td_buffer_add_hex(&request->datagram, request->node.hash, COOKIE_DIGITS);
    td_buffer_add(&request->datagram, TD_S(" d"));
    td_bencode_add_entry(&request->datagram, "command", command);
    return request;
}

static bool launch(struct request *request)
{
    td_buffer_add_byte(&request->datagram, 'e');
    if (request->datagram.failed) {
        td_buffer_free(&request->datagram);
        free(request);
        return false;
    }
    td_map_add(&request->rtpengine->by_cookie, &request->node, request->node.hash);
    td_list_append(&request->rtpengine->requests, &request->link);
    transmit(&request->timer);
    return true;
}

/* rtpengine gives an answer the form of its offer by itself. */
static void print_form(const struct td_rtpengine_command *command, struct td_buffer *out)
{
    td_bencode_add_words(out, "replace", TD_S("origin session-connection"));
    td_bencode_add_entry(out, "ICE", command->is_for_browser ? TD_S("force") : TD_S("remove"));
    if (command->is_answer)
        return;
    if (command->protocol.length)
        td_bencode_add_entry(out, "transport-protocol", command->protocol);
    if (command->is_for_browser) {
        td_bencode_add_words(out, "rtcp-mux", TD_S("require accept"));
        td_bencode_add_words(out, "SDES", TD_S("off"));
        td_bencode_add_words(out, "flags", TD_S("generate-mid"));
    } else {
        td_bencode_add_words(out, "rtcp-mux", TD_S("demux"));
    }
}

bool td_rtpengine_ask(struct td_rtpengine *rtpengine, const struct td_rtpengine_command *command)
{
    struct request *request = begin(rtpengine, command->is_answer ? TD_S("answer") : TD_S("offer"),
                                    command->is_optional ? TD_RTPENGINE_OPTIONAL_LIMIT : TD_RTPENGINE_TIME_LIMIT);
    if (!request)
        return false;
    request->is_optional = command->is_optional;
    rtpengine->has_optional |= command->is_optional;
    request->done = command->done;
    request->context = command->context;
    struct td_buffer *out = &request->datagram;
    td_bencode_add_entry(out, "call-id", command->call);
    td_bencode_add_entry(out, "from-tag", td_slice_of(command->offerer));
    td_bencode_add_entry(out, "to-tag", td_slice_of(command->answerer));
    print_form(command, out);
    td_bencode_add_entry(out, "sdp", command->description);
    return launch(request);
}

void td_rtpengine_delete(struct td_rtpengine *rtpengine, td_slice call)
{
    struct request *request = begin(rtpengine, TD_S("delete"), TD_RTPENGINE_DELETE_LIMIT);
    if (!request)
        return; /* it drops a silent call by itself in the end */
    td_bencode_add_entry(&request->datagram, "call-id", call);
    td_buffer_add(&request->datagram, TD_S("12:delete-delayi0e"));
    launch(request);
}

static void ping(struct td_rtpengine *rtpengine)
{
    struct request *request = begin(rtpengine, TD_S("ping"), TD_RTPENGINE_OPTIONAL_LIMIT);
    if (request)
        launch(request);
}

static void keep_watching(struct td_timer *timer)
{
    td_rtpengine_watch(TD_OWNER(timer, struct td_rtpengine, watch));
}

void td_rtpengine_watch(struct td_rtpengine *rtpengine)
{
    ping(rtpengine);
    td_timer_start(rtpengine->network->loop, &rtpengine->watch, TD_RTPENGINE_WATCH_INTERVAL, keep_watching);
}

bool td_rtpengine_is_answering(struct td_rtpengine *rtpengine)
{
    uint64_t now = rtpengine->network->loop->now;
    bool is_silent = atomic_load(&rtpengine->first->is_silent);
    if (is_silent && now >= rtpengine->next_ping) {
        rtpengine->next_ping = now + TD_RTPENGINE_FIRST_RETRY;
        ping(rtpengine);
    }
    return !is_silent;
}

void td_rtpengine_close(struct td_rtpengine *rtpengine)
{
    if (!rtpengine || rtpengine->is_closed)
        return;
    rtpengine->is_closed = true;
    td_timer_stop(&rtpengine->watch);
    rtpengine->network->hear_control = NULL;
    while (!td_list_is_empty(&rtpengine->requests))
        finish(TD_OWNER(td_list_take_first(&rtpengine->requests), struct request, link), (td_slice){0}, (td_slice){0});
}

void td_rtpengine_free(struct td_rtpengine *rtpengine)
{
    td_rtpengine_close(rtpengine);
    if (rtpengine)
        td_map_free(&rtpengine->by_cookie);
    free(rtpengine);
}
