"""The client commands, and `check`."""
import json

import pytest

from harness import run_tandem, zip_of
from samples import ANSWERER, PROXY, SERVICE, app_files, chain_of, says, word_of, write_files


def output(server, *arguments, stdin=""):
    result = server.command(*arguments, stdin=stdin)
    assert result.returncode == 0, result.stderr
    return result.stdout


def failure(server, *arguments, stdin=""):
    result = server.command(*arguments, stdin=stdin)
    assert result.returncode == 1, result.stderr
    return result.stderr


def test_help_version_and_wrong_usage():
    assert run_tandem("--version").stdout.startswith("tandem 0.")
    assert "router explain FILE" in run_tandem("--help").stdout
    assert "--role NAME" in run_tandem("user", "add", "-h").stdout
    assert run_tandem().returncode == 2
    for arguments, cause in [("deplyo x", '"deploy"'), ("user ad x", '"user add"'), ("user", '"user add"'),
                             ("deploy", "tandem deploy PATH"), ("apps pbx", '"pbx"'), ("undeploy a b", '"b"'),
                             ("apps --jsno", '"--json"'), ("apps --workers 2", "no option --workers")]:
        result = run_tandem(*arguments.split())
        assert result.returncode == 2 and cause in result.stderr, result.stderr


@pytest.mark.smoke
def test_deploy_apps_rollback_and_undeploy(server, phone, tmp_path):
    alice = phone(server, "alice")
    assert "No apps" in output(server, "apps")
    folder = write_files(tmp_path / "source", app_files("echo", says("folder"), version="1.0"))
    (tmp_path / "any.zip").write_bytes(zip_of(app_files("echo", says("zip"))))
    (tmp_path / "echo.lua").write_text(says("lua"))
    for revision, (path, word) in enumerate([(folder, "folder"), ("any.zip", "zip"), ("echo.lua", "lua")], 1):
        assert output(server, "deploy", tmp_path / path) == f"echo: revision {revision} is active\n"
        assert word_of(alice) == word
    assert "Nothing was changed" in output(server, "deploy", "--dry-run", folder)
    assert output(server, "rollback", "echo") == "echo: revision 2 is active\n"
    assert json.loads(output(server, "rollback", "echo", "--revision", "1", "--json"))["version"] == "1.0"
    assert [line.split()[:4] for line in output(server, "apps").splitlines()] == [
        ["NAME", "STATE", "REVISION", "VERSION"], ["echo", "active", "1", "1.0"]]
    assert 'did you mean "echo"' in failure(server, "undeploy", "ecko")
    output(server, "undeploy", "echo", "--force")
    output(server, "deploy", tmp_path / "echo.lua", "--name", "other")
    assert [app["name"] for app in json.loads(output(server, "apps", "--json"))["items"]] == ["other"]


def test_check_and_deploy_tell_file_line_and_cause(server, tmp_path):
    good = write_files(tmp_path / "good", app_files("good", says("a")))
    assert "name: good\n" in run_tandem("check", good).stdout
    assert json.loads(run_tandem("check", good, "--json").stdout)["kind"] == "app"
    (tmp_path / "router.json").write_text(json.dumps(chain_of("good")))
    assert "kind: router\n" in run_tandem("check", tmp_path / "router.json").stdout

    bad = write_files(tmp_path / "bad", app_files("bad", '\nerror("no trunk")'))
    for command in "check", "deploy":
        assert "main.lua:2: no trunk" in failure(server, command, bad)
        problem = json.loads(server.command(command, bad, "--json").stdout)
        assert (problem["detail"], problem["line"]) == ("no trunk", 2) and problem["file"].endswith("main.lua")
        assert "absent" in failure(server, command, tmp_path / "absent")


def test_users_are_added_listed_and_removed(pbx, phone):
    output(pbx, "user", "add", "carol@example.test", "--role", "agent", "--role", "boss", stdin="pass wörd\r\n")
    output(pbx, "user", "add", "+1/2?@example.test", "--password", "x")
    phone(pbx, "carol", password="pass wörd").register()
    assert "no password" in failure(pbx, "user", "add", "dave@example.test")
    assert "1024" in failure(pbx, "user", "add", "dave@example.test", stdin="x" * 2000)
    output(pbx, "user", "remove", "bob@example.test")
    failure(pbx, "user", "remove", "bob@example.test")
    assert output(pbx, "user", "list") == ("ID                  ROLES\n"
                                           "+1/2?@example.test  -\n"
                                           "alice@example.test  -\n"
                                           "carol@example.test  agent, boss\n")


def test_status_and_calls(server, phone):
    server.deploy("answerer", ANSWERER)
    assert output(server, "calls") == "No calls.\n"
    alice = phone(server, "alice")
    call = alice.confirm(alice.invite(SERVICE))
    assert alice.uri in output(server, "calls").splitlines()[1]
    assert json.loads(output(server, "calls", "--json"))["items"][0]["call_id"] == call.call_id
    assert "calls: 1\n" in output(server, "status")
    assert json.loads(output(server, "status", "--json"))["apps"] == 1


def test_registrations_are_listed_past_one_page_and_cannot_steer_the_terminal(start_server, phone):
    server = start_server("--store", "memory")
    server.deploy("proxy", PROXY)
    bob = phone(server, "bob")
    for user in range(51):
        contacts = [f"<sip:line{line}@127.0.0.1:9>" for line in range(20)]
        address = f"<sip:user{user}@example.test>"
        bob.register(headers={"From": f"{address};tag=1", "To": address, "Contact": contacts})
    bob.register(headers={"User-Agent": "red\u009b31m"})
    listed = json.loads(output(server, "registrations", "--json"))
    assert (len({item["id"] for item in listed["items"]}), listed["total"], listed["next"]) == (1021, 1021, None)
    assert output(server, "registrations", "bob@example.test").splitlines()[1].endswith(r"red\x9b31m")


def test_the_router_is_set_shown_and_explained(server, phone, tmp_path):
    for name in "first", "second":
        server.deploy(name, says(name))
    file = tmp_path / "router.properties"
    file.write_text('MESSAGE: ("second", "DAR:From", "ORIGINATING", "", "NO_ROUTE", "0")', encoding="utf-16")
    output(server, "router", "set", file)
    shown = output(server, "router", "show")
    assert json.loads(shown) == server.admin.get("router").json
    output(server, "router", "set", "-", stdin=shown)
    assert "warning: " in server.command("router", "set", "-", "--dry-run", stdin=json.dumps(chain_of("absent"))).stderr
    file.write_text("\nMESSAGE: (")
    assert failure(server, "router", "set", file).startswith(f"{file}:2: ")
    request = bytes(phone(server, "alice").compose("MESSAGE", SERVICE)).decode().replace("\r\n", "\n")
    assert "- app: second\n" in output(server, "router", "explain", "-", stdin=request)


def test_a_command_finds_the_server_by_its_data_folder_or_by_address_and_token(server, tmp_path):
    address, token = "%s:%d" % server.address("admin"), server.admin.token
    no_proxy_there = {"http_proxy": "http://%s:%d" % server.address("http"), "no_proxy": "", "NO_PROXY": ""}
    assert run_tandem("status", "--data", server.data, env=no_proxy_there).returncode == 0
    assert run_tandem("status", "--admin", address, env={"TANDEM_ADMIN_TOKEN": token}, cwd=tmp_path).returncode == 0
    assert "no admin token" in run_tandem("status", "--admin", address, cwd=tmp_path).stderr
    assert "the token is wrong" in failure(server, "status", "--admin-token", "wrong")
    server.kill()
    assert "no server is running" in failure(server, "status")
