#include "trace/ring.h"

#include <sys/mman.h>

enum { ALIGNMENT = 8, BEING_CLEARED = 1 << 30, CACHE_LINE = 64, PREFETCH_DISTANCE = 2048 };
enum { CLAIM_STEP = TD_RING_BLOCK_SIZE / 2 }; /* whole pages, also where they have 64 KiB */

struct td_ring_block {
    atomic_uint readers; /* and BEING_CLEARED */
    uint64_t serial;
    atomic_size_t length;
    char bytes[TD_RING_BLOCK_SIZE - 3 * ALIGNMENT];
};

/* An event as it is kept. Its Call-ID, names and text follow. */
struct head {
    struct td_stamp stamp;
    union {
        struct td_flow flow;
        uint64_t session;
    };
    uint32_t number;
    uint16_t call_id_length, text_length;
    uint8_t from_length, to_length, kind;
};

static size_t size_of(const struct head *head)
{
    size_t size = sizeof *head + head->call_id_length + head->from_length + head->to_length + head->text_length;
    return (size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
}

bool td_ring_init(struct td_ring *ring, size_t size)
{
    size_t count = size / TD_RING_BLOCK_SIZE;
    count = count > TD_RING_LEAST_BLOCKS ? count : TD_RING_LEAST_BLOCKS;
    /* Mapped, so that it takes memory only as it fills. */
    void *blocks = mmap(NULL, count * sizeof *ring->blocks, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (blocks == MAP_FAILED)
        return false;
    *ring = (struct td_ring){.blocks = blocks, .block_count = count, .used = sizeof ring->blocks->bytes};
    return true;
}

void td_ring_free(struct td_ring *ring)
{
    if (ring->blocks)
        munmap(ring->blocks, ring->block_count * sizeof *ring->blocks);
    *ring = (struct td_ring){0};
}

bool td_ring_claim(struct td_ring *ring)
{
    if (ring->claimed == ring->block_count * sizeof *ring->blocks ||
        madvise((char *)ring->blocks + ring->claimed, CLAIM_STEP, MADV_POPULATE_WRITE) != 0)
        return false;
    ring->claimed += CLAIM_STEP;
    return true;
}

static bool open_block(struct td_ring *ring)
{
    uint64_t serial = atomic_load_explicit(&ring->serial, memory_order_relaxed);
    for (size_t tries = 0; tries < ring->block_count; tries++) {
        struct td_ring_block *block = &ring->blocks[++serial % ring->block_count];
        unsigned nobody = 0;
        if (!atomic_compare_exchange_strong(&block->readers, &nobody, BEING_CLEARED))
            continue;
        block->serial = serial;
        atomic_store(&block->length, 0);
        atomic_fetch_sub(&block->readers, BEING_CLEARED);
        atomic_store(&ring->serial, serial);
        ring->current = block;
        ring->used = 0;
        return true;
    }
    return false;
}

static size_t at_most(size_t length, size_t limit)
{
    return length < limit ? length : limit;
}

static char *put(char *at, td_slice text, size_t length)
{
    return length ? (char *)memcpy(at, text.data, length) + length : at;
}

void td_ring_add(struct td_ring *ring, const struct td_trace_event *event)
{
    if (!ring->blocks)
        return;
    struct head head = {.stamp = event->stamp,
                        .number = td_trace_is_on_wire(event->kind) ? ring->wire_count++ : event->number,
                        .call_id_length = (uint16_t)at_most(event->call_id.length, TD_TRACE_CALL_ID_LIMIT),
                        .text_length = (uint16_t)at_most(event->text.length, UINT16_MAX),
                        .from_length = (uint8_t)at_most(event->from.length, UINT8_MAX),
                        .to_length = (uint8_t)at_most(event->to.length, UINT8_MAX),
                        .kind = (uint8_t)event->kind};
    if (td_trace_is_on_wire(event->kind))
        head.flow = event->flow;
    else
        head.session = event->session;
    size_t size = size_of(&head);
    if (size > sizeof ring->blocks->bytes - ring->used && !open_block(ring))
        return;
    char *start = ring->current->bytes + ring->used, *at = start + sizeof head;
    memcpy(start, &head, sizeof head);
    at = put(at, event->call_id, head.call_id_length);
    at = put(at, event->from, head.from_length);
    at = put(at, event->to, head.to_length);
    put(at, event->text, head.text_length);
    ring->used += size;
    atomic_store_explicit(&ring->current->length, ring->used, memory_order_release);

    /* This memory was last touched a whole round ago. Fetched now, it does not stall the events to come. */
    for (size_t ahead = 0; ahead < size; ahead += CACHE_LINE)
        __builtin_prefetch(start + PREFETCH_DISTANCE + ahead, 1);
}

static size_t read_event(const char *at, td_trace_reader *each, void *context)
{
    struct head head;
    memcpy(&head, at, sizeof head);
    struct td_trace_event event = {.kind = head.kind, .stamp = head.stamp, .number = head.number};
    if (td_trace_is_on_wire(event.kind))
        event.flow = head.flow;
    else
        event.session = head.session;
    event.call_id = (td_slice){at + sizeof head, head.call_id_length};
    event.from = (td_slice){event.call_id.data + event.call_id.length, head.from_length};
    event.to = (td_slice){event.from.data + event.from.length, head.to_length};
    event.text = (td_slice){event.to.data + event.to.length, head.text_length};
    each(context, &event);
    return size_of(&head);
}

void td_ring_read(struct td_ring *ring, struct td_ring_cursor *cursor, td_trace_reader *each, void *context)
{
    uint64_t newest = atomic_load(&ring->serial);
    if (!newest)
        return;
    uint64_t oldest = newest > ring->block_count ? newest - ring->block_count + 1 : 1;
    if (cursor->serial < oldest)
        *cursor = (struct td_ring_cursor){.serial = oldest};
    for (;; *cursor = (struct td_ring_cursor){.serial = cursor->serial + 1}) {
        struct td_ring_block *block = &ring->blocks[cursor->serial % ring->block_count];
        if (atomic_fetch_add(&block->readers, 1) < BEING_CLEARED && block->serial == cursor->serial)
            for (size_t length = atomic_load(&block->length); cursor->offset < length;)
                cursor->offset += read_event(block->bytes + cursor->offset, each, context);
        atomic_fetch_sub(&block->readers, 1);
        if (cursor->serial == newest)
            return;
    }
}
