/* TLS on real sockets, and the files behind it. */
#include "base/file.h"
#include "exec/worker.h"
#include "support/remote.h"
#include "transport/tls_peer.h"

#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>

struct scene {
    struct key_pair ours, friend, stranger;
    struct td_certificates *certificates;
    struct loopback *loopback;
};

static struct scene start(struct td_connection_limits limits)
{
    struct scene scene = {.ours = key_pair_create("ours.test"),
                          .friend = key_pair_create("friend.test"),
                          .stranger = key_pair_create("friend.test")};
    scene.certificates = key_pair_load(&scene.ours, &scene.friend);
    scene.loopback = loopback_start((struct td_sockets_options){
        .listen = LIST("tls:127.0.0.1:0"), .certificates = scene.certificates, .limits = limits});
    return scene;
}

static void finish(struct scene *scene)
{
    loopback_free(scene->loopback);
    td_certificates_free(scene->certificates);
    key_pair_remove(&scene->ours);
    key_pair_remove(&scene->friend);
    key_pair_remove(&scene->stranger);
}

static struct remote *dial(const struct scene *scene, const struct key_pair *pair, int highest_version)
{
    struct remote *remote = remote_connect(TD_TLS, loopback_address(scene->loopback, 0));
    assert_true(remote_secure(remote, false, pair, highest_version));
    return remote;
}

static struct td_flow greet(const struct scene *scene, struct remote *remote, td_slice body)
{
    remote_write(remote, loopback_request("OPTIONS", "TLS host", 1, 1, body));
    assert_slice_contains(remote_read_head(remote), "SIP/2.0 200 ");
    return loopback_next(scene->loopback, HEARD_PACKET)->flow;
}

static bool is_shown(const struct remote *remote, const char *name)
{
    return td_certificate_names(SSL_get0_peer_certificate(remote->tls), td_slice_of(name));
}

static void copy_file(const char *from, const char *to)
{
    struct td_buffer bytes = {0};
    assert_true(td_file_read(from, 1 << 16, &bytes, NULL));
    FILE *file = fopen(to, "we");
    assert_int_equal(fwrite(bytes.data, 1, bytes.length, file), bytes.length);
    assert_int_equal(fclose(file), 0);
    td_buffer_free(&bytes);
}

TEST(tls_1_2_and_1_3_carry_messages_of_several_records_and_1_1_is_refused)
{
    static char body[60000];
    struct scene scene = start((struct td_connection_limits){0});
    for (int version = TLS1_2_VERSION; version <= TLS1_3_VERSION; version++) {
        struct remote *phone = dial(&scene, NULL, version);
        struct td_flow flow = greet(&scene, phone, (td_slice){body, sizeof body});
        assert_int_equal(flow.transport, TD_TLS);
        loopback_send(scene.loopback, 1, (struct td_send){.flow = &flow, .bytes = {body, sizeof body}});
        remote_expect(phone, (td_slice){body, sizeof body});
        remote_close(phone);
    }
    struct remote *old = remote_connect(TD_TLS, loopback_address(scene.loopback, 0));
    assert_false(remote_secure(old, false, NULL, TLS1_1_VERSION));
    loopback_expect_log(scene.loopback, "unsupported protocol");
    remote_close(old);
    finish(&scene);
}

TEST(the_exchanged_keys_are_forgotten_and_the_traffic_keys_can_still_be_updated)
{
    struct scene scene = start((struct td_connection_limits){0});
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *client = SSL_new(context), *server = SSL_new(td_certificates_server(scene.certificates));
    BIO *ends[2];
    assert_true(BIO_new_bio_pair(&ends[0], 0, &ends[1], 0));
    SSL_set_bio(client, ends[0], ends[0]);
    SSL_set_bio(server, ends[1], ends[1]);
    for (unsigned round = 0; round < 3; round++) {
        SSL_connect(client);
        SSL_accept(server);
    }
    EVP_PKEY *kept, *ours, *theirs;
    assert_true(SSL_get_tmp_key(client, &kept) && EVP_PKEY_get0_provider(kept));
    assert_true(SSL_get_tmp_key(server, &ours) && !EVP_PKEY_get0_provider(ours));
    assert_true(SSL_get_peer_tmp_key(server, &theirs) && !EVP_PKEY_get0_provider(theirs));

    char byte;
    assert_true(SSL_key_update(client, SSL_KEY_UPDATE_REQUESTED));
    assert_true(SSL_write(client, "a", 1) == 1 && SSL_read(server, &byte, 1) == 1 && byte == 'a');
    assert_true(SSL_write(server, "b", 1) == 1 && SSL_read(client, &byte, 1) == 1 && byte == 'b');
    EVP_PKEY_free(kept);
    EVP_PKEY_free(ours);
    EVP_PKEY_free(theirs);
    SSL_free(client);
    SSL_free(server);
    SSL_CTX_free(context);
    finish(&scene);
}

TEST(a_burst_of_small_records_is_read_to_its_end)
{
    enum { CALLS = 300 };
    struct scene scene = start((struct td_connection_limits){0});
    struct remote *trunk = dial(&scene, NULL, 0);
    for (unsigned call = 0; call < CALLS; call++)
        remote_write(trunk, loopback_request("OPTIONS", "TLS host", call, 1, TD_S("")));
    SSL_shutdown(trunk->tls);
    for (unsigned call = 0; call < CALLS; call++)
        assert_slice_contains(remote_read_head(trunk), "SIP/2.0 200 ");
    remote_close(trunk);
    finish(&scene);
}

TEST(a_handshake_that_stalls_is_ended)
{
    struct scene scene = start((struct td_connection_limits){.handshake_time = 30});
    struct remote *silent = remote_connect(TD_TLS, loopback_address(scene.loopback, 0));
    assert_int_equal(remote_read_to_end(silent), 0);
    loopback_expect_log(scene.loopback, "handshake took too long");

    struct remote *listener = remote_listen("127.0.0.1");
    struct td_flow flow = {.transport = TD_TLS, .remote = listener->address};
    loopback_send(scene.loopback, 0, (struct td_send){.flow = &flow, .bytes = TD_S("secret"), .ticket = 4});
    assert_int_equal(loopback_next(scene.loopback, HEARD_FAILURE)->ticket, 4);
    remote_close(listener);
    remote_close(silent);
    finish(&scene);
}

TEST(only_a_verified_client_certificate_is_shown)
{
    struct scene scene = start((struct td_connection_limits){0});
    struct td_network *network = loopback_network(scene.loopback);
    const struct key_pair *pairs[] = {&scene.friend, &scene.stranger, NULL};
    for (size_t i = 0; i < TD_COUNT(pairs); i++) {
        struct remote *phone = dial(&scene, pairs[i], 0);
        struct td_flow flow = greet(&scene, phone, TD_S(""));
        struct td_peer *peer = network->operations->peer(network, &flow);
        remote_close(phone);
        if (pairs[i] != &scene.friend) {
            assert_null(peer);
            continue;
        }
        struct td_buffer pem = {0};
        assert_true(td_file_read(scene.friend.certificate, 1 << 16, &pem, NULL));
        assert_slice_equal(peer->certificate, td_buffer_text(&pem));
        assert_slice_equal(peer->certificate_subject, "CN=Tandem");
        td_buffer_free(&pem);
        td_peer_release(peer);
    }
    finish(&scene);
}

TEST(a_server_gets_our_bytes_only_once_it_has_proved_the_name)
{
    struct scene scene = start((struct td_connection_limits){0});
    struct remote *listener = remote_listen("127.0.0.1");
    struct td_flow flow = {.transport = TD_TLS, .remote = listener->address};
    struct td_send send = {.flow = &flow, .bytes = TD_S("secret"), .peer_name = TD_S("friend.test")};
    loopback_send(scene.loopback, 0, send);
    struct remote *proved = remote_accept(listener);
    assert_true(remote_secure(proved, true, &scene.friend, 0));
    assert_string_equal(SSL_get_servername(proved->tls, TLSEXT_NAMETYPE_host_name), "friend.test");
    remote_expect(proved, send.bytes);
    send.peer_name = TD_S("FRIEND.test.");
    loopback_send(scene.loopback, 1, send);
    remote_expect(proved, send.bytes);
    struct td_flow shown = greet(&scene, proved, TD_S(""));
    assert_null(loopback_network(scene.loopback)->operations->peer(loopback_network(scene.loopback), &shown));

    /* Another name at the same address must not ride on that connection. */
    const struct {
        const struct key_pair *pair;
        const char *name, *cause;
    } cases[] = {{&scene.friend, "other.test", "does not name other.test"},
                 {&scene.stranger, "localhost", "self-signed"}};
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        send.peer_name = td_slice_of(cases[i].name);
        send.ticket = 1 + i;
        loopback_send(scene.loopback, 2, send);
        struct remote *unproved = remote_accept(listener);
        if (remote_secure(unproved, true, cases[i].pair, 0))
            assert_int_equal(remote_read_to_end(unproved), 0);
        assert_int_equal(loopback_next(scene.loopback, HEARD_FAILURE)->ticket, 1 + i);
        loopback_expect_log(scene.loopback, cases[i].cause);
        remote_close(unproved);
    }
    remote_close(proved);
    remote_close(listener);
    finish(&scene);
}

TEST(names_match_by_the_rules_for_sip_domains)
{
    static const struct {
        const char *alternatives, *name;
        bool matches;
    } cases[] = {
        {"DNS:example.test", "EXAMPLE.test", true},
        {"DNS:example.test", "sip.example.test", false},
        {"DNS:*.example.test", "sip.example.test", false},
        {"URI:sip:example.test", "example.test", true},
        {"URI:sip:alice@example.test", "example.test", false},
        {"URI:sips:example.test", "example.test", false},
        {"URI:sip:other.test,DNS:example.test", "example.test", false},
        {"URI:https://other.test,DNS:example.test", "example.test", true},
        {"IP:127.0.0.9,IP:::1", "[::1]", true},
        {"IP:127.0.0.9", "127.0.0.8", false},
        {"DNS:example.test", "common.test", false},
        {NULL, "common.test", true},
        {NULL, ".test", false},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        X509 *certificate = X509_new();
        X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                   (const unsigned char *)"common.test", -1, -1, 0);
        if (cases[i].alternatives) {
            X509_EXTENSION *names = X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, cases[i].alternatives);
            assert_int_equal(X509_add_ext(certificate, names, -1), 1);
            X509_EXTENSION_free(names);
        }
        if (td_certificate_names(certificate, td_slice_of(cases[i].name)) != cases[i].matches)
            fail_msg("%s against %s", cases[i].name, cases[i].alternatives);
        X509_free(certificate);
    }
}

TEST(a_hundred_renewals_drop_no_connection_and_a_bad_one_changes_nothing)
{
    struct scene scene = start((struct td_connection_limits){0});
    struct remote *early = dial(&scene, NULL, 0);
    assert_true(is_shown(early, "ours.test"));

    struct td_error error;
    copy_file(scene.friend.certificate, scene.ours.certificate);
    assert_false(td_certificates_reload(scene.certificates, &error));
    assert_slice_contains(td_slice_of(error.message), "does not belong");
    struct remote *between = dial(&scene, NULL, 0);
    assert_true(is_shown(between, "ours.test"));

    copy_file(scene.friend.key, scene.ours.key);
    for (unsigned i = 0; i < 100; i++) {
        assert_true(td_certificates_reload(scene.certificates, NULL));
        greet(&scene, early, TD_S(""));
    }
    struct remote *late = dial(&scene, NULL, 0);
    assert_true(is_shown(late, "friend.test"));
    remote_close(early);
    remote_close(between);
    remote_close(late);
    finish(&scene);
}

TEST(a_generated_key_is_private_and_is_not_made_twice)
{
    struct key_pair pair = key_pair_create("example.test");
    struct stat before;
    struct stat after;
    assert_int_equal(stat(pair.key, &before), 0);
    assert_int_equal(before.st_mode & 0777, 0600);
    assert_true(td_certificate_generate(pair.certificate, pair.key, NULL, NULL));
    assert_int_equal(stat(pair.key, &after), 0);
    assert_int_equal(before.st_ino, after.st_ino);
    key_pair_remove(&pair);
}

TEST(a_wrong_file_is_named_with_its_fault)
{
    struct key_pair pair = key_pair_create("example.test");
    const struct {
        struct td_certificate_options options;
        const char *cause;
    } cases[] = {
        {{.certificate_file = pair.key, .key_file = pair.key}, "key.pem holds no certificate"},
        {{.certificate_file = pair.certificate, .key_file = pair.certificate}, "certificate.pem holds no private key"},
        {{.certificate_file = pair.certificate}, "must be given together"},
        {{.ca_file = "/nonexistent/ca.pem"}, "/nonexistent/ca.pem"},
        {{.client_ca_file = "/dev/null"}, "/dev/null"},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_error error;
        assert_null(td_certificates_load(&cases[i].options, &error));
        assert_slice_contains(td_slice_of(error.message), cases[i].cause);
    }
    key_pair_remove(&pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tls_1_2_and_1_3_carry_messages_of_several_records_and_1_1_is_refused),
        cmocka_unit_test(the_exchanged_keys_are_forgotten_and_the_traffic_keys_can_still_be_updated),
        cmocka_unit_test(a_burst_of_small_records_is_read_to_its_end),
        cmocka_unit_test(a_handshake_that_stalls_is_ended),
        cmocka_unit_test(only_a_verified_client_certificate_is_shown),
        cmocka_unit_test(a_server_gets_our_bytes_only_once_it_has_proved_the_name),
        cmocka_unit_test(names_match_by_the_rules_for_sip_domains),
        cmocka_unit_test(a_hundred_renewals_drop_no_connection_and_a_bad_one_changes_nothing),
        cmocka_unit_test(a_generated_key_is_private_and_is_not_made_twice),
        cmocka_unit_test(a_wrong_file_is_named_with_its_fault),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
