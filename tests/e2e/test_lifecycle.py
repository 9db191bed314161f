"""Starting, draining and restarting a server."""
import base64
import os
import re
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import BINARY, ROOT, TIMEOUT, Message, connect, run_tandem, wait_until, zip_of
from samples import ANSWERER, SERVICE, app_files, chain_of, says, word_of, write_files


def wait_for_drain(server):
    wait_until(lambda: server.admin.get("/readyz").status == 503, "the drain to begin")


def test_apps_named_at_the_start_take_traffic_once_it_is_ready(start_server, phone, tmp_path):
    server = start_server("--deploy", write_files(tmp_path / "echo", app_files("echo", says("hello"))))
    assert server.output.endswith("tandem ready\n")
    assert word_of(phone(server, "alice")) == "hello"
    server.restart()
    assert [app["revision"] for app in server.admin.items("apps")] == [1]


@pytest.mark.threaded
def test_a_request_that_comes_before_its_app_is_told_to_try_again(start_server, phone, tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer, ThreadPoolExecutor() as pool:
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(TIMEOUT)
        address = "%s:%d" % peer.getsockname()
        source = says("hello") + f'''app.on_event("start", function()
            app.request("OPTIONS", {{ to = "sip:{address}", from = "sip:echo@example.test" }}):send():await() end)'''
        starting = pool.submit(start_server, "--deploy", write_files(tmp_path / "echo", app_files("echo", source)))
        data, server_address = peer.recvfrom(65535)
        peer.sendto(bytes(Message(f"MESSAGE {SERVICE} SIP/2.0").update({
            "Via": f"SIP/2.0/UDP {address};branch=z9hG4bKearly", "From": "<sip:alice@example.test>;tag=1",
            "To": f"<{SERVICE}>", "Call-ID": "early", "CSeq": "1 MESSAGE"})), server_address)
        while not (response := Message.parse(peer.recv(65535))).status:
            pass
        copied = {name: Message.parse(data).lines(name) for name in ("Via", "From", "To", "Call-ID", "CSeq")}
        peer.sendto(bytes(Message("SIP/2.0 200 OK").update(copied)), server_address)
        assert word_of(phone(starting.result(), "alice")) == "hello"
    assert response.status == 503 and "Retry-After" in response


def test_a_start_that_fails_says_why_and_leaves_nothing_behind(server, tmp_path):
    bad = write_files(tmp_path / "bad", app_files("bad", "\n("))
    busy = {kind: "%s:%d" % server.address(kind) for kind in ("udp", "http", "admin")}
    (tmp_path / "file").touch()
    for arguments, cause in [(["--data", server.data], "another server is using"),
                             (["--data", tmp_path / "file/data"], "Not a directory"),
                             (["--listen", "udp:" + busy["udp"]], "in use"),
                             (["--http", busy["http"]], f"--http: cannot listen on {busy['http']}"),
                             (["--admin", busy["admin"]], f"--admin: cannot listen on {busy['admin']}"),
                             (["--cert", tmp_path / "file"], "--key"),
                             (["--cert", tmp_path / "absent", "--key", tmp_path / "absent"], "absent"),
                             (["--identity-certificates", tmp_path / "absent"], "absent"),
                             (["--deploy", tmp_path / "absent"], "absent"),
                             (["--deploy", bad], "main.lua:2: ")]:
        result = run_tandem("serve", *arguments, env={**server.env, "TANDEM_DATA": str(tmp_path / "other")})
        assert (result.returncode, result.stdout) == (1, "") and cause in result.stderr, result.stderr
    assert server.command("status").returncode == 0


@pytest.mark.threaded
@pytest.mark.parametrize("by", ["signal", "api"])
@pytest.mark.every_model
def test_a_drain_refuses_new_calls_and_ends_with_the_last_one(start_server, phone, by):
    server = start_server("--drain-timeout", "600")
    server.deploy("answerer", ANSWERER)
    alice = phone(server, "alice", "tcp")
    call = alice.confirm(alice.invite(SERVICE))
    if by == "signal":
        server.signal(signal.SIGTERM)
    else:
        assert server.admin.post("drain").expect(202).json == {"state": "draining", "calls": 1}
    wait_for_drain(server)
    server.admin.get("/healthz").expect(200)
    assert "Retry-After" in alice.expect_response(alice.invite(SERVICE), 503)
    assert server.admin.get("status").json["state"] == "draining"
    call.hang_up()
    server.wait()


def test_a_drain_of_an_idle_server_is_answered_before_it_exits(server):
    server.admin.post("drain").expect(202)
    server.wait()


@pytest.mark.parametrize("seconds, signals", [("1", 1), ("600", 2)])
def test_the_timeout_or_a_second_signal_ends_a_drain(start_server, phone, seconds, signals):
    server = start_server("--drain-timeout", seconds)
    server.deploy("answerer", ANSWERER)
    alice = phone(server, "alice")
    alice.confirm(alice.invite(SERVICE))
    for _ in range(signals):
        server.signal(signal.SIGINT)
        server.wait_for_log("draining")
    server.wait()
    assert "stopping with calls in progress: 1" in server.log


@pytest.mark.threaded
@pytest.mark.every_model
def test_a_server_stops_cleanly_in_the_middle_of_a_deploy(server, phone):
    alice = phone(server, "alice")
    source = says("new") + f"""
        app.on_event("start", function() app.request("OPTIONS", {{ to = "{alice.contact}" }}):send():await() end)"""
    with socket.create_connection(server.address("admin")) as connection:
        connection.sendall(f"PUT /api/v1/apps/echo HTTP/1.1\r\nHost: a\r\nContent-Type: text/x-lua\r\n"
                           f"Authorization: Bearer {server.admin.token}\r\n"
                           f"Content-Length: {len(source)}\r\n\r\n{source}".encode())
        options = alice.expect_request("OPTIONS")
        server.signal(signal.SIGTERM)
        wait_until(lambda: server.admin.get("status").status == 503, "the server to begin stopping")
        alice.reply(options, 200)
        server.wait()
        assert connection.recv(100).startswith(b"HTTP/1.1 201")


@pytest.mark.threaded
def test_sighup_reloads_the_certificate_and_keeps_it_if_the_new_one_is_bad(server, phone):
    def certificate():
        return phone(server, "alice", "tls").wire.socket.getpeercert(binary_form=True)

    first = certificate()
    (server.data / "certificate.pem").write_text("not a certificate")
    server.signal(signal.SIGHUP)
    server.wait_for_log("kept the old certificate")
    assert certificate() == first
    subprocess.run(["openssl", "req", "-x509", "-subj", "/CN=renewed", "-key", server.data / "key.pem",
                    "-out", server.data / "certificate.pem"], check=True)
    server.signal(signal.SIGHUP)
    server.wait_for_log("reloaded the certificate")
    assert b"renewed" in certificate()


@pytest.mark.smoke
@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_apps_users_router_and_registrations_outlive_the_process(server, phone, ending):
    server.deploy("pbx", ROOT / "apps/pbx")
    server.deploy("echo", says("one"))
    server.deploy("echo", says("two"))
    server.add_user("alice", "secret", ["agent"])
    server.add_user("bob", "secret")
    router = chain_of("echo")
    router["chains"].append({"applications": [{"name": "pbx"}]})
    server.admin.put("router", router).expect(200)
    alice, bob = phone(server, "alice", password="secret"), phone(server, "bob", password="secret")
    bob.register()

    def state():
        return ([server.admin.get(path).json for path in ("users", "router", "registrations")],
                [(app["name"], app["revision"], app["digest"], app["state"]) for app in server.admin.items("apps")])

    before = state()
    getattr(server, ending)()
    server.start()
    assert state() == before
    placed, answered = connect(alice, bob)
    placed.hang_up(answered)
    assert word_of(alice) == "two"
    server.admin.post("apps/echo/rollback").expect(200)
    assert word_of(alice) == "one"


def test_a_store_that_cannot_grow_refuses_the_change_and_the_server_goes_on(start_server, phone):
    server = start_server(program=["prlimit", "--fsize=1000000", BINARY, "serve"])
    server.deploy("echo", says("old"))
    server.admin.put("apps/echo", zip_of({**app_files("echo", says("new")), "noise": os.urandom(2000000)})).expect(503)
    assert word_of(phone(server, "alice")) == "old"
    assert server.deploy("echo", says("new"))["revision"] == 2


def test_the_memory_store_keeps_nothing(start_server):
    server = start_server("--store", "memory")
    server.deploy("echo", says("one"))
    server.add_user("alice", "secret")
    server.restart()
    assert server.admin.items("apps") == server.admin.items("users") == []


def test_there_is_a_worker_for_each_cpu_that_it_may_use(start_server):
    cpu = str(min(os.sched_getaffinity(0)))
    server = start_server(env={"TANDEM_WORKERS": None}, program=["taskset", "-c", cpu, BINARY, "serve"])
    assert server.admin.get("status").json["workers"] == 1


@pytest.mark.release
def test_the_optimised_server_runs_on_mimalloc(start_server):
    assert "mimalloc: " in start_server(env={"MIMALLOC_VERBOSE": "1"}).log


@pytest.mark.release
def test_scripts_run_ends_with_two_users_who_can_call_each_other(start_server, phone):
    server = start_server(env={"TANDEM_DOMAIN": None}, program=[ROOT / "scripts/run"])

    def printed_passwords():
        wait_until(lambda: "Ctrl-C" in server.output, "the instructions")
        return dict(re.findall(r"(\w+)@localhost +password (\w{16})", server.output))

    passwords = printed_passwords()
    assert sorted(passwords) == ["alice", "bob"] and passwords["alice"] != passwords["bob"]
    server.restart()
    assert printed_passwords() == passwords
    assert "sip:%s:%d;transport=udp" % server.address("udp") in server.output
    assert "The web phone is at http://%s:%d/webphone/" % server.address("http") in server.output
    assert "scripts/run --rtpengine" in server.output
    login = {"Authorization": "Basic " + base64.b64encode(f"alice:{passwords['alice']}".encode()).decode()}
    server.http.request("GET", "/webphone/dist/main.js", headers=login).expect(200)
    alice, bob = (phone(server, user, password=passwords[user], domain="localhost") for user in ("alice", "bob"))
    bob.register()
    placed, answered = connect(alice, bob)
    placed.hang_up(answered)


def test_a_drain_tells_systemd_how_long_it_may_take(start_server, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        supervisor.bind(f"\0{tmp_path}"[:100])
        supervisor.settimeout(TIMEOUT)
        start_server("--drain-timeout", "600", env={"NOTIFY_SOCKET": f"@{tmp_path}"[:100]}).stop()
        assert [supervisor.recv(100) for _ in range(2)] == [b"READY=1", b"EXTEND_TIMEOUT_USEC=690000000"]
