/* What a handler in C learns of a message's hop, and what becomes of its changes, on a whole node. */
#include "support/rig.h"
#include "tandem/message.h"

/* Proxies a MESSAGE to its Request-URI with a note of its hop, and answers an INFO itself. */
static void on_request(td_activity *activity, td_message *request, void *context __attribute__((unused)))
{
    const td_endpoint *source = td_message_source(request), *local = td_message_local(request);
    const td_credentials *credentials = td_message_credentials(request);
    const td_field *origin = td_fields_find(credentials->handshake, TD_S("origin"));
    struct td_buffer hop = {0};
    td_buffer_printf(&hop, "%.*s %.*s to %.*s %u [%.*s] [%.*s]", TD_SLICE_ARGS(source->transport),
                     TD_SLICE_ARGS(source->host), TD_SLICE_ARGS(local->host), local->port,
                     TD_SLICE_ARGS(credentials->certificate_subject), TD_SLICE_ARGS(origin ? origin->value : TD_S("")));
    assert_true(td_message_set_header(request, TD_S("X-Hop"), td_buffer_slice(&hop)));
    td_buffer_free(&hop);

    if (td_slice_equal(td_message_method(request), TD_S("INFO")))
        assert_true(td_reply(request, 200, NULL));
    else
        assert_non_null(td_proxy(request, &(td_target){.uri = td_message_uri(request)->text}, 1, NULL));
    assert_false(td_message_set_header(request, TD_S("X-Hop"), TD_S("too late")));
    td_activity_log(activity, TD_SEVERITY_INFO, "%s", td_activity_error(activity));
}

static void *load(td_app *app, const struct td_load *options, struct td_error *error __attribute__((unused)))
{
    td_app_enter_part(app, options->parts);
    assert_true(td_on(app, &(td_handler_options){.kind = TD_ON_REQUEST, .name = "*"}, on_request, NULL));
    return app;
}

static void unload(void *instance __attribute__((unused)))
{
}

static void run_the_handler_above(struct td_node_options *options)
{
    static const struct td_runtime runtime = {.load = load, .unload = unload};
    options->lua = &runtime;
}

static struct rig *rig_with_handler(void)
{
    struct rig *rig = rig_create(.configure = run_the_handler_above);
    rig_deploy(rig, "hop", "-- not run");
    return rig;
}

TEST(a_handler_sees_the_hop_and_its_changes_are_forwarded)
{
    struct rig *rig = rig_with_handler();
    struct phone *bob = phone_create(rig->stage, "bob");
    struct {
        struct phone *phone;
        const char *hop;
    } senders[] = {
        {phone_create(rig->stage, "desk", .ip = "2001:db8::7"), "udp 2001:db8::7 to 2001:db8::1 5060 [] []"},
        {phone_create(rig->stage, "trunk", .transport = TD_TLS, .certificate = "PEM",
                      .certificate_subject = "CN=trunk"),
         "tls 198.51.100.3 to 192.0.2.1 5061 [CN=trunk] []"},
        {phone_create(rig->stage, "page", .transport = TD_WS, .handshake = "Host: a\r\nOrigin: https://a.test\r\n"),
         "ws 198.51.100.4 to 192.0.2.1 5066 [] [https://a.test]"},
    };
    for (size_t i = 0; i < TD_COUNT(senders); i++) {
        send_request(senders[i].phone, "MESSAGE", bob->contact, .lines = "x-odd  :  kept,as\r\n it is");
        const struct td_packet *request = expect_request(bob, "MESSAGE");
        assert_header(request, "X-Hop", senders[i].hop);
        assert_slice_contains(request->text, "\r\nx-odd  :  kept,as\r\n it is\r\n");
        respond(bob, request, 200);
        expect_response(senders[i].phone, 200);
    }
    assert_int_equal(rig_count_logged(rig, "can no longer be changed"), TD_COUNT(senders));
    rig_finish(rig);
}

TEST(a_request_that_was_answered_cannot_change)
{
    struct rig *rig = rig_with_handler();
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "INFO", "sip:desk@example.test");
    expect_response(alice, 200);
    assert_logged(rig, "can no longer be changed");
    rig_finish(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_handler_sees_the_hop_and_its_changes_are_forwarded),
        cmocka_unit_test(a_request_that_was_answered_cannot_change),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
