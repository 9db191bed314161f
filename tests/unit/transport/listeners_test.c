/* Listeners, wildcards and the other settings of the sockets. The program runs itself in a network namespace that has
 * nothing but the loopback interface, so that a wildcard is open to nobody else. */
#include "exec/worker.h"
#include "support/remote.h"
#include "transport/hosts.h"
#include "transport/socket_address.h"

#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

static struct td_address ip(const char *text)
{
    struct td_address address;
    assert_true(td_address_parse(td_slice_of(text), 0, &address));
    return address;
}

static int set_up_interfaces(void **state)
{
    (void)state;
    int control = socket(AF_INET, SOCK_DGRAM, 0);
    struct ifreq up = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    struct ifreq alias = {.ifr_name = "lo:1"};
    struct td_address address = ip("127.0.0.2");
    union td_socket_address second;
    td_address_to_socket(&address, &second);
    alias.ifr_addr = second.any;
    bool is_ready = ioctl(control, SIOCSIFFLAGS, &up) == 0 && ioctl(control, SIOCSIFADDR, &alias) == 0;
    close(control);
    return is_ready ? 0 : -1;
}

TEST(a_wildcard_has_a_listener_per_address_and_replies_leave_from_the_one_that_was_asked)
{
    struct loopback *loopback = loopback_start(
        (struct td_sockets_options){.listen = LIST("udp:0.0.0.0:5060", "udp:[::]:5060", "tcp:0.0.0.0:5060")});
    const struct td_listeners *listeners = td_sockets_listeners(loopback->sockets);
    const char *const hosts[] = {"127.0.0.1", "127.0.0.2", "[::1]", "127.0.0.1", "127.0.0.2"};
    assert_int_equal(listeners->count, TD_COUNT(hosts));
    for (unsigned i = 0; i < listeners->count; i++) {
        const struct td_listener *listener = &listeners->listener[i];
        assert_string_equal(listener->host, hosts[i]);
        td_slice request = loopback_request("OPTIONS", "UDP host", i, 1, TD_S(""));
        struct remote *phone;
        if (listener->transport == TD_UDP) {
            phone = remote_bind(TD_UDP, listener->address.version == 6 ? "::1" : "127.0.0.1");
            remote_send_to(phone, listener->address, request);
            assert_slice_contains(remote_datagram(phone), "SIP/2.0 200 ");
            assert_true(td_address_equal(&phone->sender, &listener->address));
        } else {
            phone = remote_connect(TD_TCP, listener->address);
            remote_write(phone, request);
        }
        assert_int_equal(loopback_next(loopback, HEARD_PACKET)->flow.listener, i);
        remote_close(phone);
    }
    loopback_free(loopback);
}

TEST(each_listener_has_its_own_advertised_address)
{
    struct loopback *loopback = loopback_start(
        (struct td_sockets_options){.listen = LIST("udp:localhost:5060", "UDP:127.0.0.2:5070=Edge.example.test:15070",
                                                   "tcp:[::1]:5080", "tcp:[::1]:5090=2001:db8::1"),
                                    .advertise = "192.0.2.7"});
    const struct td_listeners *listeners = td_sockets_listeners(loopback->sockets);
    const char *const hosts[] = {"192.0.2.7", "Edge.example.test", "[::1]", "[2001:db8::1]"};
    const uint16_t ports[] = {5060, 15070, 5080, 5090};
    for (unsigned i = 0; i < TD_COUNT(hosts); i++) {
        assert_string_equal(listeners->listener[i].host, hosts[i]);
        assert_int_equal(listeners->listener[i].port, ports[i]);
    }
    assert_true(td_listeners_include(listeners, TD_NO_TRANSPORT, TD_S("192.0.2.7"), 0));
    assert_true(td_listeners_include(listeners, TD_NO_TRANSPORT, TD_S("127.0.0.1"), 5060));
    assert_true(td_listeners_include(listeners, TD_NO_TRANSPORT, TD_S("edge.EXAMPLE.test"), 15070));
    assert_true(td_listeners_include(listeners, TD_NO_TRANSPORT, TD_S("[2001:db8:0::1]"), 5090));
    assert_false(td_listeners_include(listeners, TD_NO_TRANSPORT, TD_S("edge.example.test"), 0));
    assert_false(td_listeners_include(listeners, TD_NO_TRANSPORT, TD_S("127.0.0.1"), 5070));
    assert_false(td_listeners_include(listeners, TD_NO_TRANSPORT, TD_S("127.0.0.3"), 5060));
    assert_true(td_listeners_include(listeners, TD_UDP, TD_S("127.0.0.1"), 5060));
    assert_false(td_listeners_include(listeners, TD_TCP, TD_S("127.0.0.1"), 5060));
    assert_true(td_listeners_include(listeners, TD_WS, TD_S("[::1]"), 5080));
    assert_false(td_listeners_include(listeners, TD_UDP, TD_S("[::1]"), 5080));
    loopback_free(loopback);
}

TEST(a_listener_is_picked_by_preference_and_then_by_subnet)
{
    static struct td_listeners listeners = {.count = 6};
    const struct td_listener table[] = {
        {TD_UDP, ip("127.0.0.1"), 8, "", 0}, {TD_UDP, ip("192.0.2.1"), 24, "", 0},
        {TD_UDP, ip("10.0.0.1"), 8, "", 0},  {TD_TCP, ip("192.0.2.1"), 24, "", 0},
        {TD_TCP, ip("10.0.0.1"), 8, "", 0},  {TD_UDP, ip("2001:db8::1"), 64, "", 0},
    };
    memcpy(listeners.listener, table, sizeof table);
    const struct {
        enum td_transport transport;
        unsigned preferred;
        const char *remote;
        int expected;
    } cases[] = {
        {TD_UDP, TD_ANY_LISTENER, "10.9.9.9", 2},
        {TD_UDP, TD_ANY_LISTENER, "198.51.100.1", 1},
        {TD_UDP, TD_ANY_LISTENER, "127.0.0.5", 0},
        {TD_UDP, 1, "10.9.9.9", 1},
        {TD_TCP, 2, "198.51.100.1", 4},
        {TD_UDP, 0, "10.9.9.9", 2},
        {TD_UDP, 1, "2001:db8::2", 5},
        {TD_TCP, 3, "2001:db8::2", -1},
        {TD_TLS, TD_ANY_LISTENER, "10.9.9.9", -1},
    };
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_address remote = ip(cases[i].remote);
        assert_int_equal(td_listeners_pick(&listeners, cases[i].transport, &remote, cases[i].preferred),
                         cases[i].expected);
    }
}

TEST(a_wrong_setting_is_named_with_its_cure)
{
    const struct {
        struct td_sockets_options options;
        const char *cause;
    } cases[] = {
        {{.listen = LIST("upd:127.0.0.1:0")}, "did you mean \"udp\""},
        {{.listen = LIST("udp:127.0.0.1")}, "write TRANSPORT:HOST:PORT"},
        {{.listen = LIST("udp:127.0.0.1:65536")}, "write TRANSPORT:HOST:PORT"},
        {{.listen = LIST("udp:::1:5060")}, "write TRANSPORT:HOST:PORT"},
        {{.listen = LIST("")}, "write TRANSPORT:HOST:PORT"},
        {{.listen = LIST("udp:example.test:0")}, "\"example.test\" is no IP address"},
        {{.listen = LIST("udp:192.0.2.99:0")}, "no such address"},
        {{.listen = LIST("udp:127.0.0.1:0=")}, "cannot advertise"},
        {{.listen = LIST("udp:127.0.0.1:0=a b")}, "cannot advertise \"a b\""},
        {{.listen = LIST("tls:127.0.0.1:0")}, "needs a certificate"},
        {{.advertise = "0.0.0.0"}, "cannot advertise"},
        {{.advertise = "example.test:5070"}, "give a port per listener"},
        {{.dns_servers = LIST("dns.example.test")}, "is no DNS server"},
        {{.origins = LIST("example.test")}, "is no origin"},
        {{.origins = LIST("https://example.test/phone")}, "is no origin"},
    };
    struct td_workers *workers = td_workers_create(2, NULL, NULL);
    for (size_t i = 0; i < TD_COUNT(cases); i++) {
        struct td_error error;
        assert_null(td_sockets_create(workers, &cases[i].options, &error));
        assert_slice_contains(td_slice_of(error.message), cases[i].cause);
    }
    td_workers_free(workers);
}

TEST(the_hosts_file_speaks_for_the_whole_of_its_names)
{
    static const char text[] = "\xef\xbb\xbf"
                               "127.0.0.7\tPBX.example.test pbx # the first\r\n"
                               "# 127.0.0.9 hidden.test\r\n\r\n"
                               "nonsense here\r\n"
                               "  127.0.0.8 pbx.example.test\r\n"
                               "::1 pbx";
    char path[] = "/tmp/tandem-hosts-XXXXXX";
    int file = mkstemp(path);
    assert_int_equal(write(file, text, strlen(text)), strlen(text));
    close(file);
    struct td_hosts *hosts = td_hosts_load(path, &(struct td_key){{1, 2}}, NULL);
    unlink(path);

    struct td_dns_record records[TD_HOSTS_ADDRESS_LIMIT];
    assert_int_equal(td_hosts_find(hosts, TD_S("pbx.example.test"), TD_DNS_A, records), 2);
    assert_int_equal(records[0].address.ip[3], 7);
    assert_int_equal(records[1].address.ip[3], 8);
    assert_int_equal(td_hosts_find(hosts, TD_S("pbx"), TD_DNS_AAAA, records), 1);
    assert_int_equal(td_hosts_find(hosts, TD_S("pbx.example.test"), TD_DNS_NAPTR, records), 0);
    assert_int_equal(td_hosts_find(hosts, TD_S("_sip._udp.pbx.example.test"), TD_DNS_SRV, records), 0);
    assert_int_equal(td_hosts_find(hosts, TD_S("app.localhost"), TD_DNS_AAAA, records), 1);
    assert_int_equal(td_hosts_find(hosts, TD_S("notlocalhost"), TD_DNS_A, records), -1);
    assert_int_equal(td_hosts_find(hosts, TD_S("hidden.test"), TD_DNS_A, records), -1);
    assert_int_equal(td_hosts_find(hosts, TD_S("first"), TD_DNS_A, records), -1);
    td_hosts_free(hosts);
}

int main(int count, char **arguments)
{
    if (count == 1) {
        execlp("unshare", "unshare", "--map-root-user", "--net", arguments[0], "--inside", NULL);
        perror("unshare");
        return 1;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_wildcard_has_a_listener_per_address_and_replies_leave_from_the_one_that_was_asked),
        cmocka_unit_test(each_listener_has_its_own_advertised_address),
        cmocka_unit_test(a_listener_is_picked_by_preference_and_then_by_subnet),
        cmocka_unit_test(a_wrong_setting_is_named_with_its_cure),
        cmocka_unit_test(the_hosts_file_speaks_for_the_whole_of_its_names),
    };
    return cmocka_run_group_tests(tests, set_up_interfaces, NULL);
}
