"""The limits of docs/limits.md from both sides: what is at one passes, and what is one past it is refused. Each server
has a cap on its memory and its CPU time, so a refusal that is not cheap ends it. Those that run into millions are in
tests/sim/limits_test.c."""
import contextlib
import io
import json
import os
import select
import socket
import time
import zipfile

import pytest

from harness import BINARY, TIMEOUT, wait_until, zip_of
from samples import SERVICE, app_files

MEBIBYTE = 1 << 20
FILES = 256  # that a server may open

APP = """
local app = require "tandem"
local location = require "tandem.location"

local function nested(depth) return depth > 1 and { nested(depth - 1) } or {} end

local tries = {
  parts = function(req) return req.parts end,
  json = function(_, n) return app.json.decode(("["):rep(n) .. ("]"):rep(n)) end,
  value = function(req, n) req.app_session.data.value = nested(n - 1) end,
  timers = function(req, n) for i = 1, n do req.app_session:timer("t" .. i, { after = 100 }) end end,
}

for i = 1, 257 do app.on_timer("t" .. i, function() end) end

app.on("MESSAGE", function(req)
  local ok, why = pcall(tries[req.uri.user] or type, req, tonumber(req:header("X-Count") or 0))
  req:reply(ok and 200 or 400, { body = not ok and why or nil, content_type = not ok and "text/plain" or nil })
end)
app.on("INFO", function(req) req:reply(200, { body = ("x"):rep(50000), content_type = "text/plain" }) end)
app.on("REGISTER", function(req) location.save(req) end)
app.http("POST", "/", function() return 204 end)
app.http("GET", "/large", function() return 200, ("x"):rep(12 << 20) end)
"""

GREEDY = """
local app = require "tandem"
app.on("MESSAGE", function(req)
  local work = load(req.body)
  for _ = 1, 3 do pcall(work) end
  req:reply(200)
end)
"""


@pytest.fixture
def server(start_server):
    caps = os.environ.get("ASAN_OPTIONS", "") + ":hard_rss_limit_mb=640:quarantine_size_mb=16"
    started = start_server(env={"ASAN_OPTIONS": caps},
                           program=["prlimit", "--cpu=30", f"--nofile={FILES}", BINARY, "serve"])
    started.deploy("a", app_files("a", APP, limits={"memory": 64 * MEBIBYTE, "run_time": 10}))
    return started


def message_of_size(sender, size):
    message = sender.compose("MESSAGE", SERVICE, body=b"x" * 10000)
    message.body += b"x" * (size - len(bytes(message)))
    return message


@pytest.mark.parametrize("transport", ["tcp", "tls", "ws"])
def test_the_size_of_a_message(server, phone, transport):
    alice = phone(server, "alice", transport)
    alice.expect_response(alice.send(message_of_size(alice, 65535)), 200)
    alice.expect_response(alice.send(message_of_size(alice, 65536)), 513)


def test_the_headers_of_a_message(server, phone):
    alice = phone(server, "alice")
    for count, status in (254, 200), (255, 513):
        message = alice.compose("MESSAGE", SERVICE)
        message.fields += [("X-Note", "1")] * (count - len(message.fields) - 1)  # and Content-Length
        alice.expect_response(alice.send(message), status)


def multipart(depth, count=1):
    content_type, body = "text/plain", "hello"
    for level in range(depth):
        body = f"--b{level}\r\nContent-Type: {content_type}\r\n\r\n{body}\r\n" * count + f"--b{level}--"
        content_type = f"multipart/mixed;boundary=b{level}"
    return {"Content-Type": content_type}, body.encode()


@pytest.mark.parametrize("user, limit, make", [
    ("parts", 8, multipart),
    ("parts", 256, lambda count: multipart(1, count)),
    *[(user, limit, lambda count: ({"X-Count": str(count)},)) for user, limit in
      [("json", 64), ("value", 32), ("timers", 256)]],
], ids=["multipart-nesting", "multipart-parts", "json-nesting", "value-nesting", "timers-of-a-session"])
def test_what_a_handler_reads_or_keeps(server, phone, user, limit, make):
    alice = phone(server, "alice")
    alice.expect_response(alice.request("MESSAGE", f"sip:{user}@example.test", *make(limit)), 200)
    refusal = alice.expect_response(alice.request("MESSAGE", f"sip:{user}@example.test", *make(limit + 1)), 400)
    assert f" {limit} " in refusal.body.decode() + " "


def test_the_contacts_of_an_address(server, phone):
    alice = phone(server, "alice", "tcp")
    for count, status in (32, 200), (33, 403):
        alice.register(headers={"Contact": [f"<sip:{number}@127.0.0.1>" for number in range(count)]}, status=status)


def test_the_body_head_and_json_of_an_http_request(server):
    for size, status in (MEBIBYTE, 204), (MEBIBYTE + 1, 413):
        server.http.post("/a/", b"x" * size, "text/plain").expect(status)
    for depth, status in (32, 204), (33, 400), (500000, 400):
        server.http.post("/a/", "[" * depth + "]" * depth, "application/json").expect(status)
    for size, status in (30 * 1024, 204), (32 * 1024, 431):
        server.http.request("POST", "/a/", headers={"X-Note": "x" * size}).expect(status)


def deploy(server, archive):
    return server.admin.put("apps/b", archive, "application/zip")


def assert_refused(reply, *words):
    assert reply.status in (413, 422) and all(word in reply.body.decode() for word in ("limit", *words)), reply.body


def test_the_nesting_of_descriptors(server):
    def in_json(depth):
        deep = json.loads("[" * (depth - 2) + "]" * (depth - 2))
        return zip_of(app_files("b", "", params={"deep": deep}))

    def in_xml(depth):
        return zip_of({"Main.lua": "", "WEB-INF/sip.xml": "<sip-app><app-name>b</app-name>"
                       + "<icon>" * (depth - 1) + "</icon>" * (depth - 1)
                       + "<servlet><servlet-name>m</servlet-name><servlet-class>Main</servlet-class></servlet>"
                         "</sip-app>"})

    for make, limit in (in_json, 64), (in_xml, 32):
        deploy(server, make(limit)).expect(200, 201)
        assert_refused(deploy(server, make(limit + 1)), f"{limit} levels")


def test_the_size_of_an_archive(server):
    def of_size(size):
        def stored(padding):
            packed = io.BytesIO()
            with zipfile.ZipFile(packed, "w") as archive:
                archive.writestr("main.lua", "")
                archive.writestr("app.json", '{"main": "main.lua"}')
                archive.writestr("padding", bytes(padding))
            return packed.getvalue()
        return stored(size - len(stored(0)))

    deploy(server, of_size(32 * MEBIBYTE)).expect(201)
    assert_refused(deploy(server, of_size(32 * MEBIBYTE + 1)))


def test_what_an_archive_unpacks_to(server):
    files = app_files("b", "")
    room = 64 * MEBIBYTE - sum(map(len, files.values()))
    deploy(server, zip_of({**files, "zeros": bytes(room)})).expect(201)
    assert_refused(deploy(server, zip_of({**files, "zeros": bytes(room + 1)})), "64 MiB")
    deploy(server, zip_of({**files, **{f"f{number}": "" for number in range(4096 - 2)}})).expect(200)
    assert_refused(deploy(server, zip_of({**files, **{f"f{number}": "" for number in range(4097 - 2)}})), "4096 files")


@pytest.mark.parametrize("limits, within, past, complaint", [
    ({"memory": MEBIBYTE, "run_time": 20}, "return ('x'):rep(400000)", "return ('x'):rep(1048577)", "memory limit"),
    ({"memory": MEBIBYTE, "run_time": 20}, "for _ = 1, 50 do local _ = ('x'):rep(100000) end",
     "local t = {} while true do pcall(function() t = { t } end) end", "memory limit"),
    ({"run_time": 0.3}, "for _ = 1, 1000 do end",
     "while true do pcall(function() while true do end end) end", "run time limit"),
], ids=["one-string", "many-tables", "run-time"])
def test_an_apps_memory_and_run_time_whatever_it_catches(server, phone, limits, within, past, complaint):
    server.deploy("a", app_files("a", GREEDY, limits=limits))
    alice = phone(server, "alice")
    for code, status in (within, 200), (past, 500), (within, 200):
        alice.expect_response(alice.request("MESSAGE", SERVICE, body=code.encode()), status)
    server.wait_for_log(complaint)


def test_the_connections_of_sip_and_websocket_together(server, phone):
    phones = [phone(server, "alice", "ws" if number % 2 else "tcp") for number in range(FILES - FILES // 4)]
    for each in phones:
        assert each.transact("MESSAGE", SERVICE).status == 200
    for transport in "tcp", "ws":
        with socket.create_connection(server.address(transport), TIMEOUT) as excess:
            assert excess.recv(1) == b""
    server.wait_for_log("the limit on connections is reached")
    phones.pop().close()
    wait_until(lambda: server.admin.get("status").json["connections"] == len(phones), "a free place")
    assert phone(server, "alice", "tcp").transact("MESSAGE", SERVICE).status == 200


def test_the_connections_of_http(server):
    def ask(client):
        client.sendall(b"POST /a/ HTTP/1.1\r\nHost: x\r\nContent-Length: 0\r\n\r\n")
        return client

    with contextlib.ExitStack() as stack:
        *served, excess = [ask(stack.enter_context(socket.create_connection(server.address("http"), TIMEOUT)))
                           for _ in range(FILES // 3 + 1)]
        assert {client.recv(4096)[:12] for client in served} == {b"HTTP/1.1 204"}
        assert ask(served[0]).recv(12) == b"HTTP/1.1 204" and not select.select([excess], [], [], 0)[0]
        served.pop().close()
        assert excess.recv(12) == b"HTTP/1.1 204"


@pytest.mark.parametrize("transport", ["tcp", "ws"])
def test_what_a_sip_peer_leaves_unread(server, phone, transport):
    alice, size = phone(server, "alice", transport), 50000
    requests = [alice.request("INFO", SERVICE) for _ in range(MEBIBYTE // (size + 1000))]
    wait_until(lambda: server.admin.metrics().get('tandem_sip_responses_total{direction="sent",code="200"}')
               == len(requests), "the responses")
    assert {len(alice.expect_response(request, 200).body) for request in requests} == {size}
    with pytest.raises(ConnectionError):
        wait_until(lambda: not [alice.request("INFO", SERVICE) for _ in range(10)], "the connection to close")
    server.wait_for_log("it does not read what we send")


def is_closed(client):
    """It reads nothing, so that a slow reader stays one."""
    established = 1
    return client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] != established


def test_slow_senders_and_readers_have_thirty_seconds(server, phone):
    with contextlib.ExitStack() as stack:
        def begin(kind, data):
            client = stack.enter_context(socket.create_connection(server.address(kind), TIMEOUT))
            client.sendall(data)
            return client

        def trickle(clients):
            for client in clients:
                with contextlib.suppress(ConnectionError):
                    client.send(b"x")

        start = time.monotonic()
        sip = bytes(phone(server, "alice", "tcp").compose("MESSAGE", SERVICE))[:-2] + b"X-Slow: "
        web, large = b"POST /a/ HTTP/1.1\r\nHost: x\r\nX-Slow: ", b"GET /a/large HTTP/1.1\r\nHost: x\r\n\r\n"
        browser = phone(server, "browser", "ws").wire.socket
        browser.sendall(b"\x81\xfe\xff\x00\0\0\0\0")  # the head of a long frame
        in_time, too_slow = [begin("tcp", sip), begin("http", web)], [begin("tcp", sip), begin("http", web), browser]
        late_reader, non_reader = begin("http", large), begin("http", large)
        mute = [begin("tls", b""), begin("ws", b"")]

        def await_closing(clients, trickling, seconds):
            while not all(map(is_closed, clients)):
                assert time.monotonic() - start < seconds + TIMEOUT
                assert time.monotonic() - start > seconds - 1 or not any(map(is_closed, clients))
                trickle(trickling)
                select.select([], [], [], 0.25)
            assert time.monotonic() - start > seconds - 1

        await_closing(mute, in_time + too_slow, 10)
        for client, response in zip(in_time, (b"SIP/2.0 200 ", b"HTTP/1.1 204")):
            client.sendall(b"\r\n\r\n")
            assert client.recv(12) == response
        with late_reader.makefile("rb") as reply:
            assert len(reply.read(12 * MEBIBYTE)) == 12 * MEBIBYTE
        await_closing(too_slow, too_slow, 30)
        wait_until(lambda: trickle([non_reader]) or is_closed(non_reader), "the reader to be closed")
