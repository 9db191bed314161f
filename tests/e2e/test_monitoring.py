"""HEP, metrics, the log and call records."""
import json
import os
import resource
import signal
import socket
import struct
import subprocess
import time
from datetime import datetime

import pytest

from harness import DOMAIN, ROOT, wait_until
from harness.phone import connect
from harness.programs import program
from harness.server import run_tandem
from harness.sipp import is_bound
from harness.waiting import TIMEOUT
from openapi import CheckedAdmin
from samples import app_files

SWITCH = """
local app = require "tandem"
app.on("INVITE", function(req)
  local target = req:header("X-Target")
  if req.uri.user == "bridge" then return req:bridge(target) end
  req:proxy(target, { record_route = req.uri.user == "proxy" })
end)
app.http("POST", "/calls", function(req) app.connect(req.json.first, req.json.second) end)
"""
FRONT = 'require("tandem").on("INVITE", function(req) req:proxy(req.uri, { record_route = %s }) end)'
BRIDGE = 'require("tandem").on("INVITE", function(req) if req:authenticate() then req:bridge(req.uri) end end)'
TALKER = """
local app = require "tandem"
app.on("MESSAGE", function(req)
  app.log.warn(req.body)
  app.log.info("done")
  req:reply(200)
end)
"""


@pytest.fixture
def start_pbx(start_server, phone):
    """start_pbx(*flags) gives a server with apps/pbx, alice, and bob, who has registered."""
    def start(*arguments, **options):
        server = start_server("--deploy", ROOT / "apps/pbx", *arguments)
        for user in "alice", "bob":
            server.add_user(user, "secret")
        alice, bob = (phone(server, user, password="secret", **options) for user in ("alice", "bob"))
        bob.register()
        return server, alice, bob
    return start


@pytest.fixture
def collector():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listening:
        listening.bind(("127.0.0.1", 0))
        listening.settimeout(TIMEOUT)
        yield listening


def hep_chunks(packet):
    assert packet[:4] == b"HEP3" and struct.unpack(">H", packet[4:6])[0] == len(packet)
    chunks, rest = {}, packet[6:]
    while rest:
        _, kind, length = struct.unpack(">HHH", rest[:6])
        chunks[kind], rest = rest[6:length], rest[length:]
    return chunks


@pytest.mark.isolated
def test_sngrep_sees_the_call_by_hep(start_pbx, tmp_path):
    saved = tmp_path / "seen.pcap"
    (tmp_path / "sngreprc").write_text("set eep.listen.pass letmein\n")
    with open(tmp_path / "output", "wb") as output:
        sngrep = subprocess.Popen([program("sngrep"), "-F", "-f", tmp_path / "sngreprc", "-N", "-c",
                                   "-L", "udp:127.0.0.1:9060", "-O", saved],
                                  stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        wait_until(lambda: is_bound("udp", 9060) or sngrep.poll() is not None, "sngrep to listen")
        assert sngrep.poll() is None, (tmp_path / "output").read_text()
        # On TLS, so that sngrep can know of the call only by HEP.
        server, alice, bob = start_pbx("--hep", "127.0.0.1:9060", "--hep-password", "letmein", transport="tls")
        server.deploy("a-bridge", BRIDGE)  # whose second leg has a correlation ID
        placed, answered = connect(alice, bob)
        placed.hang_up(answered)
        wait_until(lambda: saved.exists() and saved.read_bytes().count(b" BYE\r\n") == 4, "sngrep to have the call")
        events = server.admin.get(f"traces/{placed.call_id}").json["events"]
        assert all(event["text"].encode() in saved.read_bytes() for event in events if event["kind"] == "sip")
        assert b"HEP3" not in saved.read_bytes() and placed.call_id != answered.call_id
    finally:
        sngrep.kill()
        sngrep.wait()


@pytest.mark.threaded
def test_hep_has_the_addresses_the_agent_and_the_masked_text(start_pbx, collector):
    server, alice, bob = start_pbx("--hep", "127.0.0.1:%d" % collector.getsockname()[1], "--hep-id", "4000000000",
                                   "--hep-password", "letmein", transport="tcp", ipv6=True)
    first, challenge, second, _ = (hep_chunks(collector.recv(65536)) for _ in range(4))
    loopback = socket.inet_pton(socket.AF_INET6, "::1")
    ports = [struct.pack(">H", port) for port in (bob.wire.socket.getsockname()[1], server.address("tcp", True)[1])]
    assert [first[kind] for kind in (1, 2, 5, 6, 7, 8, 11, 12, 14)] == [
        b"\x0a", b"\x06", loopback, loopback, *ports, b"\x01", struct.pack(">I", 4000000000), b"letmein"]
    assert [challenge[8], challenge[7]] == ports and challenge[15].startswith(b"SIP/2.0 401")
    assert b'username="bob"' in second[15] and b'response="xxxxxxxx' in second[15]


def test_hep_gives_a_bridges_second_leg_the_call_id_of_the_first(start_server, phone, collector):
    server = start_server("--hep", "127.0.0.1:%d" % collector.getsockname()[1])
    server.deploy("switch", SWITCH)
    alice, bob = phone(server, "alice", "tcp"), phone(server, "bob")
    invite = alice.invite(f"sip:bridge@{DOMAIN}", {"X-Target": bob.contact})
    answered, placed = bob.accept(bob.expect_request("INVITE")), alice.confirm(invite)
    answered.expect_request("ACK")
    placed.hang_up(answered)
    seen = []
    while sum(b" BYE\r\n" in chunks[15] for chunks in seen) < 4:
        seen.append(hep_chunks(collector.recv(65536)))
    assert {(answered.call_id.encode() in chunks[15], chunks.get(17)) for chunks in seen} == {
        (False, None), (True, placed.call_id.encode())}


def test_a_collector_that_stops_reading_or_goes_away_delays_no_call(start_pbx, collector):
    collector.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    server, alice, bob = start_pbx("--hep", "127.0.0.1:%d" % collector.getsockname()[1])

    def call():
        placed, answered = connect(alice, bob)
        placed.hang_up(answered)

    for _ in range(20):
        call()
    wait_until(lambda: server.admin.metrics()["tandem_hep_sent_messages_total"] >= 20 * 15, "all to be sent")
    assert server.admin.metrics()["tandem_hep_dropped_messages_total"] == 0
    collector.connect(collector.getsockname())  # it keeps its port, and the kernel refuses what others send there
    call()
    wait_until(lambda: server.admin.metrics()["tandem_hep_dropped_messages_total"], "the refusals to be counted")
    server.wait_for_log("HEP collector are being dropped: nothing listens")
    call()
    assert server.log.count("HEP collector") == 1


@pytest.mark.parametrize("flags, cause", [
    (["--hep", "127.0.0.1:9", "--trace-memory", "0"], "--trace-memory cannot be 0"),
    (["--hep", "127.0.0.1:0"], "needs the collector's port"),
    (["--call-records", "missing/calls.jsonl"], "for call records: No such file"),
])
def test_a_setting_that_cannot_work_is_refused(server, tmp_path, flags, cause):
    server.stop()
    result = run_tandem("serve", *flags, env=server.env, cwd=tmp_path)
    assert result.returncode == 1 and cause in result.stderr


def test_promtool_passes_the_metrics_and_they_count_what_happened(start_pbx, collector, tmp_path):
    server, alice, bob = start_pbx("--hep", "127.0.0.1:%d" % collector.getsockname()[1],
                                   "--call-records", tmp_path / "calls.jsonl", transport="tcp")
    placed, answered = connect(alice, bob)
    placed.hang_up(answered)
    connect(alice, bob)
    assert alice.transact("INVITE", f"sip:nobody@{DOMAIN}").status == 480
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=server.admin.get("/metrics").body,
                             capture_output=True, timeout=120)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, b"")
    metrics = server.admin.metrics()
    expected = {
        'call_outcomes_total{app="pbx",code="200"}': 2, 'call_outcomes_total{app="pbx",code="480"}': 1,
        'call_setup_seconds_count{app="pbx"}': 3, 'call_setup_seconds_bucket{app="pbx",le="32"}': 3,
        'call_duration_seconds_count{app="pbx"}': 1, 'app_sessions_in_calls{app="pbx"}': 1,
        'sip_requests_total{direction="received",method="INVITE"}': 6,
        'sip_requests_total{direction="sent",method="INVITE"}': 2,
        'sip_responses_total{direction="sent",code="407"}': 3,
        'sip_responses_total{direction="received",code="180"}': 2,
        'transport_connections{transport="tcp"}': 2, "calls": 1, "registrations": 1}
    assert {name: metrics[f"tandem_{name}"] for name in expected} == expected
    assert 'tandem_call_outcomes_total{app="pbx",code="407"}' not in metrics
    assert metrics["process_resident_memory_bytes"] > 1 << 20


@pytest.mark.threaded
def test_a_callers_text_stays_text_in_the_json_log_and_its_route(start_server, phone):
    server = start_server("--log-format", "json")
    server.deploy("talker", TALKER)
    call_id = 'a"b\\c<i>@host'
    phone(server, "alice").transact("MESSAGE", f"sip:bob@{DOMAIN}", {"Call-ID": call_id},
                                    b'"}\n{"level":"error" \x1b[2J \xff \xc3\xa9\xe2\x80\xa8')
    server.wait_for_log('"done"')
    expected = {"level": "warning", "app": "talker", "call_id": call_id,
                "text": '"}\\n{"level":"error" \\x1b[2J \ufffd é\u2028'}
    written, = [line for line in map(json.loads, server.log.splitlines()) if line["level"] != "info"]
    listed, = CheckedAdmin(server.admin).items("logs?app=talker&level=warning")
    assert written == expected | {"time": written["time"]} and listed == expected | {"time": listed["time"]}
    assert [line["text"] for line in server.admin.items("logs?app=talker&limit=1")] == [
        "done", expected["text"], "revision 1 is active"]
    assert [line["text"] for line in server.admin.items("logs?search=DONE")] == ["done"]
    assert server.admin.items("logs?app=other") == []
    server.admin.get("logs?level=loud").expect(400)


def read_records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.threaded
@pytest.mark.parametrize("front_stays", [None, "true", "false"])
def test_every_call_makes_one_record(start_server, phone, tmp_path, front_stays):
    path = tmp_path / "calls.jsonl"
    server = start_server("--call-records", path)
    alice, bob = phone(server, "alice", "tcp"), phone(server, "bob")
    expected = {alice.transact("INVITE", f"sip:nobody:HIDDEN@{DOMAIN}")["Call-ID"]: (404, None)}
    server.deploy("switch", SWITCH)
    app = server.deploy("front", FRONT % front_stays)["name"] if front_stays else "switch"

    def ring(user):
        return alice.invite(f"sip:{user}@{DOMAIN}", {"X-Target": bob.contact}), bob.expect_request("INVITE")

    def answer(user):
        invite, received = ring(user)
        answered, placed = bob.accept(received), alice.confirm(invite)
        answered.expect_request("ACK")
        expected[placed.call_id] = (200, app if front_stays == "true" else "switch")
        return placed, answered

    for user in "proxy", "bridge":
        placed, answered = answer(user)
        placed.hang_up(answered)
        placed, answered = answer(user)
        answered.hang_up(placed)
        invite, received = ring(user)
        bob.reply(received, 603)
        expected[alice.expect_response(invite, 603)["Call-ID"]] = (603, app)
        invite, received = ring(user)
        bob.reply(received, 180)
        alice.expect_response(invite, 180)
        alice.cancel(invite)
        bob.reply(bob.expect_request("CANCEL"), 200)
        bob.reply(received, 487)
        expected[alice.expect_response(invite, 487)["Call-ID"]] = (487, app)
        bob.expect_request("ACK"), bob.expect_request("ACK")
    server.http.post("/switch/calls", {"first": bob.contact, "second": bob.contact}).expect(204)
    first, second = bob.accept(bob.expect_request("INVITE")), bob.accept(bob.expect_request("INVITE"))
    first.expect_request("ACK"), second.expect_request("ACK")
    second.hang_up(first)
    expected[first.call_id] = (200, "switch")
    wait_until(lambda: not server.admin.items("calls"), "the calls to end")
    unfinished, _ = answer("bridge")
    server.stop()

    records = read_records(path)
    assert records[0]["to"] == f"sip:nobody:xxxxxx@{DOMAIN}"
    written = [(record["call_id"], (record["status"], record["app"])) for record in records]
    assert sorted(written) == sorted(expected.items())
    for record in records:
        assert record["interrupted"] == (record["call_id"] == unfinished.call_id)
        assert (record["answered"] is None) == (record["status"] != 200)
        times = [datetime.fromisoformat(record[key] or record["ended"]) for key in ("answered", "ended")]
        assert record["duration"] == (times[1] - times[0]).total_seconds()
        assert abs(times[1].timestamp() - time.time()) < 600
        assert record["started"] <= (record["answered"] or record["started"]) <= record["ended"]
        if record["call_id"] != first.call_id:
            assert (record["from"], record["source"], record["transport"]) == (alice.uri, alice.sent_by, "tcp")


@pytest.mark.isolated  # so that nobody takes its port between two runs
@pytest.mark.parametrize("user", ["proxy", "bridge"])
@pytest.mark.parametrize("crashes", [False, True])
def test_a_restored_call_has_its_whole_time_in_its_record(start_server, phone, tmp_path, user, crashes):
    path = tmp_path / "calls.jsonl"
    server = start_server("--call-records", path)
    server.env["TANDEM_LISTEN"] = "udp:%s:%d" % server.address("udp")
    server.deploy("switch", app_files("switch", SWITCH, durable=True))
    alice, bob = phone(server, "alice"), phone(server, "bob")
    invite = alice.invite(f"sip:{user}@{DOMAIN}", {"X-Target": bob.contact})
    answered, placed = bob.accept(bob.expect_request("INVITE")), alice.confirm(invite)
    answered.expect_request("ACK")
    up = time.time()
    server.kill() if crashes else server.stop()
    server.start()
    placed.hang_up(answered)
    wait_until(lambda: not server.admin.items("calls"), "the call to end")
    server.stop()

    records = read_records(path)
    assert [record["interrupted"] for record in records] == ([False] if crashes else [True, False])
    for record in records:
        assert [record[key] for key in ("call_id", "from", "source", "app", "status")] == [
            placed.call_id, alice.uri, alice.sent_by, "switch", 200]
        started, accepted, ended = (datetime.fromisoformat(record[key]) for key in ("started", "answered", "ended"))
        assert up - 600 < started.timestamp() <= accepted.timestamp() <= up
        assert record["duration"] == (ended - accepted).total_seconds()


def test_a_call_that_was_not_record_routed_has_no_end_in_its_record(start_server, phone, tmp_path):
    path = tmp_path / "calls.jsonl"
    server = start_server("--call-records", path)
    server.deploy("switch", SWITCH)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    invite = alice.invite(f"sip:once@{DOMAIN}", {"X-Target": bob.contact})
    bob.accept(bob.expect_request("INVITE"))
    alice.expect_response(invite, 200)
    server.stop()
    record, = read_records(path)
    assert (record["status"], record["ended"], record["duration"], record["interrupted"]) == (200, None, None, False)


@pytest.mark.threaded
def test_records_go_to_a_new_file_after_sighup(start_server, phone, tmp_path):
    path, moved = tmp_path / "calls.jsonl", tmp_path / "calls.1"
    server = start_server("--call-records", path)
    alice = phone(server, "alice")
    before = alice.transact("INVITE", f"sip:bob@{DOMAIN}")["Call-ID"]
    wait_until(path.read_text, "the first record")
    path.rename(moved)
    server.signal(signal.SIGHUP)
    wait_until(path.exists, "a new file")
    after = alice.transact("INVITE", f"sip:bob@{DOMAIN}")["Call-ID"]
    server.stop()
    assert [[record["call_id"] for record in read_records(file)] for file in (moved, path)] == [[before], [after]]


def test_on_a_full_disk_records_wait_up_to_a_limit_and_calls_go_on(start_server, phone, tmp_path):
    path = tmp_path / "calls.jsonl"
    path.write_text(json.dumps({"call_id": "x" * (1 << 20)}) + "\n")  # larger than the log will be
    size = os.path.getsize(path)
    server = start_server("--call-records", path, "--store", "memory")
    _, most = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size + 50, most))
    alice = phone(server, "alice", "tcp")
    calls = [alice.transact("INVITE", f"sip:bob@{DOMAIN}")["Call-ID"]]
    server.wait_for_log(f"cannot write call records to {path}: File too large")
    wait_until(lambda: os.path.getsize(path) == size, "half a line to be taken back")
    for _ in range(80):
        calls.append(alice.transact("INVITE", f"sip:bob@{DOMAIN}", {"From": f"<sip:{'a' * 60000}@x>;tag=1"})["Call-ID"])
    dropped = int(server.admin.metrics()["tandem_call_records_dropped_total"])
    assert 0 < dropped < 20
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (most, most))
    server.wait_for_log("call records are being written again")
    server.wait_for_log(f"{dropped} call records are lost, because their queue was full")
    server.stop()
    assert [record["call_id"] for record in read_records(path)[1:]] == calls[:-dropped]
    assert server.log.count("cannot write call records") == 1
