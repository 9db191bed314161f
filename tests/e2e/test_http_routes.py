"""Apps' routes over real sockets. tests/sim/http_test.c has what needs none."""
import contextlib
import http.client
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until

pytestmark = pytest.mark.threaded

LIMIT = 1 << 20
APP = """
local app = require "tandem"
app.http("POST", "/echo/:id", function(req)
  return 201, { id = req.params.id, query = req.query, json = req.json, form = req.form, size = #(req.body or ""),
                notes = app.json.array(req:headers("X-Note")) }, { ["Set-Cookie"] = { "a=1", "b=2" }, Empty = "" }
end)
app.http("GET", "/text", function(req) return 200, "hello", { ["X-Said"] = req.query.say } end)
app.http("GET", "/most", function()
  local headers = {}
  for i = 1, 64 do headers["X-" .. i] = ("x"):rep(120) end
  return 200, "full", headers
end)
app.http("POST", "/sleep/:seconds", function(req)
  app.log.info("falls asleep")
  app.sleep(tonumber(req.params.seconds))
  return 200, "awake"
end)
"""


@pytest.fixture
def site(server):
    server.deploy("a", APP)
    return server


@pytest.mark.parametrize("name, statuses", [("X-Note", {20000: 200, 27000: 500, 31500: 431}),
                                            ("Cookie", {10000: 200, 14000: 500, 15700: 431})])
def test_a_request_whose_head_leaves_no_room_for_the_replys_is_told_so(site, name, statuses):
    got = {size: site.http.request("GET", "/a/most", headers={name: "a=" + "x" * size}).status
           for size in range(10000, max(statuses) + 1, 100)}
    assert statuses.items() <= got.items()


def begin(server, path):
    connection = http.client.HTTPConnection(*server.address("http"), timeout=30)
    connection.request("POST", path)
    return connection


def status_of(connection):
    try:
        return connection.getresponse().status
    finally:
        connection.close()


def wait_for_sleepers(server, count):
    wait_until(lambda: server.log.count("falls asleep") == count, "the handlers to sleep")


def test_a_request_and_its_reply_cross_the_wire_unchanged(site):
    reply = site.http.request("POST", "/a/echo/x%2Fy+?q=a+b%2B%26&e=x=y&flag", {"n": 1}, headers={"x-note": "hi"})
    assert reply.expect(201).json == {"id": "x/y+", "query": {"q": "a b+&", "e": "x=y", "flag": ""}, "json": {"n": 1},
                                      "size": 8, "notes": ["hi"]}
    assert reply.headers.get_all("Set-Cookie") == ["a=1", "b=2"]
    assert [reply.headers[name] for name in ("Content-Type", "Empty", "Cache-Control", "X-Content-Type-Options")] == [
        "application/json", "", "no-store", "nosniff"]
    assert site.http.post("/a/echo/1", "a=%C3%A9+b", "application/x-www-form-urlencoded").json["form"] == {"a": "é b"}
    head = site.http.request("HEAD", "/a/text").expect(200)
    assert (head.body, head.headers["Content-Length"]) == (b"", "5")
    most = site.http.get("/a/most").expect(200)
    assert (most.headers["X-64"], most.headers["Content-Type"]) == ("x" * 120, "text/plain; charset=utf-8")
    assert {"name": "POST", "path": "/echo/:id"}.items() <= site.admin.get("apps/a").json["handlers"][0].items()


def test_refusals_are_problems(site):
    assert "line 1, column 6" in site.http.post("/a/echo/1", '{"a":}', "application/json").expect(400).json["detail"]
    assert site.http.get("/a/echo/1").expect(405).headers["Allow"] == "POST"
    assert site.http.get("/a/none").expect(404).headers["Content-Type"] == "application/problem+json"
    assert "Injected" not in site.http.get("/a/text?say=x%0D%0AInjected:+1").expect(500).headers
    host = "%s:%d" % site.address("http")
    site.http.request("POST", "/a/echo/1", headers={"Origin": f"http://{host}"}).expect(201)
    site.http.request("POST", "/a/echo/1", headers={"Origin": "http://other.test"}).expect(403)


def test_a_body_past_the_limit_gets_413_however_it_is_framed(site):
    assert site.http.post("/a/echo/1", b"x" * LIMIT, "text/plain").expect(201).json["size"] == LIMIT
    site.http.post("/a/echo/1", b"x" * (LIMIT + 1), "text/plain").expect(413)
    for size, status in (LIMIT // 2, 201), (LIMIT // 2 + 1, 413):
        connection = http.client.HTTPConnection(*site.address("http"), timeout=30)
        connection.request("POST", "/a/echo/1", iter([b"x" * size] * 2))
        assert status_of(connection) == status


def test_pipelined_requests_are_answered_in_order(site):
    with socket.create_connection(site.address("http"), timeout=30) as connection:
        connection.sendall(b"POST /a/sleep/0.01 HTTP/1.1\r\nHost: x\r\n\r\n"
                           b"GET /a/text HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        received = b"".join(iter(lambda: connection.recv(4096), b""))
    assert b"awakeHTTP/1.1 200" in received and received.endswith(b"hello")


def test_waiting_requests_hold_no_thread_and_get_503_at_the_end(start_server):
    server = start_server("--execution", "reactors")
    server.deploy("a", APP)
    threads = len(os.listdir(f"/proc/{server.process.pid}/task"))
    waiting = [begin(server, "/a/sleep/600") for _ in range(200)]
    wait_for_sleepers(server, 200)
    server.http.get("/a/text").expect(200)
    assert len(os.listdir(f"/proc/{server.process.pid}/task")) == threads
    waiting.pop().close()
    server.stop()
    assert {status_of(connection) for connection in waiting} == {503}


@pytest.mark.parametrize("model", ["reactors", "pool", "threads"])
def test_a_server_under_load_stops_cleanly(start_server, model):
    server = start_server("--execution", model)
    server.deploy("a", APP)

    def ask_until_it_is_gone(client):
        statuses = set()
        with contextlib.suppress(ConnectionError, http.client.IncompleteRead):
            while True:
                statuses.add(client.post("/a/sleep/0.001").status)
        return statuses

    with ThreadPoolExecutor(4) as threads:
        clients = [threads.submit(ask_until_it_is_gone, server.http) for _ in range(4)]
        wait_until(lambda: server.log.count("falls asleep") > 100, "some load")
        server.stop()
        assert {200} <= set().union(*(client.result() for client in clients)) <= {200, 503}


def test_a_drain_waits_for_requests_and_takes_no_new_ones(start_server):
    server = start_server("--drain-timeout", "600")
    server.deploy("a", APP)
    endless, short = begin(server, "/a/sleep/600"), begin(server, "/a/sleep/0.3")
    wait_for_sleepers(server, 2)
    server.signal(signal.SIGTERM)
    server.wait_for_log("draining")
    assert server.http.get("/a/text").expect(503).headers["Retry-After"]
    assert status_of(short) == 200
    assert server.admin.get("status").json["state"] == "draining"
    server.stop()
    assert status_of(endless) == 503
