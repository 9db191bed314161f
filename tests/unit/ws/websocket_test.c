/* WebSockets on real sockets, against frames that are written out here. */
#include "exec/worker.h"
#include "support/remote.h"
#include "transport/tls_peer.h"
#include "ws/websockets.h"

#include <openssl/ssl.h>

enum { CONTINUATION = 0, TEXT = 1, BINARY = 2, CLOSE = 8, PING = 9, PONG = 10, LAST = 0x80 };
enum { PLAIN, SECURE };

#define SIP "Sec-WebSocket-Protocol: sip\r\n"

struct scene {
    struct key_pair ours, client;
    struct td_certificates *certificates;
    struct loopback *loopback;
};

static struct scene start(struct td_connection_limits limits)
{
    struct scene scene = {.ours = key_pair_create("ours.test"), .client = key_pair_create("client.test")};
    scene.certificates = key_pair_load(&scene.ours, &scene.client);
    scene.loopback = loopback_start((struct td_sockets_options){.listen = LIST("ws:127.0.0.1:0", "wss:[::1]:0"),
                                                                .origins = LIST("https://Phone.example.test:443/"),
                                                                .certificates = scene.certificates,
                                                                .websockets = td_websockets(),
                                                                .limits = limits});
    return scene;
}

static void finish(struct scene *scene)
{
    loopback_free(scene->loopback);
    td_certificates_free(scene->certificates);
    key_pair_remove(&scene->ours);
    key_pair_remove(&scene->client);
}

static struct remote *ask(const struct scene *scene, unsigned listener, const char *headers)
{
    struct remote *browser = remote_connect(TD_WS, loopback_address(scene->loopback, listener));
    if (listener == SECURE)
        assert_true(remote_secure(browser, false, &scene->client, 0));
    struct td_buffer request = {0};
    td_buffer_printf(&request,
                     "GET /any/path HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
                     "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n%s\r\n",
                     headers);
    remote_write(browser, td_buffer_slice(&request));
    td_buffer_free(&request);
    return browser;
}

static struct remote *dial(const struct scene *scene, unsigned listener, const char *headers)
{
    struct remote *browser = ask(scene, listener, headers);
    td_slice head = remote_read_head(browser);
    assert_slice_contains(head, " 101 ");
    assert_slice_contains(head, SIP);
    return browser;
}

static void write_frame(struct remote *browser, unsigned first_byte, td_slice payload)
{
    enum { MASKED = 0x80, LONG = 126, MASK = 0x5a };
    struct td_buffer frame = {0};
    td_buffer_add_byte(&frame, (char)first_byte);
    td_buffer_add_byte(&frame, (char)(MASKED | (payload.length < LONG ? payload.length : LONG)));
    if (payload.length >= LONG)
        td_buffer_add(&frame, (td_slice){(char[]){(char)(payload.length >> 8), (char)payload.length}, 2});
    td_buffer_add(&frame, (td_slice){(char[]){MASK, MASK, MASK, MASK}, 4});
    for (size_t i = 0; i < payload.length; i++)
        td_buffer_add_byte(&frame, (char)(payload.data[i] ^ MASK));
    remote_write(browser, td_buffer_slice(&frame));
    td_buffer_free(&frame);
}

static td_slice read_frame(struct remote *browser, unsigned opcode)
{
    const unsigned char *head = (const unsigned char *)remote_read(browser, 2).data;
    assert_int_equal(head[0], LAST | opcode);
    size_t length = head[1];
    if (length == 126) {
        head = (const unsigned char *)remote_read(browser, 2).data;
        length = (size_t)head[0] << 8 | head[1];
    }
    return remote_read(browser, length);
}

static td_slice options(td_slice body)
{
    return loopback_request("OPTIONS", "WS browser.invalid", 1, 1, body);
}

static struct td_flow greet(const struct scene *scene, struct remote *browser)
{
    write_frame(browser, LAST | TEXT, options(TD_S("")));
    assert_slice_contains(read_frame(browser, TEXT), "SIP/2.0 200 ");
    return loopback_next(scene->loopback, HEARD_PACKET)->flow;
}

TEST(text_binary_and_fragmented_messages_pass_both_ways)
{
    static char large[60000];
    memset(large, 'x', sizeof large);
    struct scene scene = start((struct td_connection_limits){0});
    for (unsigned listener = PLAIN; listener <= SECURE; listener++) {
        struct remote *browser = dial(&scene, listener, SIP);
        struct td_flow flow = greet(&scene, browser);
        assert_int_equal(flow.transport, listener == SECURE ? TD_WSS : TD_WS);
        assert_true(td_address_equal(&flow.remote, &browser->address));

        const td_slice bodies[] = {TD_S("\xff\xfe"), {large, sizeof large}};
        for (unsigned i = 0; i < TD_COUNT(bodies); i++) {
            td_slice request = options(bodies[i]);
            write_frame(browser, BINARY, (td_slice){request.data, 7});
            write_frame(browser, CONTINUATION, (td_slice){request.data + 7, request.length - 7});
            write_frame(browser, LAST | CONTINUATION, TD_S(""));
            assert_slice_contains(read_frame(browser, TEXT), "SIP/2.0 200 ");
            assert_slice_equal(request, loopback_next(scene.loopback, HEARD_PACKET)->text);
            loopback_send(scene.loopback, i, (struct td_send){.flow = &flow, .bytes = request});
            assert_true(td_slice_equal(read_frame(browser, i == 0 ? BINARY : TEXT), request));
        }
        remote_close(browser);
    }
    finish(&scene);
}

TEST(keep_alives_pass_both_ways)
{
    struct scene scene = start((struct td_connection_limits){0});
    struct remote *browser = dial(&scene, PLAIN, SIP);
    write_frame(browser, LAST | TEXT, TD_S("\r\n\r\n"));
    assert_slice_equal(read_frame(browser, TEXT), "\r\n");
    write_frame(browser, TEXT, TD_S("\r\n"));
    write_frame(browser, LAST | CONTINUATION, TD_S("\r\n"));
    assert_slice_equal(read_frame(browser, TEXT), "\r\n");
    write_frame(browser, LAST | PING, TD_S("there?"));
    assert_slice_equal(read_frame(browser, PONG), "there?");

    struct td_flow flow = greet(&scene, browser);
    loopback_keep_alive(scene.loopback, &flow);
    write_frame(browser, LAST | PONG, read_frame(browser, PING));
    greet(&scene, browser);
    finish(&scene);
    remote_close(browser);
}

TEST(a_handshake_needs_the_subprotocol_and_an_allowed_origin)
{
    static const char *const cases[][2] = {
        {"", " 400 "},
        {"Sec-WebSocket-Protocol: http\r\n", " 400 "},
        {"Sec-WebSocket-Protocol: sipx\r\n", " 400 "},
        {"Sec-WebSocket-Protocol: chat, sip\r\n", SIP},
        {"Sec-WebSocket-Protocol: http, sip\r\n", SIP},
        {SIP "Origin: https://phone.example.test\r\n", " 101 "},
        {SIP "Origin: http://phone.example.test\r\n", " 403 "},
        {SIP "Origin: https://phone.example.test.other.test\r\n", " 403 "},
        {SIP "Origin: null\r\n", " 403 "},
    };
    struct scene scene = start((struct td_connection_limits){0});
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct remote *browser = ask(&scene, PLAIN, cases[i][0]);
        assert_slice_contains(remote_read_head(browser), cases[i][1]);
        remote_close(browser);
    }
    struct remote *visitor = remote_connect(TD_WS, loopback_address(scene.loopback, PLAIN));
    remote_write(visitor, TD_S("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"));
    assert_slice_contains(remote_read_head(visitor), " 400 ");
    remote_close(visitor);
    finish(&scene);
}

TEST(the_headers_of_the_handshake_and_the_certificate_can_be_read)
{
    char headers[6000] = SIP "X-Forwarded-Proto: https\r\nAuthorization: Bearer abc\r\nCookie: id=";
    size_t length = strlen(headers);
    memset(headers + length, 'c', 5000);
    memcpy(headers + length + 5000, "d\r\n", 4);
    struct scene scene = start((struct td_connection_limits){0});
    struct remote *browser = dial(&scene, SECURE, headers);
    struct td_flow flow = greet(&scene, browser);
    struct td_peer *peer = loopback_network(scene.loopback)->operations->peer(loopback_network(scene.loopback), &flow);
    assert_slice_contains(peer->handshake, "host: localhost\r\n");
    assert_slice_contains(peer->handshake, "x-forwarded-proto: https\r\n");
    assert_slice_contains(peer->handshake, "authorization: Bearer abc\r\n");
    assert_slice_contains(peer->handshake, "cookie: id=ccc");
    assert_slice_contains(peer->handshake, "cccd\r\n");
    assert_slice_equal(peer->certificate_subject, "CN=Tandem");
    td_peer_release(peer);
    remote_close(browser);
    finish(&scene);
}

TEST(a_message_past_the_limit_gets_513_and_ends_the_connection)
{
    static char body[TD_PACKET_SIZE_LIMIT];
    struct scene scene = start((struct td_connection_limits){0});
    struct remote *browser = dial(&scene, PLAIN, SIP);
    td_slice request = options((td_slice){body, sizeof body});
    write_frame(browser, BINARY, (td_slice){request.data, 1000});
    write_frame(browser, LAST | CONTINUATION, (td_slice){request.data + 1000, request.length - 1000});
    assert_slice_contains(read_frame(browser, TEXT), "SIP/2.0 513 ");
    assert_slice_equal(read_frame(browser, CLOSE), "\x03\xf1");
    remote_close(browser);
    finish(&scene);
}

TEST(either_side_closes_and_then_nothing_can_be_sent)
{
    struct scene scene = start((struct td_connection_limits){0});
    for (unsigned way = 0; way < 3; way++) {
        struct remote *browser = dial(&scene, way % 2, SIP);
        struct td_flow flow = greet(&scene, browser);
        if (way == 0) {
            loopback_close(scene.loopback, &flow);
            assert_slice_equal(read_frame(browser, CLOSE), "\x03\xe8");
        } else if (way == 1) {
            write_frame(browser, LAST | CLOSE, TD_S("\x03\xe8"));
            assert_slice_equal(read_frame(browser, CLOSE), "\x03\xe8");
        }
        remote_close(browser);
        for (unsigned worker = 0; worker < LOOPBACK_WORKERS; worker++)
            assert_int_equal(loopback_next(scene.loopback, HEARD_CLOSE)->flow.connection, flow.connection);
        loopback_send(scene.loopback, 0, (struct td_send){.flow = &flow, .bytes = TD_S("late"), .ticket = 1});
        assert_int_equal(loopback_next(scene.loopback, HEARD_FAILURE)->ticket, 1);
    }
    struct remote *listener = remote_listen("127.0.0.1");
    struct td_flow unconnected = {.transport = TD_WS, .remote = listener->address};
    loopback_send(scene.loopback, 0, (struct td_send){.flow = &unconnected, .bytes = TD_S("never"), .ticket = 2});
    assert_int_equal(loopback_next(scene.loopback, HEARD_FAILURE)->ticket, 2);
    remote_close(listener);
    finish(&scene);
}

TEST(a_stalled_handshake_is_ended)
{
    struct scene scene = start((struct td_connection_limits){.handshake_time = 30});
    for (unsigned listener = PLAIN; listener <= SECURE; listener++) {
        struct remote *silent = remote_connect(TD_WS, loopback_address(scene.loopback, listener));
        remote_read_to_end(silent);
        loopback_expect_log(scene.loopback, "handshake took too long");
        remote_close(silent);
    }
    finish(&scene);
}

TEST(a_half_sent_message_and_a_client_that_never_reads_are_ended)
{
    static char block[50000];
    struct scene scene = start((struct td_connection_limits){.message_time = 30});
    struct remote *slow = dial(&scene, PLAIN, SIP);
    write_frame(slow, TEXT, TD_S("OPTIONS"));
    remote_read_to_end(slow);
    loopback_expect_log(scene.loopback, "not finished in time");

    struct remote *deaf = dial(&scene, SECURE, SIP);
    struct td_flow flow = greet(&scene, deaf);
    struct td_network *network = loopback_network(scene.loopback);
    for (unsigned i = 0; i < 2000 && network->operations->is_open(network, &flow); i++)
        loopback_send(scene.loopback, 0, (struct td_send){.flow = &flow, .bytes = {block, sizeof block}});
    loopback_expect_log(scene.loopback, "does not read");
    remote_close(slow);
    remote_close(deaf);
    finish(&scene);
}

TEST(a_renewed_certificate_serves_new_connections_and_old_ones_stay)
{
    struct scene scene = start((struct td_connection_limits){0});
    struct remote *early = dial(&scene, SECURE, SIP);
    assert_int_equal(remove(scene.ours.certificate), 0);
    assert_true(td_certificate_generate(scene.ours.certificate, scene.ours.key, LIST("renewed.test"), NULL));
    assert_true(td_certificates_reload(scene.certificates, NULL));
    struct remote *late = dial(&scene, SECURE, SIP);
    assert_true(td_certificate_names(SSL_get0_peer_certificate(late->tls), TD_S("renewed.test")));
    greet(&scene, early);
    finish(&scene);
    remote_close(early);
    remote_close(late);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_binary_and_fragmented_messages_pass_both_ways),
        cmocka_unit_test(keep_alives_pass_both_ways),
        cmocka_unit_test(a_handshake_needs_the_subprotocol_and_an_allowed_origin),
        cmocka_unit_test(the_headers_of_the_handshake_and_the_certificate_can_be_read),
        cmocka_unit_test(a_message_past_the_limit_gets_513_and_ends_the_connection),
        cmocka_unit_test(either_side_closes_and_then_nothing_can_be_sent),
        cmocka_unit_test(a_stalled_handshake_is_ended),
        cmocka_unit_test(a_half_sent_message_and_a_client_that_never_reads_are_ended),
        cmocka_unit_test(a_renewed_certificate_serves_new_connections_and_old_ones_stay),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
