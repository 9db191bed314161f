/* The subscriptions in a dialog's record. */
#include "call/subscription.h"
#include "session/sip_session.h"

#include <stdlib.h>

void td_subscriptions_encode(const td_session *session, struct td_buffer *record)
{
    const struct td_loop *loop = td_session_loop(session);
    unsigned count = 0;
    for (const struct td_subscription *each = session->subscriptions; each; each = each->next)
        count += td_subscription_lasts(each);
    td_record_add_number(record, count);
    for (const struct td_subscription *each = session->subscriptions; each; each = each->next) {
        if (!td_subscription_lasts(each))
            continue;
        td_record_add_bytes(record, each->event);
        td_record_add_bytes(record, each->id);
        td_record_add_number(record, each->subscriber);
        td_record_add_number(record, each->asked_by);
        td_record_add_number(record, each->relayed_by);
        td_record_add_number(record, loop->wall - loop->now + each->expires);
        td_record_add_bytes(record, each->state ? each->state->content_type : TD_S(""));
        td_record_add_bytes(record, each->state ? each->state->body : TD_S(""));
    }
}

static struct td_subscription *decode(td_session *session, struct td_record_reader *reader)
{
    const struct td_loop *loop = td_session_loop(session);
    td_slice event = td_record_read_bytes(reader), id = td_record_read_bytes(reader);
    struct td_subscription *added = calloc(1, sizeof *added + event.length + id.length);
    if (!added)
        return NULL;
    added->session = session;
    added->event = (td_slice){memcpy(added->text, event.data, event.length), event.length};
    added->id = (td_slice){memcpy(added->text + event.length, id.data, id.length), id.length};
    added->subscriber = td_record_read_number(reader, TD_CALLEE);
    added->asked_by = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    added->relayed_by = (uint32_t)td_record_read_number(reader, UINT32_MAX);
    uint64_t expires = td_record_read_number(reader, (uint64_t)1 << 48);
    added->expires = loop->now + (expires > loop->wall ? expires - loop->wall : 0);
    added->is_granted = added->was_notified = true;

    struct td_letter state = {.content_type = td_record_read_bytes(reader)};
    state.body = td_record_read_bytes(reader);
    added->state = state.body.length ? td_letter_copy(&state) : NULL;
    reader->failed |= state.body.length && !added->state;
    return added;
}

void td_subscriptions_decode(td_session *session, struct td_record_reader *reader)
{
    struct td_subscription **last = &session->subscriptions;
    for (uint64_t count = td_record_read_number(reader, TD_SUBSCRIPTION_LIMIT); count && !reader->failed; count--) {
        *last = decode(session, reader);
        reader->failed |= !*last;
        last = *last ? &(*last)->next : last;
    }
}
