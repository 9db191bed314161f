#include "call/number.h"

#include "call/routing.h"
#include "transport/resolver.h"

#include <stdlib.h>

struct td_number {
    struct td_outgoing *outgoing;
    struct td_enum_lookup *lookup;
    struct td_heading heading;
};

static void free_number(struct td_number *number)
{
    td_heading_clear(&number->heading);
    free(number);
}

static bool retarget(struct td_outgoing *outgoing, td_slice uri)
{
    struct td_edits edits;
    td_edits_init(&edits, outgoing->packet);
    td_edits_replace(&edits, outgoing->packet->uri.text, td_slice_cut(&uri, '?'));
    return td_outgoing_replace(outgoing, td_edits_finish(&edits));
}

static void found(void *context, const struct td_enum_answer *answer)
{
    struct td_number *number = context;
    struct td_outgoing *outgoing = number->outgoing;
    outgoing->number = NULL;
    number->heading.directive = TD_CONTINUE;
    if (!answer->count)
        td_outgoing_refuse(outgoing, answer->failed ? 503 : 404);
    else if (retarget(outgoing, answer->uris[0]))
        td_route_onward(outgoing, &number->heading, NULL);
    else
        td_outgoing_refuse(outgoing, 500);
    free_number(number);
}

void td_route_number(struct td_outgoing *outgoing, struct td_heading *heading)
{
    struct td_container *container = outgoing->container;
    char space[32];
    struct td_buffer digits = TD_BUFFER_ON(space);
    bool can_be_looked_up = container->settings->enum_domain && td_uri_print_number(&outgoing->packet->uri, &digits) &&
                            !digits.failed && td_is_e164(td_buffer_slice(&digits));
    struct td_number *number = can_be_looked_up ? calloc(1, sizeof *number) : NULL;
    if (number)
        number->lookup = td_resolve_enum(td_container_resolver(container), td_buffer_slice(&digits),
                                         td_slice_of(container->settings->enum_domain), found, number);
    td_buffer_free(&digits);
    if (!number || !number->lookup) {
        free(number);
        td_outgoing_refuse(outgoing, can_be_looked_up ? 503 : 404);
        return;
    }
    number->outgoing = outgoing;
    number->heading = *heading;
    *heading = (struct td_heading){0};
    outgoing->number = number;
}

void td_number_cancel(struct td_number *number)
{
    td_enum_cancel(number->lookup);
    number->outgoing->number = NULL;
    td_outgoing_refuse(number->outgoing, 487);
    free_number(number);
}
