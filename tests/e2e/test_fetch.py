"""app.fetch against web servers of the test's own, on loopback."""
import concurrent.futures
import gzip
import http.server
import json
import os
import socket
import ssl
import subprocess
import threading

import pytest

from harness import TIMEOUT, wait_until

APP = """
local app = require "tandem"
app.http("POST", "/", function(req)
  local response, why = app.fetch(req.json.url, req.json.options)
  if not response then return 200, { error = why } end
  return 200, { status = response.status, json = response.json, size = #response.body,
                kind = response:header("x-kind") }
end)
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
