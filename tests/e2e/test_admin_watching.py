"""What an operator watches and looks for: events, the log of changes, searches, and what a change would end."""
import contextlib
import json
import sqlite3

import pytest

from harness import Admin, connect, run_tandem, wait_until
from samples import ANSWERER, PROXY, SERVICE, app_files, says, word_of

PICKY = """
local app = require "tandem"
app.on("INVITE", function(req)
  app.sleep(0.06)
  req:reply(tonumber(req.uri.user), { body = req.body, content_type = req.content_type })
end)
"""

KEEPER = """
local app = require "tandem"
app.session_key(function(req) return req.uri.user end)
app.on("INVITE", function(req) req:reply(200, { body = req.body, content_type = req.content_type }) end)
app.on("MESSAGE", function(req)
  local data = req.app_session.data
  if not data.list then
    data.list, data.old, data.nested = { "a", "b" }, 1, { kept = app.object("thing"), word = "old" }
  end
  req:reply(200, { headers = { ["X-Word"] = data.nested.word .. data.list[2] .. #data.list } })
end)
"""


@pytest.mark.threaded
def test_events_have_the_rates_failures_and_latency_of_real_calls_and_a_history(server, phone):
    server.deploy("picky", PICKY)
    alice, samples = phone(server, "alice"), []
    with server.admin.events() as events:
        assert next(events)[0] == "history"
        alice.confirm(alice.invite("sip:200@example.test"))
        for status in 486, 603:
            alice.expect_response(alice.invite(f"sip:{status}@example.test"), status)
        while not any("603" in sample["failures"] for sample in samples):
            samples.append(next(events)[1])
        idle = next(events)[1]
    assert {code for sample in samples for code in sample["failures"]} == {"486", "603"}
    assert any(sample["rates"]["answered"] > 0 and sample["rates"]["requests"] > 0 for sample in samples)
    for sample in samples:
        assert sample["rates"]["failed"] == pytest.approx(sum(sample["failures"].values()), rel=1e-4)
    assert all(sample["latency"]["p50"] >= 50 for sample in samples if sample["latency"])
    assert any(sample["latency"] for sample in samples)
    assert (idle["calls"], idle["rates"]["calls"], idle["failures"], idle["latency"]) == (1, 0, {}, None)
    assert idle["memory"] > 2 ** 20
    with server.admin.events() as events:
        history = next(events)[1]
        assert all(sample in history for sample in samples)
        server.admin.put("negotiator", {"name": "ordered"}).expect(200)
        assert next(data for name, data in events if name == "change") == server.admin.items("changes")[0]
        assert next(events)[1]["negotiator"] == "ordered"
        server.stop()


def test_streams_of_events_are_limited_and_one_that_ends_makes_room(server):
    with contextlib.ExitStack() as cleanup:
        for _ in range(64):
            cleanup.enter_context(server.admin.events())
        assert "limit" in server.admin.get("events").expect(503).json["detail"]
    wait_until(lambda: server.admin.request("HEAD", "events").status == 200, "room for a stream")


@pytest.mark.threaded
def test_the_log_says_who_changed_what_and_outlives_a_crash(server):
    zoe = Admin(server.address("admin"), server.admin.token, {"Tandem-Operator": "Zo%C3%AB"}).log_in()
    zoe.put("apps/a?dry_run=true", says("a"), "text/x-lua").expect(200)
    digest = zoe.put("apps/a", says("a"), "text/x-lua").expect(201).json["digest"]
    zoe.get("apps").expect(200)
    server.admin.delete("apps/b?force=true").expect(404)
    assert run_tandem("negotiator", "ordered", env={**server.env, "SUDO_USER": "bob"}).returncode == 0
    server.kill()
    server.start()
    changes = server.admin.items("changes?limit=2")
    assert [[each[key] for key in ("operator", "via", "method", "path", "status", "result")] for each in changes] == [
        ["bob", "token", "PUT", "/api/v1/negotiator", 200, {"name": "ordered"}],
        [None, "token", "DELETE", "/api/v1/apps/b?force=true", 404, {}],
        ["Zoë", "login", "PUT", "/api/v1/apps/a", 201, {"name": "a", "revision": 1, "digest": digest}]]
    assert all(each["address"].startswith("127.0.0.1:") for each in changes)
    assert json.loads(server.command("changes", "--search", "zoë", "--json").stdout)["items"] == changes[2:]
    assert "/api/v1/negotiator" in server.command("changes").stdout
    server.admin.request("GET", "status", headers={"Tandem-Operator": "x" * 65}).expect(400)


@pytest.mark.threaded
def test_the_nodes_of_a_cluster_share_the_log_and_a_call_is_ended_without_their_store(start_cluster, phone):
    cluster = start_cluster(2)
    first, second = cluster.nodes
    with second.admin.events() as events:
        first.deploy("answerer", ANSWERER)
        change = next(data for name, data in events if name == "change")
    assert first.admin.items("changes") == second.admin.items("changes") == [change]
    alice = phone(first, "alice")
    call = alice.confirm(alice.invite(SERVICE))
    cluster.redis.kill()
    first.admin.delete(f"calls/{first.admin.items('calls')[0]['id']}").expect(204)
    alice.reply(call.expect_request("BYE"), 200)
    first.wait_for_log("this change is not in the stored log")


def test_the_log_keeps_its_newest_ten_thousand_entries(server):
    def store():
        return contextlib.closing(sqlite3.connect(server.data / "tandem.db", isolation_level=None))

    server.stop()
    with store() as database:
        ids = [f"{number:016x}" for number in range(1, 10002)]
        database.executescript("BEGIN")
        database.executemany("INSERT INTO records VALUES ('changes', ?, ?)",
                             [(id.encode(), json.dumps({"id": id}).encode()) for id in ids])
        database.execute("COMMIT")
    server.start()
    server.add_user("alice", "secret")
    changes = server.admin.items("changes?limit=1000")
    assert (len(changes), changes[0]["method"], changes[-1]["id"]) == (10000, "PUT", ids[2])
    server.stop()
    with store() as database:
        assert database.execute("SELECT count(*) FROM records WHERE collection = 'changes'").fetchone() == (10000,)


@pytest.mark.threaded
def test_a_search_is_paged_and_counted_like_a_whole_list(server, phone):
    server.deploy("keeper", KEEPER)
    server.deploy("registrar", PROXY.split('app.on("INVITE"')[0])
    for number in range(12):
        name = f"{'Ann' if number % 2 else 'bob'}+{number}"
        server.add_user(name, "secret", ["night"] if number < 3 else [])
        caller = phone(server, name)
        caller.register(headers={"User-Agent": f"Desk/{number}"})
        call = caller.confirm(caller.invite(f"sip:for-{name}@example.test"))
    for kind in "users", "registrations", "calls", "sessions":
        wanted = [each["id"] for each in server.admin.items(kind) if "Ann+" in json.dumps(each)]
        for limit in 1, 4, 6, 100:
            path = f"{kind}?search=aNN%2B&limit={limit}"
            pages = [server.admin.get(path).json]
            while pages[-1]["next"]:
                pages.append(server.admin.get(f"{path}&cursor={pages[-1]['next']}").json)
            assert [each["id"] for page in pages for each in page["items"]] == wanted
            assert {page["total"] for page in pages} == {6} and pages[-1]["items"]
    for path, total in [("users?search=night", 3), ("registrations?search=desk/1", 3), ("apps?search=KEEP", 1),
                        (f"registrations?search={caller.sent_by}", 1), (f"calls?search={call.call_id}", 1),
                        ("calls?search=nobody", 0), ("calls?search=", 12), ("apps?search=revision", 0),
                        ("sessions?app=keeper&search=bob", 6), ("sessions?app=registrar&search=for-", 0)]:
        assert server.admin.get(path).expect(200).json["total"] == total, path
    assert server.command("calls", "--search", "Ann+11").stdout.count("confirmed") == 1


@pytest.mark.threaded
def test_apps_and_versions_count_the_calls_that_removing_them_would_end(server, phone):
    def calls(path, key):
        return {each[key]: each["calls"] for each in server.admin.items(path)}

    screen = """require "tandem".on("INVITE", function(req) req:proxy(req.uri, { record_route = true }) end)"""
    server.deploy("screen", app_files("screen", screen))
    server.deploy("pbx", PROXY.replace("req:proxy", "req:bridge").replace(", { record_route = true }", ""))
    server.admin.put("router", {"chains": [
        {"criteria": {"equal": {"request.method": method}}, "applications": [{"name": name} for name in names]}
        for method, names in (("REGISTER", ["pbx"]), ("INVITE", ["screen", "pbx"]))]}).expect(200)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    bob.register()
    old = [connect(alice, bob) for _ in range(2)]
    server.deploy("pbx", ANSWERER)
    alice.confirm(alice.invite(SERVICE))

    assert server.admin.get("calls").json["total"] == server.admin.get("apps/pbx").json["calls"] == 3
    assert calls("apps", "name") == {"pbx": 3, "screen": 3}
    assert calls("apps/pbx/versions", "state") == {"active": 1, "draining": 2}
    assert "draining" in server.command("versions", "pbx").stdout
    server.admin.get("calls?revision=1").expect(400)
    draining = {each["call_id"]: each for each in server.admin.items("calls?app=pbx&revision=1")}
    assert set(draining) == {placed.call_id for placed, _ in old}

    server.admin.delete(f"calls/{draining[old[0][0].call_id]['id']}").expect(204)
    for side in old[0]:
        side.phone.reply(side.expect_request("BYE"), 200)
    old[1][0].hang_up(old[1][1])
    wait_until(lambda: calls("apps/pbx/versions", "revision") == {1: 0, 2: 1}, "the old calls to end")


@pytest.mark.threaded
def test_a_patch_changes_only_what_it_names_and_the_app_sees_it(server, phone):
    server.deploy("keeper", KEEPER)
    alice = phone(server, "alice")
    alice.confirm(alice.invite(SERVICE))
    assert word_of(alice) == "oldb2"
    path = f"sessions/{server.admin.items('sessions')[0]['id']}"
    patch = {"old": None, "list": {"2": "c"}, "nested": {"word": "new"}, "more": {"a": [1.5, True], "b": None}}
    session = server.admin.request("PATCH", path, {"data": patch}, "application/merge-patch+json").expect(200).json
    assert session["data"] == {"list": ["a", "c"], "nested": {"kept": {"$object": "thing"}, "word": "new"},
                               "more": {"a": [1.5, True]}}
    assert (session["calls"], word_of(alice)) == (1, "newc2")

    deep = json.loads('{"a":' * 40 + "1" + "}" * 40)
    for body in {"data": {"nested": {"word": "lost"}, "deep": deep}}, {"data": []}, {}:
        server.admin.request("PATCH", path, body).expect(422)
    assert server.admin.get(path).json["data"] == session["data"]
    server.admin.request("PATCH", "sessions/absent", {"data": {}}).expect(404)


def test_a_dry_run_of_a_rollback_or_of_parameters_changes_nothing(server, phone):
    for word in "one", "two":
        server.deploy("a", app_files("a", says(word), params={"size": 1}))
    server.admin.post("apps/a/rollback?dry_run=true").expect(200)
    server.admin.post("apps/a/rollback?dry_run=true", {"revision": 9}).expect(404)
    assert server.admin.put("apps/a/params?dry_run=true", {"size": 2}).expect(200).json == {"size": 2}
    server.admin.put("apps/a/params?dry_run=true", {"seize": 2}).expect(422)
    server.restart()
    assert (server.admin.get("apps/a/params").json, word_of(phone(server, "alice"))) == ({"size": 1}, "two")


def test_the_command_drain_ends_the_server(server):
    assert "calls in progress: 0" in server.command("drain").stdout
    server.wait()
