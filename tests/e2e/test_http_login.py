"""Logins, sessions and streams over real sockets. The tests in tests/sim have what needs none."""
import contextlib
import http.client
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Phone, lines_of, wait_until

pytestmark = pytest.mark.threaded

APP = """
local app = require "tandem"
app.session_key(function(req) return req.path and req.query.key or nil end)
app.http("POST", "/count", function(req)
  req.http_session.data.n = (req.http_session.data.n or 0) + 1
  app.push("counts", "count", req.http_session.data.n)
  return 200, { req.http_session.data.n }
end)
app.http("GET", "/about", function(req) return 200, { req.client, req.secure, app.url("/x") } end)
app.http("GET", "/events", function(req)
  req.app_session:extend(0.01)
  req:stream("counts", "chat", req.app_session)
  req:push("hello", req.user)
end)
app.http("POST", "/flood", function() for _ = 1, 4 do app.push("chat", "noise", ("x"):rep(200000)) end end)
app.on("REGISTER", function(req) if req:authenticate() then req:reply(200) end end)
app.on("MESSAGE", function(req) app.push("chat", "said", req.body) req:reply(200) end)
"""
PAGE = """<!doctype html><html lang="en"><title>Page</title><p id="who"></p><p id="sip"></p><p id="said"></p>
<form method="post" action="/.tandem/logout"><input type="hidden" name="next" value="/a/">
<button>Log out</button></form>
<script type="module">
const me = await (await fetch("/.tandem/me")).json();
const events = new EventSource("events");
events.addEventListener("hello", event => who.textContent = "Hello " + JSON.parse(event.data));
events.addEventListener("said", event => said.textContent = JSON.parse(event.data));
window.register = (url, uri) => new Promise(resolve => {
  const socket = new WebSocket(url, "sip");
  socket.onmessage = event => resolve(event.data.split("\\r\\n")[0]);
  socket.onopen = () => socket.send(["REGISTER sip:example.test SIP/2.0", "Max-Forwards: 70", "CSeq: 1 REGISTER",
    "Via: SIP/2.0/WS a.invalid;branch=z9hG4bK" + Math.random(), `From: <${uri}>;tag=1`, `To: <${uri}>`,
    "Call-ID: " + Math.random(), "Content-Length: 0", "", ""].join("\\r\\n"));
});
sip.textContent = await register(me.websocket, me.uri);
</script>"""


def prepare(server):
    server.deploy("a", APP)
    server.add_user("alice", "secret")
    return server


@pytest.fixture
def site(start_server):
    return prepare(start_server("--https", "127.0.0.1:0"))


def connect(server, kind):
    if kind == "http":
        return http.client.HTTPConnection(*server.address(kind), timeout=30)
    context = ssl.create_default_context(cafile=server.data / "certificate.pem")
    return http.client.HTTPSConnection("localhost", server.address(kind)[1], timeout=30, context=context)


def cookie_of(reply):
    return reply.headers["Set-Cookie"].split(";")[0]


def log_in(server):
    return cookie_of(server.http.post("/.tandem/login", {"user": "alice", "password": "secret"}).expect(200))


def send(server, method, path, cookie):
    origin = "http://%s:%d" % server.address("http")
    return server.http.request(method, path, headers={"Cookie": cookie, "Origin": origin})


def open_stream(server, kind="http", cookie=""):
    connection = connect(server, kind)
    connection.request("GET", "/a/events", headers={"Cookie": cookie})
    stream = connection.getresponse()
    assert (stream.status, stream.headers["Content-Type"]) == (200, "text/event-stream")
    return stream


def next_event(stream):
    lines = (line for line in lines_of(stream) if line.strip() not in (b"", b":"))
    return (next(lines) + next(lines)).decode()


def count_sessions(server):
    return server.admin.get("sessions").json["total"]


@pytest.mark.parametrize("transport", ["ws", "wss"])
def test_the_cookie_opens_the_socket_for_our_own_page_and_user_alone(site, transport):
    cookie, ours = log_in(site), "http://%s:%d" % site.address("http")
    assert send(site, "GET", "/.tandem/me", cookie).json["websocket"] == "ws://%s:%d" % site.address("ws")
    for user, origin, status in (("alice", ours, 200), ("bob", ours, 401), ("alice", "http://127.0.0.1:1", 401),
                                 ("alice", "https://localhost:%d" % site.address("https")[1], 200)):
        with contextlib.closing(Phone(site, user, transport, handshake={"Cookie": cookie, "Origin": origin})) as page:
            page.register(status=status)


def test_a_login_and_a_logout_both_outlast_a_crash(site):
    kept, ended = log_in(site), log_in(site)
    send(site, "POST", "/.tandem/logout", ended).expect(204)
    site.kill()
    site.start()
    send(site, "GET", "/.tandem/me", kept).expect(200)
    send(site, "GET", "/.tandem/me", ended).expect(401)


def test_a_request_on_https_knows_it_and_links_lead_there_unless_a_setting_says_otherwise(site, start_server):
    with contextlib.closing(connect(site, "https")) as connection:
        connection.request("GET", "/a/about")
        assert connection.getresponse().read() == b'["127.0.0.1",true,"https://127.0.0.1:%d/a/x"]' % connection.port
        connection.request("POST", "/a/count")
        assert connection.getresponse().headers["Set-Cookie"].endswith("; HttpOnly; Secure")
    other = prepare(start_server("--web-url", "https://phone.example.test/", "--login-lifetime", "1"))
    assert other.http.get("/a/about").json == ["127.0.0.1", False, "https://phone.example.test/a/x"]
    cookie = log_in(other)
    wait_until(lambda: send(other, "GET", "/.tandem/me", cookie).status == 401, "the login to expire")


@pytest.mark.parametrize("kind", ["http", "https"])
def test_a_stream_carries_what_sip_pushes_and_a_page_that_leaves_is_noticed(site, kind):
    with open_stream(site, kind, log_in(site)) as stream, contextlib.closing(Phone(site, "bob")) as bob:
        assert next_event(stream) == 'event: hello\ndata: "alice@example.test"\n'
        bob.transact("MESSAGE", "sip:room@example.test", body=b"one\r\ntwo")
        assert next_event(stream) == 'event: said\ndata: "one\\r\\ntwo"\n'
        assert count_sessions(site) >= 1
    wait_until(lambda: count_sessions(site) == 0, "the page's session to go")
    assert site.http.request("HEAD", "/a/events").expect(200).body == b""
    with open_stream(site, kind) as stream:
        site.stop()
        assert stream.read().endswith(b"event: hello\ndata: null\n\n")


@pytest.mark.parametrize("kind", ["http", "https"])
def test_a_page_that_does_not_read_loses_its_stream_and_others_miss_nothing(site, kind):
    with open_stream(site, kind) as slow, open_stream(site, kind) as quick:
        next_event(quick)
        for _ in range(40):
            site.http.post("/a/flood").expect(204)
            assert [len(next_event(quick)) for _ in range(4)] == [200022] * 4
        assert 0 < len(slow.read()) < 40 * 800000


def test_a_silent_stream_gets_keep_alives(site):
    with socket.create_connection(site.address("http"), timeout=60) as page, page.makefile("rb") as lines:
        page.sendall(b"GET /a/events HTTP/1.1\r\nHost: x\r\n\r\n")
        assert b"data: null\n" in lines
        assert [lines.readline() for _ in range(3)] == [b"\n", b":\n", b"\n"]


@pytest.mark.parametrize("model", ["reactors", "pool", "threads"])
def test_requests_of_one_browser_in_many_sessions_lose_no_write_and_push_in_order(start_server, model):
    server = prepare(start_server("--execution", model))
    cookie = cookie_of(server.http.post("/a/count?key=first"))
    with open_stream(server) as stream, ThreadPoolExecutor(6) as threads:
        counts = threads.map(lambda n: send(server, "POST", f"/a/count?key={n % 5}", cookie).json[0], range(120))
        assert sorted(counts) == list(range(2, 122))
        next_event(stream)
        assert [next_event(stream) for _ in range(120)] == [f"event: count\ndata: {n}\n" for n in range(2, 122)]


@pytest.mark.isolated
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_browser_logs_in_on_the_built_in_page_and_is_known_on_the_socket(site, browser, scheme):
    site.deploy("a", {"app.json": '{"name": "a", "main": "main.lua", "login": true}', "main.lua": APP,
                      "web/index.html": PAGE})
    page = browser.open(f"{scheme}://localhost:{site.address(scheme)[1]}/a/", ignoreHTTPSErrors=True)
    page.fill("User", "alice")
    page.fill("Password", "wrong")
    page.click("Log in")
    page.see("The user or the password is wrong.")
    page.check_looks("login")
    page.fill("Password", "secret")
    page.press("Enter")
    page.see("Hello alice@example.test")
    page.see("SIP/2.0 200 OK")
    with contextlib.closing(Phone(site, "bob")) as bob:
        bob.transact("MESSAGE", "sip:room@example.test", body=b"<b>hi</b>")
    page.see("<b>hi</b>")

    # The browser sends the cookie for a page on any port of this host, such as the socket's own.
    kind = scheme.replace("http", "ws")
    register = page.evaluate("String(register)")
    stranger = browser.open(f"{scheme}://localhost:{site.address(kind)[1]}/", beside=page)
    url = f"{kind}://localhost:{site.address(kind)[1]}"
    assert stranger.evaluate(f"({register})('{url}', 'sip:alice@example.test')") == "SIP/2.0 401 Unauthorized"

    page.click("Log out")
    page.see("Password")
    page.go(f"{scheme}://localhost:{site.address(scheme)[1]}/a/")
    page.see("Password")
