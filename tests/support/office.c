#include "support/office.h"

struct office office_open(const char *app, const char *params)
{
    struct rig *rig = rig_create(.seed = 1);
    rig_deploy_path(rig, "apps/pbx");
    rig_deploy_path(rig, stage_text(rig->stage, "apps/%s", app));
    rig_set_params(rig, app, params);
    struct office office = {.rig = rig};
    phone_register(office.alice = rig_user(rig, "alice"));
    phone_register(office.bob = rig_user(rig, "bob"));
    phone_register(office.carol = rig_user(rig, "carol"));
    return office;
}

const struct td_packet *office_send(struct phone *phone, const char *method, const char *uri, const char *body)
{
    send_request(phone, method, uri, .body = strcmp(method, "INVITE") == 0 ? OFFER : body);
    return send_credentials(phone, expect_response(phone, 407));
}

const struct td_packet *office_refuse(struct phone *callee, struct phone *caller, unsigned status)
{
    const struct td_packet *invite = expect_request(callee, "INVITE");
    respond(callee, invite, status);
    expect_response(caller, status);
    return invite;
}

void office_check_refused(struct office office, const char *app, const char *params, const char *text)
{
    struct td_error error = {0};
    struct td_change_request change = {.kind = TD_SET_PARAMS, .name = app, .body = td_slice_of(params)};
    assert_false(rig_try(office.rig, change, &error));
    assert_slice_contains(td_slice_of(error.message), text);
    office.rig->expects_errors = true; /* a start listener that refuses is logged */
}
