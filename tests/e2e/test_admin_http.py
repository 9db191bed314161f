"""What every route of the admin API has in common, and the port that serves apps' files."""
import http.client
import socket
import stat

import pytest

from harness import TIMEOUT, Admin, zip_of
from samples import app_files, says

ROUTES = [
    ("GET", "status"), ("POST", "drain"), ("GET", "apps"), ("GET", "apps/a"), ("PUT", "apps/a"), ("DELETE", "apps/a"),
    ("GET", "apps/a/versions"), ("POST", "apps/a/rollback"), ("GET", "apps/a/params"), ("PUT", "apps/a/params"),
    ("GET", "router"), ("PUT", "router"), ("POST", "router/explain"), ("GET", "users"), ("GET", "users/a@b"),
    ("PUT", "users/a@b"), ("DELETE", "users/a@b"),
    *((method, path) for kind in ("registrations", "calls", "sessions")
      for method, path in (("GET", kind), ("GET", f"{kind}/1"), ("DELETE", f"{kind}/1"))),
]
LISTS = ["apps", "changes", "users", "registrations", "calls", "sessions"]


def problem(reply, status):
    reply.expect(status)
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert reply.json["status"] == status and reply.json["title"]
    return reply.json["detail"]


def test_health_checks_need_no_token(server):
    for path in "/healthz", "/readyz":
        Admin(server.address("admin"), None).get(path).expect(200)
        assert Admin(server.address("admin"), None).request("HEAD", path).expect(200).body == b""


def test_the_generated_token_is_private_and_kept(server):
    token = server.admin.token
    assert len(token) == 64
    assert stat.S_IMODE((server.data / "admin-token").stat().st_mode) == 0o600
    assert stat.S_IMODE(server.data.stat().st_mode) == 0o700
    server.restart()
    assert server.admin.token == token
    assert token not in server.log + server.output


def test_a_given_token_is_not_written(start_server):
    server = start_server(env={"TANDEM_ADMIN_TOKEN": "open-sesame"})
    server.admin.request("GET", "status", headers={"Authorization": "bearer open-sesame"}).expect(200)
    assert not (server.data / "admin-token").exists()


@pytest.mark.smoke
def test_status_describes_the_server(server):
    status = server.admin.get("status").expect(200).json
    assert (status["store"], status["workers"], status["domains"]) == ("sqlite", 2, ["example.test"])
    assert [status[count] for count in ("apps", "users", "registrations", "calls", "sessions")] == [0] * 5
    udp = "%s:%d" % server.address("udp")
    assert {"transport": "udp", "address": udp, "advertised": udp} in status["listeners"]


def test_unknown_paths_methods_and_parameters_are_named(server):
    admin = server.admin
    assert '"/api/v1/status"' in problem(admin.get("statsu"), 404)
    problem(admin.get("apps/"), 404)
    reply = admin.post("apps/a")
    problem(reply, 405)
    assert reply.headers["Allow"] == "GET, HEAD, PUT, DELETE"
    assert 'did you mean "dry_run"' in problem(admin.put("apps/a?dryrun=true", says("a"), "text/x-lua"), 400)
    assert "true or false" in problem(admin.put("apps/a?dry_run=yes", says("a"), "text/x-lua"), 400)
    assert "twice" in problem(admin.put("apps/a?dry_run=false&dry_run=true", says("a"), "text/x-lua"), 400)
    for method, path in ROUTES:
        assert '"colour"' in problem(admin.request(method, f"{path}?colour=red"), 400)
    for name in "a%00b", "a%ff", "a%2", "a%zz":
        assert "UTF-8" in problem(admin.get(f"apps/{name}"), 400)
    assert admin.items("apps") == []


def test_missing_things_are_404(server):
    for method, path in ROUTES:
        if "/" in path and not path.startswith("router") and (method != "PUT" or path.endswith("params")):
            problem(server.admin.request(method, path), 404)


def test_lists_check_their_limit_and_cursor(server):
    for path in LISTS:
        assert server.admin.get(path).expect(200).json == {"items": [], "total": 0, "next": None}
        for limit in "0", "1001", "-1", "ten", "":
            assert "from 1 to 1000" in problem(server.admin.get(f"{path}?limit={limit}"), 400)
        assert "cursor" in problem(server.admin.get(f"{path}?cursor=%3F%21"), 400)


def test_a_body_of_the_wrong_type_is_415(server):
    assert "application/json" in problem(server.admin.put("users/a@b.test", "<a/>", "text/xml"), 415)
    assert "text/x-lua" in problem(server.admin.put("apps/a", says("a"), "text/plain"), 415)
    for media_type in "Application/JSON; charset=utf-8", "application/x-www-form-urlencoded", None:
        server.admin.put("users/a@b.test", '{"password": "x"}', media_type).expect(200, 201)


def test_a_body_past_the_limit_is_413(server):
    assert "1048576" in problem(server.admin.put("router", b" " * (2 ** 20 + 1), "application/json"), 413)
    assert "33554432" in problem(server.admin.put("apps/a", bytes(2 ** 25 + 1), "application/zip"), 413)
    assert "no body" in problem(server.admin.request("GET", "status", "x"), 413)

    chunked = http.client.HTTPConnection(*server.address("admin"), timeout=TIMEOUT)
    chunked.request("PUT", "/api/v1/router", (b" " * 2 ** 16 for _ in range(20)),
                    {"Authorization": f"Bearer {server.admin.token}"})
    assert chunked.getresponse().status == 413
    chunked.close()


def upload_head(server, length, extra=""):
    connection = socket.create_connection(server.address("admin"), TIMEOUT)
    connection.sendall(f"PUT /api/v1/apps/a HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {server.admin.token}\r\n"
                       f"Content-Type: text/x-lua\r\nContent-Length: {length}\r\n{extra}\r\n".encode())
    return connection


def test_a_client_that_asks_first_is_refused_before_it_sends(server):
    with upload_head(server, 2 ** 25 + 1, "Expect: 100-continue\r\n") as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_an_upload_that_breaks_off_deploys_nothing(server):
    source = says("a").encode()
    with upload_head(server, len(source) + 1) as connection:
        connection.sendall(source)
    assert server.admin.items("apps") == []


@pytest.mark.threaded
def test_the_server_accepts_again_after_its_connection_limit(server):
    connections = [socket.create_connection(server.address("admin"), TIMEOUT) for _ in range(520)]
    for connection in connections:
        connection.close()
    server.admin.get("status").expect(200)


@pytest.fixture
def site(server):
    server.deploy("site", {**app_files("site", says("a")), "secret.txt": "private", "web.txt": "private",
                           "web/index.html": "<p>home", "web/js/a b.js": "1", "web/help/index.html": "<p>help",
                           "web/empty.bin": ""})
    return server


@pytest.mark.threaded
def test_web_files_are_served_with_their_types(site):
    for path, body, media_type in [("/site/", b"<p>home", "text/html; charset=utf-8"),
                                   ("/site/help/?x=1", b"<p>help", "text/html; charset=utf-8"),
                                   ("/site/js/a%20b.js", b"1", "text/javascript; charset=utf-8"),
                                   ("/site/empty.bin", b"", "application/octet-stream")]:
        reply = site.http.get(path).expect(200)
        assert (reply.body, reply.headers["Content-Type"]) == (body, media_type)
    assert site.http.get("/site").expect(302).headers["Location"] == "/site/"
    assert site.http.get("/site/help").expect(302).headers["Location"] == "/site/help/"
    site.http.post("/site/").expect(405)


def test_nothing_outside_web_is_served(site):
    for path in ["/", "/other/", "/site/main.lua", "/site/app.json", "/site/../secret.txt", "/site/%2e%2e/secret.txt",
                 "/site/..%2fsecret.txt", "/site/..\\secret.txt", "/site/js/../../main.lua", "/site.txt", "/site/js/",
                 "/site//etc/passwd", "/api/v1/status"]:
        site.http.get(path).expect(404)
    site.http.get("/site/index.html%00.js").expect(400)


@pytest.mark.threaded
def test_web_files_follow_the_deployed_version(site):
    unchanged = {"If-None-Match": site.http.get("/site/").headers["ETag"]}
    assert site.http.request("GET", "/site/", headers=unchanged).expect(304).body == b""
    site.admin.put("apps/site", zip_of({**app_files("site", says("a")), "web/index.html": "new"})).expect(200)
    assert site.http.request("GET", "/site/", headers=unchanged).expect(200).body == b"new"
    site.admin.delete("apps/site").expect(200)
    site.http.get("/site/").expect(404)
