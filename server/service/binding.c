#include "service/binding.h"

#include "message/syntax.h"
#include "message/uri.h"
#include "session/flow_record.h"
#include "store/record.h"

#include <stdlib.h>

/* How a stored binding is reached. */
enum way { BY_CONTACT, BY_FLOW, BY_FLOW_OF_NODE };

struct td_binding *td_binding_create(const td_slice texts[TD_BINDING_TEXT_COUNT])
{
    size_t size = 0;
    for (unsigned i = 0; i < TD_BINDING_TEXT_COUNT; i++)
        size += texts[i].length;
    struct td_binding *binding = size <= UINT16_MAX ? malloc(sizeof *binding + size) : NULL;
    if (!binding)
        return NULL;
    memset(binding, 0, sizeof *binding);
    td_ref_init(&binding->ref);
    struct td_buffer text = {.data = binding->text, .capacity = size};
    for (unsigned i = 0; i < TD_BINDING_TEXT_COUNT; i++) {
        td_buffer_add(&text, texts[i]);
        binding->text_ends[i] = (uint16_t)text.length;
    }
    return binding;
}

struct td_binding *td_binding_retain(struct td_binding *binding)
{
    td_ref_retain(&binding->ref);
    return binding;
}

void td_binding_release(struct td_binding *binding)
{
    if (binding && td_ref_release(&binding->ref))
        free(binding);
}

td_slice td_binding_text(const struct td_binding *binding, enum td_binding_text which)
{
    size_t start = which ? binding->text_ends[which - 1] : 0, end = binding->text_ends[which];
    return end > start ? (td_slice){binding->text + start, end - start} : (td_slice){0};
}

td_slice td_binding_instance(const struct td_binding *binding)
{
    td_slice params = td_binding_text(binding, TD_BINDING_PARAMS);
    td_slice instance = params.length ? td_param(params, TD_S("+sip.instance")) : params;
    if (instance.length >= 2 && instance.data[0] == '"')
        instance = (td_slice){instance.data + 1, instance.length - 2};
    return instance.length ? instance : (td_slice){0};
}

uint32_t td_binding_remaining(const struct td_binding *binding, uint64_t now)
{
    return binding->expires > now ? (uint32_t)((binding->expires - now + 999) / 1000) : 0;
}

bool td_binding_is_same_contact(const struct td_binding *left, const struct td_binding *right)
{
    if (left->reg_id && right->reg_id)
        return left->reg_id == right->reg_id &&
               td_slice_equal_fold(td_binding_instance(left), td_binding_instance(right));
    td_slice left_text = td_binding_text(left, TD_BINDING_CONTACT);
    td_slice right_text = td_binding_text(right, TD_BINDING_CONTACT);
    struct td_uri left_uri, right_uri;
    return td_slice_equal(left_text, right_text) ||
           (td_uri_parse(left_text, &left_uri) && td_uri_parse(right_text, &right_uri) &&
            td_uri_equal(&left_uri, &right_uri));
}

void td_bindings_insert(struct td_bindings *bindings, struct td_binding *binding)
{
    unsigned place = bindings->count++;
    for (; place > 0 && bindings->binding[place - 1]->q <= binding->q; place--)
        bindings->binding[place] = bindings->binding[place - 1];
    bindings->binding[place] = td_binding_retain(binding);
}

void td_bindings_append(struct td_bindings *bindings, struct td_binding *binding)
{
    bindings->binding[bindings->count++] = td_binding_retain(binding);
}

void td_bindings_remove(struct td_bindings *bindings, unsigned index)
{
    td_binding_release(bindings->binding[index]);
    for (bindings->count--; index < bindings->count; index++)
        bindings->binding[index] = bindings->binding[index + 1];
}

void td_bindings_clear(struct td_bindings *bindings)
{
    while (bindings->count)
        td_binding_release(bindings->binding[--bindings->count]);
}

void td_bindings_copy(struct td_bindings *to, const struct td_bindings *from)
{
    for (unsigned i = 0; i < from->count; i++)
        td_bindings_append(to, from->binding[i]);
}

void td_bindings_encode(const struct td_bindings *bindings, const struct td_listeners *listeners, uint32_t seat,
                        struct td_buffer *record)
{
    for (unsigned i = 0; i < bindings->count; i++) {
        const struct td_binding *binding = bindings->binding[i];
        if (td_binding_is_on_connection(binding) && !seat)
            continue;
        uint32_t home = binding->seat ? binding->seat : seat;
        enum way way = !binding->uses_flow ? BY_CONTACT : home ? BY_FLOW_OF_NODE : BY_FLOW;
        for (enum td_binding_text which = 0; which < TD_BINDING_TEXT_COUNT; which++)
            td_record_add_bytes(record, td_binding_text(binding, which));
        const uint64_t numbers[] = {binding->number, binding->cseq, binding->reg_id, binding->q, binding->expires, way};
        for (size_t j = 0; j < TD_COUNT(numbers); j++)
            td_record_add_number(record, numbers[j]);
        const struct td_flow *source = &binding->source;
        td_record_add_bytes(record, td_flow_is_wire(source) ? td_transport_name(source->transport) : TD_S(""));
        td_address_encode(&source->remote, record);
        td_address_encode(way == BY_FLOW ? &listeners->listener[source->listener].address : &(struct td_address){0},
                          record);
        const uint64_t place[] = {home, source->listener, source->connection, source->listening_port};
        for (size_t j = 0; way == BY_FLOW_OF_NODE && j < TD_COUNT(place); j++)
            td_record_add_number(record, place[j]);
    }
}

static void decode_flow_of_node(struct td_binding *binding, uint32_t seat, struct td_record_reader *reader)
{
    uint32_t home = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    binding->uses_flow = true;
    binding->seat = home == seat ? 0 : home;
    binding->source.listener = (uint8_t)td_record_read_number(reader, UINT8_MAX);
    binding->source.connection = td_record_read_number(reader, UINT64_MAX);
    binding->source.listening_port = (uint16_t)td_record_read_number(reader, UINT16_MAX);
    reader->failed |= !home || !td_flow_is_wire(&binding->source);
}

static void decode_fields(struct td_binding *binding, const struct td_listeners *listeners, uint32_t seat,
                          struct td_record_reader *reader)
{
    binding->number = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    binding->cseq = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    binding->reg_id = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    binding->q = (uint16_t)td_record_read_number(reader, TD_HIGHEST_Q);
    binding->expires = td_record_read_number(reader, INT64_MAX);
    enum way way = (enum way)td_record_read_number(reader, BY_FLOW_OF_NODE);
    binding->source.transport = (uint8_t)td_transport_parse(td_record_read_bytes(reader));
    binding->source.remote = td_address_decode(reader);
    struct td_address local = td_address_decode(reader);
    if (way == BY_FLOW_OF_NODE) {
        decode_flow_of_node(binding, seat, reader);
        return;
    }
    reader->failed |= way == BY_FLOW && binding->source.transport != TD_UDP;

    int listener =
        way == BY_FLOW && !reader->failed ? td_listeners_find_again(listeners, &binding->source, &local) : -1;
    binding->uses_flow = listener >= 0;
    binding->source.listener = binding->uses_flow ? (uint8_t)listener : 0;
}

enum td_error_code td_bindings_decode(struct td_bindings *bindings, const struct td_listeners *listeners, uint32_t seat,
                                      td_slice record)
{
    struct td_record_reader reader = {.rest = record};
    while (reader.rest.length && !reader.failed && bindings->count < TD_BINDINGS_PER_ADDRESS_LIMIT) {
        td_slice texts[TD_BINDING_TEXT_COUNT];
        for (unsigned i = 0; i < TD_BINDING_TEXT_COUNT; i++)
            texts[i] = td_record_read_bytes(&reader);
        struct td_binding *binding = td_binding_create(texts);
        if (!binding)
            return TD_NO_MEMORY;
        bindings->binding[bindings->count++] = binding;
        decode_fields(binding, listeners, seat, &reader);
    }
    return td_record_is_finished(&reader) ? TD_OK : TD_INVALID;
}
