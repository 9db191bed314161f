/* The record of the wire, and its ladder diagram:
 *
 *               alice                    server                   bob
 *         0.000 |-- INVITE ------------->|                        |
 *         0.000 |                        |-- INVITE (tcp) ------->|
 *         0.020 |x- 180 INVITE ----------|                        |
 */
#include "sim/world.h"

#include <inttypes.h>
#include <stdlib.h>

enum { ADDRESS_SPACE = 64, COLUMN_WIDTH = 28, PARTY_LIMIT = 16, MARGIN = 10, LABEL_LIMIT = COLUMN_WIDTH - 8 };

struct ladder {
    const char *parties[PARTY_LIMIT];
    size_t count;
};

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

/* The parties that do not fit share the last column. */
static size_t column_of(struct ladder *ladder, const char *party)
{
    for (size_t i = 0; i < ladder->count; i++)
        if (strcmp(ladder->parties[i], party) == 0)
            return i;
    if (ladder->count < PARTY_LIMIT) {
        ladder->parties[ladder->count] = ladder->count < PARTY_LIMIT - 1 ? party : "others";
        ladder->count++;
    }
    return ladder->count - 1;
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

static void print_rung(struct ladder *ladder, const struct td_sim_message *message, td_slice label,
                       struct td_buffer *out)
{
    size_t from = column_of(ladder, message->from) * COLUMN_WIDTH, to = column_of(ladder, message->to) * COLUMN_WIDTH;
    size_t left = from < to ? from : to, right = from < to ? to : from, width = (ladder->count - 1) * COLUMN_WIDTH + 1;
    if (from == to) { /* to itself: an arrow that comes back from the right */
        right = left + COLUMN_WIDTH - 1;
        width = width > right ? width : right;
    }
    char line[PARTY_LIMIT * COLUMN_WIDTH + 1];
    memset(line, ' ', sizeof line);
    for (size_t i = 0; i < ladder->count; i++)
        line[i * COLUMN_WIDTH] = '|';
    memset(line + left + 1, '-', right - left - 1);
    line[from < to ? right - 1 : left + 1] = "<>xx"[2 * message->is_lost + (from < to)];
    size_t length = label.length < LABEL_LIMIT ? label.length : LABEL_LIMIT;
    memset(line + left + 3, ' ', length + 2);
    if (length)
        memcpy(line + left + 4, label.data, length);
    td_buffer_printf(out, "%5" PRIu64 ".%03u %.*s\n", message->time / 1000, (unsigned)(message->time % 1000),
                     (int)width, line);
}

/* Without `out` it only learns the parties. */
static void walk(const struct td_sim *sim, td_slice call_id, struct ladder *ladder, struct td_buffer *out)
{
    for (size_t i = 0; i < td_sim_count_messages(sim); i++) {
        const struct td_sim_message *message = td_sim_message(sim, i);
        struct td_buffer label = {0};
        if (describe(message, call_id, &label)) {
            column_of(ladder, message->from);
            column_of(ladder, message->to);
            if (out)
                print_rung(ladder, message, td_buffer_slice(&label), out);
        }
        td_buffer_free(&label);
    }
}

void td_sim_print_ladder(const struct td_sim *sim, td_slice call_id, struct td_buffer *out)
{
    struct ladder ladder = {0};
    walk(sim, call_id, &ladder, NULL);
    td_buffer_printf(out, "%*s", MARGIN, "");
    for (size_t i = 0; i < ladder.count; i++)
        td_buffer_printf(out, "%-*.*s", i + 1 < ladder.count ? COLUMN_WIDTH : 0, COLUMN_WIDTH - 1, ladder.parties[i]);
    td_buffer_add_byte(out, '\n');
    walk(sim, call_id, &ladder, out);
}
