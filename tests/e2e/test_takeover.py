"""In a cluster, a dead node's calls, sessions and timers go on in another."""
import contextlib
import re
import signal
import threading
import time

import pytest

from harness import wait_until
from harness.cable import Cable
from harness.traffic import Line, run_until_killed, switch

LEASE = 5

ALARMS = {"app.json": b'{"durable": true}', "main.lua": b"""
local app = require "tandem"
local sync = require "tandem.sync"
local function room(req) return app.session(req.params.key) end
app.http("POST", "/set/:key", function(req)
  room(req):timer("ring", { after = req.json.after, info = req.json.name })
  room(req):extend(0)
end)
app.http("POST", "/cancel/:key", function(req) room(req):cancel_timer("ring") end)
app.http("POST", "/end/:key", function(req) room(req):invalidate() end)
app.http("POST", "/count/:key", function(req)
  local it = room(req)
  sync.acquire(it)
  it.data.count = (it.data.count or 0) + 1
  it:extend(req.json.timeout)
  return 200, { count = it.data.count }
end)
app.on_timer("ring", function(_, name) app.log.info("rang " .. name .. ".") end)
app.on_event("session_expired", function(event) app.log.info("expired " .. event.app_session.key .. ".") end)
"""}


def deploy(cluster, name, files):
    cluster.nodes[0].deploy(name, files)
    cluster.everywhere(lambda node: node.admin.get(f"apps/{name}").json.get("state") == "active", "the app")


def count_logged(cluster, text):
    return sum(node.log.count(text) for node in cluster.nodes)


def count_calls(cluster):
    return sum(len(node.admin.items("calls")) for node in cluster.running)


def wait_until_moved(cluster):
    """Until the only estate has all records."""
    wait_until(lambda: cluster.redis.ask("HLEN", "tandem:data:estates") == "1"
               and not cluster.redis.ask("HKEYS", "tandem:data:legacies"), "the records to be moved")


def end_at_once(line, byes):
    for call, bye in zip(line.calls, byes):
        if call.callee:
            line.callee.reply(call.callee.expect_request("BYE"), 200)
        line.caller.expect_response(bye, 200)


def set_alarm(node, key, name, after):
    node.http.post(f"/alarms/set/{key}", {"name": name, "after": after}).expect(204)


@pytest.mark.threaded
def test_every_call_of_a_node_that_is_killed_under_load_ends_cleanly_through_another(start_cluster):
    cluster = start_cluster(3, lease=LEASE)
    deploy(cluster, "switch", switch())
    victim, *others = cluster.nodes
    interruption = threading.Event()
    with contextlib.ExitStack() as cleanup:
        lines = [cleanup.enter_context(contextlib.closing(Line(node, interruption, seed)))
                 for seed, node in enumerate([victim, victim, *others])]
        run_until_killed(victim, [line.place_call for line in lines], interruption,
                         lambda _: min(len(line.calls) for line in lines) >= 15)

        # The first requests come before anyone knows of the death. Each line takes another way in, and so half of the
        # victim's calls are reached through the node that has not taken them over.
        for line, node in zip(lines, [*others, *reversed(others)]):
            line.move_to(node)
        assert sum(line.end_calls(keep=5) for line in lines) >= 40
        assert wait_until(lambda: count_logged(cluster, "took over from a node that is gone"), "the log") == 1

        heir = next(node for node in others if "took over" in node.log)
        heir.kill()
        for line in lines:
            line.move_to(cluster.running[0])
        assert sum(line.end_calls() for line in lines) == 20
    wait_until(lambda: count_calls(cluster) <= len(lines), "all calls to end but those whose phones stopped listening")


def test_a_paused_node_gives_up_what_was_taken_over_and_its_timers_fire_once(start_cluster):
    cluster = start_cluster(2, frail=0)
    deploy(cluster, "switch", switch())
    deploy(cluster, "alarms", ALARMS)
    sleeper, other = cluster.nodes
    with contextlib.closing(Line(sleeper, threading.Event(), seed=1)) as line:
        for _ in range(6):
            line.place_call()
        set_alarm(sleeper, "a", "overdue", 3)
        with cluster.paused(sleeper):
            wait_until(lambda: len(other.admin.items("calls")) == 6, "the takeover")
            wait_until(lambda: count_logged(cluster, "rang overdue."), "the timer")
        sleeper.wait_for_log("this node was taken for dead")
        assert sleeper.admin.items("calls") == []
        assert line.end_calls() == 6

        line.place_call()
        sleeper.kill()
        line.move_to(other)
        assert line.end_calls() == 1
    wait_until(lambda: count_calls(cluster) == 0, "the calls to be gone")
    assert count_logged(cluster, "rang overdue.") == 1


CROWD = {"app.json": b'{"durable": true}', "main.lua": b"""
local app = require "tandem"
app.http("POST", "/", function(req)
  for i = req.json.first, req.json.first + 249 do
    app.session("room" .. i):timer(req.json.timer, { after = 3000 })
  end
end)
app.http("GET", "/:first", function(req)
  local count = 0
  for i = tonumber(req.params.first), tonumber(req.params.first) + 249 do
    count = count + #app.session("room" .. i).timers
  end
  return 200, { count }
end)
app.on_timer("a", function() end)
app.on_timer("b", function() end)
"""}


def test_a_large_estate_is_taken_over_and_deleted_in_small_steps(start_cluster):
    cluster = start_cluster(2)
    deploy(cluster, "crowd", CROWD)
    first, heir = cluster.nodes
    for node, timer, rooms in (first, "a", range(0, 4000, 250)), (heir, "b", range(2000, 4250, 250)):
        for room in rooms:
            node.http.post("/crowd/", {"first": room, "timer": timer}).expect(204)
    [journal] = cluster.redis.folder.glob("appendonlydir/*.incr.aof")

    def most_deletions_in_a_step():
        """Each run of a script is one transaction in Redis's journal."""
        return max(step.count(b"\r\nHDEL\r\n") for step in journal.read_bytes().split(b"\r\nMULTI\r\n"))

    first.stop()
    wait_until_moved(cluster)
    assert most_deletions_in_a_step() <= 1500  # of 8,000 records, half of them for keys that both nodes have
    assert cluster.redis.count("heads/*") == cluster.redis.count("keys/*") == 4250
    assert cluster.redis.ask("SMEMBERS", "tandem:collections").count("@") == 2
    heir.stop()
    last = cluster.add()
    last.wait_for_log("4250 stored sessions")
    assert [last.http.get(f"/crowd/{room}").json for room in (0, 3000, 4000)] == [[250], [500], [250]]

    last.admin.delete("apps/crowd?force=true").expect(200)
    wait_until(lambda: not cluster.redis.count("*crowd*"), "the records to go")
    assert most_deletions_in_a_step() <= 6000  # of 15,000


# Redis as it is when an heir has moved only some records: all but the first of each hash go back to a dead estate.
UNMOVE = """
for _, name in ipairs(redis.call("KEYS", "tandem:data:*@" .. ARGV[1])) do
  local former = name:match("^tandem:data:(.*@)") .. "00000000000000aa.0"
  for _, key in ipairs({ unpack(redis.call("HKEYS", name), 2) }) do
    redis.call("HSET", "tandem:data:" .. former, key, redis.call("HGET", name, key))
    redis.call("HDEL", name, key)
  end
  redis.call("SADD", "tandem:collections", former)
end
return redis.call("HSET", "tandem:data:legacies", "00000000000000aa.0", ARGV[1])
"""


def test_calls_end_while_their_records_are_half_moved_and_a_second_heir_gets_the_rest(start_cluster):
    cluster = start_cluster(1)
    estate = cluster.redis.ask("HKEYS", "tandem:data:estates")
    heir, other = cluster.nodes[0], cluster.add()
    deploy(cluster, "switch", switch())
    with contextlib.closing(Line(heir, threading.Event(), seed=4)) as line:
        for _ in range(12):
            line.place_call()
        assert cluster.redis.ask("EVAL", UNMOVE, "0", estate) == "1"
        assert line.end_calls(keep=6) == 6
        assert cluster.redis.count("calls@00000000000000aa.0")
        heir.stop()
        other.wait_for_log("and 6 stored sessions")
        line.move_to(other)
        assert line.end_calls() == 6
    wait_until(lambda: not cluster.redis.count("*@*"), "the last record to go")


def test_an_heir_that_was_cut_off_does_not_finish_a_takeover_that_another_has_begun_anew(start_cluster):
    cluster = start_cluster(0)
    with contextlib.ExitStack() as cleanup:
        def add(lease):
            cable = cleanup.enter_context(contextlib.closing(Cable(cluster.redis.port)))
            return cluster.add("--store", cluster.redis.url_through(cable), "--node-lease", str(lease)), cable

        def id_of(node):
            return next(each["id"] for each in cluster.report(node)["nodes"] if each["self"])

        # Estates are taken over in the order of their names, so the first heir's own comes last.
        (gone, _), (first, first_cable) = sorted((add(LEASE) for _ in range(2)), key=lambda each: id_of(each[0]))
        deploy(cluster, "switch", switch())
        line = cleanup.enter_context(contextlib.closing(Line(gone, threading.Event(), seed=6)))
        for _ in range(3):
            line.place_call()
        second, second_cable = add(60)
        second_cable.break_at("\nbeat\r", delivers=False)
        second_cable.wait_until_broken()
        first_cable.break_at("\nlegacies\r", delivers=False)
        gone.stop()
        first_cable.wait_until_broken()

        second_cable.break_at("\nlegacies\r", delivers=False)
        second_cable.mend()
        second_cable.wait_until_broken()
        first_cable.mend()
        first.wait_for_log("joined the cluster again")
        second_cable.mend()
        wait_until(lambda: (len(first.admin.items("calls")), len(second.admin.items("calls"))) == (0, 3),
                   "the calls to be on one node")
        line.move_to(first)
        assert line.end_calls() == 3


def test_requests_wait_for_an_heir_without_asking_redis_again_and_again(start_cluster):
    def count_commands():
        counts = dict(re.findall(r"cmdstat_(\w+):calls=(\d+)", cluster.redis.ask("INFO", "commandstats")))
        return int(counts.get("time", 0)), int(counts.get("hget", 0))

    cluster = start_cluster(1)
    gone, draining = cluster.nodes[0], cluster.add("--drain-timeout", "600")
    deploy(cluster, "switch", switch())
    with contextlib.ExitStack() as cleanup:
        line, own = (cleanup.enter_context(contextlib.closing(Line(node, threading.Event(), seed=5)))
                     for node in (gone, draining))
        own.place_call()
        for _ in range(20):
            line.place_call()
        draining.signal(signal.SIGTERM)
        wait_until(lambda: cluster.states(gone).get("node2") == "draining", "the drain")
        gone.stop()
        line.move_to(draining)
        cluster.redis.ask("CONFIG", "RESETSTAT")
        byes = [call.caller.request("BYE") for call in line.calls]

        # Redis reads its clock at each heartbeat, once a second. In that time, polling would read 200 records.
        wait_until(lambda: count_commands()[0] >= 3, "three heartbeats")
        beats, reads = count_commands()
        assert reads < 40 * beats
        cluster.add()
        end_at_once(line, byes)
        own.end_calls()
        draining.wait()


@pytest.mark.isolated
def test_requests_that_wait_at_a_restarted_node_are_handled_once(start_cluster):
    cluster = start_cluster(1)
    other = cluster.nodes[0]
    victim = cluster.add("--node-lease", "4", "--listen", "udp:127.0.0.1:5060", "--listen", "tcp:127.0.0.1:5062")
    deploy(cluster, "switch", switch())
    with contextlib.closing(Line(victim, threading.Event(), seed=6)) as line:
        for _ in range(12):
            line.place_call()
        victim.kill()
        victim.start()
        line.move_to(other)
        end_at_once(line, [call.caller.request("BYE") for call in line.calls])
    assert not [name for node in cluster.nodes for name in node.admin.metrics() if 'code="481"' in name]


def test_calls_go_on_while_redis_is_away_and_a_stopped_node_hands_its_calls_over(start_cluster):
    cluster = start_cluster(2)
    deploy(cluster, "switch", switch())
    first, second = cluster.nodes
    with contextlib.closing(Line(first, threading.Event(), seed=2)) as line:
        for _ in range(8):
            line.place_call()
        cluster.redis.kill()
        assert line.end_calls(keep=4) == 4
        assert line.caller.transact("INVITE", "sip:answer@example.test").status == 503
        cluster.redis.start()
        first.wait_for_log("joined the cluster again")
        cluster.wait_until_whole()
        first.stop()
        wait_until(lambda: len(second.admin.items("calls")) == 4, "the takeover")
        line.move_to(second)
        line.end_calls()


def test_a_keyed_sessions_timer_is_set_and_cancelled_from_any_node(start_cluster):
    cluster = start_cluster(2)
    deploy(cluster, "alarms", ALARMS)
    first, second = cluster.nodes

    def change_in_time(after):
        """False if the machine was so slow that a timer may have been due before its change."""
        began = time.monotonic()
        for key in "replaced", "cancelled", "ended":
            set_alarm(first, f"{key}{after}", f"the {key} one of {after}", after)
        set_alarm(second, f"replaced{after}", f"the replacement of {after}", 0.1)
        second.http.post(f"/alarms/cancel/cancelled{after}").expect(204)
        second.http.post(f"/alarms/end/ended{after}").expect(204)
        return time.monotonic() - began < after / 2

    after = next(filter(change_in_time, [2, 4, 8, 16]))
    set_alarm(first, "last", f"the last of {after}", after + 0.5)
    first.wait_for_log("rang the last")
    second.wait_for_log(f"rang the replacement of {after}.")
    assert [re.findall(rf"rang the (.*) of {after}\.", node.log) for node in cluster.nodes] == [
        ["last"], ["replacement"]]


def test_a_keyed_session_expires_when_the_last_node_has_stopped_using_it(start_cluster):
    cluster = start_cluster(2)
    deploy(cluster, "alarms", ALARMS)
    first, second = cluster.nodes

    def count(node, timeout):
        return node.http.post("/alarms/count/room", {"timeout": timeout}).expect(200).json["count"]

    assert count(second, 600) == 1
    assert count(first, 0.1) == 2
    wait_until(lambda: not first.admin.get("status").json["sessions"], "the first node to let go")
    assert count(second, 0.1) == 3
    second.wait_for_log("expired room.")
    wait_until(lambda: not second.admin.get("status").json["sessions"], "the session to go")
    assert count_logged(cluster, "expired room.") == 1
    wait_until(lambda: not cluster.redis.ask("KEYS", "*keyed_data*"), "its data to go")
    assert count(first, 600) == 1


def test_a_takeover_fences_its_estate_off_for_30_days(start_cluster):
    cluster = start_cluster(2)
    now = int(time.time())
    for estate, days in ("00000000000000aa.0", 29), ("00000000000000bb.0", 31):
        cluster.redis.ask("HSET", "tandem:data:heirs", estate, str((now - days * 86400) * 1000))
    estates = set(cluster.redis.ask("HKEYS", "tandem:data:estates").split())
    cluster.nodes[0].stop()
    wait_until(lambda: cluster.redis.ask("HLEN", "tandem:data:estates") == "1", "the takeover")
    [taken] = estates - {cluster.redis.ask("HKEYS", "tandem:data:estates")}
    assert set(cluster.redis.ask("HKEYS", "tandem:data:heirs").split()) == {"00000000000000aa.0", taken}
    assert int(cluster.redis.ask("HGET", "tandem:data:heirs", taken)) >= (now - 1) * 1000


def test_an_app_that_does_not_start_on_the_heir_finds_its_sessions_when_it_is_mended(start_cluster):
    cluster = start_cluster(1)
    once = b"""app.on_event("start", function()
      local it = app.object("started")
      sync.acquire(it)
      assert(not it.data.has, "it starts only once")
      it.data.has = true
    end)"""
    deploy(cluster, "alarms", ALARMS | {"main.lua": ALARMS["main.lua"] + once})
    set_alarm(cluster.nodes[0], "a", "at last", 3000)
    cluster.nodes[0].stop()
    heir = cluster.add()
    assert heir.admin.get("apps/alarms").json["state"] == "failed"
    wait_until(lambda: cluster.redis.ask("HLEN", "tandem:data:estates") == "1", "the takeover")
    listing = b"""app.http("GET", "/:key", function(req) return 200, { #room(req).timers } end)"""
    heir.deploy("alarms", ALARMS | {"main.lua": ALARMS["main.lua"] + listing})
    assert heir.http.get("/alarms/a").expect(200).json == [1]


def test_a_damaged_session_of_an_estate_is_named_and_costs_none_of_its_calls(start_cluster):
    cluster = start_cluster(1)
    deploy(cluster, "switch", switch())
    with contextlib.closing(Line(cluster.nodes[0], threading.Event(), seed=3)) as line:
        line.place_call()
        estate = cluster.redis.ask("HKEYS", "tandem:data:estates")
        cluster.redis.ask("HSET", f"tandem:data:heads/switch/0@{estate}", "0" * 32, "spoilt")
        heir = cluster.add()
        cluster.nodes[0].stop()
        heir.wait_for_log("is damaged")
        wait_until_moved(cluster)
        heads = f"heads/switch/0@{cluster.redis.ask('HKEYS', 'tandem:data:estates')}"
        assert f'in "{heads}" is damaged' in heir.log
        assert cluster.redis.ask("HGET", f"tandem:data:{heads}", "0" * 32) == "spoilt"
        line.move_to(heir)
        assert line.end_calls() == 1
