"""A commit that writes both what the nodes share and a node's own session is one unit, whatever fails."""
import contextlib
import itertools
import re
import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import wait_until
from harness.cable import Cable
from harness.phone import connect
from test_cluster_leases import Gate, deploy, durable

pytestmark = pytest.mark.threaded

APP = """
local app = require "tandem"
local sync = require "tandem.sync"
local function pay(session, note, wait)
  local till = app.object("till")
  session.data.paid = session.data.paid or 0
  sync.acquire(till)
  app.log.info("holding the till")
  while wait and app.fetch(wait).status ~= 200 do app.sleep(0.02) end
  session.data.paid, till.data.taken, till.data.note = session.data.paid + 1, (till.data.taken or 0) + 1, note
end
app.http("POST", "/open", function(req)
  req.app_session.data.paid = 0
  return 200, { url = req.app_session:encode_url("/shop/account") }
end)
app.http("POST", "/account", function(req) pay(req.app_session, req.json.note, req.json.wait) end)
app.http("POST", "/late", function(req)
  if req.json.note then
    app.session("books"):timer("receipt", { after = 60, info = req.json.note })
    sync.acquire(req.app_session)
  end
  app.log.info("waiting at the gate")
  while app.fetch(req.json.wait).status ~= 200 do app.sleep(0.02) end
  if req.json.tip then req.app_session.data.paid = 1 elseif not req.json.note then pay(req.app_session) end
end)
app.http("GET", "/account", function(req)
  local till = app.object("till")
  sync.acquire(till)
  return 200, { req.app_session.data.paid, till.data.taken or 0 }
end)
app.http("POST", "/open-later", function(req) req.app_session:run("open", req.json.wait) end)
app.on_task("open", function(session, wait)
  app.log.info("waiting at the gate")
  while app.fetch(wait).status ~= 200 do app.sleep(0.02) end
  session.data.paid = 10
  session:extend(0) -- or each use would store it anew
  session:run("announce", session:encode_url("/shop/account"))
end)
app.on_task("announce", function(_, url) app.log.info("opened " .. url) end)
app.on("MESSAGE", function(req)
  pay(req.app_session, nil, req.body)
  req.app_session:timer("receipt", { after = 0 })
  if req.uri.user == "proxy" then return req:proxy(req.from.uri):await() end
  req:reply(200)
end)
app.on_timer("receipt", function() app.log.info("a receipt") end)
app.on("INVITE", function(req) req:proxy(req.uri, { record_route = true }) end)
"""


class Shop:
    """A customer's session is on the node `far`, which reaches Redis through a cable. Another node is `near`."""

    def __init__(self, cluster, cable, lease):
        self.cluster, self.cable = cluster, cable
        self.near = cluster.nodes[0]
        self.far = cluster.add("--store", cluster.redis.url_through(cable), "--node-lease", str(lease))
        cluster.wait_until_whole()
        deploy(cluster, "shop", durable("shop", APP))
        self.url = self.open(self.far)

    @staticmethod
    def open(node):
        return wait_until(lambda: node.http.post("/shop/open").json.get("url"), "a session")

    @property
    def far_id(self):
        return next(each["id"] for each in self.cluster.report(self.far)["nodes"] if each["self"])

    def fence_off(self, estate):
        """As after a commit that was lost. The far node finds it out by its next."""
        self.cluster.redis.ask("HSET", "tandem:data:heirs", estate, estate)
        self.far.http.post("/shop/open").expect(503)

    def pay_as_the_cable_breaks(self, delivers):
        self.cable.break_at("the fateful note", delivers)
        self.far.http.post(self.url, {"note": "the fateful note"}).expect(503)
        self.cable.wait_until_broken()

    def paid_and_taken(self, node, url=None):
        return wait_until(lambda: (reply := node.http.get(url or self.url)).status == 200 and reply.json, "the account")


@pytest.fixture
def start_shop(start_cluster):
    with contextlib.ExitStack() as cleanup:
        def start(lease=60):
            cluster = start_cluster(1)
            return Shop(cluster, cleanup.enter_context(contextlib.closing(Cable(cluster.redis.port))), lease)
        yield start


def test_a_commit_that_never_reached_redis_is_delivered_before_its_leases_pass_on(start_shop):
    shop = start_shop()
    shop.pay_as_the_cable_breaks(delivers=False)
    with ThreadPoolExecutor() as pool:
        other = pool.submit(shop.near.http.post, shop.open(shop.near), {})
        shop.cable.mend()
        other.result().expect(204)
    assert shop.paid_and_taken(shop.far) == [1, 2]


def test_a_commit_whose_answer_was_lost_is_not_written_again_over_a_later_one(start_shop):
    shop = start_shop()
    shop.pay_as_the_cable_breaks(delivers=True)
    shop.cluster.redis.ask("DEL", "tandem:leases")  # as when its return shares the commit's round trip
    shop.near.http.post(shop.open(shop.near), {}).expect(204)
    shop.cable.mend()
    assert shop.paid_and_taken(shop.far) == [1, 2]


@pytest.mark.parametrize("delivers", [False, True])
def test_the_heir_has_both_halves_or_neither(start_shop, delivers):
    shop = start_shop(lease=5)
    shop.pay_as_the_cable_breaks(delivers)
    shop.cluster.wait_until_dead(shop.far)
    assert shop.paid_and_taken(shop.near) == [delivers, delivers]
    shop.cable.mend()
    shop.far.wait_for_log("pass to an heir")
    assert shop.paid_and_taken(shop.far) == [delivers, delivers]


def test_a_node_whose_leases_redis_has_lost_goes_back_to_its_records(start_shop, phone, tmp_path):
    shop = start_shop()
    redis = shop.cluster.redis
    alice, bob = phone(shop.far, "alice"), phone(shop.far, "bob")
    placed, answered = connect(alice, bob, bob.contact)
    shutil.copytree(redis.folder, tmp_path / "older")
    shop.pay_as_the_cable_breaks(delivers=False)
    redis.kill()
    shutil.copytree(tmp_path / "older", redis.folder, dirs_exist_ok=True)
    redis.start()
    url = shop.open(shop.near)
    for _ in range(2):
        shop.near.http.post(url, {}).expect(204)
    shop.cable.mend()
    shop.far.wait_for_log("pass to an heir")
    assert shop.paid_and_taken(shop.far) == [0, 2]
    placed.hang_up(answered)


@pytest.mark.parametrize("ending", ["http", "reply", "proxy"])
def test_a_commit_whose_leases_are_over_is_undone_whole(start_shop, server, phone, ending):
    shop = start_shop()
    gate = Gate(server)
    alice = phone(shop.far, "alice")
    with ThreadPoolExecutor() as pool:
        if ending == "http":
            reply = pool.submit(shop.far.http.post, shop.url, {"wait": gate.url})
        else:
            reply = pool.submit(alice.transact, "MESSAGE", f"sip:{ending}@example.test", {"Content-Type": "text/plain"},
                                gate.url.encode())
        shop.far.wait_for_log("holding the till")
        shop.cluster.redis.kill()
        shop.cluster.redis.start()
        shop.far.wait_for_log("joined the cluster again")
        gate.open()
        assert reply.result().status == 503
    assert shop.paid_and_taken(shop.far) == [0, 0]
    assert "a receipt" not in shop.far.log


def test_a_handler_that_outlasts_the_takeover_of_its_session_writes_nothing(start_shop, server):
    shop = start_shop(lease=5)
    gate = Gate(server)
    with ThreadPoolExecutor() as pool:
        replies = [pool.submit(shop.far.http.post, url.replace("/account", "/late"), {"wait": gate.url, "tip": tip})
                   for url, tip in [(shop.url, False), (shop.open(shop.far), True)]]
        wait_until(lambda: shop.far.log.count("waiting at the gate") == 2, "both handlers")
        shop.cable.break_at("the fateful note", delivers=False)
        replies.append(pool.submit(shop.far.http.post, "/shop/late", {"wait": gate.url, "note": "the fateful note"}))
        shop.near.wait_for_log("took over")
        shop.cable.mend()
        shop.far.wait_for_log("pass to an heir")
        gate.open()
        statuses = [reply.result().status for reply in replies]
    assert (statuses, shop.paid_and_taken(shop.near)) == ([503, 503, 503], [0, 0])


def test_a_session_that_its_own_node_has_taken_over_keeps_its_records_when_its_former_self_ends(start_shop, server):
    shop = start_shop()
    shop.far.http.post(shop.url, {}).expect(204)
    gate = Gate(server)
    with ThreadPoolExecutor() as pool:
        late = pool.submit(shop.far.http.post, shop.url.replace("/account", "/late"), {"wait": gate.url})
        shop.far.wait_for_log("waiting at the gate")
        shop.fence_off(f"{shop.far_id}.0")
        shop.far.wait_for_log("took over")
        gate.open()
        late.result().expect(503)
    shop.far.stop()
    assert shop.paid_and_taken(shop.near) == [1, 1]


@pytest.mark.parametrize("hitch", ["stall", "break"])
def test_a_session_first_written_while_its_node_is_fenced_off_goes_on_and_is_stored_later(start_shop, server, hitch):
    shop = start_shop()
    cable, gate, far_id = shop.cable, Gate(server), shop.far_id
    shop.far.http.post("/shop/open-later", {"wait": gate.url}).expect(204)
    shop.far.wait_for_log("waiting at the gate")

    # The node gives up its stored sessions, and then enters its next estate. After a break it does both again.
    if hitch == "stall":
        cable.stall_at(f"{far_id}.1")
    else:
        cable.break_at(f"{far_id}.1", delivers=False)
    shop.fence_off(f"{far_id}.0")
    wait_until(lambda: cable.stalled.is_set() or cable.broken.is_set(), "the next estate")
    gate.open()
    url = wait_until(lambda: re.search(r"opened (\S+)\n", shop.far.log), "the session")[1]
    cable.resume()
    cable.mend()
    shop.far.wait_for_log("took over")

    shop.far.http.post(url, {}).expect(204)
    shop.far.stop()
    assert shop.paid_and_taken(shop.near, url) == [11, 1]


def test_what_is_paid_is_what_is_taken_however_often_the_cable_breaks(start_shop):
    shop = start_shop()
    customers = [(node, shop.open(node)) for node in (shop.far, shop.far, shop.far, shop.near, shop.near)]
    closing = threading.Event()

    def keep_paying(node, url):
        statuses = Counter()
        while not closing.is_set():
            status = node.http.post(url, {"note": "a payment"}).expect(204, 503).status
            statuses[status] += 1
            closing.wait(0.02 if status == 503 else 0)
        return statuses

    with ThreadPoolExecutor(len(customers)) as pool:
        tallies = [pool.submit(keep_paying, *customer) for customer in customers]
        try:
            commands = "a payment", "\ngive\r", "\ntake\r"
            for text, delivers, join_delivers in itertools.product(commands, [False, True], [None, False, True]):
                shop.cable.break_at(text, delivers)
                shop.cable.wait_until_broken()
                if join_delivers is not None:
                    shop.cable.break_at("\njoin\r", join_delivers)
                    shop.cable.mend()
                    shop.cable.wait_until_broken()
                shop.cable.mend()
        finally:
            closing.set()
    accounts = [shop.paid_and_taken(node, url) for node, url in customers]
    for (paid, _), tally in zip(accounts, tallies):
        assert tally.result()[204] <= paid <= tally.result().total()
    assert {taken for _, taken in accounts} == {sum(paid for paid, _ in accounts)}
    assert "pass to an heir" not in shop.far.log
