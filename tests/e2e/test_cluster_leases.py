"""Contracts across nodes: the holder sees the latest data, and a stale holder's commit is refused."""
import json
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import pytest

from harness import ROOT, TIMEOUT, lines_of, wait_until
from harness.bank import Tellers, audited_bank

CONTRACT = {
    "states": {"Start": {}, "One": {"needs": ["one"]}, "Reading": {"needs": [{"path": "one", "mode": "read"}]},
               "Following": {"needs": ["one.next"]}},
    "initial": [{"state": "Start"}],
}

# A handler that is given a gate keeps what it holds until that answers with 200.
HOLDER = """
local app = require "tandem"
local sync = require "tandem.sync"
local function hold(req, state)
  local one = app.object(req.params.name)
  sync.bind("one", one)
  sync.enter(state)
  return one
end
local function linger(req)
  if not req.query["until"] then return end
  app.log.info("holding " .. req.query["until"])
  while app.fetch(req.query.gate, { timeout = 120 }).status ~= 200 do app.sleep(0.02) end
end
app.http("POST", "/add/:name", function(req)
  local one = hold(req, "One")
  local had = one.data.n or 0
  linger(req)
  one.data.n = had + 1
  return 200, { n = one.data.n }
end)
app.http("GET", "/read/:name", function(req)
  local one = hold(req, "Reading")
  linger(req)
  return 200, { n = one.data.n or 0 }
end)
app.http("POST", "/link/:name/:next", function(req) hold(req, "One").data.next = app.object(req.params.next) end)
app.http("POST", "/follow/:name", function(req)
  local next = hold(req, "Following").data.next
  next.data.n = (next.data.n or 0) + 1
end)
app.http("POST", "/twice/:name", function(req)
  local data = hold(req, "One").data
  data.inner = data.inner or {}
  local inner = data.inner
  sync.enter("Start")
  linger(req)
  sync.enter("One")
  inner.n, data.n = 1, data.n + 10
end)
app.http("GET", "/inner/:name", function(req) return 200, hold(req, "Reading").data.inner end)
app.http("GET", "/alone", function() return 200 end)
"""

KEYED = """
local app = require "tandem"
app.session_key(function(req) return req.query.key end)
app.http("POST", "/add", function(req)
  local data = req.app_session.data
  local had = data.n or 0
  app.sleep(0.002)
  data.n = had + 1
  req.app_session:push("count", data.n)
  return 200, { n = data.n }
end)
app.http("GET", "/events", function(req) req:stream(req.app_session) end)
"""


def deploy(cluster, name, files):
    cluster.nodes[0].deploy(name, files)
    for node in cluster.nodes:
        node.wait_for_log(f"[{name}] revision 1 is active")


def durable(name, source, **keys):
    return {"app.json": json.dumps({"name": name, "durable": True, **keys}), "main.lua": source}


class Gate:
    """Keeps handlers waiting, with what they hold, until it is opened."""

    def __init__(self, server, pool=None):
        self.server, self.pool = server, pool
        self.url = "http://%s:%d/gate/" % server.address("http")

    def enter(self, node, method, path, mark):
        reply = self.pool.submit(node.http.request, method, f"{path}?until={mark}&gate={self.url}")
        node.wait_for_log(f"holding {mark}")
        return reply

    def open(self):
        self.server.deploy("gate", 'require("tandem").http("GET", "/", function() return 200 end)')


@pytest.fixture
def gate(server):
    with ThreadPoolExecutor(4) as pool:
        yield Gate(server, pool)


def start_holders(start_cluster, **options):
    cluster = start_cluster(2, **options)
    deploy(cluster, "h", durable("h", HOLDER, contract=CONTRACT))
    return cluster


def count_on(node):
    """The others may see that a node has joined again before it does."""
    return wait_until(lambda: node.http.get("/h/read/x").expect(200, 503).json.get("n"), "the count")


def start_bank(start_cluster, **options):
    cluster = start_cluster(3, **options)
    deploy(cluster, "bank", audited_bank())
    return cluster


@pytest.mark.threaded
def test_balances_are_exact_across_nodes(start_cluster):
    cluster = start_bank(start_cluster)
    with Tellers(cluster.nodes) as tellers:
        tellers.wait_for(150)
    assert not tellers.in_doubt
    tellers.audit(cluster.nodes)
    wait_until(lambda: cluster.redis.ask("HLEN", "tandem:leases") == "0", "every lease to be given back")


@pytest.mark.isolated  # so that nobody takes the port at which the clients keep trying
def test_balances_are_exact_when_a_node_is_killed(start_cluster):
    cluster = start_bank(start_cluster, frail=1)
    with Tellers(cluster.nodes) as tellers:
        tellers.wait_for(30)
        cluster.nodes[1].kill()
        tellers.wait_for(30)
        cluster.nodes[1].start()
        tellers.wait_for(30)
    cluster.wait_until_whole()
    tellers.audit(cluster.nodes)


def test_balances_are_exact_when_a_node_is_paused_past_its_lease(start_cluster):
    cluster = start_bank(start_cluster, frail=1)
    first, second, third = cluster.nodes
    with Tellers([first, third], clients=3) as others, Tellers([second], clients=3, name="paused") as its_own:
        its_own.wait_for(20)
        with cluster.paused(second):
            cluster.wait_until_dead(second)
            others.wait_for(20)
        its_own.wait_for(20)
    cluster.wait_until_whole()
    others.audit(cluster.nodes, its_own)


def test_balances_are_exact_when_redis_is_killed_and_restarts(start_cluster):
    cluster = start_bank(start_cluster)
    with Tellers(cluster.nodes) as tellers:
        for _ in range(2):
            tellers.wait_for(30)
            cluster.redis.kill()
            assert cluster.nodes[0].http.get("/bank/accounts/a").expect(503).headers["Retry-After"]
            cluster.redis.start()
        tellers.wait_for(30)
    cluster.wait_until_whole()
    tellers.audit(cluster.nodes)


def test_the_commit_of_a_holder_that_was_paused_past_its_lease_is_refused(start_cluster, gate):
    cluster = start_holders(start_cluster, frail=0)
    first, second = cluster.nodes
    stale = gate.enter(first, "POST", "/h/add/x", "stale")
    with cluster.paused(first):
        for _ in range(2):
            wait_until(lambda: second.http.post("/h/add/x").status == 200, "the lease to pass on")
        gate.open()
    stale.result().expect(503)
    cluster.wait_until_whole()
    assert [count_on(node) for node in cluster.nodes] == [2, 2]


def test_the_commit_of_a_holder_that_has_lost_redis_meanwhile_is_refused(start_cluster, gate):
    cluster = start_holders(start_cluster)
    first, second = cluster.nodes
    stale = gate.enter(first, "POST", "/h/add/x", "stale")
    cluster.redis.kill()
    cluster.redis.start()
    for node in cluster.nodes:
        node.wait_for_log("joined the cluster again")
    for _ in range(2):
        wait_until(lambda: second.http.post("/h/add/x").status == 200, "the lease to pass on")
    gate.open()
    stale.result().expect(503)
    assert [count_on(node) for node in cluster.nodes] == [2, 2]


def test_readers_share_a_writer_waits_and_what_shares_nothing_does_not(start_cluster, gate):
    first, second = start_holders(start_cluster).nodes
    readers = [gate.enter(node, "GET", "/h/read/x", "reader") for node in (first, second)]
    writer = gate.pool.submit(first.http.post, "/h/add/x")
    assert second.http.post("/h/add/y").json == {"n": 1}
    assert not writer.done()
    gate.open()
    assert [reader.result().json["n"] for reader in readers] == [0, 0] and writer.result().json == {"n": 1}


def test_what_shares_nothing_is_served_while_redis_is_away(start_cluster):
    cluster = start_holders(start_cluster)
    cluster.redis.kill()
    cluster.nodes[0].http.post("/h/add/x").expect(503)
    cluster.nodes[0].http.get("/h/alone").expect(200)


def test_a_path_is_followed_through_what_another_node_has_written(start_cluster):
    first, second = start_holders(start_cluster).nodes
    for name in "a", "b":
        first.http.post(f"/h/link/head/{name}").expect(204)
        second.http.post("/h/follow/head").expect(204)
    assert [first.http.get(f"/h/read/{name}").json["n"] for name in ("a", "b", "head")] == [1, 1, 0]


def test_tables_in_hand_stay_the_datas_when_another_node_writes_between_two_holds(start_cluster, gate):
    first, second = start_holders(start_cluster).nodes
    twice = gate.enter(first, "POST", "/h/twice/x", "between")
    second.http.post("/h/add/x").expect(200)
    gate.open()
    twice.result().expect(204)
    assert (second.http.get("/h/read/x").json, second.http.get("/h/inner/x").json) == ({"n": 11}, {"n": 1})


@pytest.mark.threaded
def test_a_keyed_sessions_data_is_one_for_all_nodes(start_cluster):
    cluster = start_cluster(2)
    deploy(cluster, "k", durable("k", KEYED))
    url = "http://%s:%d/k/events?key=room" % cluster.nodes[0].address("http")
    with build_opener(ProxyHandler({})).open(url, timeout=TIMEOUT) as stream, ThreadPoolExecutor(6) as pool:
        counts = pool.map(lambda turn: cluster.nodes[turn % 2].http.post("/k/add?key=room").json["n"], range(60))
        pushed = (int(line[len("data: "):]) for line in lines_of(stream) if line.startswith(b"data: "))
        assert sorted(counts) == sorted(next(pushed) for _ in range(60)) == list(range(1, 61))


@pytest.mark.threaded
def test_watchers_on_every_node_hear_of_a_publication(start_cluster, phone):
    cluster = start_cluster(2, "--deploy", ROOT / "apps/presence")
    for user in "alice", "bob":
        cluster.nodes[0].add_user(user, "secret")
    cluster.everywhere(lambda node: len(node.admin.items("users")) == 2, "the users")
    alice = phone(cluster.nodes[0], "alice", password="secret")
    watchers = [phone(node, "bob", password="secret") for node in cluster.nodes]

    def next_news(watcher):
        notify = watcher.expect_request("NOTIFY")
        watcher.reply(notify, 200)
        return notify.body

    for watcher in watchers:
        assert watcher.transact("SUBSCRIBE", alice.uri, {"Event": "presence"}).status == 200
        assert b"closed" in next_news(watcher)
    for document in b"<away/>", b"<back/>":
        published = alice.transact("PUBLISH", alice.uri, {"Event": "presence", "Content-Type": "application/pidf+xml"},
                                   document)
        assert [next_news(watcher) for watcher in watchers] == [document] * 2
        refresh = {"Event": "presence", "SIP-If-Match": published["SIP-ETag"]}
        assert alice.transact("PUBLISH", alice.uri, refresh).status == 200
