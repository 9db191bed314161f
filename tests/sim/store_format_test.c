/* A store of each format that has been released. A fixture is never changed: a new format gets a new one. */
#include "base/text.h"
#include "service/location.h"
#include "support/folder.h"
#include "support/rig.h"

#include <sqlite3.h>

static struct folder folder;

static void use_format_1(struct td_node_options *options)
{
    struct td_buffer text = {0};
    sqlite3 *database;
    assert_true(td_file_read(TANDEM_SOURCE_DIR "/tests/fixtures/store-format-1.sql", 1 << 20, &text, NULL));
    assert_int_equal(sqlite3_open(folder_file(&folder, "tandem.db"), &database), SQLITE_OK);
    assert_int_equal(sqlite3_exec(database, td_buffer_text(&text), NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
    td_buffer_free(&text);
    td_store_close(options->store);
    options->store = td_store_open_sqlite(folder.path, NULL);
    assert_non_null(options->store);
}

static void describe(void *text, const struct td_binding_summary *binding)
{
    td_buffer_printf(text, "%s %.*s <%.*s>%.*s [%.*s] %.*s %u %.*s q=%u +%u %s %.*s:", binding->id,
                     TD_SLICE_ARGS(binding->address), TD_SLICE_ARGS(binding->contact), TD_SLICE_ARGS(binding->params),
                     TD_SLICE_ARGS(binding->path), TD_SLICE_ARGS(binding->call_id), binding->cseq,
                     TD_SLICE_ARGS(binding->user_agent), binding->q, (unsigned)(binding->expires - TD_SIM_EPOCH),
                     binding->uses_flow ? "at" : "from", TD_SLICE_ARGS(td_transport_name(binding->source.transport)));
    td_address_print(&binding->source.remote, text);
    td_buffer_add_byte(text, '\n');
}

TEST(a_server_starts_on_a_store_of_format_1_and_has_all_that_it_holds)
{
    folder = folder_create();
    struct rig *rig = rig_create(.configure = use_format_1);

    /* The ids also show that the secret is the stored one. */
    struct td_buffer bindings = {0};
    struct td_binding_page page = {.limit = 10, .now = TD_SIM_EPOCH};
    assert_true(td_location_list(rig->node->location, &page, describe, &bindings, NULL));
    assert_string_equal(
        td_buffer_text(&bindings),
        "12596d45e6f1168952b5f937 alice@example.test <sip:alice@[2001:db8::5]>;q=0.5 [] one 300 desk phone q=500 "
        "+3600000 from udp:[2001:db8::5]:5060\n"
        "12596d45e6f11689da346c19 alice@example.test <sip:alice@10.0.0.9>;reg-id=2;+sip.instance=\"<urn:x:1>\" "
        "[<sip:edge.test;lr;ob>] three 1  q=1000 +3600000 from tcp:198.51.100.3:49152\n"
        "39f2cb3ee3d80db32af5ee29 bob@example.test <sip:bob@10.0.0.2:5060> [] two 1  q=1000 +600000 at "
        "udp:198.51.100.2:40002\n");
    td_buffer_free(&bindings);

    struct phone *alice = phone_create(rig->stage, "alice", .password = "wonderland");
    struct phone *bob = phone_create(rig->stage, "bob", .behind_nat = true);
    send_request(alice, "MESSAGE", bob->aor);
    send_credentials(alice, expect_response(alice, 407));
    const struct td_packet *message = expect_request(bob, "MESSAGE");
    assert_header(message, "Subject", "second version, set by the operator, for the router, as clerk and boss");
    respond(bob, message, 200);
    expect_response(alice, 200);

    rig_change(rig, (struct td_change_request){.kind = TD_ROLLBACK, .name = "desk"}, HERE);
    send_request(alice, "MESSAGE", bob->aor);
    assert_header(expect_response(alice, 202), "Subject", "first version");
    rig_free(rig);
    folder_remove(&folder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_server_starts_on_a_store_of_format_1_and_has_all_that_it_holds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
