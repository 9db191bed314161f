#include "transport/web_client.h"

#include "transport/dns.h"
#include "transport/web_transfer.h"

#include <stdlib.h>
#include <uv.h>

enum { IDLE_CONNECTION_LIMIT = 32 };

struct td_web_client {
    struct td_loop *loop;
    CURLM *multi;
    struct td_timer timer;
    struct td_link jobs, watchers;
    unsigned job_count;
};

struct job {
    struct td_link link;
    struct td_task task;
    struct td_timer deadline;
    struct td_station *station;
    struct td_fetch *fetch; /* NULL once it is done; the job stays until its queries are too */
    struct td_transfer transfer;
    unsigned queries;
    bool has_dns_failed;
};

struct watcher {
    uv_poll_t poll;
    struct td_link link;
    struct td_web_client *client;
    int descriptor;
};

static void finish(struct job *job, const struct td_fetch_response *response)
{
    struct td_web_client *client = job->station->web_client;
    struct td_fetch *fetch = job->fetch;
    job->fetch = NULL;
    td_timer_stop(&job->deadline);
    if (job->link.next) {
        td_list_remove(&job->link);
        client->job_count--;
        curl_multi_remove_handle(client->multi, job->transfer.easy);
    }
    fetch->done(fetch, response);
    td_transfer_close(&job->transfer);
    if (!job->queries)
        free(job);
}

static void fail(struct job *job, const char *failure)
{
    finish(job, &(struct td_fetch_response){.failure = failure});
}

/* Driving libcurl */

static void drive(struct td_web_client *client, curl_socket_t descriptor, int events)
{
    int count;
    curl_multi_socket_action(client->multi, descriptor, events, &count);
    for (const CURLMsg *message; (message = curl_multi_info_read(client->multi, &count));) {
        char *transfer;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &transfer);
        struct job *job = TD_OWNER(transfer, struct job, transfer);
        struct td_fetch_response response = td_transfer_response(&job->transfer, message->data.result);
        finish(job, &response);
    }
}

static void on_timeout(struct td_timer *timer)
{
    drive(TD_OWNER(timer, struct td_web_client, timer), CURL_SOCKET_TIMEOUT, 0);
}

static int set_timeout(CURLM *multi, long milliseconds, void *context)
{
    (void)multi;
    struct td_web_client *client = context;
    if (milliseconds < 0)
        td_timer_stop(&client->timer);
    else /* our clock is rounded down, and libcurl does nothing when it is called early */
        td_timer_start(client->loop, &client->timer, milliseconds ? (uint64_t)milliseconds + 1 : 0, on_timeout);
    return 0;
}

static void on_ready(uv_poll_t *poll, int status, int events)
{
    const struct watcher *watcher = TD_OWNER(poll, struct watcher, poll);
    td_worker_awake(watcher->client->loop);
    if (status < 0) /* libcurl finds the error by trying */
        events = UV_READABLE | UV_WRITABLE;
    drive(watcher->client, watcher->descriptor,
          (events & UV_READABLE ? CURL_CSELECT_IN : 0) | (events & UV_WRITABLE ? CURL_CSELECT_OUT : 0));
}

static void free_watcher(uv_handle_t *poll)
{
    free(TD_OWNER(poll, struct watcher, poll));
}

static void drop_watcher(struct watcher *watcher)
{
    td_list_remove(&watcher->link);
    uv_close((uv_handle_t *)&watcher->poll, free_watcher);
}

/* Without a watcher, the socket's fetch times out. */
static struct watcher *add_watcher(struct td_web_client *client, int descriptor)
{
    struct watcher *watcher = malloc(sizeof *watcher);
    if (!watcher || uv_poll_init(td_worker_events(client->loop), &watcher->poll, descriptor) != 0) {
        free(watcher);
        return NULL;
    }
    watcher->client = client;
    watcher->descriptor = descriptor;
    td_list_append(&client->watchers, &watcher->link);
    curl_multi_assign(client->multi, descriptor, watcher);
    return watcher;
}

static int watch(CURL *easy, curl_socket_t descriptor, int what, void *client, void *assigned)
{
    (void)easy;
    struct watcher *watcher = assigned || what == CURL_POLL_REMOVE ? assigned : add_watcher(client, descriptor);
    if (watcher && what == CURL_POLL_REMOVE)
        drop_watcher(watcher);
    else if (watcher)
        uv_poll_start(&watcher->poll,
                      (what & CURL_POLL_IN ? UV_READABLE : 0) | (what & CURL_POLL_OUT ? UV_WRITABLE : 0), on_ready);
    return 0;
}

static struct td_web_client *client_of(struct td_station *station)
{
    if (station->web_client)
        return station->web_client;
    struct td_web_client *client = calloc(1, sizeof *client);
    if (!client || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK || !(client->multi = curl_multi_init())) {
        free(client);
        return NULL;
    }
    client->loop = station->network.loop;
    td_list_init(&client->jobs);
    td_list_init(&client->watchers);
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETFUNCTION, watch);
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETDATA, client);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERFUNCTION, set_timeout);
    curl_multi_setopt(client->multi, CURLMOPT_TIMERDATA, client);
    curl_multi_setopt(client->multi, CURLMOPT_MAXCONNECTS, (long)IDLE_CONNECTION_LIMIT);
    return station->web_client = client;
}

/* A fetch's steps */

static void begin_transfer(struct job *job)
{
    struct td_web_client *client = job->station->web_client;
    if (td_transfer_aim(&job->transfer) && curl_multi_add_handle(client->multi, job->transfer.easy) == CURLM_OK)
        drive(client, CURL_SOCKET_TIMEOUT, 0);
    else
        fail(job, "out of memory");
}

static void take_addresses(void *context, const struct td_dns_answer *answer)
{
    struct job *job = context;
    job->has_dns_failed |= answer->failed;
    for (size_t i = 0; job->fetch && i < answer->count; i++)
        td_transfer_add_address(&job->transfer, &answer->records[i].address);
    if (--job->queries)
        return;
    if (!job->fetch)
        free(job);
    else if (job->station->is_stopped)
        fail(job, TD_FETCH_STOPPED);
    else if (job->transfer.addresses.length)
        begin_transfer(job);
    else
        fail(job, job->has_dns_failed ? "no DNS server answered" : "the host has no address");
}

static void run_out(struct td_timer *timer)
{
    fail(TD_OWNER(timer, struct job, deadline), TD_FETCH_TIMED_OUT);
}

static void look_up(struct job *job)
{
    td_slice host = td_slice_of(job->transfer.host);
    struct td_dns *dns = job->station->dns;
    job->queries = 2;
    td_dns_query(dns, host, TD_DNS_A, take_addresses, job);
    td_dns_query(dns, host, TD_DNS_AAAA, take_addresses, job);
}

static void start(struct td_task *task)
{
    struct job *job = TD_OWNER(task, struct job, task);
    struct td_station *station = job->station;
    struct td_web_client *client = station->is_stopped ? NULL : client_of(station);
    if (station->is_stopped) {
        fail(job, TD_FETCH_STOPPED);
    } else if (client && client->job_count == TD_FETCH_LIMIT) {
        fail(job, TD_FETCH_TOO_MANY);
    } else if (!client || !td_transfer_open(&job->transfer, job->fetch, station->sockets->certificates)) {
        fail(job, "out of memory");
    } else {
        td_list_append(&client->jobs, &job->link);
        client->job_count++;
        td_timer_start(client->loop, &job->deadline, job->fetch->timeout, run_out);
        if (td_address_parse(td_slice_of(job->transfer.host), 0, &(struct td_address){0}))
            begin_transfer(job);
        else
            look_up(job);
    }
}

void td_web_client_fetch(struct td_network *network, struct td_fetch *fetch)
{
    struct job *job = calloc(1, sizeof *job);
    if (!job) {
        fetch->done(fetch, &(struct td_fetch_response){.failure = "out of memory"}); /* better early than never */
        return;
    }
    job->station = td_station_of(network);
    job->fetch = fetch;
    job->task.run = start;
    td_loop_post(network->loop, &job->task);
}

void td_web_client_stop(struct td_station *station)
{
    struct td_web_client *client = station->web_client;
    if (!client)
        return;
    TD_LIST_EACH (link, &client->jobs)
        fail(TD_OWNER(link, struct job, link), TD_FETCH_STOPPED);
    curl_multi_setopt(client->multi, CURLMOPT_SOCKETFUNCTION, NULL);
    TD_LIST_EACH (link, &client->watchers)
        drop_watcher(TD_OWNER(link, struct watcher, link));
    curl_multi_cleanup(client->multi);
    curl_global_cleanup();
    td_timer_stop(&client->timer);
    free(client);
    station->web_client = NULL;
}
