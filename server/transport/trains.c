#include "transport/trains.h"

enum { CALL_SLOT_BITS = 10, SEARCH_LIMIT = 24 };

static bool may_join(const struct td_datagram *datagram, const struct td_datagram *first, const struct td_train *train)
{
    return datagram->length == first->length && datagram->listener == first->listener &&
           td_address_equal(&datagram->destination, &first->destination) && train->count < TD_TRAIN_LENGTH_LIMIT &&
           datagram->length <= TD_TRAIN_SIZE_LIMIT && datagram->length > 0;
}

unsigned td_trains_form(struct td_datagram *datagrams, unsigned count, struct td_train *trains)
{
    /* The last train that has a datagram of a call. Calls that share a slot just keep their order too. */
    uint8_t latest[1 << CALL_SLOT_BITS];
    if (count >= TD_TRAIN_LEAST_BATCH)
        memset(latest, 0, sizeof latest);
    unsigned train_count = 0, first_open = 0;
    for (unsigned i = 0; i < count; i++) {
        struct td_datagram *datagram = &datagrams[i];
        uint8_t *of_call = &latest[datagram->call >> (32 - CALL_SLOT_BITS)];
        unsigned chosen = train_count;
        if (!datagram->call || count < TD_TRAIN_LEAST_BATCH)
            first_open = train_count + 1;
        else if (first_open + SEARCH_LIMIT < train_count)
            first_open = train_count - SEARCH_LIMIT;
        if (first_open < train_count)
            chosen = *of_call > first_open ? *of_call : first_open;
        while (chosen < train_count && !may_join(datagram, &datagrams[trains[chosen].first], &trains[chosen]))
            chosen++;

        struct td_train *train = &trains[chosen];
        if (chosen == train_count)
            trains[train_count++] = (struct td_train){.first = (uint8_t)i};
        else
            datagrams[train->last].next = (uint8_t)i;
        datagram->next = 0;
        train->last = (uint8_t)i;
        train->count++;
        *of_call = (uint8_t)chosen;
    }
    return train_count;
}
