"""What apps with shared data and stored timers go through while Redis is away."""
from harness import ROOT, wait_until
from harness.phone import SDP, connect
from test_cluster_leases import deploy, durable

ROOM = """
local app = require "tandem"
app.session_key(function() return "room" end)
local function count(req) req.app_session.data.requests = (req.app_session.data.requests or 0) + 1 end
app.on("INVITE", function(req)
  count(req)
  if req.uri.user == "bob" then return req:proxy(req.uri, { record_route = true }) end
  req:reply(200, { body = req.body, content_type = req.content_type })
end)
app.on_dialog("INVITE", count)
app.on_dialog("BYE", count)
"""

REMINDER = """
local app = require "tandem"
app.http("POST", "/", function(req)
  req.app_session:timer("remind", { after = 1 })
  req.app_session:keep()
  req.app_session:extend(1.5)
end)
app.http("GET", "/past-the-timeout", function() app.sleep(1.6) end)
app.on_timer("remind", function() app.log.info("a reminder") end)
app.on_event("session_expired", function() app.log.info("expired") end)
"""


def test_calls_in_a_keyed_session_can_be_hung_up_and_a_handler_that_needs_it_gives_503(start_cluster, phone):
    cluster = start_cluster(1)
    deploy(cluster, "room", durable("room", ROOM))
    alice, bob = phone(cluster.nodes[0], "alice"), phone(cluster.nodes[0], "bob")
    calls = [connect(alice, bob, bob.contact), (alice.confirm(alice.invite("sip:room@example.test")), None)]
    cluster.redis.kill()
    for placed, answered in calls:
        alice.expect_response(placed.request("INVITE", body=SDP), 503)
        placed.hang_up(answered)


def test_a_session_does_not_expire_under_a_timer_that_waits_for_redis(start_cluster):
    cluster = start_cluster(1)
    [node] = cluster.nodes
    deploy(cluster, "reminder", durable("reminder", REMINDER))
    node.http.post("/reminder/").expect(204)
    cluster.redis.kill()
    node.http.get("/reminder/past-the-timeout").expect(204)
    cluster.redis.start()
    node.wait_for_log("expired")
    assert "a reminder" in node.log


def test_prepaid_returns_the_credit_of_a_call_that_has_ended_meanwhile(start_cluster, phone):
    cluster = start_cluster(1)
    [node] = cluster.nodes
    node.add_user("alice@example.test", "a long secret")
    node.deploy("prepaid", ROOT / "apps/prepaid")
    node.admin.put("apps/prepaid/params", {"credit": {"alice@example.test": 3600}}).expect(200)
    alice, bob = phone(node, "alice", password="a long secret"), phone(node, "bob")
    placed, answered = connect(alice, bob, bob.contact)
    assert alice.transact("INVITE", bob.contact).status == 402
    cluster.redis.kill()
    placed.hang_up(answered)
    node.wait_for_log("error [prepaid]")
    cluster.redis.start()
    cluster.wait_until_whole()
    wait_until(lambda: not node.admin.items("sessions"), "the call's session to go")
    placed, answered = connect(alice, bob, bob.contact)
    placed.hang_up(answered)
