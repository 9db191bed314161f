"""Finding SIP servers by DNS (RFC 3263), against a real dnsmasq on loopback."""
import contextlib
import select
import shutil
import socket
import subprocess

import pytest

from harness import TIMEOUT, Message, connect, wait_until

pytestmark = pytest.mark.isolated

RELAY = """
local app = require "tandem"
app.on("*", function(req) req:proxy(req.uri, { record_route = true }) end)
"""


def port_of(phone):
    return phone.wire.socket.getsockname()[1]


@pytest.fixture
def dns_port():
    """Below the ports that the kernel hands out, in a network of the test's own."""
    return 5353


@pytest.fixture
def relay(start_server, dns_port):
    server = start_server("--dns", f"127.0.0.1:{dns_port}")
    server.deploy("relay", RELAY)
    return server


@pytest.fixture
def serve_zone(tmp_path, dns_port):
    """serve_zone(*records) starts dnsmasq with these options, and gives the file that logs its queries."""
    with contextlib.ExitStack() as cleanup:
        def serve(*records):
            path = tmp_path / "dnsmasq.log"
            process = subprocess.Popen(
                [shutil.which("dnsmasq") or "/usr/sbin/dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv",
                 "--no-hosts", "--bind-interfaces", "--listen-address=127.0.0.1", f"--port={dns_port}",
                 "--local=/test/", "--local-ttl=300", "--log-queries", "--host-record=node.carrier.test,127.0.0.1",
                 *records], stderr=cleanup.enter_context(open(path, "wb")))
            cleanup.callback(process.wait)
            cleanup.callback(process.terminate)
            wait_until(lambda: "started" in path.read_text() or process.poll() is not None, "dnsmasq to start")
            assert process.poll() is None, path.read_text()
            return path
        yield serve


def srv(port, priority, service="_sip._udp.carrier.test"):
    return f"--srv-host={service},node.carrier.test,{port},{priority},1"


def first_to_ring(nodes, invite):
    """Reads only what has arrived, since repeats of earlier calls may lie in any node's socket."""
    by_socket = {node.wire.socket: node for node in nodes}
    while True:
        readable, _, _ = select.select(by_socket, [], [], TIMEOUT)
        assert readable, "no node got the INVITE"
        message = Message.parse(readable[0].recv(65535))
        if message["Call-ID"] == invite["Call-ID"]:
            return by_socket[readable[0]], message


@pytest.mark.threaded
@pytest.mark.every_model
def test_a_call_fails_over_by_naptr_and_srv(relay, serve_zone, phone):
    alice, overloaded, working, spare = (phone(relay, name) for name in ("alice", "overloaded", "working", "spare"))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as refusing_udp:
        refusing_udp.bind(("127.0.0.1", 0))
        refusing_udp.connect(refusing_udp.getsockname())
        serve_zone("--naptr-record=carrier.test,10,1,s,SIP+D2S,,_sip._sctp.pool.carrier.test",
                   "--naptr-record=carrier.test,20,1,s,SIP+D2U,,_sip._udp.pool.carrier.test",
                   "--naptr-record=carrier.test,30,1,s,SIP+D2T,,_sip._tcp.pool.carrier.test",
                   *(srv(port, priority, service="_sip._udp.pool.carrier.test") for priority, port in enumerate(
                       [refusing_udp.getsockname()[1], port_of(overloaded), port_of(working), port_of(spare)])))

        invite = alice.invite("sip:bob@carrier.test")
        refused = overloaded.expect_request("INVITE")
        overloaded.reply(refused, 503)
        overloaded.expect_request("ACK")
        received = working.expect_request("INVITE")

    assert received["Via"] != refused["Via"]
    answered = working.accept(received)
    placed = alice.confirm(invite)
    answered.expect_request("ACK")
    placed.hang_up(answered)
    assert select.select([spare.wire.socket], [], [], 0)[0] == []


def test_a_refused_connection_leads_to_the_next_server(relay, serve_zone, phone):
    with socket.socket() as refusing, socket.create_server(("127.0.0.1", 0)) as listening:
        refusing.bind(("127.0.0.1", 0))
        listening.settimeout(TIMEOUT)
        serve_zone("--naptr-record=carrier.test,10,1,s,SIP+D2T,,tcp.carrier.test",
                   srv(refusing.getsockname()[1], 1, service="tcp.carrier.test"),
                   srv(listening.getsockname()[1], 2, service="tcp.carrier.test"))
        phone(relay, "alice").request("MESSAGE", "sip:bob@carrier.test", body=b"hello")
        with listening.accept()[0] as connection, connection.makefile("rb") as stream:
            connection.settimeout(TIMEOUT)
            assert stream.readline() == b"MESSAGE sip:bob@carrier.test SIP/2.0\r\n"
        relay.wait_for_log(f"no connection with tcp:127.0.0.1:{refusing.getsockname()[1]}")


@pytest.mark.every_model
def test_cancel_goes_where_the_invite_went(relay, serve_zone, phone):
    alice = phone(relay, "alice")
    nodes = [phone(relay, f"node{number}") for number in range(2)]
    serve_zone(*(srv(port_of(node), 1) for node in nodes))
    chosen = set()
    for _ in range(24):
        invite = alice.invite("sip:bob@carrier.test")
        node, received = first_to_ring(nodes, invite)
        chosen.add(node)
        node.reply(received, 180)
        alice.expect_response(invite, 180)
        alice.expect_response(alice.cancel(invite), 200)
        cancel = node.expect_request("CANCEL")
        assert cancel["Via"] == received.values("Via")[0]
        node.reply(cancel, 200)
        node.reply(received, 487)
        node.expect_request("ACK")
        alice.expect_response(invite, 487)
    assert chosen == set(nodes)


def test_answers_are_cached_and_ipv6_hosts_are_found(start_server, dns_port, serve_zone, phone):
    server = start_server("--dns", f"127.0.0.1:{dns_port}", "--workers", "1")
    server.deploy("relay", RELAY)
    alice, bob = phone(server, "alice"), phone(server, "bob", ipv6=True)
    queries = serve_zone("--host-record=six.carrier.test,::1")
    for _ in range(3):
        request = alice.request("MESSAGE", f"sip:bob@six.carrier.test:{port_of(bob)}", body=b"hello")
        bob.reply(bob.expect_request("MESSAGE"), 200)
        alice.expect_response(request, 200)
    wait_until(lambda: "query[AAAA] six.carrier.test" in queries.read_text(), "dnsmasq's log")
    assert queries.read_text().count("query[AAAA] six.carrier.test") == 1


def test_an_answer_too_large_for_a_datagram_comes_by_tcp(relay, serve_zone, phone):
    alice, bob = phone(relay, "alice"), phone(relay, "bob")
    filler = [f"--srv-host=_sip._udp.carrier.test,{'x' * 60}.absent{number}.test,5060,9,1" for number in range(20)]
    serve_zone(*filler[:10], srv(port_of(bob), 1), *filler[10:])
    request = alice.request("MESSAGE", "sip:bob@carrier.test", body=b"hello")
    bob.reply(bob.expect_request("MESSAGE"), 200)
    alice.expect_response(request, 200)


def test_a_number_is_looked_up_in_the_enum_domain(start_server, dns_port, serve_zone, phone):
    server = start_server("--dns", f"127.0.0.1:{dns_port}", "--enum-domain", "numbers.test")
    server.deploy("relay", RELAY)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    target = f"sip:bob@node.carrier.test:{port_of(bob)}"
    serve_zone(f"--naptr-record=0.0.1.0.5.5.5.1.numbers.test,10,1,u,E2U+sip,!^.*$!{target}!")
    request = alice.request("MESSAGE", "tel:+1-555-0100", body=b"hello")
    received = bob.expect_request("MESSAGE")
    assert received.uri == target
    bob.reply(received, 200)
    alice.expect_response(request, 200)
    assert alice.transact("MESSAGE", "tel:+1-555-0199", body=b"hello").status == 404


def test_a_name_that_does_not_exist_fails_the_request(relay, serve_zone, phone):
    serve_zone()
    assert phone(relay, "alice").transact("MESSAGE", "sip:bob@nowhere.test", body=b"hello").status == 500


def test_a_silent_dns_server_delays_no_call_that_does_not_need_it(start_server, phone):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        silent.settimeout(TIMEOUT)
        server = start_server("--dns", f"127.0.0.1:{silent.getsockname()[1]}", "--workers", "1")
        server.deploy("relay", RELAY)
        alice, bob = phone(server, "alice"), phone(server, "bob")
        waiting = alice.request("MESSAGE", "sip:bob@carrier.test", body=b"hello")
        assert b"carrier" in silent.recv(512)
        placed, answered = connect(alice, bob, bob.contact)
        placed.hang_up(answered)
        assert not any(message.answers(waiting) for message in alice.backlog)


def test_a_fetch_finds_its_host_at_the_same_dns_server(start_server, dns_port, serve_zone):
    serve_zone()
    server = start_server("--dns", f"127.0.0.1:{dns_port}")
    server.deploy("asker", """local app = require "tandem"
        app.http("GET", "/", function(req)
          local response, why = app.fetch(req.query.url)
          return 200, why or tostring(response.status)
        end)""")
    port = server.address("admin")[1]
    assert server.http.get(f"/asker/?url=http://node.carrier.test:{port}/healthz").body == b"200"
    assert b"the host has no address" in server.http.get(f"/asker/?url=http://gone.carrier.test:{port}/").body
