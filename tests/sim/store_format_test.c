/* A store of each format that has been released. A fixture is never changed: a new format gets a new one. */
#include "base/file.h"
#include "service/location.h"
#include "store/backup.h"
#include "support/durable.h"
#include "support/folder.h"
#include "support/rtpengine.h"

#include <sqlite3.h>
#include <stdlib.h>

static struct folder folder;

static void write_database(const char *statements)
{
    sqlite3 *database;
    assert_int_equal(sqlite3_open(folder_file(&folder, "tandem.db"), &database), SQLITE_OK);
    assert_int_equal(sqlite3_exec(database, statements, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
}

static void use_format_1(struct td_node_options *options)
{
    struct td_buffer text = {0};
    assert_true(td_file_read(TANDEM_SOURCE_DIR "/tests/fixtures/store-format-1.sql", 1 << 20, &text, NULL));
    write_database(td_buffer_text(&text));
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

#define DURABLE_FIXTURE TANDEM_SOURCE_DIR "/tests/fixtures/store-format-1-durable.sql"

/* Nothing in it is waited for in real time, since the records are copied to a store in memory. */
static void use_durable_format_1(struct td_node_options *options)
{
    struct td_buffer text = {0};
    struct td_batch batch = {0};
    assert_true(td_file_read(DURABLE_FIXTURE, 1 << 20, &text, NULL));
    write_database(td_buffer_text(&text));
    assert_true(td_backup_read(folder_file(&folder, "tandem.db"), NULL, &batch, NULL));
    assert_true(td_store_commit_and_wait(options->store, &batch, NULL));
    td_buffer_free(&text);
    rtpengine_configure(options);
}

/* The rest of the fixture's line "-- NAME: ". */
static const char *note_of(struct stage *stage, const char *name)
{
    struct td_buffer text = {0};
    assert_true(td_file_read(DURABLE_FIXTURE, 1 << 20, &text, NULL));
    const char *head = stage_text(stage, "\n-- %s: ", name), *found = strstr(td_buffer_text(&text), head);
    assert_non_null(found);
    found += strlen(head);
    found = stage_text(stage, "%.*s", (int)strcspn(found, "\n"), found);
    td_buffer_free(&text);
    return found;
}

static struct dialog *recall(struct phone *phone, const char *name)
{
    td_slice note = td_slice_of(note_of(phone->stage, name));
    const char *fields[6];
    for (size_t i = 0; i < TD_COUNT(fields); i++) {
        td_slice field = td_slice_cut(&note, '|');
        fields[i] = stage_text(phone->stage, "%.*s", TD_SLICE_ARGS(field));
    }
    struct dialog *dialog = stage_allocate(phone->stage, sizeof *dialog);
    *dialog = (struct dialog){.phone = phone,
                              .call_id = fields[0],
                              .local = fields[1],
                              .remote = fields[2],
                              .target = fields[3],
                              .cseq = (uint32_t)strtoul(fields[4], NULL, 10),
                              .routes = fields[5][0] ? stage_text(phone->stage, "%s\r\n", fields[5]) : ""};
    return dialog;
}

static struct scene start_on_durable_format_1(void)
{
    folder = folder_create();
    struct rig *rig = rig_create(.seed = 77, .configure = use_durable_format_1);
    folder_remove(&folder);
    return (struct scene){
        .rig = rig, .alice = phone_create(rig->stage, "alice"), .bob = phone_create(rig->stage, "bob")};
}

TEST(the_calls_of_format_1_are_reinvited_and_hung_up_in_their_version)
{
    static const char *const kinds[] = {"proxied", "bridged", "relayed"};
    struct scene s = start_on_durable_format_1();
    struct stage *stage = s.rig->stage;
    struct rtpengine *relay = rtpengine_create(s.rig);
    assert_int_equal(rig_counts(s.rig).calls, 4);
    for (size_t i = 0; i < TD_COUNT(kinds); i++) {
        struct dialog *caller = recall(s.alice, stage_text(stage, "%s caller", kinds[i]));
        struct dialog *callee = recall(s.bob, stage_text(stage, "%s callee", kinds[i]));
        send_in(callee, "INVITE", .body = NEXT_OFFER);
        const struct td_packet *invite = expect_request(s.alice, "INVITE");
        assert_slice_equal(invite->call_id, caller->call_id);
        respond(s.alice, invite, 200, .body = NEXT_ANSWER);
        expect_response(s.bob, 200);
        send_in(callee, "ACK");
        expect_request(s.alice, "ACK");
        hang_up(caller, s.bob);
        assert_logged(s.rig, stage_text(stage, "first version ends the %s leg", kinds[i]));
    }
    assert_string_equal(rtpengine_take_commands(relay), "offer 4002 answer 5002 delete ");

    /* The server refreshes the call that it has answered, with the description that it gave. */
    expect_silence(s.alice, SECONDS(50));
    const struct td_packet *refresh = expect_request(s.alice, "INVITE");
    assert_slice_contains(refresh->body, "m=audio 6000");
    respond(s.alice, refresh, 200, .body = OFFER);
    expect_request(s.alice, "ACK");
    say_bye(recall(s.alice, "answered caller"));
    assert_logged(s.rig, "first version ends the answered leg");

    send_in(recall(s.alice, "subscriber"), "SUBSCRIBE", .lines = "Event: door\r\nExpires: 0");
    expect_response(s.alice, 200);
    assert_slice_equal(accept_request(s.alice, "NOTIFY")->body, "open");
    assert_int_equal(rig_counts(s.rig).sessions, 0);
    rig_free(s.rig);
}

static void assert_negotiator(struct rig *rig, const char *app, const char *name)
{
    json_t *choice = td_registry_negotiator(rig->node->registry, app, NULL);
    assert_string_equal(json_string_value(json_object_get(choice, "name")), name);
    json_decref(choice);
}

TEST(the_data_timers_logouts_and_choices_of_format_1_hold)
{
    struct scene s = start_on_durable_format_1();
    struct rig *rig = s.rig;
    assert_string_equal(http_expect(http_send(rig, "GET", "/kept/values"), 200),
                        "[false,true,-7,4611686018427387904,2.5,\"text\",null,[],{\"deep\":[1]}]");
    assert_string_equal(http_expect(http_send(rig, "GET", "/kept/references"), 200),
                        "[\"confirmed\",true,\"room\",true,true]");
    http_expect(http_send(rig, "GET", "/kept/who", .cookies = note_of(rig->stage, "login")), 200);
    http_expect(http_send(rig, "GET", "/kept/who", .cookies = note_of(rig->stage, "ended login")), 401);
    assert_negotiator(rig, NULL, "ordered");
    assert_negotiator(rig, "kept", "gatekeeper");

    rig_advance(rig, SECONDS(290));
    assert_int_equal(rig_count_logged(rig, "tick again"), 2);
    assert_not_logged(rig, "ring once");
    rig_advance(rig, SECONDS(20));
    assert_int_equal(rig_count_logged(rig, "ring once"), 1);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_server_starts_on_a_store_of_format_1_and_has_all_that_it_holds),
        cmocka_unit_test(the_calls_of_format_1_are_reinvited_and_hung_up_in_their_version),
        cmocka_unit_test(the_data_timers_logouts_and_choices_of_format_1_hold),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
