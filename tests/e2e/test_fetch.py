"""app.fetch against web servers of the test's own, on loopback."""
import concurrent.futures
import contextlib
import gzip
import http.server
import json
import os
import select
import socket
import ssl
import subprocess
import threading

import pytest

from harness import ROOT, TIMEOUT, wait_until

APP = """
local app = require "tandem"
app.http("POST", "/", function(req)
  local response, why = app.fetch(req.json.url, req.json.options)
  if not response then return 200, { error = why } end
  return 200, { status = response.status, json = response.json, size = #response.body,
                kind = response:header("x-kind") }
end)
"""

# Sends the request's JSON to the URL in its query, and replies with the JSON that comes back.
NATIVE = """
#include <tandem/activity.h>
#include <tandem/fetch.h>
#include <tandem/http.h>
static void pass_back(td_activity *activity, void *result)
{
    td_http_reply_options reply = {0};
    if (!td_fetch_json(activity, *(const td_fetch_result **)result, &reply.json) ||
        !td_http_reply(activity, 200, &reply))
        TD_FAIL(activity);
}
static void ask(td_activity *activity, td_message *message, void *context)
{
    const td_fetch_result **result = td_activity_allocate(activity, sizeof *result);
    td_slice url = td_activity_http_request(activity)->query.items[0].value;
    td_fetch_options options = {0};
    if (!td_http_request_json(activity, &options.json) ||
        !(*result = td_fetch(activity, url, &options, pass_back, result)))
        TD_FAIL(activity);
}
static bool load(td_app *app) { return TD_ON_ROUTE(app, "POST", "/", ask, NULL); }
TD_NATIVE_APP(load);
"""


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        headers = {"Content-Type": "application/json", "X-Kind": "echo"}
        reply = json.dumps({"method": self.command, "path": self.path, "body": body, "port": self.client_address[1],
                            "headers": dict(self.headers)}).encode()
        if self.path == "/slow":
            self.server.waiting.append(self)
            self.server.go_on.wait(TIMEOUT)
        elif self.path == "/large":
            reply, headers = gzip.compress(bytes(2**20 + 1)), {"Content-Encoding": "gzip"}
        elif self.path == "/moved":
            headers["Location"] = "/here"
        self.send_response(302 if self.path == "/moved" else 200)
        for name, value in {**headers, "Content-Length": len(reply)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else reply)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = serve


class Site(http.server.ThreadingHTTPServer):
    request_queue_size = 64


@pytest.fixture
def site():
    """site() or site(tls_context) gives a running web server."""
    started = []

    def start(context=None):
        web = Site(("127.0.0.1", 0), Handler)
        if context:
            web.socket = context.wrap_socket(web.socket, server_side=True)
        web.waiting, web.go_on = [], threading.Event()
        web.url = f"{'https' if context else 'http'}://localhost:{web.server_port}"
        threading.Thread(target=web.serve_forever, args=[0.01]).start()
        started.append(web)
        return web
    yield start
    for web in started:
        web.go_on.set()
        web.shutdown()
        web.server_close()


@pytest.fixture
def server(start_server):
    started = start_server("--workers", "1")
    started.deploy("asker", APP)
    return started


def fetch(server, url, **options):
    return server.http.post("/asker/", {"url": url, "options": options}).expect(200).json


@pytest.mark.every_model
def test_a_request_arrives_as_it_was_written_on_a_connection_that_is_kept(server, site):
    web = site()
    first = fetch(server, f"{web.url}/calls?a=1", method="PUT", json={"to": "bob"}, headers={"X-Key": "k", "X-No": ""})
    assert (first["status"], first["kind"]) == (200, "echo")
    echo = first["json"]
    assert (echo["method"], echo["path"], json.loads(echo["body"])) == ("PUT", "/calls?a=1", {"to": "bob"})
    assert {"X-Key": "k", "X-No": "", "Content-Type": "application/json"}.items() <= echo["headers"].items()

    moved = fetch(server, f"{web.url}/moved", body="hi")["json"]
    assert (moved["method"], moved["path"], moved["body"], moved["port"]) == ("GET", "/here", "", echo["port"])
    assert fetch(server, web.url, method="POST")["json"]["headers"]["Content-Length"] == "0"
    assert fetch(server, f"http://127.0.0.1:{web.server_port}", method="HEAD")["size"] == 0


def test_a_native_app_sends_and_reads_json(start_server, site, tmp_path):
    (tmp_path / "app.c").write_text(NATIVE)
    subprocess.run(["cc", "-shared", "-fPIC", f"-I{ROOT}/server/include", "-o", "app.so", "app.c"], cwd=tmp_path,
                   check=True)
    server = start_server("--allow-native")
    server.deploy("asker", {"app.json": '{"main": "app.so"}', "app.so": (tmp_path / "app.so").read_bytes()})
    echo = server.http.post(f"/asker/?url={site().url}", {"to": "bob"}).expect(200).json
    assert (json.loads(echo["body"]), echo["headers"]["Content-Type"]) == ({"to": "bob"}, "application/json")


def test_a_fetch_past_the_limit_fails_at_once(server):
    with socket.create_server(("127.0.0.1", 0), backlog=512) as deaf, contextlib.ExitStack() as cleanup:
        order = json.dumps({"url": "http://{}:{}/".format(*deaf.getsockname()), "options": {"timeout": 120}})
        clients = [cleanup.enter_context(socket.create_connection(server.address("http"))) for _ in range(257)]
        for client in clients:
            client.sendall(f"POST /asker/ HTTP/1.0\r\nContent-Type: application/json\r\n"
                           f"Content-Length: {len(order)}\r\n\r\n{order}".encode())
        refused, = select.select(clients, [], [], TIMEOUT)[0]
        assert b"too many requests are in flight" in refused.makefile("rb").read()


def test_each_failure_says_what_it_is(server, site):
    web = site()
    assert "the response is too large" in fetch(server, f"{web.url}/large")["error"]
    assert "it timed out" in fetch(server, f"{web.url}/slow", timeout=0.2)["error"]
    assert "no DNS server answered" in fetch(server, "http://crm.example.test/", timeout=TIMEOUT)["error"]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "Failed to connect" in fetch(server, "http://{}:{}/".format(*closed.getsockname()))["error"]


def test_https_believes_the_authorities_of_ca_file_and_no_others(server, start_server, site, tmp_path):
    pem, key = tmp_path / "site.pem", tmp_path / "site.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                    "-subj", "/CN=localhost", "-out", pem, "-keyout", key], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, key)
    web = site(context)
    assert "certificate" in fetch(server, web.url)["error"]

    trusting = start_server("--ca-file", pem)
    trusting.deploy("asker", APP)
    assert fetch(trusting, web.url)["status"] == 200
    assert "127.0.0.1" in fetch(trusting, f"https://127.0.0.1:{web.server_port}")["error"].split(": ", 1)[1]


def test_waiting_fetches_hold_no_thread_and_do_not_keep_the_server_from_stopping(server, site):
    web = site()
    fetch(server, web.url)
    threads = len(os.listdir(f"/proc/{server.process.pid}/task"))
    with concurrent.futures.ThreadPoolExecutor(20) as pool:
        for _ in range(20):
            pool.submit(fetch, server, f"{web.url}/slow", timeout=120)
        wait_until(lambda: len(web.waiting) == 20, "the fetches to arrive")
        assert fetch(server, web.url)["status"] == 200
        assert len(os.listdir(f"/proc/{server.process.pid}/task")) <= threads
        server.stop()
