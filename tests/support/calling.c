#include "support/calling.h"

void give_order(const struct scene *scene, const char *order)
{
    struct phone *boss = phone_create(scene->rig->stage, "boss");
    send_request(boss, "MESSAGE", SERVICE, .body = order);
    expect_response(boss, 200);
}

const struct td_packet *accept_request_at(struct phone *phone, const char *method, struct place place)
{
    const struct td_packet *request = phone_expect(phone, method, 0, place);
    respond(phone, request, 200);
    return request;
}

struct dialog *pick_up_at(struct phone *phone, struct message_options options, struct place place)
{
    options.body = options.body ? options.body : ANSWER;
    struct dialog *dialog = dialog_of(phone, phone_respond(phone, phone_expect(phone, "INVITE", 0, place), options));
    phone_expect(phone, "ACK", 0, place);
    return dialog;
}

const struct td_packet *call_service_at(struct phone *phone, struct message_options options, struct place place)
{
    options.body = options.body ? options.body : OFFER;
    phone_request(phone, options);
    const struct td_packet *answer = phone_expect(phone, "INVITE", 200, place);
    send_in(dialog_of(phone, answer), "ACK");
    return answer;
}

void say_bye_at(struct dialog *dialog, struct place place)
{
    send_in(dialog, "BYE");
    phone_expect(dialog->phone, "BYE", 200, place);
}

void ignore_message(struct phone *phone, const struct td_packet *packet)
{
    (void)phone, (void)packet;
}
