#include "call/parking.h"

#include "call/core.h"
#include "call/path.h"

#include <stdlib.h>

struct parked {
    struct td_link link;
    struct td_incoming *incoming;
    struct td_token token;
};

void td_parking_begin(struct td_container *container)
{
    container->parking_count++;
}

void td_park(struct td_incoming *incoming, const struct td_token *token)
{
    struct td_container *container = incoming->container;
    struct parked *parked = container->pending_count <= TD_PARKING_LIMIT ? calloc(1, sizeof *parked) : NULL;
    if (!parked) {
        td_incoming_reply(incoming, 503, TD_S("Retry-After: 1\r\n"));
        return;
    }
    parked->incoming = td_incoming_retain(incoming);
    if (token)
        parked->token = *token;
    td_list_append(&container->parked, &parked->link);
}

void td_parking_close(struct td_container *container)
{
    container->parking_count = 1;
    td_parking_end(container);
}

void td_parking_end(struct td_container *container)
{
    if (--container->parking_count)
        return;
    for (struct td_link *link; (link = td_list_take_first(&container->parked));) {
        struct parked *parked = TD_OWNER(link, struct parked, link);
        if (!parked->incoming->status)
            td_path_arrive(parked->incoming, parked->token.kind == TD_DIALOG_TOKEN ? &parked->token : NULL);
        td_incoming_release(parked->incoming);
        free(parked);
    }
}
