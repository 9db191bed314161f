"""Choosing the negotiator and the execution model, and seeing what they do."""
import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness import Admin, run_tandem, wait_until

HOLDER = """
local app, sync = require "tandem", require "tandem.sync"
app.http("POST", "/:state", function(req)
  sync.bind("first", app.object(req.json.first))
  sync.bind("second", app.object(req.json.second or req.json.first))
  sync.enter(req.params.state)
  app.sleep(req.json.seconds)
end)
"""
HOARDER = """
local app, sync = require "tandem", require "tandem.sync"
app.http("POST", "/", function() for number = 1, 20 do app.session("s" .. number):run("hoard") end end)
app.on_task("hoard", function(session)
  local objects = {}
  for number = 1, 60 do objects[number] = app.object(session.key .. ("x"):rep(1000) .. number) end
  sync.acquire(table.unpack(objects))
  app.log.info("has them all")
  app.sleep(600)
end)
"""
CONTRACT = {"states": {"Writing": {"needs": ["first", "second"]},
                       "Reading": {"needs": [{"path": "first", "mode": "read"}]},
                       "Own": {"needs": ["message.AS"]}}}


def holder(**keys):
    return {"app.json": json.dumps({"contract": CONTRACT, **keys}), "main.lua": HOLDER}


def negotiator_of(server, app):
    described = server.admin.get(f"apps/{app}").json
    assert server.admin.get(f"apps/{app}/negotiator").expect(200).json == {"name": described["negotiator"]}
    return described["negotiator"], described["negotiator_source"]


def hold(threads, server, state, seconds, first, second=None):
    """Returns when the request holds or waits."""
    before = server.admin.get("locks").json["total"]
    order = {"first": first, "seconds": seconds, **({"second": second} if second else {})}
    threads.submit(server.http.post, f"/a/{state}", order)
    wait_until(lambda: sum(item["state"] in CONTRACT["states"] for item in server.admin.items("locks")) > before,
               "the request to hold or wait")


@pytest.fixture
def threads(server):
    """For requests that end with the app "a"."""
    with ThreadPoolExecutor(8) as pool:
        yield pool
        server.admin.delete("apps/a?force=true")


def test_the_operator_beats_the_descriptor_which_beats_the_default(server):
    server.deploy("plain", holder())
    server.deploy("picky", holder(negotiator="ordered"))
    assert negotiator_of(server, "plain") == ("szumo", "default")
    assert server.admin.put("negotiator", {"name": "gatekeeper"}).expect(200).json == {"name": "gatekeeper"}
    assert negotiator_of(server, "plain") == ("gatekeeper", "default")
    assert negotiator_of(server, "picky") == ("ordered", "descriptor")

    server.admin.put("apps/picky/negotiator", {"name": "szumo"}).expect(200)
    server.admin.put("execution", {"model": "staged"}).expect(200)
    server.deploy("picky", holder(negotiator="ordered"))
    assert negotiator_of(server, "picky") == ("szumo", "operator")
    server.kill()
    server.start()
    assert negotiator_of(server, "picky") == ("szumo", "operator")
    assert {"negotiator": "gatekeeper", "execution": "staged"}.items() <= server.admin.get("status").json.items()

    assert server.admin.delete("apps/picky/negotiator").expect(200).json == {"name": "ordered"}
    assert server.admin.delete("negotiator").expect(200).json == {"name": "szumo"}
    server.admin.put("apps/plain/negotiator", {"name": "ordered"}).expect(200)
    server.admin.delete("apps/plain").expect(200)
    server.deploy("plain", holder())
    server.restart()
    assert negotiator_of(server, "picky") == ("ordered", "descriptor")
    assert negotiator_of(server, "plain") == ("szumo", "default")


def test_a_choice_at_run_time_beats_the_setting_until_it_is_unset(start_server):
    server = start_server("--execution", "pool", "--negotiator", "ordered")
    assert [server.command(name).stdout for name in ("execution", "negotiator")] == ["pool\n", "ordered\n"]
    assert server.command("execution", "auto").stdout == "auto\n"
    server.restart()
    server.wait_for_log("the setting execution is pool, but auto was chosen")
    assert json.loads(server.command("execution", "--json").stdout) == {"model": "auto"}
    assert server.command("execution", "--unset").stdout == "pool\n"

    server.deploy("a", holder())
    assert server.command("negotiator", "gatekeeper", "--app", "a").stdout == "gatekeeper\n"
    assert server.command("negotiator").stdout == "ordered\n"
    assert server.command("negotiator", "--app", "a", "--unset").stdout == "ordered\n"
    for arguments, complaint in [(["sumo"], 'did you mean "szumo"'), (["szumo", "--unset"], "not both")]:
        result = server.command("negotiator", *arguments)
        assert result.returncode == 1 and complaint in result.stderr
    result = run_tandem("serve", "--execution", "pol", env=server.env)
    assert result.returncode == 2 and 'did you mean "pool"' in result.stderr


@pytest.mark.parametrize("path, key, other", [("negotiator", "name", "ordered"),
                                              ("apps/a/negotiator", "name", "ordered"),
                                              ("execution", "model", "threads")])
def test_a_refused_choice_changes_nothing(start_server, path, key, other):
    server = start_server("--execution", "reactors")
    server.deploy("a", holder())
    before = server.admin.get(path).expect(200)
    assert f'did you mean "{other}"' in server.admin.put(path, {key: other[:-1]}).expect(422).json["detail"]
    for body in {}, {key: None}, {key: ""}, {key: other + "\0"}, {key: other, "more": 1}, [other], "{":
        server.admin.put(path, body).expect(400, 422)
    server.admin.put(path, {key: other}, headers={"If-Match": '"stale"'}).expect(412)
    server.admin.put("apps/b/negotiator", {"name": "ordered"}).expect(404)
    assert server.admin.get(path).json == before.json

    condition = {"If-Match": before.headers["ETag"]}
    after = server.admin.put(path, {key: other}, headers=condition).expect(200)
    assert after.headers["ETag"] == server.admin.get(path).headers["ETag"]
    server.admin.request("DELETE", path, headers=condition).expect(412)


@pytest.mark.threaded
@pytest.mark.parametrize("negotiator, third_waits", [("szumo", False), ("gatekeeper", True)])
@pytest.mark.parametrize("path", ["negotiator", "apps/a/negotiator"])
def test_a_chosen_negotiator_is_the_one_at_work(server, threads, path, negotiator, third_waits):
    server.admin.put("negotiator", {"name": "ordered"}).expect(200)
    server.deploy("a", holder())
    server.admin.put(path, {"name": negotiator}).expect(200)
    hold(threads, server, "Writing", 600, "x")
    hold(threads, server, "Writing", 600, "x", "y")
    hold(threads, server, "Writing", 600, "z")
    assert sum(item["waiting"] for item in server.admin.items("locks")) == 1 + third_waits


@pytest.mark.threaded
def test_locks_show_who_holds_and_who_waits(server, threads):
    server.deploy("a", holder())
    server.deploy("idle", holder())
    assert server.command("locks").stdout == "Nobody holds or waits.\n"
    hold(threads, server, "Reading", 600, "x\x1b")
    hold(threads, server, "Writing", 600, "x\x1b")
    reader, writer = sorted(server.admin.items("locks?limit=1&app=a"), key=lambda item: item["state"])
    assert reader.pop("milliseconds") >= writer.pop("milliseconds") >= 0
    resource = {"kind": "object", "name": "x\x1b"}
    assert reader == {"app": "a", "state": "Reading", "call_id": None, "waiting": False,
                      "holds": [{**resource, "modes": ["read"]}], "waits_for": []}
    assert writer == {"app": "a", "state": "Writing", "call_id": None, "waiting": True,
                      "holds": [], "waits_for": [{**resource, "modes": ["write"]}]}
    assert re.search(r"^a +Writing +\d+ +waits +write +object +x\\x1b ", server.command("locks", "a").stdout, re.M)
    assert server.admin.items("locks?app=idle") == []
    server.admin.get("locks?app=b").expect(404)


def test_locks_show_a_session_once(server, threads):
    server.deploy("a", holder())
    hold(threads, server, "Own", 600, "x")
    [item] = server.admin.items("locks")
    assert item["holds"] == [{"kind": "application session", "name": None, "modes": ["write"]}]


def test_the_list_of_locks_ends_at_its_limit_of_bytes_with_a_whole_activity(server, threads):
    server.deploy("a", HOARDER)
    server.http.post("/a/").expect(204)
    wait_until(lambda: server.log.count("has them all") == 20, "each task to hold its objects")
    listed = server.admin.items("locks")
    assert 5 <= len(listed) <= 9 and {len(item["holds"]) for item in listed} == {61}


def test_metrics_count_holds_by_app_and_state_across_deploys(server):
    Admin(server.address("admin"), None).get("/metrics").expect(401)
    for _ in range(2):
        server.deploy("a", holder())
        server.http.post("/a/Writing", {"first": "x", "seconds": 0.02}).expect(204)
    metrics, status = server.admin.metrics(), server.admin.get("status").json
    assert metrics['tandem_lock_hold_seconds_count{app="a",state="Writing"}'] == 2
    assert metrics['tandem_lock_hold_seconds_sum{app="a",state="Writing"}'] >= 0.03
    assert metrics['tandem_lock_wait_seconds_count{app="a",state="Writing"}'] == 0
    assert metrics['tandem_lock_hold_seconds_count{app="a",state="Reading"}'] == 0
    assert metrics['tandem_negotiator_info{app="a",negotiator="szumo"}'] == 1
    assert metrics[f'tandem_execution_info{{model="{status["execution"]}"}}'] == 1
    assert (metrics["tandem_apps"], metrics["tandem_workers"], metrics["tandem_ready"]) == (1, 2, 1)


def test_a_prometheus_parser_reads_the_metrics(server):
    for name in "a", "b":
        server.deploy(name, holder())
    reply = server.admin.get("/metrics").expect(200)
    assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    families = list(text_string_to_metric_families(reply.body.decode()))
    assert len({family.name for family in families}) == len(families)
    assert all(family.name.startswith(("tandem_", "process_")) and family.documentation and family.samples
               for family in families)
    waits = next(family for family in families if family.name == "tandem_lock_wait_seconds")
    assert waits.type == "summary" and {sample.labels["app"] for sample in waits.samples} == {"a", "b"}
