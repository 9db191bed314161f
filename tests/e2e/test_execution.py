"""An app does the same under every execution model, and while they are swapped."""
import fcntl
import itertools
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import DOMAIN, MODELS, ROOT, connect, wait_until

# `work` makes a handler slow, so that `auto` moves it too, and keeps a step running while its worker goes on.
PRELUDE = """
local app = require "tandem"
local location = require "tandem.location"
local network = require "tandem.network"
local sync = require "tandem.sync"
local function work(rounds) for _ = 1, rounds or 300000 do end end
app.on("REGISTER", function(req) location.save(req) end)
"""

FALLBACK = PRELUDE + """
app.on("INVITE", function(req)
  local verb = req:header("Subject")
  local attempt = req[verb](req, location.lookup(req.uri), { timeout = 20 })
  work()
  local res = attempt:await()
  if res.status < 300 or req.cancelled then return end
  local again = req:branch()
  again:set_header("Subject", "after " .. res.status)
  again[verb](again, location.lookup("carol@example.test"))
end)
"""

ANSWERER = PRELUDE + """
app.on("INVITE", function(req)
  work()
  req:reply(180)
  local seen = { req.session.state, req.session.role }
  local note = app.request("MESSAGE", { to = location.lookup(req.from.uri) })
  note.session.data.word = "kept"
  local res = note:send():await()
  table.insert(seen, res.session.data.word)
  req:reply(200, { body = req.body, content_type = req.content_type, headers = { Subject = table.concat(seen, " ") } })
  req.app_session:timer("end", { after = 0.02, info = req.session })
end)
app.on_timer("end", function(_, session)
  work()
  app.session("log"):run("hang up", session)
end)
app.on_task("hang up", function(_, session)
  local before = app.now()
  app.sleep(0.02)
  assert(app.now() > before)
  assert(not network.dns("nowhere.example.test", "A"))
  session:terminate()
end)
"""

COUNTER = PRELUDE + """
app.on("MESSAGE", function(req)
  local word, total = req.body, app.object("total")
  app.sleep(0.001)
  work(tonumber(req.uri.user))
  sync.acquire(total)
  local count = (total.data.count or 0) + 1
  app.sleep(0)
  total.data.count = count
  req:reply(200, { reason = count .. " " .. word })
end)
"""

STALLED = PRELUDE + """
app.on("MESSAGE", function(req)
  app.log.info("began")
  if req.uri.user == "sleep" then app.sleep(1000) end
  while true do
    work(1000)
    app.sleep(0)
  end
end)
"""

BUSY = PRELUDE + """
app.session_key(function(req) return req:header("Subject") end)
app.on("INVITE", function(req)
  req.session.data.flow = req.flow
  req.app_session.data.calls = (req.app_session.data.calls or 0) + 1
  req.app_session:timer("tick", { after = 0 })
  local attempt = req:branch():proxy({ "sip:a@nowhere.test", "sip:b@nowhere.test" }, { parallel = false })
  pcall(req.set_chain, req, {})
  work(30000)
  for _, fork in ipairs(req.session.forks) do pcall(function() fork.data.state = fork.state end) end
  attempt:await()
  if not req.cancelled then req:reply(486) end
end)
local function look(event) return #event.app_session.sessions, event.app_session.id end
app.on_timer("tick", function(app_session) return look { app_session = app_session } end)
for _, name in ipairs { "cancelled", "attribute_changed", "session_created", "flow_closed" } do
  app.on_event(name, look)
end
"""

# Blocks in the kernel for as long as the test locks the file GATE.
BLOCKER = """
#include <fcntl.h>
#include <sys/file.h>
#include <tandem/activity.h>
#include <tandem/app.h>
#include <tandem/call.h>
#include <unistd.h>
static void answer(td_activity *activity, void *request) { td_reply(request, 200, NULL); }
static void block(td_activity *activity, td_message *request, void *context)
{
    int gate = open(GATE, O_RDONLY);
    flock(gate, LOCK_SH);
    close(gate);
    td_sleep(activity, 0, answer, request);
}
static bool load(td_app *app) { return TD_ON(app, TD_ON_REQUEST, "PUBLISH", block, NULL); }
TD_NATIVE_APP(load);
"""


def choose(server, model):
    server.admin.put("execution", {"model": model}).expect(200)


def counts(server):
    return server.admin.get("status").expect(200).json


def registered(server, phone, *users):
    phones = [phone(server, user, "tcp") for user in users]
    for each in phones:
        each.register()
    return phones


@pytest.mark.every_model
def test_an_awaited_failure_is_held_however_early_it_comes_and_a_cancel_is_not(server, phone):
    server.deploy("fallback", FALLBACK)
    alice, bob, carol = registered(server, phone, "alice", "bob", "carol")
    for verb, status in itertools.product(["proxy", "bridge"] * 3, [480, 486]):
        invite = alice.invite(bob.uri if status == 486 else f"sip:nobody@{DOMAIN}", {"Subject": verb})
        if status == 486:
            bob.reply(bob.expect_request("INVITE"), 486)
        received = carol.expect_request("INVITE")
        assert received["Subject"] == f"after {status}"
        answered = carol.accept(received)
        alice.confirm(invite).hang_up(answered)

    for verb in "proxy", "bridge":
        invite = alice.invite(bob.uri, {"Subject": verb})
        received = bob.expect_request("INVITE")
        bob.reply(received, 180)
        alice.expect_response(alice.cancel(invite), 200)
        bob.reply(bob.expect_request("CANCEL"), 200)
        bob.reply(received, 487)
        alice.expect_response(invite, 487)
    wait_until(lambda: not server.admin.items("sessions"), "the sessions to be gone")
    assert " error " not in server.log


@pytest.mark.every_model
def test_a_step_sees_what_its_commands_did_and_has_timers_tasks_and_dns(server, phone, model):
    server.deploy("answerer", ANSWERER)
    alice, = registered(server, phone, "alice")
    for _ in range(4):
        invite = alice.invite(f"sip:desk@{DOMAIN}")
        alice.reply(alice.expect_request("MESSAGE"), 200)
        call = alice.confirm(invite)
        assert call.response["Subject"] == "early uas kept"
        alice.reply(call.expect_request("BYE"), 200)
    assert " error " not in server.log
    assert server.admin.get("execution").json["model"] == model
    if model != "auto":
        assert (counts(server)["thread_steps"] > 0) == (counts(server)["threads"] > 0) == (model != "reactors")


@pytest.mark.every_model
def test_cancels_race_with_running_steps_and_every_request_ends(server, phone):
    server.deploy("busy", BUSY)
    alice = phone(server, "alice", "tcp")
    invites = [alice.invite(f"sip:desk@{DOMAIN}", {"Subject": str(number % 7)}) for number in range(60)]
    for invite in invites[::2]:
        alice.cancel(invite)
    statuses = [alice.final_response(invite).status for invite in invites]
    assert set(statuses[1::2]) == {486} and set(statuses[::2]) <= {486, 487}
    wait_until(lambda: not server.admin.items("calls"), "the calls to be gone")


def test_a_blocked_app_fills_only_its_own_stage_which_then_refuses(start_server, phone, tmp_path):
    server = start_server("--execution", "staged", "--allow-native", "--overload-delay", "600000")
    library = tmp_path / "app.so"
    subprocess.run(["cc", "-shared", "-fPIC", f"-I{ROOT}/server/include", f'-DGATE="{tmp_path}/gate"', "-o", library,
                    "-x", "c", "-"], input=BLOCKER, text=True, check=True)
    server.deploy("blocker", {"app.json": '{"main": "app.so"}', "app.so": library.read_bytes()})
    server.deploy("counter", COUNTER)
    alice = phone(server, "alice", "tcp")
    with open(tmp_path / "gate", "w") as gate:
        fcntl.flock(gate, fcntl.LOCK_EX)
        requests = [alice.request("PUBLISH", alice.uri) for _ in range(4 + 4096)]
        wait_until(lambda: [*map(counts(server).get, ["busy_threads", "queued_steps"])] == [4, 4096], "a full stage")
        assert "Retry-After" in alice.expect_response(alice.request("PUBLISH", alice.uri), 503)
        server.wait_for_log("4096 handlers wait for a thread, so some new requests are refused")
        assert alice.transact("MESSAGE", f"sip:1@{DOMAIN}", body=b"hello").start_line == "SIP/2.0 200 1 hello"
    statuses = (alice.receive(lambda _: True).status for _ in itertools.count())
    assert set(itertools.islice((status for status in statuses if status != 100), len(requests))) == {200}
    assert counts(server)["refused_steps"] == 1


@pytest.mark.threaded
def test_no_update_or_request_is_lost_while_models_and_versions_are_swapped(server, phone):
    def call(caller, rounds):
        for number in itertools.takewhile(lambda _: not operator.done(), itertools.count()):
            word = f"{caller.user}-{number}"
            response = caller.transact("MESSAGE", f"sip:{rounds}@{DOMAIN}", body=word.encode())
            assert response.status == 200 and response.start_line.endswith(f" {word}"), response
            totals.append(int(response.start_line.split()[2]))

    def operate():
        for number, model in enumerate(itertools.chain(*itertools.permutations(MODELS, 2))):
            choose(server, model)
            enough = len(totals) + len(callers)
            wait_until(lambda: len(totals) >= enough, f"requests to be answered under {model}")
            if number % 5 == 0:
                server.deploy("counter", COUNTER)

    server.deploy("counter", COUNTER)
    callers = [phone(server, f"user{number}", "tcp") for number in range(6)]
    totals = []
    with ThreadPoolExecutor(len(callers) + 1) as pool:
        operator = pool.submit(operate)
        list(pool.map(call, callers, [1, 1, 1, 1, 300000, 2000000]))
        operator.result()
    assert sorted(totals) == list(range(1, len(totals) + 1))
    assert counts(server)["thread_steps"] > 0


@pytest.mark.threaded
def test_a_parked_handler_goes_on_where_it_began_whatever_the_model_has_become(server, phone):
    server.deploy("fallback", FALLBACK)
    alice, bob, carol = registered(server, phone, "alice", "bob", "carol")
    parked = []
    for model in MODELS:
        choose(server, model)
        parked.append((alice.invite(bob.uri, {"Subject": "proxy"}), bob.expect_request("INVITE")))
    for model, (invite, received) in zip(reversed(MODELS), parked):
        choose(server, model)
        bob.reply(received, 486)
        carol.reply(carol.expect_request("INVITE"), 603)
        alice.expect_response(invite, 603)


def test_auto_moves_a_handler_off_its_worker_while_it_is_slow(start_server, phone):
    def steps_away(rounds, requests):
        before = counts(server)["thread_steps"]
        for _ in range(requests):
            assert alice.transact("MESSAGE", f"sip:{rounds}@{DOMAIN}").status == 200
        return counts(server)["thread_steps"] - before

    server = start_server("--execution", "auto")
    server.deploy("busy", PRELUDE + 'app.on("MESSAGE", function(req) work(tonumber(req.uri.user)) req:reply(200) end)')
    alice = phone(server, "alice", "tcp")
    assert steps_away(1, 1) == 0
    wait_until(lambda: steps_away(1000000, 2) == 2, "the handler to move to a thread")
    wait_until(lambda: steps_away(1, 20) == 0, "the handler to come back")


@pytest.mark.threaded
@pytest.mark.parametrize("ending", ["undeploy", "shutdown"])
def test_handlers_on_threads_end_with_their_app_or_the_server(start_server, phone, ending):
    server = start_server("--execution", "pool")
    server.deploy("stalled", {"app.json": '{"limits": {"run_time": 60}}', "main.lua": STALLED})
    alice = phone(server, "alice", "tcp")
    requests = [alice.request("MESSAGE", f"sip:{user}@{DOMAIN}") for user in ["sleep", "spin"] * 10]
    wait_until(lambda: server.log.count("began") == len(requests), "the handlers to begin")
    if ending == "shutdown":
        server.stop()
        return
    server.admin.delete("apps/stalled?force=true").expect(200, 204)
    assert all(alice.final_response(request).status >= 400 for request in requests)
    wait_until(lambda: counts(server)["thread_interpreters"] == 0, "the app's interpreters to be freed")


@pytest.mark.every_model
def test_users_register_and_call_through_the_pbx(pbx, phone):
    alice, bob = phone(pbx, "alice", password="secret"), phone(pbx, "bob", "ws", password="secret")
    bob.register()
    placed, answered = connect(alice, bob)
    answered.hang_up(placed)
    bob.register(expires=0)
    assert alice.transact("MESSAGE", bob.uri).status == 480
