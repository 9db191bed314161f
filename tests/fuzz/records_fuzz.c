/* A node restarts on a store of which one record is damaged. It must refuse to start, or else go on without a fault.
 * Its records also go through the conversions of a restore. The first byte chooses the record, and each four after it
 * are an edit: two of a place, a kind, and a byte. */
#include "fuzz.h"

#include "app/conversion.h"
#include "store/backend.h"
#include "support/durable.h"
#include "support/rtpengine.h"

static const char APP[] =
    "app.on('REGISTER', function(req) require('tandem.location').save(req) end) "
    "app.on('SUBSCRIBE', function(req) req:reply(200) end) "
    "app.on_timer('tick', function() end) "
    "app.on('INVITE', function(req) "
    "  req.session.data.values = { 1, 2.5, 'three', true, { app.object('o'), req.app_session, req.session } } "
    "  sync.acquire(req.app_session, app.object('o'), app.session('key')) "
    "  app.object('o').data.count = 1 "
    "  app.session('key').data.word = 'a' "
    "  req.app_session:timer('tick', { after = 20, info = { n = 1 } }) "
    "  app.session('key'):timer('tick', { after = 30 }) "
    "  if req.uri.user == 'bridge' then req:bridge(BOB, { media = 'relay' }) "
    "  else req:proxy(BOB, { record_route = true }) end "
    "end)";

struct damaged_store {
    struct td_store store;
    struct td_store *sound;
    unsigned countdown; /* records until the damaged one */
    td_slice edits;
    struct td_batch read; /* all that the node has been given */
    const char *collection;
    td_store_visitor *visit;
    void *context;
};

static void edit(struct td_buffer *record, td_slice edits)
{
    for (const uint8_t *at = (const uint8_t *)edits.data; edits.length >= 4 && record->length;
         at += 4, edits.length -= 4) {
        size_t place = (size_t)(at[0] << 8 | at[1]) % record->length;
        if (at[2] % 4 == 0) {
            record->length = place;
        } else if (at[2] % 4 == 3) {
            td_buffer_add_byte(record, 0);
            memmove(record->data + place + 1, record->data + place, record->length - place - 1);
        }
        record->data[place] = (char)at[3];
    }
}

static bool visit_damaged(void *context, td_slice key, td_slice value, struct td_error *error)
{
    struct damaged_store *damaged = context;
    struct td_buffer record = {0};
    td_buffer_add(&record, value);
    if (damaged->countdown-- == 0)
        edit(&record, damaged->edits);
    value = record.length ? td_buffer_slice(&record) : TD_S("");
    td_batch_put(&damaged->read, damaged->collection, key, value);
    bool goes_on = damaged->visit(damaged->context, key, value, error);
    td_buffer_free(&record);
    return goes_on;
}

static bool scan(struct td_store *store, const char *collection, td_store_visitor *visit, void *context,
                 struct td_error *error)
{
    struct damaged_store *damaged = TD_OWNER(store, struct damaged_store, store);
    damaged->collection = collection;
    damaged->visit = visit;
    damaged->context = context;
    return td_store_scan(damaged->sound, collection, visit_damaged, damaged, error);
}

static struct td_store *sound_of(struct td_store *store)
{
    return TD_OWNER(store, struct damaged_store, store)->sound;
}

static void commit(struct td_store *store, struct td_batch *batch, bool is_awaited)
{
    sound_of(store)->operations->commit(sound_of(store), batch, is_awaited);
}

static bool get(struct td_store *store, const char *collection, td_slice key, struct td_buffer *value,
                struct td_error *error)
{
    return td_store_get(sound_of(store), collection, key, value, error);
}

static void flush(struct td_store *store)
{
    td_store_flush(sound_of(store));
}

static void go_on_with(struct call call)
{
    send_in(call.caller, "INVITE", .body = OFFER);
    send_in(call.callee, "BYE");
}

static void configure(struct td_node_options *options)
{
    rtpengine_configure(options);
    use_slow_store(options);
}

FUZZ(input)
{
    static const struct td_store_operations operations = {.commit = commit, .scan = scan, .get = get, .flush = flush};
    if (!input.length)
        return;
    struct rig *rig = rig_create(.workers = 3, .configure = configure);
    struct scene scene = {rig, phone_create(rig->stage, "alice"), phone_create(rig->stage, "bob"),
                          phone_create(rig->stage, "carol")};
    rtpengine_create(rig);
    deploy_with(&scene, "service", DURABLE, APP);
    rig_add_user(rig, "alice", "word", "role");
    http_expect(http_send(rig, "POST", "/.tandem/logout", .cookies = http_log_in(rig, "alice", "word")), 204);
    phone_register(scene.carol);
    struct call proxied = establish_call(scene.alice, scene.bob, "sip:proxy@example.test");
    struct call bridged = establish_call(scene.alice, scene.bob, "sip:bridge@example.test");
    send_request(scene.carol, "SUBSCRIBE", SERVICE, .lines = "Event: presence");
    expect_response(scene.carol, 200);
    scene.alice->listen = scene.bob->listen = scene.carol->listen = ignore_message;
    rig_stop(rig);

    struct damaged_store damaged = {.store = *rig->options.store,
                                    .sound = rig->options.store,
                                    .countdown = (uint8_t)input.data[0] % 32,
                                    .edits = {input.data + 1, input.length - 1}};
    damaged.store.operations = &operations;
    rig->options.store = &damaged.store;
    struct td_error error = {0};
    rig->node = td_node_create(&rig->options, &error);
    if (rig->node && td_node_start(rig->node, &error)) {
        rig_advance(rig, 0);
        go_on_with(proxied);
        go_on_with(bridged);
        rig_advance(rig, SECONDS(40));
    } else {
        REQUIRE(error.message[0]);
    }
    if (rig->node)
        rig_stop(rig);
    REQUIRE(td_convert_for_cluster(&damaged.read, &error) && td_convert_for_one_server(&damaged.read, &error));
    td_batch_free(&damaged.read);
    td_store_close(damaged.sound);
    stage_free(rig->stage);
}
