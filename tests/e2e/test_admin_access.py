"""Who may use the admin API: its two tokens, and a browser's login."""
import json
import time

import pytest

from harness import Admin, run_tandem, wait_until
from openapi import OPERATIONS, example_path
from samples import SERVICE, app_files

READ_TOKEN = "only-looking"


@pytest.fixture
def server(start_server):
    return start_server(env={"TANDEM_ADMIN_READ_TOKEN": READ_TOKEN})


def reader_of(server):
    return Admin(server.address("admin"), READ_TOKEN)


def routes(*kinds):
    return [(method, example_path(path)) for (method, path), each in OPERATIONS.items() if each["x-access"] in kinds]


def test_no_route_but_the_health_checks_works_without_a_whole_token_or_login(server):
    assert routes("public") == [("GET", "/healthz"), ("GET", "/readyz")]
    token, ours, other = server.admin.token, server.admin.log_in().headers, server.admin.log_in().headers
    ended = server.admin.log_in()
    ended.delete("login").expect(204)
    strangers = [Admin(server.address("admin"), wrong) for wrong in (
        None, token[:-1], token + "0", token.upper(), " ", ours["Tandem-Proof"], ours["Cookie"].split("=")[1])]
    strangers += [Admin(server.address("admin"), None, headers) for headers in (
        {"Cookie": ours["Cookie"]}, {"Tandem-Proof": ours["Tandem-Proof"]}, {**ours, "Cookie": other["Cookie"]},
        {**ours, "Tandem-Proof": ""}, {"Authorization": f"Basic {token}"}, ended.headers)]
    for stranger in strangers:
        for method, path in [*routes("read-only", "admin"), ("GET", "no-such-route"), ("OPTIONS", "status")]:
            reply = stranger.request(method, path).expect(401)
            assert "token" in reply.json["detail"] and reply.headers["WWW-Authenticate"].startswith("Bearer")
    assert server.admin.items("changes") == [] and server.admin.get("status").json["state"] == "ready"


def test_a_wrong_token_is_logged_with_its_address_and_without_its_text(server):
    Admin(server.address("admin"), "a-near-miss").get("status").expect(401)
    server.wait_for_log("a wrong admin token came from 127.0.0.1:")
    assert "a-near-miss" not in server.log


def test_wrong_tokens_fill_at_most_a_line_of_the_log_a_second(server):
    began = time.monotonic()
    for number in range(200):
        Admin(server.address("admin"), f"wrong-{number}").put("users/a@b", {}).expect(401)
    seconds = time.monotonic() - began
    server.stop()
    assert 1 <= server.log.count("wrong admin token") <= 1 + seconds and "users/a" not in server.log


def test_no_route_that_writes_works_with_the_read_only_token(server):
    assert {route for route in routes("read-only") if route[0] != "GET"} == {
        ("POST", "/api/v1/login"), ("DELETE", "/api/v1/login"), ("POST", "/api/v1/router/explain")}
    for reader in reader_of(server), reader_of(server).log_in():
        assert reader.get("login").json["role"] == "read-only"
        for method, path in routes("admin"):
            assert "read-only" in reader.request(method, path).expect(403).json["detail"]
        reader.put("apps/a?dry_run=true", "", "text/x-lua").expect(403)
        for method, path in routes("read-only"):
            if method == "GET":
                reader.request("HEAD", path).expect(200, 404)
    assert server.admin.items("changes") == [] and server.admin.get("status").json["state"] == "ready"


def test_the_read_only_token_learns_no_secret(server, phone):
    source = """local app = require "tandem"
        app.session_key(function() return "one" end)
        app.on("MESSAGE", function(req) req.app_session.data.pin = "secret-pin"; req:reply(200) end)
        local location = require "tandem.location"
        app.on("REGISTER", function(req) location.save(req) end)"""
    server.deploy("a", app_files("a", source, params={"name": "secret-default", "version": "secret-default"}))
    server.admin.put("apps/a/params", {"name": "secret-key"}).expect(200)
    server.admin.put("users/a@b", {"password": "secret-password"}).expect(201)
    server.admin.put("users/a@b", '{"password": "secret-password}').expect(400)
    alice = phone(server, "alice")
    alice.transact("MESSAGE", SERVICE)
    alice.register(headers={"Contact": f"<{alice.contact};pn-prid=secret-push>"})
    [session] = server.admin.items("sessions")
    server.admin.request("PATCH", f"sessions/{session['id']}", {"data": {"pin": "secret-new"}}).expect(200)

    paths = [path.replace("{name}", "a" if "/apps/" in path else "a@b").replace("{id}", session["id"])
             for method, path in OPERATIONS if method == "GET" and not path.endswith(("/events", "/openapi.json"))]
    told = {client.token: "".join(client.get(path).body.decode() for path in paths if client.get(path).status == 200)
            for client in (server.admin, reader_of(server))}
    for secret in "secret-default", "secret-key", "secret-new", "secret-push", session["id"]:
        assert secret in told[server.admin.token] and secret not in told[READ_TOKEN]
    assert not any(secret in "".join(told.values()) for secret in ("secret-password", server.admin.token, READ_TOKEN))
    assert [len(each.items("registrations?search=secret-p")) for each in (server.admin, reader_of(server))] == [1, 0]


def test_there_is_no_read_only_token_unless_it_is_set_and_it_must_differ(start_server, tmp_path):
    server = start_server()
    for token in READ_TOKEN, " ":
        Admin(server.address("admin"), token).get("status").expect(401)
    result = run_tandem("serve", "--data", tmp_path / "other", "--admin-token", "a", "--admin-read-token", "a",
                        env=server.env)
    assert result.returncode == 1 and "must not be the admin token" in result.stderr


@pytest.mark.threaded
def test_a_login_works_until_the_logout_which_also_ends_its_events(server):
    reply = server.admin.post("login").expect(201)
    assert set(reply.headers["Set-Cookie"].split("; ")) > {"HttpOnly", "SameSite=Strict", "Path=/api/v1"}
    assert server.admin.token not in reply.headers["Set-Cookie"] + reply.body.decode()
    browser, other = server.admin.log_in(), server.admin.log_in()
    browser.put("users/a@b", {"password": "x"}).expect(201)
    browser.post("login").expect(403)
    cookie = browser.headers["Cookie"]
    browser.request("GET", "status", headers={"Cookie": f"{cookie.split('=')[0]}=planted; {cookie}"}).expect(200)
    with browser.events() as events:
        assert "Max-Age=0" in browser.delete("login").expect(204).headers["Set-Cookie"]
        other.delete("users/a@b").expect(204)
        assert "change" not in [name for name, _ in events]
    browser.get("status").expect(401)


def test_readers_logins_push_out_only_each_other(server):
    administrator, first = server.admin.log_in(), reader_of(server).log_in()
    later = [reader_of(server).log_in() for _ in range(64)]
    assert [each.get("login").status for each in (administrator, first, later[0])] == [200, 401, 200]


def test_a_login_is_refused_if_the_browser_says_that_another_page_uses_it(server):
    browser, host = server.admin.log_in(), "%s:%d" % server.address("admin")
    for headers, status in [({"Origin": f"http://{host}"}, 200), ({"Origin": "null"}, 403),
                            ({"Origin": "http://%s:%d" % server.address("http")}, 403),
                            ({"Sec-Fetch-Site": "same-site"}, 403), ({"Sec-Fetch-Site": "cross-site"}, 403),
                            ({"Sec-Fetch-Site": "same-origin", "Origin": "https://proxy.test"}, 200)]:
        reply = browser.request("GET", "status", headers=headers).expect(status)
        assert not any(name.lower().startswith("access-control") for name in reply.headers)


SNOOP = """local app = require "tandem"
app.http("GET", "/v1/cookies", function(req) return 200, { cookie = req:header("Cookie") } end)
"""

ATTEMPTS = """(async () => {
  const outcome = (path, options) => fetch(API + path, { credentials: "include", ...options })
    .then((reply) => reply.text(), () => "");
  const proof = { "Tandem-Proof": PROOF };
  return [await outcome("status"), await outcome("status", { headers: proof }),
          await outcome("drain", { method: "POST", mode: "no-cors" }),
          await outcome("drain", { method: "POST", headers: proof }), localStorage.getItem("proof") ?? ""];
})()"""


@pytest.mark.isolated
def test_no_page_of_another_site_or_port_can_use_a_logged_in_browser(server, browser):
    server.deploy("api", {**app_files("api", SNOOP), "web/index.html": "<title>Other</title>"})
    origin, port = "http://%s:%d" % server.address("admin"), server.address("http")[1]
    admin = browser.open(origin + "/healthz")
    proof = admin.evaluate(f"""fetch("/api/v1/login", {{ method: "POST", headers: {json.dumps(server.admin.headers)} }})
        .then((reply) => reply.json()).then(({{ proof }}) => (localStorage.setItem("proof", proof), proof))""")
    own_request = """fetch("/api/v1/status", { headers: { "Tandem-Proof": localStorage.getItem("proof") } })
        .then((reply) => reply.json()).then(({ state }) => state)"""
    assert admin.evaluate(own_request) == "ready"

    for host in "localhost", "127.0.0.1":
        page = browser.open(f"http://{host}:{port}/api/", beside=admin)
        attempts = ATTEMPTS.replace("API", json.dumps(origin + "/api/v1/")).replace("PROOF", json.dumps(proof))
        assert page.evaluate(attempts) == [""] * 5
        page.run("page.problems.length = 0")

    # The browser does hand the cookie to an app on the same host, which can do nothing with it.
    cookie = page.evaluate("""fetch("v1/cookies").then((reply) => reply.json())""")["cookie"]
    assert cookie.startswith("tandem-admin-")
    Admin(server.address("admin"), None, {"Cookie": cookie}).post("drain").expect(401)

    page.evaluate(f"""void document.body.appendChild(Object.assign(document.createElement("form"),
        {{ method: "post", action: "{origin}/api/v1/drain" }})).submit()""")
    wait_until(lambda: page.run("return page.url()").endswith("/drain"), "the form to be sent")
    page.see("401")
    page.run("page.problems.length = 0")
    assert admin.evaluate(own_request) == "ready" and [each["path"] for each in server.admin.items("changes")] == [
        "/api/v1/apps/api"]


def test_the_pages_of_the_ui_need_no_token_and_may_load_only_their_own(server):
    anyone = Admin(server.address("admin"), None)
    assert anyone.get("/").expect(302).headers["Location"] == "/ui/"
    home = anyone.get("/ui/").expect(200)
    assert home.headers.get_content_type() == "text/html"
    policy = home.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
    for path in "/ui/calls/a.b@c.js?x=1", "/ui/../api/v1/status":
        assert anyone.get(path).expect(200).body == home.body
    anyone.get("/ui/assets/absent.js").expect(404)
    anyone.post("/ui/").expect(401)
    assert anyone.request("GET", "/ui/", headers={"If-None-Match": home.headers["ETag"]}).expect(304).body == b""
