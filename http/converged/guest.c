/* The side that has the session: a guest is a request that another node has referred to this one. */
#include "http/converged/referral_state.h"

#include "app/descriptor.h"
#include "base/clock.h"
#include "session/app_session.h"

#include <stdlib.h>

struct guest {
    struct td_referrals *referrals;
    uint64_t node, number;
    struct td_arena arena;
    struct td_web_request request;

    /* Of a stream. */
    struct td_feed *feed;
    struct td_map_node in_streams;
    struct td_link stirred;
    struct guest *next_dismissed;
};

bool td_has_app_session(const td_app *app, td_slice id)
{
    td_app_session *session = td_app_session_find(td_app_program((td_app *)app)->scope, NULL, id);
    td_app_session_release(session);
    return session != NULL;
}

/* Never 0. Nodes' ids are random, so theirs do not meet. */
static uint64_t key_of(uint64_t node, uint64_t number)
{
    return (node + number) | UINT64_C(1) << 63;
}

static void stir(void *context)
{
    struct guest *guest = context;
    struct td_referrals *referrals = guest->referrals;
    pthread_mutex_lock(&referrals->mutex);
    if (!guest->in_streams.hash)
        td_map_add(&referrals->streams, &guest->in_streams, key_of(guest->node, guest->number));
    if (!guest->stirred.next)
        td_list_append(&referrals->stirred, &guest->stirred);
    pthread_mutex_unlock(&referrals->mutex);
    td_cluster_poke(referrals->cluster);
}

static void respond(struct td_web_request *request, const struct td_http_answer *answer)
{
    struct guest *guest = TD_OWNER(request, struct guest, request);
    struct td_buffer message = {0};
    td_referral_begin_message(&message, TD_REFERRAL_ANSWER, guest->number);
    td_record_add_number(&message, answer->status);
    td_record_add_bytes(&message, td_slice_of(answer->content_type));
    td_record_add_bytes(&message, answer->body);
    td_record_add_number(&message, answer->feed != NULL);
    td_referral_add_fields(&message, answer->headers);
    td_referral_send(guest->referrals, guest->node, &message);
    guest->feed = answer->feed ? td_feed_retain(answer->feed) : NULL;
    td_arena_free(&guest->arena);
    if (guest->feed)
        stir(guest);
    else
        free(guest);
}

static bool is_here(const struct td_referrals *referrals, struct td_record_reader *ask)
{
    char name[TD_APP_NAME_LIMIT + 1] = "";
    td_slice app_name = td_record_read_bytes(ask), id = td_record_read_bytes(ask);
    if (app_name.length && app_name.length < sizeof name)
        memcpy(name, app_name.data, app_name.length);
    td_app *app = td_registry_hold(referrals->gateway->node->registry, name);
    bool is_found = app && td_has_app_session(app, id);
    td_registry_let_go(app);
    return is_found;
}

void td_guest_receive(struct td_referrals *referrals, uint64_t node, uint64_t number, struct td_record_reader *ask)
{
    struct guest *guest = is_here(referrals, ask) ? calloc(1, sizeof *guest) : NULL;
    if (!guest) {
        td_referral_notify(referrals, node, TD_REFERRAL_NOT_HERE, number);
        return;
    }
    guest->referrals = referrals;
    guest->node = node;
    guest->number = number;
    struct td_web_request *request = &guest->request;
    *request = (struct td_web_request){.arena = &guest->arena, .respond = respond, .is_referred = true};
    td_slice *texts[] = {&request->method, &request->path, &request->query, &request->body};
    for (size_t i = 0; i < TD_COUNT(texts); i++)
        *texts[i] = td_referral_read_text(ask, &guest->arena);
    td_slice client = td_record_read_bytes(ask);
    td_address_parse(client, (uint16_t)td_record_read_number(ask, UINT16_MAX), &request->client);
    request->is_secure = td_record_read_number(ask, 1);
    request->headers = td_referral_read_fields(ask, &guest->arena);
    request->time = td_wall_time();
    if (ask->failed)
        td_web_refuse(request, 503, NULL, "the node that has the session cannot read the request");
    else
        td_gateway_serve(referrals->gateway, request);
}

static void dismiss(struct guest *guest)
{
    struct td_referrals *referrals = guest->referrals;
    td_feed_watch(guest->feed, NULL, NULL);
    pthread_mutex_lock(&referrals->mutex);
    td_map_remove(&referrals->streams, &guest->in_streams);
    td_list_remove(&guest->stirred);
    pthread_mutex_unlock(&referrals->mutex);
    td_feed_end(guest->feed);
    free(guest);
}

static void send_events(struct guest *guest)
{
    struct td_buffer events = {0}, message = {0};
    td_feed_watch(guest->feed, stir, guest);
    bool goes_on = td_feed_take(guest->feed, &events) && !events.failed;
    if (events.length) {
        td_referral_begin_message(&message, TD_REFERRAL_EVENTS, guest->number);
        td_record_add_bytes(&message, td_buffer_slice(&events));
        td_referral_send(guest->referrals, guest->node, &message);
    }
    td_buffer_free(&events);
    if (goes_on)
        return;
    td_referral_notify(guest->referrals, guest->node, TD_REFERRAL_END, guest->number);
    dismiss(guest);
}

void td_guests_send_events(struct td_referrals *referrals)
{
    for (;;) {
        pthread_mutex_lock(&referrals->mutex);
        struct td_link *link = td_list_take_first(&referrals->stirred);
        pthread_mutex_unlock(&referrals->mutex);
        if (!link)
            return;
        send_events(TD_OWNER(link, struct guest, stirred));
    }
}

void td_guest_leave(struct td_referrals *referrals, uint64_t node, uint64_t number)
{
    pthread_mutex_lock(&referrals->mutex);
    struct td_map_node *found = td_map_find(&referrals->streams, key_of(node, number));
    pthread_mutex_unlock(&referrals->mutex);
    if (found)
        dismiss(TD_OWNER(found, struct guest, in_streams));
}

struct dismissal {
    uint64_t node;
    struct guest *guests;
};

static void pick(struct td_map_node *node, void *context)
{
    struct dismissal *dismissal = context;
    struct guest *guest = TD_OWNER(node, struct guest, in_streams);
    if (!dismissal->node || guest->node == dismissal->node) {
        guest->next_dismissed = dismissal->guests;
        dismissal->guests = guest;
    }
}

void td_guests_dismiss(struct td_referrals *referrals, uint64_t node)
{
    struct dismissal dismissal = {.node = node};
    pthread_mutex_lock(&referrals->mutex);
    for (uint64_t cursor = 0; (cursor = td_map_scan(&referrals->streams, cursor, pick, &dismissal));)
        continue;
    pthread_mutex_unlock(&referrals->mutex);
    for (struct guest *guest = dismissal.guests, *next; guest; guest = next) {
        next = guest->next_dismissed;
        dismiss(guest);
    }
}
