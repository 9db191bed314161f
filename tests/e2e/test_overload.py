"""A real server that is offered more than it can do, sources that send too much, and the end of a drain."""
import signal

import pytest

from harness import connect, wait_until
from samples import PROXY, SERVICE, says

BUSY = PROXY + """
app.on("MESSAGE", function(req) for _ = 1, 400000 do end req:reply(200) end)
app.on_dialog("INFO", function(req) req:reply(200, { headers = { Subject = "still here" } }) end)
"""


@pytest.mark.threaded
@pytest.mark.parametrize("model", ["reactors", "pool"])
def test_an_overloaded_server_refuses_new_requests_and_serves_its_calls(start_server, phone):
    server = start_server("--overload-delay", "20", "--workers", "1")
    server.deploy("busy", BUSY)
    alice, bob, crowd = phone(server, "alice"), phone(server, "bob"), phone(server, "crowd", "tcp")
    bob.register()
    placed, answered = connect(alice, bob)

    def refusals():
        metrics = server.admin.metrics()
        return metrics["tandem_overload_refusals_total"] + metrics["tandem_refused_steps_total"]

    sent = []
    wait_until(lambda: sent.extend(crowd.request("MESSAGE", SERVICE) for _ in range(200)) or refusals(), "a refusal")
    assert alice.expect_response(placed.request("INFO"), 200)["Subject"] == "still here"
    placed.hang_up(answered)
    responses = [crowd.receive(lambda message: message.status >= 200) for _ in sent]
    assert {(each.status, "Retry-After" in each) for each in responses} == {(200, False), (503, True)}
    assert sum(each.status == 503 for each in responses) == refusals()
    server.wait_for_log("some new requests")
    assert " error " not in server.log
    wait_until(lambda: crowd.transact("MESSAGE", SERVICE).status == 200, "the overload to pass")


def test_what_has_piled_up_during_a_pause_is_served(server, phone):
    server.deploy("echo", says("hello"))
    alice = phone(server, "alice")
    server.signal(signal.SIGSTOP)
    sent = [alice.request("MESSAGE", SERVICE) for _ in range(150)]
    server.signal(signal.SIGCONT)
    assert {alice.final_response(request).status for request in sent} == {200}


@pytest.mark.threaded
def test_rate_limits_refuse_a_source_and_spare_a_trusted_peer_and_the_admin_api(start_server, phone):
    server = start_server("--sip-rate-limit", "1", "--http-rate-limit", "1", "--trusted-peer", "::1")
    server.deploy("echo", says("hello"))
    alice, trunk = phone(server, "alice"), phone(server, "trunk", ipv6=True)
    assert alice.transact("MESSAGE", SERVICE).status == 200
    wait_until(lambda: alice.transact("MESSAGE", SERVICE).status == 503, "a refusal")
    assert {trunk.transact("MESSAGE", SERVICE).status for _ in range(20)} == {200}
    server.http.get("/echo/").expect(404)
    wait_until(lambda: server.http.get("/echo/").status == 429, "a refusal")
    for _ in range(5):
        metrics = server.admin.metrics()
        assert [metrics[f'tandem_rate_limit_refusals_total{{protocol="{name}"}}'] for name in ("sip", "http")] == [1, 1]


@pytest.mark.parametrize("by", ["signal", "api"])
def test_a_call_that_arrives_during_a_drain_is_neither_relayed_nor_looped(start_server, phone, by):
    server = start_server("--drain-timeout", "600")
    server.deploy("proxy", PROXY)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    bob.register()
    placed, answered = connect(alice, bob)
    if by == "signal":
        server.signal(signal.SIGTERM)
    else:
        server.admin.post("drain").expect(202)
    wait_until(lambda: server.admin.get("/readyz").status == 503, "the drain to begin")
    for uri, headers in (bob.uri, {}), (bob.contact, {"Route": "<sip:%s:%d;lr>" % server.address("udp")}):
        assert "Retry-After" in alice.expect_response(alice.invite(uri, headers), 503)
    assert server.admin.metrics()['tandem_sip_requests_total{direction="sent",method="ACK"}'] == 1
    placed.hang_up(answered)
    assert not [message for message in bob.backlog if not message.status]
    server.wait()


@pytest.mark.every_model
def test_invites_that_are_pending_when_the_drain_times_out_are_answered(server, phone):
    server.deploy("proxy", PROXY + """
        app.on("INVITE", { equal = { ["request.uri.user"] = "service" } },
               function(req) req:reply(180) app.sleep(100) end)
        app.on("INVITE", { equal = { ["request.uri.user"] = "bridge" } },
               function(req) req:bridge(location.lookup("bob@example.test")):await() end)""")
    alice, bob = phone(server, "alice", "tcp"), phone(server, "bob")
    bob.register()
    invites = [alice.invite(uri) for uri in (SERVICE, bob.uri, "sip:bridge@example.test")]
    for _ in range(2):
        bob.reply(bob.expect_request("INVITE"), 180)
    for invite in invites:
        alice.expect_response(invite, 180)
    server.stop()
    for invite in invites:
        response = alice.receive(lambda message: message.status >= 200 and message.answers(invite))
        assert response.status == 503 and "Retry-After" in response
    for _ in range(2):
        bob.expect_request("CANCEL")
