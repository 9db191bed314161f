#include "call/held.h"

#include "call/agent.h"
#include "call/call_record.h"
#include "call/core.h"
#include "call/hangup.h"
#include "call/incoming.h"
#include "call/outgoing.h"
#include "call/path.h"
#include "call/reliable.h"
#include "call/usage.h"
#include "session/app_session_state.h"
#include "session/dialog.h"
#include "session/sip_session.h"
#include "transaction/server.h"

#include <stdlib.h>

enum { QUEUE_LIMIT = 1024 }; /* past it a request does not wait, and a repeated 2xx is dropped */

struct message {
    struct td_link link;
    uint64_t ticket, data_ticket; /* the second is for what handlers have written, without the call's own record */
    bool has_ticket, is_initial;
    bool has_shared; /* it rests on what a cluster shares, so the keeper must not have counted more `refusals` */
    unsigned refusals;

    struct td_packet *answer; /* NULL for a request */
    struct td_server *server; /* NULL for a further 2xx */
    struct td_visit *leaf;

    struct td_outgoing *outgoing;
    struct td_client_options options;
};

struct queue {
    struct td_map_node node;
    struct td_container *container;
    struct td_link messages, fresh;
    unsigned count;
    struct td_keeper_wait wait; /* for the first */
};

/* Over the durable visits of one Call-ID. */
struct standing {
    struct queue *queue;
    uint64_t hash, data_ticket;
    bool is_kept, is_restored, has_shared;
};

static struct standing standing_of(struct td_container *container, td_slice call_id)
{
    struct standing standing = {.hash = td_call_hash(container->loop->all, call_id)};
    struct td_map_node *node = td_map_find(&container->keeping.queues, standing.hash);
    standing.queue = node ? TD_OWNER(node, struct queue, node) : NULL;
    for (node = td_map_find(&container->visits.map, standing.hash); node; node = td_map_find_next(node)) {
        const struct td_visit *visit = TD_OWNER(node, struct td_visit, node);
        standing.is_kept |= visit->is_stored || visit->is_changed;
        standing.is_restored |= visit->is_restored;
        standing.has_shared |= visit->app_session && visit->app_session->has_shared;
        if (visit->app_session && visit->app_session->ticket > standing.data_ticket)
            standing.data_ticket = visit->app_session->ticket;
    }
    return standing;
}

static void withdraw_own_answer(td_session *session)
{
    td_reliable_stop(session->agent);
    td_hang_up_peer(session, NULL);
    td_usage_end_call(session);
    td_session_set_state(session, TD_TERMINATED);
}

/* The caller is not told of the dialog that a 2xx has made, so it is ended from the visit that is nearest to it. */
static void withdraw(struct td_container *container, const struct td_packet *answer, struct td_visit *leaf)
{
    td_session *nearest = NULL;
    for (struct td_visit *visit = leaf; visit; visit = visit->parent) {
        td_session *session = td_visit_find_fork(visit, answer->to_tag);
        if (!session || !td_session_has_dialog(session))
            continue;
        nearest = session;
        if (answer->method != TD_INVITE) {
            td_session_set_state(td_session_pin(session), TD_TERMINATED);
            td_session_unpin(session);
        }
    }
    if (answer->method != TD_INVITE)
        return;
    if (nearest && nearest->role == TD_UAS) {
        withdraw_own_answer(td_session_pin(nearest));
        td_session_unpin(nearest);
    } else {
        td_path_refuse_answer(container, answer, leaf);
    }
}

/* Once a call is up, a store that fails must not cost it: what changes or ends it goes on, as the other party has it.
 */
static bool is_vital(enum td_method method)
{
    return method == TD_INVITE || method == TD_UPDATE || method == TD_PRACK || method == TD_BYE;
}

static bool has_its_data(const struct td_keeper *keeper, const struct message *message)
{
    return td_keeper_has_saved(keeper, message->data_ticket) &&
           (!message->has_shared || message->refusals == td_keeper_refusals(keeper));
}

static bool may_leave(const struct td_keeper *keeper, const struct message *message)
{
    if (message->is_initial)
        return message->has_ticket && td_keeper_has_saved(keeper, message->ticket) && has_its_data(keeper, message);
    return is_vital(message->answer->method) || has_its_data(keeper, message);
}

static void send_answer(struct td_container *container, const struct message *message)
{
    const struct td_packet *answer = message->answer;
    bool is_refused = !may_leave(container->keeping.keeper, message), is_lost = false;
    if (message->server && is_refused)
        td_server_reply(message->server,
                        &(struct td_response_parts){.status = 503, .to_tag = answer->to_tag, .lines = TD_TRY_LATER});
    else if (message->server)
        td_server_respond(message->server, answer);
    else if (!is_refused)
        is_lost = !td_path_repeat_answer(container, answer, message->leaf);
    td_session *last = message->leaf ? td_visit_find_fork(message->leaf, answer->to_tag) : NULL;
    if (last && !is_refused)
        last->is_saved = true;
    if ((is_refused || is_lost) && message->is_initial && !container->is_closed)
        withdraw(container, answer, message->leaf);
}

static void send_first(struct queue *queue)
{
    struct message *message = TD_OWNER(td_list_take_first(&queue->messages), struct message, link);
    queue->count--;
    if (message->answer)
        send_answer(queue->container, message);
    else
        td_outgoing_transmit(message->outgoing, message->options);
    td_packet_release(message->answer);
    td_visit_release(message->leaf);
    free(message);
}

static void free_queue(struct queue *queue)
{
    td_map_remove(&queue->container->keeping.queues, &queue->node);
    td_list_remove(&queue->fresh);
    td_list_remove(&queue->wait.link);
    free(queue);
}

static void advance(struct td_keeper_wait *wait)
{
    struct queue *queue = TD_OWNER(wait, struct queue, wait);
    while (queue->count) {
        const struct message *first = TD_OWNER(queue->messages.next, struct message, link);
        if (!first->has_ticket)
            return;
        /* Nobody notices a few milliseconds in a call, and calls that share a commit cost far less. */
        enum td_method method = first->answer ? first->answer->method : TD_INVITE;
        wait->ticket = first->ticket;
        wait->is_urgent = method != TD_INVITE && method != TD_BYE;
        if (td_keeper_wait(queue->container->keeping.keeper, queue->container->loop, wait))
            return;
        send_first(queue);
    }
    free_queue(queue);
}

void td_held_advance(struct td_keeping *keeping)
{
    /* What is held from here on rests on changes that are yet to be written. */
    struct td_link ticketed;
    td_list_init(&ticketed);
    for (struct td_link *link; (link = td_list_take_first(&keeping->fresh));) {
        td_list_append(&ticketed, link);
        TD_LIST_EACH (each, &TD_OWNER(link, struct queue, fresh)->messages) {
            struct message *message = TD_OWNER(each, struct message, link);
            if (!message->has_ticket)
                message->ticket = message->data_ticket > keeping->ticket ? message->data_ticket : keeping->ticket;
            message->has_ticket = true;
        }
    }
    for (struct td_link *link; (link = td_list_take_first(&ticketed));) {
        struct queue *queue = TD_OWNER(link, struct queue, fresh);
        if (queue->count && !TD_OWNER(queue->messages.previous, struct message, link)->has_ticket)
            td_list_append(&keeping->fresh, link);
        if (!queue->wait.link.next)
            advance(&queue->wait);
    }
}

/* Queues a copy. False without memory. */
static bool hold(struct td_container *container, const struct standing *standing, const struct message *model)
{
    struct message *message = malloc(sizeof *message);
    struct queue *queue = standing->queue;
    if (message && !queue && (queue = calloc(1, sizeof *queue))) {
        queue->container = container;
        queue->wait.over = advance;
        td_list_init(&queue->messages);
        td_map_add(&container->keeping.queues, &queue->node, standing->hash);
    }
    if (!message || !queue) {
        free(message);
        return false;
    }
    *message = *model;
    td_packet_retain(message->answer);
    td_visit_retain(message->leaf);
    td_list_append(&queue->messages, &message->link);
    queue->count++;
    if (!queue->fresh.next)
        td_list_append(&container->keeping.fresh, &queue->fresh);
    td_keeping_ask_for_flush(&container->keeping);
    return true;
}

static bool is_held_already(struct queue *queue, const struct td_packet *answer)
{
    TD_LIST_EACH (link, &queue->messages) {
        const struct td_packet *held = TD_OWNER(link, struct message, link)->answer;
        if (held && held->cseq == answer->cseq && td_slice_equal(held->to_tag, answer->to_tag))
            return true;
    }
    return queue->count >= QUEUE_LIMIT;
}

static bool holds_answer(struct td_container *container, struct message *message)
{
    const struct td_packet *answer = message->answer;
    struct standing standing = standing_of(container, answer->call_id);
    message->data_ticket = standing.data_ticket;
    message->has_shared = standing.has_shared && message->server;
    bool changes_dialog = td_method_refreshes_target(answer->method) || answer->method == TD_BYE;
    if (!standing.queue && !(standing.is_kept && changes_dialog) && has_its_data(container->keeping.keeper, message))
        return false;
    if (!message->server && standing.queue && is_held_already(standing.queue, answer))
        return true;
    if (message->server)
        td_server_watch(message->server, NULL, NULL, answer->to_tag);
    if (!hold(container, &standing, message) && message->server)
        send_answer(container, message);
    return true;
}

bool td_keeping_holds_answer(const struct td_incoming *incoming, struct td_server *server, struct td_packet *answer,
                             struct td_visit *leaf)
{
    struct td_container *container = incoming->container;
    return container->visits.has_durable && !container->is_closed &&
           holds_answer(container, &(struct message){.is_initial = incoming->is_initial,
                                                     .refusals = incoming->refusals,
                                                     .answer = answer,
                                                     .server = server,
                                                     .leaf = leaf});
}

bool td_keeping_holds_late_answer(struct td_container *container, struct td_packet *answer, struct td_visit *leaf)
{
    if (!container->visits.has_durable || container->is_closed)
        return false;
    const td_session *last = leaf ? td_visit_find_fork(leaf, answer->to_tag) : NULL;
    return holds_answer(container,
                        &(struct message){.is_initial = last && !last->is_saved, .answer = answer, .leaf = leaf});
}

bool td_keeping_holds_request(struct td_outgoing *outgoing, const struct td_client_options *options)
{
    struct td_container *container = outgoing->container;
    const struct td_packet *request = outgoing->packet;
    if (!container->visits.has_durable || !request->to_tag.length || container->is_closed)
        return false;
    /* Our ACK is to the callee what a 2xx is to the caller. And a CSeq that has jumped at a restart must be in the
     * store before it is used, or the next restart could use it again. */
    struct standing standing = standing_of(container, request->call_id);
    bool needs_record = !td_flow_is_wire(&request->flow) && request->method != TD_BYE &&
                        (request->method == TD_ACK ? standing.is_kept : standing.is_restored);
    bool waits = standing.queue ? standing.queue->count < QUEUE_LIMIT : needs_record;
    return waits && hold(container, &standing, &(struct message){.outgoing = outgoing, .options = *options});
}

static void end_queue(struct td_map_node *node, void *context)
{
    (void)context;
    struct queue *queue = TD_OWNER(node, struct queue, node);
    while (queue->count)
        send_first(queue);
    free_queue(queue);
}

void td_keeping_close(struct td_keeping *keeping)
{
    for (uint64_t cursor = 0; (cursor = td_map_scan(&keeping->queues, cursor, end_queue, NULL));)
        continue;
    td_map_free(&keeping->queues);
}
