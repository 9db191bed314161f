"""What the HTTP listeners do with connections: TLS, many at once, and slow ones."""
import contextlib
import http.client
import os
import re
import resource
import select
import signal
import socket
import ssl
import struct
import subprocess

import pytest

from harness import wait_until

pytestmark = pytest.mark.threaded

APP = """
local app = require "tandem"
app.http("GET", "/text", function() return 200, "hello" end)
app.http("POST", "/echo", function(req) return 200, req.body:rep(4) end)
app.http("GET", "/late/:seconds", function(req)
  app.sleep(tonumber(req.params.seconds))
  app.log.info(req.method .. " " .. req.path .. " for " .. req:header("Name"))
  if req.query.stream then return req:stream() end
  return 200, "<" .. req:header("Name") .. ">"
end)
"""


@pytest.fixture
def site(start_server):
    server = start_server("--https", "127.0.0.1:0")
    server.deploy("a", APP)
    return server


def trusting(server):
    return ssl.create_default_context(cafile=server.data / "certificate.pem")


def connect(server, context=None):
    return contextlib.closing(http.client.HTTPSConnection("localhost", server.address("https")[1], timeout=30,
                                                          context=context or trusting(server)))


def ask(connection, method="GET", path="/a/text", body=None):
    connection.request(method, path, body)
    reply = connection.getresponse()
    return reply.status, reply.read()


def wakeups(server):
    """How often the HTTP threads have gone to sleep, and whether they all sleep now."""
    tasks = f"/proc/{server.process.pid}/task"
    states = [dict(line.split(":", 1) for line in open(f"{tasks}/{task}/status")) for task in os.listdir(tasks)]
    ours = [state for state in states if state["Name"].strip() == "tandem-http"]
    return sum(int(state["voluntary_ctxt_switches"]) for state in ours), all("S" in state["State"] for state in ours)


def test_https_carries_large_bodies_both_ways_on_one_connection(site):
    body = os.urandom(1 << 20)
    with connect(site) as connection:
        assert ask(connection) == (200, b"hello")
        assert ask(connection, "POST", "/a/echo", body) == (200, body * 4)
        assert ask(connection, "POST", "/a/echo", body + b"x")[0] == 413
        assert ask(connection) == (200, b"hello")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_https_refuses_old_versions_of_tls_and_plain_http(site):
    old = trusting(site)
    old.set_ciphers("DEFAULT:@SECLEVEL=0")
    old.minimum_version, old.maximum_version = ssl.TLSVersion.TLSv1, ssl.TLSVersion.TLSv1_1
    with connect(site, old) as connection, pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        ask(connection)
    with contextlib.closing(http.client.HTTPConnection(*site.address("https"), timeout=30)) as connection:
        with pytest.raises((ConnectionError, http.client.BadStatusLine)):
            ask(connection)
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    with connect(site, old) as connection:
        assert ask(connection) == (200, b"hello")


def test_a_handler_keeps_its_request_when_the_client_resets_the_connection(site):
    for number in range(60):
        with socket.create_connection(site.address("http"), timeout=30) as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            query = "?stream" * (number % 2)
            # The first reply shows that the server has read both.
            client.sendall(f"GET /a/text HTTP/1.1\r\nHost: a\r\n\r\n"
                           f"GET /a/late/0.05{query} HTTP/1.1\r\nHost: a\r\nName: n{number}\r\n\r\n".encode())
            assert client.recv(1)
    site.wait_for_log("GET /late/0.05 for n")
    assert site.http.get("/a/text").body == b"hello"


def test_pipelined_requests_are_answered_in_order_however_long_each_takes(site):
    with socket.create_connection(site.address("http"), timeout=30) as client:
        request = b"GET /a/late/%.3f HTTP/1.1\r\nHost: a\r\nName: %d\r\n\r\n"
        client.sendall(b"".join(request % (number % 8 / 1000, number) for number in range(40)))
        client.sendall(b"GET /a/text HTTP/1.0\r\n\r\n")
        replies = b"".join(iter(lambda: client.recv(65536), b""))
    assert re.findall(rb"<(\d+)>", replies) == [b"%d" % number for number in range(40)]


def test_a_client_that_pauses_in_its_handshake_lets_the_thread_sleep(site):
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        trusting(site).wrap_bio(incoming, outgoing, server_hostname="localhost").do_handshake()
    with socket.create_connection(site.address("https"), timeout=30) as paused:
        paused.sendall(outgoing.read())
        assert paused.recv(1)
        for _ in range(5):
            before = wakeups(site)[0]
            wait_until(lambda: wakeups(site)[0] > before and wakeups(site)[1], "the HTTP threads to sleep")
        with connect(site) as connection:
            assert ask(connection) == (200, b"hello")


def test_a_new_certificate_holds_for_new_connections_and_open_ones_stay(site):
    former = trusting(site)
    with connect(site) as early:
        assert ask(early)[0] == 200
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                        "-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost", "-keyout",
                        site.data / "key.pem", "-out", site.data / "certificate.pem"], check=True, capture_output=True)
        site.signal(signal.SIGHUP)
        site.wait_for_log("reloaded the certificate")
        assert ask(early)[0] == 200
    with connect(site) as late:
        assert ask(late)[0] == 200
    with connect(site, former) as stale, pytest.raises(ssl.SSLCertVerificationError):
        ask(stale)


def test_two_thousand_connections_are_served_at_once(site):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(site.address("http"), timeout=30)) for _ in range(2000)]
        for client in clients:
            client.sendall(b"GET /none HTTP/1.1\r\nHost: x\r\n\r\n")
        assert {client.recv(12) for client in clients} == {b"HTTP/1.1 404"}


def test_clients_that_do_not_read_large_replies_cannot_use_up_the_memory(site):
    site.deploy("b", {"app.json": '{"name": "b", "main": "main.lua"}', "main.lua": "", "web/large": bytes(16 << 20)})
    large = b"x" * 100000
    with contextlib.ExitStack() as stack:
        for _ in range(16):
            client = stack.enter_context(socket.create_connection(site.address("http"), timeout=30))
            client.sendall(b"GET /b/large HTTP/1.1\r\nHost: x\r\n\r\n")
            assert client.recv(12) == b"HTTP/1.1 200"
        assert "too many large bodies" in site.http.get("/b/large").expect(503).json["detail"]
        site.http.post("/a/echo", large, "text/plain").expect(503)
        site.http.post("/a/echo", "small", "text/plain").expect(200)
    wait_until(lambda: site.http.post("/a/echo", large, "text/plain").status == 200, "room for a large body")


def test_clients_that_trickle_a_head_or_a_body_or_never_shake_hands_are_closed(site):
    with contextlib.ExitStack() as stack:
        head, body, mute = [stack.enter_context(socket.create_connection(site.address(kind)))
                            for kind in ("http", "http", "https")]
        head.sendall(b"GET /a/text HTTP/1.1\r\nHost: x\r\nX-Slow: ")
        body.sendall(b"POST /a/echo HTTP/1.1\r\nHost: x\r\nContent-Length: 1000\r\n\r\n")
        waiting = {head, body, mute}
        for _ in range(120):
            waiting -= set(select.select(list(waiting), [], [], 1)[0])
            if not waiting:
                break
            for client in waiting - {mute}:
                with contextlib.suppress(ConnectionError):
                    client.send(b"x")
        assert not waiting
    site.http.get("/a/text").expect(200)
