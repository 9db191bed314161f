"""Traces of recent calls: the list, the ladder, masking, and the pcap as tshark reads it."""
import json
import re
import socket
import subprocess
from urllib.parse import quote

import pytest

from harness import DOMAIN, ROOT, wait_until
from harness.phone import SDP, connect
from harness.programs import program
from harness.server import TRANSPORTS
from openapi import CheckedAdmin
from samples import chain_of

FRONT = """
local app = require "tandem"
app.on("INVITE", function(req)
  app.log.info("screening", req.from.display_name)
  req:proxy(req.uri, { record_route = true })
end)
"""
BRIDGE = """
local app = require "tandem"
app.on("INVITE", function(req) req:bridge(req:header("X-Target")) end)
"""
DIAL = """
local app = require "tandem"
app.session_key(function(req) return req.path and req.query.room end)
app.http("POST", "/calls", function(req)
  app.connect(req.json.first, req.json.second)
  return 201, {}
end)
app.http("GET", "/state", function() return 200, {} end)
"""
LOGGER = """
local app = require "tandem"
app.session_key(function(req)
  if req.path then app.log.info("in no session") end
  return req.path and req.query.room or req:header("X-Room")
end)
app.http("POST", "/calls", function(req)
  app.log.info("dialling")
  app.connect(req.json.first, req.json.second)
end)
app.http("GET", "/state", function(req) app.log.warn(app.name, req.query.room) end)
app.http("GET", "/fault", function() error("broken") end)
app.on("MESSAGE", function(req) app.log.info("of another Call-ID") req:reply(200) end)
"""
REFUSE = 'require("tandem").on("*", function(req) req:reply(tonumber(req:header("X-Status")) or 486) end)'


def trace(server, call_id):
    return CheckedAdmin(server.admin).get(f"traces/{quote(call_id, '')}").expect(200).json


def rungs(found, *kinds):
    """Without retransmissions and 100s, which depend on the machine's speed."""
    names = [party["name"] for party in found["parties"]]
    return [(names[event["source"]], event["label"], names[event["target"]]) for event in found["events"]
            if event["kind"] in kinds and not event.get("repeat") and event.get("status") != 100]


def along(path, *labels):
    return [(source, label, target) for label in labels for source, target in zip(path, path[1:])]


def refused(phone, uri, **headers):
    return phone.final_response(phone.request("INVITE", uri, {name.replace("_", "-"): value
                                                              for name, value in headers.items()}))


@pytest.mark.threaded
@pytest.mark.every_model
def test_a_ladder_has_both_legs_the_hops_between_apps_and_the_log_lines(start_server, phone):
    server = start_server()
    server.deploy("a-front", FRONT)
    server.deploy("b-bridge", BRIDGE)
    alice, bob = phone(server, "alice", "tcp"), phone(server, "bob")
    invite = alice.invite(bob.uri, {"X-Target": bob.contact, "From": f'"<b>Al</b>" <{alice.uri}>;tag=1'})
    answered = bob.accept(bob.expect_request("INVITE"))
    placed = alice.confirm(invite)
    answered.expect_request("ACK")
    assert trace(server, placed.call_id)["state"] == "answered"
    placed.hang_up(answered)
    wait_until(lambda: not server.admin.items("calls"), "the call to end")

    found = trace(server, answered.call_id)
    assert {key: found[key] for key in ("id", "call_ids", "state", "status", "apps", "from", "partial")} == {
        "id": placed.call_id, "call_ids": [placed.call_id, answered.call_id], "state": "ended", "status": 200,
        "apps": ["a-front", "b-bridge"], "from": f'"<b>Al</b>" <{alice.uri}>', "partial": False}
    assert [party["kind"] for party in found["parties"]] == ["peer", "app", "app", "peer"]
    path = alice.sent_by, "a-front", "b-bridge", bob.sent_by
    assert sorted(rungs(found, "sip", "hop")) == sorted(
        along(path, "INVITE", "ACK", "BYE") + along(path[::-1], "200 OK", "200 OK"))
    assert rungs(found, "sip", "hop")[:4] == [*along(path, "INVITE"), (bob.sent_by, "200 OK", "b-bridge")]
    assert rungs(found, "log") == [("a-front", "screening <b>Al</b>", "a-front")]
    assert found["events"][0]["text"] == bytes(invite).decode()
    assert [item["id"] for item in server.admin.items("traces")] == [placed.call_id]


@pytest.mark.parametrize("chain, in_dialog", [
    ("stay", ["stay"]), ("bridge", ["bridge"]), ("stay stay2", ["stay", "stay2"]), ("pass bridge", ["bridge"]),
    ("bridge pass", ["bridge"]), ("bridge stay", ["bridge", "stay"]), ("pass stay", ["tandem"])])
def test_every_arrow_of_a_ladder_begins_where_the_last_has_ended(server, phone, chain, in_dialog):
    handlers = {"stay": "proxy(req.uri, { record_route = true })", "pass": "proxy(req.uri, { record_route = false })",
                "bridge": "bridge(req.uri)"}
    for name in chain.split():
        server.deploy(name, 'require("tandem").on("INVITE", function(req) req:%s end)' % handlers[name.rstrip("2")])
    server.admin.put("router", chain_of(*chain.split(), method="INVITE")).expect(200)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    first, later = ([alice.sent_by, *apps, bob.sent_by] for apps in (chain.split(), in_dialog))

    invite = alice.invite(bob.contact)
    answered, placed = bob.accept(bob.expect_request("INVITE")), alice.confirm(invite)
    answered.expect_request("ACK")
    answered.hang_up(placed)
    expected = sorted(along(first, "INVITE") + along(first[::-1], "200 OK") + along(later, "ACK", "200 OK") +
                      along(later[::-1], "BYE"))
    wait_until(lambda: len(rungs(trace(server, placed.call_id), "sip", "hop")) >= len(expected), "the last response")
    assert sorted(rungs(trace(server, placed.call_id), "sip", "hop")) == expected

    invite, received = alice.invite(bob.contact), bob.expect_request("INVITE")
    bob.reply(received, 180)
    alice.expect_response(invite, 180)
    alice.cancel(invite)
    bob.reply(bob.expect_request("CANCEL"), 200)
    bob.reply(received, 487)
    alice.expect_response(invite, 487)
    found = trace(server, invite["Call-ID"])
    assert [rung for rung in rungs(found, "sip", "hop") if rung[1] == "CANCEL"] == along(first, "CANCEL")
    assert {frozenset((source, target)) for source, _, target in rungs(found, "sip")} == {
        frozenset(first[:2]), frozenset(first[-2:])}


def test_a_request_that_reaches_no_app_ends_at_the_server(server, phone):
    alice = phone(server, "alice")
    found = trace(server, refused(alice, f"sip:bob@{DOMAIN}")["Call-ID"])
    assert rungs(found, "sip")[:2] == [(alice.sent_by, "INVITE", "tandem"), ("tandem", "404 Not Found", alice.sent_by)]


def test_a_ladder_has_the_web_requests_of_its_application_session_and_no_others(server, phone):
    server.deploy("dial", DIAL)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    server.http.post("/dial/calls?room=1", {"first": alice.contact, "second": bob.contact}).expect(201)
    first = alice.accept(alice.expect_request("INVITE"))
    second = bob.accept(bob.expect_request("INVITE"))
    second.expect_request("ACK")
    for room in 1, 2:
        server.http.get(f"/dial/state?room={room}").expect(200)
    found = trace(server, first.call_id)
    assert (found["call_ids"], found["state"]) == ([first.call_id, second.call_id], "answered")
    assert rungs(found, "http") == [("HTTP", "POST /dial/calls", "dial"), ("HTTP", "GET /dial/state", "dial")]
    assert rungs(found, "hop") == [] and ("dial", "INVITE", bob.sent_by) in rungs(found, "sip")
    assert (found["events"][0]["kind"], found["events"][0]["status"]) == ("http", 201)


@pytest.mark.threaded
@pytest.mark.parametrize("model", ["reactors", "threads"])
def test_a_ladder_has_the_lines_of_its_sessions_web_handlers_and_no_others(start_server, phone):
    server = start_server("--workers", "1")  # so that the first sessions of both apps have the same number
    for name in "dial", "other":
        server.deploy(name, LOGGER)
    server.admin.put("router", chain_of("dial", method="MESSAGE")).expect(200)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    server.http.post("/dial/calls?room=1", {"first": alice.contact, "second": bob.contact}).expect(204)
    first, _ = (each.accept(each.expect_request("INVITE")) for each in (alice, bob))
    for path in "other/state?room=1", "dial/state?room=2", "dial/state?room=1":
        server.http.get(f"/{path}").expect(204)
    server.http.get("/dial/fault?room=1").expect(500)
    assert alice.transact("MESSAGE", bob.uri, {"X-Room": "1"}).status == 200

    found = trace(server, first.call_id)
    assert {(source, target) for source, _, target in rungs(found, "log")} == {("dial", "dial")}
    assert sorted((event["level"], event["label"].split(": ")[-1], event["call_id"])
                  for event in found["events"] if event["kind"] == "log") == [
        ("error", "broken", None), ("info", "dialling", None), ("warning", "dial 1", None)]
    assert found["events"][0]["label"] == "POST /dial/calls"


def test_a_ladder_says_why_a_call_failed_where_no_message_does(server, phone):
    server.deploy("bridge", BRIDGE)
    server.deploy("dial", DIAL)
    alice = phone(server, "alice")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = "127.0.0.1:%d" % deaf.getsockname()[1]
        for target, cause in [(f"sip:bob@{address};transport=tcp", f"INVITE: could not reach tcp:{address}"),
                              ("sip:bob@nowhere.invalid", "INVITE: DNS gave no address for the next hop")]:
            response = refused(alice, f"sip:bob@{DOMAIN}", X_Target=target)
            found = trace(server, response["Call-ID"])
            assert (found["state"], found["status"]) == ("failed", response.status)
            assert ("tandem", cause, "tandem") in rungs(found, "note")

    server.http.post("/dial/calls", {"first": "sip:carol@nowhere.invalid", "second": alice.contact}).expect(201)
    unsent, = wait_until(lambda: server.admin.items("traces?state=failed&app=dial"), "the app's own call to fail")
    assert (unsent["uri"], unsent["status"], unsent["messages"]) == ("sip:carol@nowhere.invalid", 503, 0)


def test_the_list_is_paged_searched_and_filtered(start_server, phone):
    server = start_server("--workers", "1")
    server.deploy("refuse", REFUSE)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    ids = [refused(caller, f"sip:{user}@{DOMAIN}", X_Status=status)["Call-ID"] for caller, user, status in
           [(alice, "+1-555-0100", "486"), (bob, "carol", "404"), (alice, "dave", "407")]]
    registration = alice.register(headers={"X-Status": "200"})["Call-ID"]

    def listed(query):
        return [item["id"] for item in CheckedAdmin(server.admin).items(f"traces?{query}")]

    assert listed("limit=1") == ids[::-1]
    assert server.admin.get("traces?limit=1&search=ALICE").json["total"] == 2
    assert listed("search=" + quote("1 (555) 0100")) == listed("search=" + ids[0][4:20]) == [ids[0]]
    assert listed("state=failed") == [ids[1], ids[0]] and listed("state=challenged") == [ids[2]]
    assert listed("method=REGISTER&state=completed") == [registration] and len(listed("method=*")) == 4
    assert listed("app=other") == listed("search=nobody") == []
    assert 'did you mean "failed"' in server.admin.get("traces?state=faild").expect(400).json["detail"]
    server.admin.get("traces?cursor=x").expect(400)
    server.admin.get(f"traces/{ids[0]}?format=xml").expect(400)
    server.admin.get("traces/nothing").expect(404)


@pytest.mark.threaded
def test_new_calls_replace_the_oldest_but_pings_replace_none(start_server, phone):
    server = start_server("--workers", "1", "--trace-memory", "1")
    server.deploy("refuse", REFUSE)
    alice = phone(server, "alice", "tcp")
    first = refused(alice, f"sip:bob@{DOMAIN}")["Call-ID"]
    for _ in range(40):
        alice.transact("OPTIONS", f"sip:bob@{DOMAIN}", body=b"x" * 30000)
    assert trace(server, first)["status"] == 486
    for _ in range(40):
        last = alice.transact("INVITE", f"sip:bob@{DOMAIN}", body=b"x" * 30000)["Call-ID"]
    server.admin.get(f"traces/{first}").expect(404)
    assert trace(server, last)["status"] == 486


def test_with_tracing_off_calls_are_still_counted(start_server, phone):
    server = start_server("--trace-memory", "0")
    call_id = refused(phone(server, "alice"), f"sip:bob@{DOMAIN}")["Call-ID"]
    assert server.admin.items("traces") == []
    assert "tracing is off" in server.admin.get(f"traces/{call_id}").expect(404).json["detail"]
    assert server.admin.metrics()['tandem_call_outcomes_total{app="",code="404"}'] == 1


def test_no_credential_leaves_by_the_api_or_in_a_pcap(pbx, phone):
    alice = phone(pbx, "alice", password="secret")
    invite = alice.invite(f"sip:bob:HIDDEN@{DOMAIN};sipappsessionid=HIDDEN", {"Cookie": "id=HIDDEN"},
                          SDP + b"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:HIDDEN|2^20\r\na=ice-pwd:HIDDEN\r\n")
    alice.final_response(invite)
    digest = re.search(r'response="(\w+)"', invite["Proxy-Authorization"])[1].encode()
    for path in "traces", f"traces/{invite['Call-ID']}", f"traces/{invite['Call-ID']}?format=pcap":
        body = pbx.admin.get(path).expect(200).body
        assert b"sip:bob:xxxxxx@" in body and b"HIDDEN" not in body and digest not in body
    assert pbx.admin.items("traces?search=HIDDEN") == []
    assert any('username="alice"' in event.get("text", "") for event in trace(pbx, invite["Call-ID"])["events"])


def test_tshark_reads_the_pcap_as_the_same_messages_on_every_transport(pbx, phone, tmp_path):
    capture, expected = b"", []
    for ipv6 in False, True:
        for transport in TRANSPORTS:
            alice, bob = (phone(pbx, user, transport, ipv6=ipv6, password="secret") for user in ("alice", "bob"))
            bob.register()
            placed, answered = connect(alice, bob)
            placed.hang_up(answered)
            bob.register(expires=0)
            found = trace(pbx, placed.call_id)
            assert [label for source, label, _ in rungs(found, "sip") if source != "pbx"] == [
                "INVITE", "ACK", "INVITE", "180 Ringing", "200 OK", "ACK", "BYE", "200 OK"]
            file = pbx.admin.request("GET", f"traces/{placed.call_id}",
                                     headers={"Accept": "application/vnd.tcpdump.pcap"}).expect(200).body
            capture += file[24:] if capture else file  # one header, since tshark is slow to start
            for event in trace(pbx, placed.call_id)["events"]:
                if event["kind"] == "sip":
                    assert event["transport"] == transport
                    ends = [found["parties"][event[end]] for end in ("source", "target")]
                    expected.append([event["text"], *(end["name"] if end["kind"] == "peer" else event["listener"]
                                                      for end in ends)])
    (tmp_path / "calls.pcap").write_bytes(capture)
    output = subprocess.run([program("tshark"), "-n", "-r", tmp_path / "calls.pcap", "-T", "json", "-x"],
                            capture_output=True, check=True, timeout=120).stdout
    assert b"_ws.malformed" not in output
    assert [bytes.fromhex(packet["_source"]["layers"]["sip_raw"][0]).decode() for packet in json.loads(output)] == [
        text for text, _, _ in expected]
    ends = subprocess.run([program("tshark"), "-n", "-r", tmp_path / "calls.pcap", "-Y", "sip.Call-ID", "-T", "fields",
                           *(f"-e{field}" for field in ("_ws.col.Source", "exported_pdu.src_port",
                                                        "_ws.col.Destination", "exported_pdu.dst_port"))],
                          capture_output=True, check=True, text=True, timeout=120).stdout
    assert [line.split("\t") for line in ends.splitlines()] == [
        [part.strip("[]") for end in entry[1:] for part in end.rsplit(":", 1)] for entry in expected]


def test_the_commands_list_calls_and_print_a_ladder(start_server, phone):
    server = start_server("--deploy", ROOT / "apps/pbx")
    server.add_user("alice", "secret")
    alice = phone(server, "alice", "tcp", password="secret")
    call_id = alice.transact("INVITE", f"sip:bob@{DOMAIN}")["Call-ID"]
    assert re.search(rf"{call_id} .*failed +480", server.command("traces", "bob").stdout)
    assert call_id not in server.command("traces", "carol").stdout
    ladder = server.command("trace", call_id).stdout
    assert re.search(rf"{alice.sent_by} +pbx\n.*\|-- INVITE \(tcp\) -+>\|", ladder)
    assert "|<- 480 INVITE (tcp) -" in ladder
    assert "there is no trace" in server.command("trace", "nothing").stderr
