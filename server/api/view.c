#include "api/view.h"

static void release_packet(void *packet)
{
    td_packet_release(packet);
}

td_message *td_view_create(td_activity *activity, struct td_packet *packet)
{
    td_message *message = td_activity_allocate(activity, sizeof *message);
    if (!message || !td_activity_keep(activity, td_packet_retain(packet), release_packet))
        return NULL;
    message->activity = activity;
    message->packet = packet;
    return message;
}

bool td_view_may_change(td_message *message)
{
    if (message->is_sealed)
        return td_activity_refuse(message->activity, "the message was sent or answered, and can no longer be changed");
    if (message->incoming && message->packet->status == 0 && td_request_is_answered(message))
        return td_activity_refuse(message->activity, "the request was answered, and can no longer be changed");
    return true;
}

bool td_view_apply(td_message *message, struct td_edits *edits)
{
    struct td_packet *packet = td_edits_finish(edits);
    if (!packet)
        return td_activity_refuse(message->activity,
                                  "the message would have more than %d bytes or %d header lines, or memory ran out",
                                  TD_PACKET_SIZE_LIMIT, TD_PACKET_HEADER_LIMIT);
    if (!td_activity_charge(message->activity, packet->text.length)) {
        td_packet_release(packet);
        return false;
    }
    if (!td_activity_keep(message->activity, packet, release_packet))
        return false;
    message->packet = packet;
    return true;
}
