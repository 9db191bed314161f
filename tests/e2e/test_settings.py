"""Settings as flags, variables and keys of the config file."""
import json
import re

import pytest

from harness import BINARY, ROOT, read_folder, run_tandem, zip_of
from samples import ANSWERER, SERVICE, app_files, says, write_files


def refusal(*arguments, env=None):
    """What `serve` says of wrong settings. Its data folder cannot be made, so it could never go on to listen."""
    result = run_tandem("serve", "--data", "/dev/null/data", *arguments, env=env)
    assert result.returncode == 2, result.stderr
    return result.stderr


def test_a_flag_beats_a_variable_and_a_variable_beats_the_file(start_server, tmp_path):
    config = tmp_path / "tandem.json"
    config.write_text(json.dumps({"store": "memory", "workers": 4, "domain": ["file.test"]}))
    server = start_server("--domain", "one.test", "--domain=two.test",
                          env={"TANDEM_CONFIG": str(config), "TANDEM_WORKERS": "3", "TANDEM_DOMAIN": "a.test,b.test"})
    status = server.admin.get("status").json
    assert (status["store"], status["workers"], status["domains"]) == ("memory", 3, ["one.test", "two.test"])


def test_paths_in_the_file_are_relative_to_it(start_server, tmp_path):
    write_files(tmp_path / "etc/echo", app_files("echo", says("a")))
    config = tmp_path / "etc/tandem.json"
    config.write_text(json.dumps({"data": "var/lib", "deploy": "echo", "advertise": None}))
    start_server("--config", config, env={"TANDEM_DATA": None})
    assert (tmp_path / "etc/var/lib/admin-token").exists()
    assert "echo" in run_tandem("apps", "--config", config).stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_the_file_is_read_as_people_save_it(tmp_path, encoding):
    config = tmp_path / "tandem.json"
    config.write_bytes('{\r\n\t"data": "données",\r\n\t"admin": "127.0.0.1:0"\r\n}\r\n'.encode(encoding))
    assert f"on the data folder {tmp_path}/données" in run_tandem("apps", "--config", config).stderr


def test_a_wrong_file_is_told_with_line_and_cause(tmp_path):
    config = tmp_path / "tandem.json"
    for text, line, cause in [('{\n"wrokers": 2}', 2, 'did you mean "workers"'),
                              ('{\n"drain_timeout": 2}', 2, 'did you mean "drain-timeout"'),
                              ('{\n\n"workers": 2.5}', 3, "whole number"),
                              ('{"workers": true}', 1, "must be a number"),
                              ('{"admin": 8081}', 1, "must be a string"),
                              ('{"store": ["memory"]}', 1, "not a list"),
                              ('{"listen": ["udp:127.0.0.1:0",\n"tpc:127.0.0.1:0"]}', 2, "unknown transport"),
                              ('{"listen": []}', 1, "empty"),
                              ('{"workers": 1,\n"workers": 2}', 2, "duplicate"),
                              ('{\n// two\n"workers": 2}', 2, "no comments"),
                              ("[]", 1, "an object")]:
        config.write_text(text)
        message = refusal("--config", config)
        assert message.startswith(f"{config}:{line}: ") and cause in message, message
    assert "absent.json" in refusal("--config", tmp_path / "absent.json")


def test_wrong_flags_and_variables_are_named():
    for arguments, cause in [("--lisen udp:127.0.0.1:0", 'did you mean "--listen"'), ("--workers", "needs a value"),
                             ("--domain --workers 1", "needs a value"), ("--workers 0", "from 1 to 64"),
                             ("--store sqlight", 'did you mean "sqlite"'), ("--log-level warn", '"warning"'),
                             ("--store redis://127.0.0.1:port", "HOST:PORT"), ("--node-address 10.0.0.1", "tcp or udp"),
                             ("--https 8443", "a port"), ("--admin 8081", "a port"),
                             ("--http ::1:80", "a port"), ("--trusted-peer 10.0.0.0/33", "range"),
                             ("--domain sip:a.test", "host name"), ("--dns dns.test", "IP address"),
                             ("--allow-native=maybe", "neither true nor false"), ("--domain=", "empty"),
                             ("--domain a.test " * 65, "more than 64"), ("--force", "no option --force")]:
        assert cause in refusal(*arguments.split())
    assert 'did you mean "TANDEM_WORKERS"' in refusal(env={"TANDEM_WORKER": "2"})
    assert "TANDEM_WORKERS: " in refusal(env={"TANDEM_WORKERS": "many"})


def test_variables_that_kubernetes_adds_and_empty_ones_are_passed_over(start_server):
    server = start_server(env={"TANDEM_PORT": "udp://x", "TANDEM_SERVICE_HOST": "x", "TANDEM_STORE": ""})
    assert server.admin.get("status").json["store"] == "sqlite"


def test_listeners_replace_the_defaults_and_each_can_be_advertised(start_server):
    server = start_server("--listen", "udp:127.0.0.1:0", "--listen", "tcp:127.0.0.1:0=edge.test:5080",
                          "--advertise", "sip.test")
    advertised = [listener["advertised"] for listener in server.admin.get("status").json["listeners"]]
    assert advertised == [f"sip.test:{server.address('udp')[1]}", "edge.test:5080"]
    assert not (server.data / "certificate.pem").exists()


def test_serve_tells_its_addresses_as_json(start_server):
    server = start_server("--json", "--listen", "tcp:127.0.0.1:0")
    announcement, ready = server.output.splitlines()
    listening = {entry["kind"]: entry["address"] for entry in json.loads(announcement)["listening"]}
    assert (list(listening), ready) == (["tcp", "http", "admin"], "tandem ready")
    status = json.loads(server.command("status", "--json", "--admin", listening["admin"]).stdout)
    assert [listener["address"] for listener in status["listeners"]] == [listening["tcp"]]


def test_digest_algorithms_can_be_chosen(start_server, phone):
    server = start_server("--digest-algorithm", "sha-256", "--deploy", ROOT / "apps/pbx")
    challenges = phone(server, "alice").register(status=401).lines("WWW-Authenticate")
    assert [re.search(r"algorithm=([\w-]+)", challenge)[1] for challenge in challenges] == ["SHA-256"]


def test_calls_are_hung_up_at_the_length_limit(start_server, phone):
    server = start_server("--call-length-limit", "1")
    server.deploy("answerer", ANSWERER)
    alice = phone(server, "alice")
    alice.confirm(alice.invite(SERVICE)).expect_request("BYE")


def test_only_a_trusted_peer_may_assert_an_identity(start_server, phone):
    server = start_server("--trusted-peer", "127.0.0.0/8")
    server.deploy("echo", says('" .. tostring(req:header("P-Asserted-Identity")) .. "'))
    asserted = {"P-Asserted-Identity": "<sip:boss@example.test>"}
    assert [phone(server, "alice", ipv6=ipv6).transact("MESSAGE", SERVICE, asserted)["X-Word"]
            for ipv6 in (False, True)] == ["<sip:boss@example.test>", "nil"]


def test_native_uploads_are_off_until_they_are_allowed(start_server):
    archive = zip_of(read_folder(BINARY.parent / "apps/redirect"))
    assert "allow-native" in start_server().admin.put("apps/redirect", archive).expect(403).json["detail"]
    assert start_server("--allow-native").admin.put("apps/redirect", archive).expect(201).json["runtime"] == "native"


def test_the_log_level_drops_lesser_lines(start_server):
    for level, is_logged in ("info", True), ("warning", False):
        server = start_server("--log-level", level)
        server.stop()
        assert ("draining" in server.log) == is_logged


def test_the_manual_lists_every_setting():
    manual = (ROOT / "docs/configuration.md").read_text().split("## Settings")[1].split("\n## ")[0]
    flags = set(re.findall(r"^  --([\w-]+)", run_tandem("serve", "--help").stdout, re.MULTILINE)) - {"json"}
    assert flags == set(re.findall(r"^\| `([\w-]+)` \| ", manual, re.MULTILINE))
