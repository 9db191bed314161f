#include "support/loopback.h"

#include "message/compose.h"
#include "support/remote.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct errand {
    struct loopback *loopback;
    unsigned worker;
    const struct td_send *send;
    const struct td_flow *to_keep, *to_close;
    const char *name;
    enum td_dns_type type;
};

static void note(struct loopback *loopback, enum heard_kind kind, struct heard heard, td_slice text)
{
    heard.worker = td_loop_current()->index;
    pthread_mutex_lock(&loopback->mutex);
    if (loopback->count[kind] < LOOPBACK_EVENT_LIMIT) {
        heard.text = td_slice_copy(text);
        loopback->heard[kind][loopback->count[kind]++] = heard;
    }
    pthread_cond_signal(&loopback->changed);
    pthread_mutex_unlock(&loopback->mutex);
}

static void on_packet(void *context, struct td_packet *packet)
{
    struct loopback *loopback = context;
    note(loopback, HEARD_PACKET, (struct heard){.flow = packet->flow}, packet->text);
    if (packet->status || (!packet->fault && !td_slice_equal(packet->method_name, TD_S("OPTIONS"))))
        return;
    struct td_buffer reply = {0};
    td_compose_response(
        &reply, packet,
        &(struct td_response_parts){.status = packet->fault ? packet->fault : 200, .to_tag = TD_S("ours")});
    struct td_network *network = td_sockets_networks(loopback->sockets)[td_loop_current()->index];
    network->operations->send(network, &(struct td_send){.flow = &packet->flow, .bytes = td_buffer_slice(&reply)});
    td_buffer_free(&reply);
}

static void on_failure(void *context, uint64_t ticket)
{
    note(context, HEARD_FAILURE, (struct heard){.ticket = ticket}, TD_S(""));
}

static void on_close(void *context, const struct td_flow *flow)
{
    note(context, HEARD_CLOSE, (struct heard){.flow = *flow}, TD_S(""));
}

static void on_log(struct td_log *log, const struct td_log_entry *entry)
{
    note(TD_OWNER(log, struct loopback, log), HEARD_LOG, (struct heard){0}, entry->text);
}

static void on_answer(void *context, const struct td_dns_answer *answer)
{
    struct td_buffer text = {0};
    td_buffer_add(&text, answer->failed ? TD_S("failed") : TD_S(""));
    for (size_t i = 0; i < answer->count; i++) {
        const struct td_dns_record *record = &answer->records[i];
        if (record->flags)
            td_buffer_printf(&text, "%u %u %s %s %s %s", record->priority, record->weight, record->flags,
                             record->service, record->regexp, record->target);
        else if (record->target)
            td_buffer_printf(&text, "%u %u %u %s", record->priority, record->weight, record->port, record->target);
        else
            td_address_print_ip(&record->address, &text);
        td_buffer_printf(&text, " for %u\n", record->ttl);
    }
    note(context, HEARD_DNS, (struct heard){0}, td_buffer_slice(&text));
    td_buffer_free(&text);
}

struct loopback *loopback_start(struct td_sockets_options options)
{
    static const struct td_network_receiver receiver = {on_packet, on_failure, on_close, NULL};
    struct loopback *loopback = calloc(1, sizeof *loopback);
    assert_non_null(loopback);
    loopback->log = (struct td_log){.level = TD_LOG_DEBUG, .write = on_log};
    pthread_mutex_init(&loopback->mutex, NULL);
    pthread_cond_init(&loopback->changed, NULL);

    loopback->silent_dns = remote_bind(TD_UDP, "127.0.0.1");
    const char *const servers[] = {remote_name(loopback->silent_dns), NULL};
    if (!options.dns_servers)
        options.dns_servers = servers;
    struct td_error error = {0};
    loopback->workers = td_workers_create(LOOPBACK_WORKERS, &loopback->log, &error);
    loopback->sockets = td_sockets_create(loopback->workers, &options, &error);
    assert_string_equal(error.message, "");
    for (unsigned i = 0; i < LOOPBACK_WORKERS; i++) {
        td_sockets_networks(loopback->sockets)[i]->receiver = &receiver;
        td_sockets_networks(loopback->sockets)[i]->receiver_context = loopback;
    }
    if (!td_workers_start(loopback->workers, &error) || !td_sockets_start(loopback->sockets, &error))
        fail_msg("%s", error.message);
    return loopback;
}

void loopback_free(struct loopback *loopback)
{
    td_sockets_stop(loopback->sockets);
    td_workers_stop(loopback->workers);
    for (enum td_transport transport = TD_TCP; transport <= TD_WSS; transport++)
        assert_int_equal(td_sockets_connections(loopback->sockets, transport), 0);
    td_sockets_free(loopback->sockets);
    td_workers_free(loopback->workers);
    remote_close(loopback->silent_dns);
    for (unsigned kind = 0; kind < HEARD_KIND_COUNT; kind++) {
        for (unsigned i = 0; i < loopback->count[kind]; i++)
            free(loopback->heard[kind][i].text);
    }
    free(loopback);
}

const struct heard *loopback_next(struct loopback *loopback, enum heard_kind kind)
{
    struct timespec deadline = {.tv_sec = time(NULL) + PATIENCE_SECONDS};
    pthread_mutex_lock(&loopback->mutex);
    for (int failure = 0; loopback->taken[kind] == loopback->count[kind] && !failure;)
        failure = pthread_cond_timedwait(&loopback->changed, &loopback->mutex, &deadline);
    bool has_come = loopback->taken[kind] < loopback->count[kind];
    pthread_mutex_unlock(&loopback->mutex);
    if (!has_come)
        fail_msg("event %u of kind %d never came", loopback->taken[kind] + 1, kind);
    return &loopback->heard[kind][loopback->taken[kind]++];
}

void loopback_expect_log(struct loopback *loopback, const char *text)
{
    for (const char *line; !strstr(line = loopback_next(loopback, HEARD_LOG)->text, text);)
        print_message("passed over the log line: %s\n", line);
}

static void run_errand(struct td_loop *loop, void *context)
{
    const struct errand *errand = context;
    struct td_network *network = td_sockets_networks(errand->loopback->sockets)[loop->index];
    if (loop->index != errand->worker)
        return;
    if (errand->send)
        network->operations->send(network, errand->send);
    if (errand->to_keep)
        network->operations->keep_alive(network, errand->to_keep);
    if (errand->to_close)
        network->operations->close(network, errand->to_close);
    if (errand->name)
        network->operations->query(network, td_slice_of(errand->name), errand->type, on_answer, errand->loopback);
}

static void run(struct errand errand)
{
    td_workers_run(errand.loopback->workers, run_errand, &errand);
}

unsigned loopback_pending(struct loopback *loopback, enum heard_kind kind)
{
    for (unsigned hop = 0; hop < LOOPBACK_WORKERS; hop++)
        run((struct errand){.loopback = loopback});
    pthread_mutex_lock(&loopback->mutex);
    unsigned pending = loopback->count[kind] - loopback->taken[kind];
    pthread_mutex_unlock(&loopback->mutex);
    return pending;
}

struct td_address loopback_address(const struct loopback *loopback, unsigned listener)
{
    return td_sockets_listeners(loopback->sockets)->listener[listener].address;
}

struct td_network *loopback_network(const struct loopback *loopback)
{
    return td_sockets_networks(loopback->sockets)[0];
}

void loopback_send(struct loopback *loopback, unsigned worker, struct td_send send)
{
    run((struct errand){.loopback = loopback, .worker = worker, .send = &send});
}

void loopback_keep_alive(struct loopback *loopback, const struct td_flow *flow)
{
    run((struct errand){.loopback = loopback, .to_keep = flow});
}

void loopback_close(struct loopback *loopback, const struct td_flow *flow)
{
    run((struct errand){.loopback = loopback, .to_close = flow});
}

void loopback_query(struct loopback *loopback, const char *name, enum td_dns_type type)
{
    run((struct errand){.loopback = loopback, .name = name, .type = type});
}

td_slice loopback_request(const char *method, const char *via, unsigned call, unsigned cseq, td_slice body)
{
    static char space[2 * TD_PACKET_SIZE_LIMIT];
    struct td_buffer out = TD_BUFFER_ON(space);
    td_buffer_printf(&out,
                     "%s sip:bob@example.test SIP/2.0\r\nVia: SIP/2.0/%s;branch=z9hG4bK-%u-%u\r\nMax-Forwards: 70\r\n"
                     "From: <sip:alice@example.test>;tag=a\r\nTo: <sip:bob@example.test>\r\nCall-ID: call-%u\r\n"
                     "CSeq: %u %s\r\n",
                     method, via, call, cseq, call, cseq, method);
    td_compose_body(&out, body.length ? TD_S("application/octet-stream") : (td_slice){0}, body);
    td_buffer_text(&out);
    return td_buffer_slice(&out);
}

struct key_pair key_pair_create(const char *name)
{
    struct key_pair pair = {.folder = "/tmp/tandem-keys-XXXXXX"};
    assert_non_null(mkdtemp(pair.folder));
    (void)snprintf(pair.certificate, sizeof pair.certificate, "%s/certificate.pem", pair.folder);
    (void)snprintf(pair.key, sizeof pair.key, "%s/key.pem", pair.folder);
    assert_true(td_certificate_generate(pair.certificate, pair.key, LIST(name), NULL));
    return pair;
}

void key_pair_remove(const struct key_pair *pair)
{
    unlink(pair->certificate);
    unlink(pair->key);
    assert_int_equal(rmdir(pair->folder), 0);
}

struct td_certificates *key_pair_load(const struct key_pair *ours, const struct key_pair *theirs)
{
    struct td_error error = {0};
    struct td_certificates *certificates =
        td_certificates_load(&(struct td_certificate_options){ours->certificate, ours->key, theirs->certificate,
                                                              .client_ca_file = theirs->certificate},
                             &error);
    assert_string_equal(error.message, "");
    return certificates;
}
