/* A rig with the bundled pbx, one more bundled app, and three users whose phones have registered. */
#ifndef TESTS_SUPPORT_OFFICE_H
#define TESTS_SUPPORT_OFFICE_H

#include "support/rig.h"

struct office {
    struct rig *rig;
    struct phone *alice, *bob, *carol;
};

/* `params` is JSON. */
struct office office_open(const char *app, const char *params);

/* Sends a request, and again with credentials. An INVITE has an offer, and any other request `body`. */
const struct td_packet *office_send(struct phone *phone, const char *method, const char *uri, const char *body);

/* Expects an INVITE, which it returns, and has the caller get this failure. */
const struct td_packet *office_refuse(struct phone *callee, struct phone *caller, unsigned status);

/* Fails unless the app refuses these parameters with a message that has this text. */
void office_check_refused(struct office office, const char *app, const char *params, const char *text);

#endif
