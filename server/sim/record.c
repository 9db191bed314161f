/* The record of the wire, and its ladder diagram. */
#include "sim/world.h"

#include "base/ladder.h"

#include <stdlib.h>

enum { ADDRESS_SPACE = 64 };

void td_sim_record(struct td_sim *sim, struct td_sim_message message, const struct td_address *nobody)
{
    struct td_sim_message *kept = malloc(sizeof *kept + ADDRESS_SPACE + message.bytes.length);
    if (!kept)
        return;
    struct td_buffer address = {.data = (char *)(kept + 1), .capacity = ADDRESS_SPACE};
    if (!message.to) {
        td_address_print(nobody, &address);
        message.to = td_buffer_text(&address);
    }
    if (message.bytes.length)
        message.bytes.data = memcpy(address.data + ADDRESS_SPACE, message.bytes.data, message.bytes.length);
    message.time = td_sim_now(sim);
    *kept = message;
    struct td_sim_message **slot = &sim->record[sim->recorded++ % TD_SIM_RECORD_LIMIT];
    free(*slot);
    *slot = kept;
}

void td_sim_note(struct td_sim *sim, const char *from, const char *to, td_slice label)
{
    td_sim_record(sim, (struct td_sim_message){.from = from, .to = to, .is_note = true, .bytes = label}, NULL);
}

size_t td_sim_count_messages(const struct td_sim *sim)
{
    return sim->recorded < TD_SIM_RECORD_LIMIT ? sim->recorded : TD_SIM_RECORD_LIMIT;
}

const struct td_sim_message *td_sim_message(const struct td_sim *sim, size_t index)
{
    size_t count = td_sim_count_messages(sim);
    return index < count ? sim->record[(sim->recorded - count + index) % TD_SIM_RECORD_LIMIT] : NULL;
}

/* False if the message is not of this call. */
static bool describe(const struct td_sim_message *message, td_slice call_id, struct td_buffer *label)
{
    if (message->is_note) {
        td_buffer_add(label, message->bytes);
        return !call_id.data;
    }
    struct td_packet *packet = td_packet_parse(message->bytes, NULL);
    bool belongs = !call_id.data || (packet && td_slice_equal(packet->call_id, call_id));
    if (packet && packet->status)
        td_buffer_printf(label, "%u ", packet->status);
    if (packet)
        td_buffer_add(label, td_is_token(packet->method_name) ? packet->method_name : TD_S("?"));
    else
        td_buffer_add(label, td_slice_trim(message->bytes).length ? TD_S("not SIP") : TD_S("keep-alive"));
    if (message->transport != TD_UDP)
        td_buffer_printf(label, " (%.*s)", TD_SLICE_ARGS(td_transport_name(message->transport)));
    td_packet_release(packet);
    return belongs;
}

/* Without `out` it only learns the parties. */
static void walk(const struct td_sim *sim, td_slice call_id, struct td_ladder *ladder, struct td_buffer *out)
{
    for (size_t i = 0; i < td_sim_count_messages(sim); i++) {
        const struct td_sim_message *message = td_sim_message(sim, i);
        struct td_buffer label = {0};
        if (describe(message, call_id, &label)) {
            td_ladder_add_party(ladder, message->from);
            td_ladder_add_party(ladder, message->to);
            if (out)
                td_ladder_print_rung(ladder,
                                     &(struct td_rung){message->time, message->from, message->to,
                                                       td_buffer_slice(&label), message->is_lost},
                                     out);
        }
        td_buffer_free(&label);
    }
}

void td_sim_print_ladder(const struct td_sim *sim, td_slice call_id, struct td_buffer *out)
{
    struct td_ladder ladder = {0};
    walk(sim, call_id, &ladder, NULL);
    td_ladder_print_head(&ladder, out);
    walk(sim, call_id, &ladder, out);
}
