/* The side that has the client. */
#include "http/converged/referral_state.h"

#include "tandem/app_session.h"

#include <stdlib.h>

#define TOPIC "http"

enum { FIELD_LIMIT = 4096 };

struct referral {
    struct td_map_node node;        /* by its number */
    struct td_web_request *request; /* until it is answered */
    struct td_feed *feed;           /* from then on */
    struct referral *next_ended;
    unsigned host_count; /* that have not said no; of a stream, its own */
    uint64_t hosts[];
};

void td_referral_begin_message(struct td_buffer *message, enum td_referral_message kind, uint64_t number)
{
    td_record_add_number(message, kind);
    td_record_add_number(message, number);
}

void td_referral_send(struct td_referrals *referrals, uint64_t node, struct td_buffer *message)
{
    td_cluster_tell(referrals->cluster, node, TOPIC, message);
    td_buffer_free(message);
}

void td_referral_notify(struct td_referrals *referrals, uint64_t node, enum td_referral_message kind, uint64_t number)
{
    char space[32];
    struct td_buffer message = TD_BUFFER_ON(space);
    td_referral_begin_message(&message, kind, number);
    td_referral_send(referrals, node, &message);
}

void td_referral_add_fields(struct td_buffer *message, td_fields fields)
{
    td_record_add_number(message, fields.count);
    for (size_t i = 0; i < fields.count; i++) {
        td_record_add_bytes(message, fields.items[i].name);
        td_record_add_bytes(message, fields.items[i].value);
    }
}

td_slice td_referral_read_text(struct td_record_reader *reader, struct td_arena *arena)
{
    td_slice text = td_record_read_bytes(reader);
    text.data = td_arena_copy(arena, text);
    reader->failed |= !text.data;
    return text;
}

td_fields td_referral_read_fields(struct td_record_reader *reader, struct td_arena *arena)
{
    size_t count = td_record_read_number(reader, FIELD_LIMIT);
    td_field *items = td_arena_allocate(arena, (count + 1) * sizeof *items);
    reader->failed |= !items;
    for (size_t i = 0; items && i < count; i++) {
        items[i].name = td_referral_read_text(reader, arena);
        items[i].value = td_referral_read_text(reader, arena);
    }
    return (td_fields){items, count};
}

static void refuse(struct td_web_request *request)
{
    td_web_refuse(request, 503, &(td_field){TD_S("Retry-After"), TD_S("5")},
                  "the session is on another node, which cannot be reached");
}

static void ask(const struct td_web_request *request, td_slice id, uint64_t number, struct td_buffer *message)
{
    char space[64];
    struct td_buffer client = TD_BUFFER_ON(space);
    td_address_print_ip(&request->client, &client);
    const td_slice texts[] = {td_slice_of(td_app_name(request->run.app)),
                              id,
                              request->method,
                              request->path,
                              request->query,
                              request->body,
                              td_buffer_slice(&client)};
    td_referral_begin_message(message, TD_REFERRAL_ASK, number);
    for (size_t i = 0; i < TD_COUNT(texts); i++)
        td_record_add_bytes(message, texts[i]);
    td_record_add_number(message, request->client.port);
    td_record_add_number(message, request->is_secure);
    td_referral_add_fields(message, request->headers);
}

/* The id of the session that the request names, if that is not here. */
static td_slice find_missing_session(const struct td_http_run *run)
{
    const td_field *ticket = td_fields_find(run->request.query, TD_S(TD_APP_SESSION_PARAMETER));
    td_slice id = ticket ? td_http_run_read_ticket(run, TD_TICKET_IN_URL, ticket->value)
                         : td_http_run_read_ticket(run, TD_TICKET_IN_COOKIE, run->session_cookie);
    return id.data && !td_has_app_session(run->app, id) ? id : (td_slice){0};
}

bool td_refer(struct td_referrals *referrals, struct td_web_request *request)
{
    uint64_t hosts[TD_NODE_LIMIT];
    td_slice id = request->is_referred ? (td_slice){0} : find_missing_session(&request->run);
    unsigned count = id.data ? td_cluster_list_others(referrals->cluster, hosts) : 0;
    if (!count)
        return false;
    uint64_t number = referrals->next_number++;
    struct td_buffer message = {0};
    ask(request, id, number, &message);
    struct referral *referral = malloc(sizeof *referral + count * sizeof *hosts);

    /* If Redis is lost after this test, the observer hears of it and finds the referral. */
    pthread_mutex_lock(&referrals->mutex);
    bool is_sent = referral && td_cluster_is_connected(referrals->cluster);
    if (is_sent) {
        *referral = (struct referral){.request = request, .host_count = count};
        memcpy(referral->hosts, hosts, count * sizeof *hosts);
        td_map_add(&referrals->referred, &referral->node, number);
        td_referral_send(referrals, 0, &message);
    }
    pthread_mutex_unlock(&referrals->mutex);
    if (!is_sent) {
        td_buffer_free(&message);
        free(referral);
        refuse(request);
    }
    return true;
}

static void end(struct td_referrals *referrals, struct referral *referral)
{
    pthread_mutex_lock(&referrals->mutex);
    td_map_remove(&referrals->referred, &referral->node);
    pthread_mutex_unlock(&referrals->mutex);
    if (referral->request)
        refuse(referral->request);
    td_feed_end(referral->feed);
    free(referral);
}

static bool drop_host(struct referral *referral, uint64_t node)
{
    for (unsigned i = 0; i < referral->host_count; i++) {
        if (referral->hosts[i] == node) {
            referral->hosts[i] = referral->hosts[--referral->host_count];
            return true;
        }
    }
    return false;
}

static void serve_here(struct td_referrals *referrals, struct referral *referral)
{
    struct td_web_request *request = referral->request;
    referral->request = NULL;
    td_user_release(request->login.user);
    request->login = (struct td_web_login){0};
    request->is_referred = true;
    td_gateway_serve(referrals->gateway, request);
}

static void take_answer(struct referral *referral, uint64_t node, struct td_record_reader *reader)
{
    struct td_arena arena = {0};
    struct td_http_answer answer = {.status = (unsigned)td_record_read_number(reader, 999)};
    td_slice type = td_referral_read_text(reader, &arena);
    answer.content_type = type.length ? type.data : NULL;
    answer.body = td_record_read_bytes(reader);
    bool is_stream = td_record_read_number(reader, 1);
    answer.headers = td_referral_read_fields(reader, &arena);
    if (!reader->failed && (!is_stream || (answer.feed = referral->feed = td_feed_create()))) {
        td_web_respond(referral->request, &answer);
        referral->request = NULL;
    }
    referral->hosts[0] = node;
    referral->host_count = referral->feed != NULL;
    td_arena_free(&arena);
}

static void hear_from_host(struct td_referrals *referrals, uint64_t node, enum td_referral_message kind,
                           uint64_t number, struct td_record_reader *reader)
{
    pthread_mutex_lock(&referrals->mutex);
    struct td_map_node *found = td_map_find(&referrals->referred, number);
    pthread_mutex_unlock(&referrals->mutex);
    struct referral *referral = found ? TD_OWNER(found, struct referral, node) : NULL;
    if (!referral) {
        if (kind == TD_REFERRAL_EVENTS)
            td_referral_notify(referrals, node, TD_REFERRAL_LEAVE, number);
        return;
    }
    if (kind == TD_REFERRAL_ANSWER && referral->request)
        take_answer(referral, node, reader);
    else if (kind == TD_REFERRAL_EVENTS && referral->feed)
        td_feed_write(referral->feed, td_record_read_bytes(reader));
    else if (drop_host(referral, node) && !referral->host_count && referral->request)
        serve_here(referrals, referral);
    if (!referral->host_count)
        end(referrals, referral);
}

struct sweep {
    struct td_referrals *referrals;
    bool (*is_over)(struct referral *referral, const struct sweep *sweep);
    uint64_t node;
    struct referral *ended;
};

static void judge(struct td_map_node *node, void *context)
{
    struct sweep *sweep = context;
    struct referral *referral = TD_OWNER(node, struct referral, node);
    if (sweep->is_over(referral, sweep)) {
        referral->next_ended = sweep->ended;
        sweep->ended = referral;
    }
}

static void end_all(struct sweep sweep)
{
    pthread_mutex_lock(&sweep.referrals->mutex);
    for (uint64_t cursor = 0; (cursor = td_map_scan(&sweep.referrals->referred, cursor, judge, &sweep));)
        continue;
    pthread_mutex_unlock(&sweep.referrals->mutex);
    for (struct referral *referral = sweep.ended, *next; referral; referral = next) {
        next = referral->next_ended;
        end(sweep.referrals, referral);
    }
}

static bool rests_on_node(struct referral *referral, const struct sweep *sweep)
{
    return !sweep->node || drop_host(referral, sweep->node);
}

static bool has_lost_client(struct referral *referral, const struct sweep *sweep)
{
    if (!referral->feed || td_feed_is_open(referral->feed))
        return false;
    td_referral_notify(sweep->referrals, referral->hosts[0], TD_REFERRAL_LEAVE, referral->node.hash);
    return true;
}

static struct td_referrals *referrals_of(struct td_cluster_observer *observer)
{
    return TD_OWNER(observer, struct td_referrals, observer);
}

/* A node of 0 is every one. */
static void on_node_gone(struct td_cluster_observer *observer, uint64_t node)
{
    end_all((struct sweep){.referrals = referrals_of(observer), .is_over = rests_on_node, .node = node});
    td_guests_dismiss(referrals_of(observer), node);
}

static void on_lost(struct td_cluster_observer *observer)
{
    on_node_gone(observer, 0);
}

static void on_rejoined(struct td_cluster_observer *observer)
{
    on_lost(observer);
    td_referral_notify(referrals_of(observer), 0, TD_REFERRAL_RESET, 0);
}

static void on_beat(struct td_cluster_observer *observer)
{
    end_all((struct sweep){.referrals = referrals_of(observer), .is_over = has_lost_client});
}

static void on_poked(struct td_cluster_observer *observer)
{
    td_guests_send_events(referrals_of(observer));
}

static void on_told(struct td_cluster_observer *observer, uint64_t node, td_slice message)
{
    struct td_record_reader reader = {.rest = message};
    enum td_referral_message kind = (enum td_referral_message)td_record_read_number(&reader, TD_REFERRAL_RESET);
    uint64_t number = td_record_read_number(&reader, UINT64_MAX);
    if (reader.failed)
        return;
    if (kind == TD_REFERRAL_ASK)
        td_guest_receive(referrals_of(observer), node, number, &reader);
    else if (kind == TD_REFERRAL_LEAVE)
        td_guest_leave(referrals_of(observer), node, number);
    else if (kind == TD_REFERRAL_RESET)
        on_node_gone(observer, node);
    else
        hear_from_host(referrals_of(observer), node, kind, number, &reader);
}

struct td_referrals *td_referrals_create(struct td_gateway *gateway)
{
    struct td_referrals *referrals = calloc(1, sizeof *referrals);
    if (!referrals)
        return NULL;
    referrals->gateway = gateway;
    referrals->cluster = gateway->node->settings.cluster;
    referrals->observer = (struct td_cluster_observer){.node_gone = on_node_gone,
                                                       .lost = on_lost,
                                                       .rejoined = on_rejoined,
                                                       .beat = on_beat,
                                                       .poked = on_poked,
                                                       .topic = TOPIC,
                                                       .told = on_told};
    pthread_mutex_init(&referrals->mutex, NULL);
    td_list_init(&referrals->stirred);
    td_cluster_observe(referrals->cluster, &referrals->observer);
    return referrals;
}

void td_referrals_close(struct td_referrals *referrals)
{
    if (!referrals)
        return;
    td_cluster_ignore(referrals->cluster, &referrals->observer);
    on_lost(&referrals->observer);
}

void td_referrals_free(struct td_referrals *referrals)
{
    if (!referrals)
        return;
    td_guests_dismiss(referrals, 0);
    td_map_free(&referrals->referred);
    td_map_free(&referrals->streams);
    pthread_mutex_destroy(&referrals->mutex);
    free(referrals);
}
