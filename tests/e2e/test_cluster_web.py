"""Logins, HTTP sessions, streams and certificates on whichever node a browser reaches."""
import contextlib
import http.client
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from certificates import Pair, shown
from harness import TIMEOUT, lines_of, wait_until

pytestmark = pytest.mark.threaded

APP = """
local app = require "tandem"
app.http("POST", "/count", function(req)
  local data = req.http_session.data
  data.n = (data.n or 0) + req.json.by
  req.http_session:push("count", data.n)
  return 200, { n = data.n, url = req.app_session:encode_url("/a/peek") }
end)
app.http("GET", "/peek", function(req) return 200, { n = req.app_session.data.n } end)
app.http("POST", "/end", function(req) req.http_session:invalidate() end)
app.http("GET", "/who", { auth = true }, function(req) return 200, req.user end)
app.http("GET", "/events", function(req)
  req:stream("chat", req.app_session)
  req:push("hello", 0)
end)
app.http("POST", "/say", function(req) app.push("chat", "said", req.json.by) end)
"""


@pytest.fixture
def cluster(start_cluster):
    started = start_cluster(3)
    started.nodes[0].deploy("a", APP)
    started.everywhere(lambda node: node.http.get("/a/peek").status == 200, "the app")
    return started


def send(node, method, path, cookie="", body=None):
    origin = "http://%s:%d" % node.address("http")
    return node.http.request(method, path, body, headers={"Cookie": cookie, "Origin": origin})


def cookie_of(reply):
    return reply.headers["Set-Cookie"].split(";")[0]


@contextlib.contextmanager
def stream(node, cookie=""):
    with contextlib.closing(http.client.HTTPConnection(*node.address("http"), timeout=TIMEOUT)) as connection:
        connection.request("GET", "/a/events", headers={"Cookie": cookie})
        with connection.getresponse() as response:
            events = (json.loads(line[len("data: "):]) for line in lines_of(response) if line.startswith(b"data: "))
            assert next(events) == 0
            yield events


def test_a_session_is_served_by_its_node_whichever_is_asked(cluster):
    first, second, third = cluster.nodes
    reply = send(first, "POST", "/a/count", body={"by": 1}).expect(200)
    cookie, url = cookie_of(reply), reply.json["url"]
    with stream(third, cookie) as events:
        assert [send(node, "POST", "/a/count", cookie, {"by": 2}).json["n"] for node in cluster.nodes] == [3, 5, 7]
        assert second.http.get(url).json == {"n": 7}
        send(second, "POST", "/a/end", cookie).expect(204)
        assert list(events) == [3, 5, 7]
    second.http.get(url).expect(404)
    assert send(second, "POST", "/a/count", cookie, {"by": 1}).json["n"] == 1


def test_a_push_reaches_the_streams_of_every_node(cluster):
    with stream(cluster.nodes[0]) as near, stream(cluster.nodes[1]) as far:
        for number in 1, 2:
            cluster.nodes[0].http.post("/a/say", {"by": number}).expect(204)
        assert [next(near), next(near), next(far), next(far)] == [1, 2, 1, 2]


def test_a_session_on_another_node_gets_503_while_redis_is_away(cluster):
    first, second, _ = cluster.nodes
    cookie = cookie_of(send(first, "POST", "/a/count", body={"by": 1}))
    with stream(second, cookie) as events:
        cluster.redis.kill()
        assert list(events) == []
    send(second, "POST", "/a/count", cookie, {"by": 1}).expect(503)
    assert send(first, "POST", "/a/count", cookie, {"by": 1}).json["n"] == 2
    cluster.redis.start()
    cluster.wait_until_whole()
    assert wait_until(lambda: send(second, "GET", "/a/peek", cookie).json.get("n"), "the session") == 2


def test_a_login_and_its_logout_hold_on_every_node(cluster):
    first, second, _ = cluster.nodes
    first.add_user("alice", "secret")
    cookie = cookie_of(send(first, "POST", "/.tandem/login", body={"user": "alice", "password": "secret"}))
    cluster.everywhere(lambda node: send(node, "GET", "/a/who", cookie).status == 200, "the login")
    send(second, "POST", "/.tandem/logout", cookie, {}).expect(200, 204)
    cluster.everywhere(lambda node: send(node, "GET", "/a/who", cookie).status == 401, "the logout")


def test_logouts_of_one_user_on_several_nodes_at_once_are_all_stored(cluster):
    cluster.nodes[0].add_user("alice", "secret")
    cookies = [cookie_of(send(cluster.nodes[0], "POST", "/.tandem/login", body={"user": "alice", "password": "secret"}))
               for _ in cluster.nodes]
    cluster.everywhere(lambda node: send(node, "GET", "/a/who", cookies[0]).status == 200, "the login")
    cluster.redis.ask("CLIENT", "PAUSE", "1000")  # so that none hears of another's before it has its own
    with ThreadPoolExecutor(len(cookies)) as pool:
        list(pool.map(lambda node, cookie: send(node, "POST", "/.tandem/logout", cookie, {}).expect(204),
                      cluster.nodes, cookies))
    newcomer = cluster.add()
    assert [send(newcomer, "GET", "/a/who", cookie).status for cookie in cookies] == [401] * len(cookies)


def test_a_certificate_is_shown_by_every_node(cluster, tmp_path):
    pair = Pair(tmp_path, "sip.a.test")
    cluster.nodes[0].admin.put("certificates/sip", pair.body).expect(201)
    cluster.everywhere(lambda node: shown(node.address("tls"), "sip.a.test", None) == pair.fingerprint, "the change")
