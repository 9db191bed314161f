/* The messages that a phone receives, and a test's expectations of them. */
#include "kit/phone_log.h"

enum { PATIENCE = 40000 };

static bool same_transaction(const struct td_packet *left, const struct td_packet *right)
{
    return left->cseq == right->cseq && td_slice_equal(left->via.branch, right->via.branch) &&
           td_slice_equal(left->call_id, right->call_id);
}

const struct td_packet *request_of(const struct phone *phone, const struct td_packet *response)
{
    for (struct td_link *link = phone->departures.previous; link != &phone->departures; link = link->previous) {
        const struct td_packet *sent = TD_OWNER(link, struct passage, link)->packet;
        if (!sent->status && sent->method == response->method && same_transaction(sent, response))
            return sent;
    }
    return NULL;
}

static bool acknowledges_failure(const struct phone *phone, const struct td_packet *ack)
{
    TD_LIST_EACH (link, &phone->departures) {
        const struct td_packet *sent = TD_OWNER(link, struct passage, link)->packet;
        if (sent->status >= 300 && sent->method == TD_INVITE && same_transaction(sent, ack))
            return true;
    }
    return false;
}

static bool has_copy(const struct td_link *passages, td_slice bytes)
{
    TD_LIST_EACH (link, passages)
        if (td_slice_equal(TD_OWNER(link, struct passage, link)->packet->text, bytes))
            return true;
    return false;
}

void phone_receive(void *context, td_slice bytes, const struct td_flow *from)
{
    struct phone *phone = context;
    if (td_slice_trim(bytes).length == 0) {
        phone->keep_alives++;
        return;
    }
    const struct td_packet *packet = stage_keep(phone->stage, td_packet_parse(bytes, from));
    if (!packet)
        stage_fail(phone->stage, HERE, "%s got what is not SIP:\n%.*s", phone->options.name, TD_SLICE_ARGS(bytes));
    if (phone->listen) {
        phone->listen(phone, packet);
        return;
    }
    if (packet->status >= 300 && packet->method == TD_INVITE && !phone->options.manual_ack)
        send_failure_ack(phone, packet);
    bool is_repeat = has_copy(&phone->inbox, bytes) || has_copy(&phone->taken, bytes);
    phone->repeats += is_repeat;
    if (is_repeat && !phone->options.sees_repeats)
        return;
    struct passage *passage = stage_allocate(phone->stage, sizeof *passage);
    *passage = (struct passage){.packet = packet,
                                .time = stage_now(phone->stage),
                                .is_failure_ack =
                                    !packet->status && packet->method == TD_ACK && acknowledges_failure(phone, packet)};
    td_list_append(&phone->inbox, &passage->link);
}

static const struct td_packet *take(struct phone *phone, struct passage *passage)
{
    td_list_remove(&passage->link);
    td_list_append(&phone->taken, &passage->link);
    return passage->packet;
}

static const struct td_packet *take_next(struct phone *phone, const char *method, unsigned status)
{
    bool wants_ack = method && strcmp(method, "ACK") == 0;
    TD_LIST_EACH (link, &phone->inbox) {
        struct passage *passage = TD_OWNER(link, struct passage, link);
        const struct td_packet *packet = passage->packet;
        if ((packet->status == 100 && status != 100) || (passage->is_failure_ack && !wants_ack))
            take(phone, passage);
        else if (!method || !status || !packet->status || td_slice_equal(packet->method_name, td_slice_of(method)))
            return take(phone, passage);
    }
    return NULL;
}

const struct td_packet *phone_take(struct phone *phone)
{
    return take_next(phone, NULL, 0);
}

const struct td_packet *phone_expect(struct phone *phone, const char *method, unsigned status, struct place place)
{
    struct stage *stage = phone->stage;
    const char *name = phone->options.name, *wanted = method ? method : "a message";
    if (status)
        wanted = stage_text(stage, "%u%s%s", status, method ? " to " : "", method ? method : "");
    uint64_t limit = stage_now(stage) + PATIENCE;
    stage_advance(stage, 0);
    const struct td_packet *packet;
    while (!(packet = take_next(phone, method, status)))
        if (!td_sim_step(stage->sim, limit))
            stage_fail(stage, place, "%s expected %s, and nothing came", name, wanted);
    if ((method || status) &&
        (packet->status != status || (method && !td_slice_equal(packet->method_name, td_slice_of(method)))))
        stage_fail(stage, place, "%s expected %s, and got\n%.*s", name, wanted, TD_SLICE_ARGS(packet->text));
    /* A refusal echoes the faults of its request. */
    if (packet->fault && packet->status < 400)
        stage_fail(stage, place, "%s got a faulty message (%s):\n%.*s", name, packet->fault_reason,
                   TD_SLICE_ARGS(packet->text));
    return packet;
}

void phone_expect_silence(struct phone *phone, uint64_t milliseconds, struct place place)
{
    stage_advance(phone->stage, milliseconds);
    const struct td_packet *packet = phone_take(phone);
    if (packet)
        stage_fail(phone->stage, place, "%s expected silence, and got\n%.*s", phone->options.name,
                   TD_SLICE_ARGS(packet->text));
}

uint64_t arrival_time(const struct phone *phone, const struct td_packet *message)
{
    TD_LIST_EACH (link, &phone->taken)
        if (TD_OWNER(link, struct passage, link)->packet == message)
            return TD_OWNER(link, struct passage, link)->time;
    stage_fail(phone->stage, HERE, "%s has not received that message", phone->options.name);
}

td_slice header_of(const struct td_packet *message, const char *name)
{
    const struct td_header *header = td_packet_find(message, td_slice_of(name), NULL);
    return header ? td_header_value(message, header) : (td_slice){0};
}

unsigned count_values(const struct td_packet *message, enum td_header_id id)
{
    unsigned count = 0;
    for (struct td_values values = td_packet_values(message, id); td_values_next(&values);)
        count++;
    return count;
}
