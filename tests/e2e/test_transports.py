"""Phones on every transport reach each other through a real server."""
import contextlib
import secrets
import signal
import socket
import ssl
import struct
import subprocess

import pytest

from harness import ROOT, TIMEOUT, TRANSPORTS, Message, connect, wait_until
from harness.wire import Stream, Wire

RELAY = """
local app = require "tandem"
app.on("*", function(req)
  req:proxy(req.uri, { record_route = true, interface = req:header("X-Interface") })
end)
"""

PROBE = """
local app = require "tandem"
local count = 0 -- one per interpreter, and so per worker
app.on("MESSAGE", function(req)
  count = count + 1
  local shown = req.credentials
  req:reply(200, { body = req.body, content_type = "text/plain", headers = {
    ["X-Count"] = tostring(count),
    ["X-Subject"] = shown and shown.certificate_subject,
    ["X-Host"] = shown and shown.handshake.host,
  } })
end)
"""


class Connected(Stream):
    """A stream on a socket that the test has set up itself."""

    def __init__(self, connection):
        Wire.__init__(self, connection)
        self.unread = b""


def rewire(phone, connection, transport):
    phone.close()
    phone.wire, phone.transport = Connected(connection), transport
    phone.contact = f"sip:{phone.user}@{phone.sent_by};transport={transport}"
    return phone


def member(server, phone, transport, ipv6=False):
    user = f"{transport}-{secrets.token_hex(3)}"
    server.add_user(user, "secret")
    registered = phone(server, user, transport, ipv6=ipv6, password="secret")
    registered.register()
    return registered


def call_twice(caller, callee):
    """The caller ends the first call, and the callee the second."""
    placed, answered = connect(caller, callee)
    placed.hang_up(answered)
    placed, answered = connect(caller, callee)
    answered.hang_up(placed)


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(TIMEOUT)
        yield listening


@pytest.fixture
def issue(tmp_path):
    """issue(name, "DNS:host", by="ca") gives a certificate's file and its key's. Without `by` it is an authority."""
    def make(name, alternatives=None, by=None):
        certificate, key = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc",
                   "-subj", f"/CN={name}", "-days", "2", "-out", certificate, "-keyout", key]
        if by:
            command += ["-CA", tmp_path / f"{by}.pem", "-CAkey", tmp_path / f"{by}.key",
                        "-addext", "basicConstraints=CA:FALSE", "-addext", f"subjectAltName={alternatives}"]
        subprocess.run(command, check=True, capture_output=True)
        return certificate, key
    return make


def client_context(files=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if files:
        context.load_cert_chain(*files)
    return context


@pytest.mark.threaded
@pytest.mark.smoke
@pytest.mark.every_model
def test_calls_cross_every_pair_of_transports_and_either_side_hangs_up(pbx, phone):
    callers, callees = ([member(pbx, phone, transport) for transport in TRANSPORTS] for _ in range(2))
    for caller in callers:
        for callee in callees:
            call_twice(caller, callee)


def test_calls_cross_between_ipv4_and_ipv6_on_every_transport(pbx, phone):
    for transport in TRANSPORTS:
        old, new, other = (member(pbx, phone, transport, ipv6) for ipv6 in (False, True, True))
        for caller, callee in (old, new), (new, old), (new, other):
            call_twice(caller, callee)


def test_each_interface_shows_its_own_advertised_address(start_server, phone):
    server = start_server("--listen", "udp:127.0.0.1:0=inside.example.test",
                          "--listen", "udp:127.0.0.2:0=outside.example.test:15060")
    server.deploy("relay", RELAY)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    invite = alice.invite(bob.contact, {"X-Interface": "outside.example.test"})

    data, source = bob.wire.socket.recvfrom(65535)
    received = Message.parse(data)
    assert source == next((host, port) for _, host, port in server.addresses if host == "127.0.0.2")
    assert received["Via"].startswith("SIP/2.0/UDP outside.example.test:15060;")
    outer, inner = received.values("Record-Route")
    assert "outside.example.test:15060" in outer
    assert f"inside.example.test:{server.address('udp')[1]}" in inner

    answered = bob.accept(received)
    placed = alice.confirm(invite)
    answered.expect_request("ACK")
    answered.hang_up(placed)


def test_a_stream_cut_at_any_byte_gives_the_same_messages(server, phone):
    server.deploy("probe", PROBE)
    alice, pacer = phone(server, "alice", "tcp"), phone(server, "pacer", "tcp")

    def compose(body):
        return alice.compose("MESSAGE", alice.uri, body=body)

    for cut in range(1, len(bytes(compose(b"one\r\n\r\n"))) + 4):
        first, second = compose(b"one\r\n\r\n"), compose(b"two")
        stream = bytes(first) + bytes(second)
        alice.wire.send(stream[:cut])
        pacer.wire.send(b"\r\n\r\n")  # a round trip gives the server time to read the first piece by itself
        pacer.wire.read(2)
        alice.wire.send(stream[cut:])
        assert alice.expect_response(first, 200).body == first.body
        assert alice.expect_response(second, 200).body == second.body


def test_a_keep_alive_gets_one_line_end_and_the_connection_stays(server, phone):
    ping = b"\r\n\r\n"
    pacer = phone(server, "pacer")
    for transport in "tcp", "tls":
        alice = phone(server, "alice", transport)
        for cut in range(1, len(ping) + 1):
            alice.wire.send(ping[:cut])
            pacer.transact("OPTIONS", f"sip:{pacer.domain}")
            alice.wire.send(ping[cut:])
            assert alice.wire.read(2) == b"\r\n"
        alice.request("OPTIONS", f"sip:{alice.domain}")
        assert alice.wire.read(11) == b"SIP/2.0 200"
    for transport in "ws", "wss":
        browser = phone(server, "browser", transport)
        browser.wire.send(ping)
        assert browser.wire.receive() == b"\r\n"
        browser.request("OPTIONS", f"sip:{browser.domain}")
        assert browser.wire.receive().startswith(b"SIP/2.0 200")


def test_a_browser_is_reached_on_its_connection_without_dns(start_server, phone):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as dns:
        dns.bind(("127.0.0.1", 0))
        server = start_server("--deploy", ROOT / "apps/pbx", "--dns", f"127.0.0.1:{dns.getsockname()[1]}")
        desk, browser = member(server, phone, "udp"), member(server, phone, "wss")
        assert ".invalid" in browser.contact
        call_twice(desk, browser)
        call_twice(browser, desk)
        with pytest.raises(BlockingIOError):
            dns.recv(512, socket.MSG_DONTWAIT)


def test_stun_tells_a_phone_its_address(server, phone):
    for ipv6, family in (False, socket.AF_INET), (True, socket.AF_INET6):
        wire = phone(server, "alice", ipv6=ipv6).wire
        mask = b"\x21\x12\xa4\x42" + secrets.token_bytes(12)
        wire.send(b"\0\1\0\0" + mask)
        answer = wire.receive()
        kind, length, echo, attribute, _, version, port = struct.unpack_from("!HH16sHHHH", answer)
        assert (kind, length, echo, attribute, version) == (0x101, len(answer) - 20, mask, 0x20, 1 + ipv6)
        host = socket.inet_ntop(family, bytes(byte ^ key for byte, key in zip(answer[28:], mask)))
        assert (host, port ^ 0x2112) == wire.socket.getsockname()[:2]


def test_only_listed_pages_open_a_websocket(start_server):
    server = start_server("--origin", "https://phone.example.test", "--origin", "http://localhost:8080")
    statuses = {}
    for origin in "https://phone.example.test", "http://localhost:8080", "http://localhost:8081", "https://other.test":
        stream = Stream(server.address("wss"), secure=True)
        with stream.socket:
            stream.send("GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
                        "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n"
                        f"Sec-WebSocket-Protocol: sip\r\nOrigin: {origin}\r\n\r\n".encode())
            statuses[origin] = int(stream.read_head().split()[1])
    assert list(statuses.values()) == [101, 101, 403, 403]


def test_an_app_reads_the_handshake_and_a_verified_client_certificate(start_server, phone, issue):
    authority, _ = issue("ca")
    issue("other-ca")
    server = start_server("--client-ca-file", authority)
    server.deploy("probe", PROBE)
    for files, subjects in ((issue("alice", "DNS:alice.test", by="ca"), ["CN=alice"]),
                            (issue("mallory", "DNS:alice.test", by="other-ca"), []), (None, [])):
        connection = client_context(files).wrap_socket(socket.create_connection(server.address("tls")))
        client = rewire(phone(server, "alice"), connection, "tls")
        response = client.transact("MESSAGE", client.uri, body=b"hello")
        assert (response.status, response.lines("X-Subject")) == (200, subjects)

    browser = phone(server, "browser", "ws")
    assert browser.transact("MESSAGE", browser.uri, body=b"hello")["X-Host"] == f"localhost:{server.address('ws')[1]}"


def test_outgoing_tls_verifies_the_server_and_shows_our_certificate(start_server, phone, issue, listener):
    authority, _ = issue("ca")
    issue("other-ca")
    certificate, key = issue("tandem", "DNS:example.test", by="ca")
    server = start_server("--ca-file", authority, "--cert", certificate, "--key", key)
    server.deploy("relay", RELAY)
    alice = phone(server, "alice", "tls")
    target = f"sips:bob@localhost:{listener.getsockname()[1]}"

    def accept_as(files):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*files)
        context.load_verify_locations(authority)
        context.verify_mode = ssl.CERT_REQUIRED
        connection, _ = listener.accept()
        connection.settimeout(TIMEOUT)
        return context.wrap_socket(connection, server_side=True)

    for files, cause in ((issue("misnamed", "DNS:other.test", by="ca"), "does not name localhost"),
                         (issue("unknown", "DNS:localhost", by="other-ca"), "unable to get local issuer")):
        request = alice.request("MESSAGE", target, body=b"secret")
        with contextlib.suppress(ssl.SSLError, ConnectionError), accept_as(files) as connection:
            assert connection.recv(1) == b""
        alice.expect_response(request, 500)  # a proxy passes no 503 on
        server.wait_for_log(cause)

    request = alice.request("MESSAGE", target, body=b"secret")
    connection = accept_as(issue("right", "URI:sip:localhost", by="ca"))
    assert connection.getpeercert()["subject"] == ((("commonName", "tandem"),),)
    bob = rewire(phone(server, "bob"), connection, "tls")
    for _ in range(2):  # the second goes on the same connection
        bob.reply(bob.expect_request("MESSAGE"), 200)
        alice.expect_response(request, 200)
        request = alice.request("MESSAGE", target, body=b"secret")


def test_sips_never_leaves_on_an_insecure_hop(server, phone):
    server.deploy("relay", RELAY)
    alice, bob = phone(server, "alice", "tls"), phone(server, "bob")
    assert alice.transact("MESSAGE", f"sips:bob@{bob.sent_by};transport=udp", body=b"secret").status >= 400
    alice.request("MESSAGE", bob.contact, body=b"plain")
    assert bob.expect_request("MESSAGE").body == b"plain"


@pytest.mark.threaded
def test_a_renewed_certificate_drops_no_call(start_server, phone, issue):
    issue("ca")
    certificate, key = issue("tandem", "DNS:first.test", by="ca")
    server = start_server("--deploy", ROOT / "apps/pbx", "--cert", certificate, "--key", key)
    placed, answered = connect(member(server, phone, "tls"), member(server, phone, "wss"))

    def shown(transport):
        with client_context().wrap_socket(socket.create_connection(server.address(transport))) as connection:
            return connection.getpeercert(binary_form=True)

    issue("tandem", "DNS:second.test", by="ca")
    server.signal(signal.SIGHUP)
    renewed = ssl.PEM_cert_to_DER_cert(certificate.read_text())
    wait_until(lambda: shown("tls") == renewed, "the new certificate")
    assert shown("wss") == renewed
    placed.hang_up(answered)


@pytest.mark.isolated  # so that nobody has the UDP port with the number of a TCP one
def test_a_large_request_goes_by_tcp_and_falls_back_to_udp(server, phone, listener):
    server.deploy("relay", RELAY)
    alice, bob = phone(server, "alice", "tcp"), phone(server, "bob")
    body = b"x" * 2000

    request = alice.request("MESSAGE", f"sip:carol@127.0.0.1:{listener.getsockname()[1]}", body=body)
    carol = rewire(phone(server, "carol"), listener.accept()[0], "tcp")
    received = carol.expect_request("MESSAGE")
    assert received["Via"].startswith("SIP/2.0/TCP ") and received.body == body
    carol.reply(received, 200)
    alice.expect_response(request, 200)

    with socket.socket() as refusing:  # bound and not listening, so that nobody else has the port
        refusing.bind(("127.0.0.1", 0))
        bob.close()
        bob.wire.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        bob.wire.socket.settimeout(TIMEOUT)
        bob.wire.socket.bind(refusing.getsockname())
        request = alice.request("MESSAGE", f"sip:bob@127.0.0.1:{refusing.getsockname()[1]}", body=body)
        received = bob.expect_request("MESSAGE")
    assert received["Via"].startswith("SIP/2.0/UDP ") and received.body == body
    bob.reply(received, 200)
    alice.expect_response(request, 200)


@pytest.mark.threaded
@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_one_trunk_spreads_over_all_workers(start_server, phone, transport):
    server = start_server("--workers", "3", "--execution", "reactors")
    server.deploy("probe", PROBE)
    trunk = phone(server, "trunk", transport)
    requests = [trunk.request("MESSAGE", trunk.uri, body=b"hello") for _ in range(60)]
    assert [trunk.expect_response(request, 200)["X-Count"] for request in requests].count("1") == 3
