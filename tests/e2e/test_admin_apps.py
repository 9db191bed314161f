"""Deploying, replacing, rolling back and removing apps through the admin API."""
import gzip
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import ROOT, TRANSPORTS, connect, tar_of, wait_until, zip_of
from samples import ANSWERER, PROXY, SERVICE, app_files, says, word_of

SAYS_PARAMETER = """
local app = require "tandem"
app.on("MESSAGE", function(req) req:reply(200, { headers = { ["X-Word"] = app.params.word } }) end)
"""


def states(server, name):
    return {version["revision"]: version["state"] for version in server.admin.items(f"apps/{name}/versions")}


@pytest.mark.smoke
def test_an_app_is_deployed_as_lua_zip_or_tar(server, phone):
    alice = phone(server, "alice")
    assert word_of(alice) == 404
    reply = server.admin.put("apps/echo", says("lua"), "text/x-lua").expect(201)
    assert (reply.headers["Location"], reply.json["revision"], word_of(alice)) == ("/api/v1/apps/echo", 1, "lua")
    server.admin.put("apps/echo", zip_of(app_files("echo", says("zip"))), "application/zip").expect(200)
    assert word_of(alice) == "zip"
    enclosed = {f"echo-2/{path}": text for path, text in app_files("echo", says("tar"), version="2.0").items()}
    server.admin.put("apps/echo", tar_of(enclosed), "application/gzip").expect(200)
    assert word_of(alice) == "tar"
    app = server.admin.get("apps/echo").expect(200).json
    assert (app["name"], app["revision"], app["version"], app["state"]) == ("echo", 3, "2.0", "active")


def test_a_dry_run_changes_nothing(server, phone):
    server.deploy("echo", says("old"))
    server.admin.put("apps/echo?dry_run=true", says("new"), "text/x-lua").expect(200)
    server.admin.put("apps/other?dry_run=true", says("new"), "text/x-lua").expect(200)
    server.admin.put("apps/echo?dry_run=true", "(", "text/x-lua").expect(422)
    assert [(app["name"], app["revision"]) for app in server.admin.items("apps")] == [("echo", 1)]
    assert word_of(phone(server, "alice")) == "old"


def test_a_bad_app_is_refused_with_its_place_and_the_old_one_goes_on(server, phone):
    server.deploy("echo", says("old"))
    alice = phone(server, "alice")
    start = 'local app = require "tandem"\n'
    for files, file, line, cause in [
        ({"main.lua": start + "\nlocal = 1"}, "main.lua", 3, "expected"),
        ({"main.lua": start + 'error("no trunk")'}, "main.lua", 2, "no trunk"),
        ({"main.lua": 'require "rates"', "rates.lua": "\n\n\nreturn {"}, "rates.lua", 4, "near <eof>"),
        ({"main.lua": start + 'app.on_event("start", function()\nerror("not now")\nend)'}, "main.lua", 3, "not now"),
        ({"main.lua": start + 'app.on_event("strat", function() end)'}, "main.lua", 2, '"start"'),
        ({"app.json": '{"name": "echo",\n"mian": "main.lua"}'}, "app.json", 2, '"main"'),
        ({"app.json": '{"name": "echo",\n\n}'}, "app.json", 3, "comma"),
    ]:
        problem = server.admin.put("apps/echo", zip_of({**app_files("echo", says("new")), **files})).expect(422).json
        assert (problem["file"], problem["line"]) == (file, line) and cause in problem["detail"], problem
        assert word_of(alice) == "old"
    assert states(server, "echo") == {1: "active"}


def test_an_empty_upload_or_lua_without_its_type_replaces_nothing(server, phone):
    server.deploy("echo", says("old"))
    assert "empty" in server.admin.put("apps/echo", "", "text/x-lua").expect(422).json["detail"]
    untyped = server.admin.put("apps/echo", says("new"), "application/x-www-form-urlencoded")
    assert "text/x-lua" in untyped.expect(422).json["detail"]
    assert word_of(phone(server, "alice")) == "old"


def test_an_archive_that_escapes_or_is_too_large_is_refused(server, tmp_path):
    good = app_files("echo", says("new"))
    for pack in zip_of, tar_of:
        for extra, cause in [({"../escaped": "x"}, ".."), ({"web/../../escaped": "x"}, ".."),
                             ({str(tmp_path / "escaped"): "x"}, "absolute"),
                             ({"zeros": bytes(64 * 2 ** 20)}, "64 MiB"),
                             ({f"file{number}": "" for number in range(4096)}, "4096 files")]:
            assert cause in server.admin.put("apps/echo", pack({**good, **extra})).expect(422).json["detail"]
    for body in b"", b"not an archive", zip_of(good)[:40], tar_of(good)[:60]:
        server.admin.put("apps/echo", body, "application/octet-stream").expect(422)
    for name in "..", "a%2Fb", "a%20b", "a" * 300:
        server.admin.put(f"apps/{name}", says("new"), "text/x-lua").expect(422)
    assert server.admin.items("apps") == [] and not list(tmp_path.rglob("escaped"))


def test_a_tar_gz_may_have_several_members_and_padding_but_no_wrong_checksum(server, phone):
    tar = gzip.decompress(tar_of(app_files("echo", says("whole"))))
    first, second = gzip.compress(tar[:700]), gzip.compress(tar[700:])
    server.admin.put("apps/echo", first + second + bytes(512), "application/gzip").expect(201)
    for body, cause in [(first + second[:-8] + bytes(4) + second[-4:], "damaged"), (first + second[:-1], "damaged"),
                        (first + second + gzip.compress(bytes(2 ** 20)) * 200, "limit")]:
        assert cause in server.admin.put("apps/echo", body, "application/gzip").expect(422).json["detail"]
    assert word_of(phone(server, "alice")) == "whole"


def test_rollback_goes_to_the_version_before_or_to_a_named_one(server, phone):
    alice = phone(server, "alice")
    server.deploy("echo", says("one"))
    server.admin.post("apps/echo/rollback").expect(409)
    server.deploy("echo", says("two"))
    server.deploy("echo", says("three"))
    assert server.admin.post("apps/echo/rollback").expect(200).json["revision"] == 2
    assert word_of(alice) == "two"
    server.admin.post("apps/echo/rollback", {"revision": 3}).expect(200)
    server.admin.post("apps/echo/rollback", {"revision": 9}).expect(404)
    for body in {"revision": "1"}, {"revision": 0}, {"revision": 2 ** 32 + 1}, {"revison": 1}:
        assert "revision" in server.admin.post("apps/echo/rollback", body).expect(422).json["detail"]
    assert word_of(alice) == "three"
    assert [version["revision"] for version in server.admin.items("apps/echo/versions?limit=1")] == [3, 2, 1]


def test_parameters_change_under_their_etag(server, phone):
    server.deploy("echo", app_files("echo", SAYS_PARAMETER, params={"word": "default"}))
    first = server.admin.get("apps/echo/params").expect(200)
    assert first.json == {"word": "default"}
    unchanged = {"If-Match": first.headers["ETag"]}
    second = server.admin.put("apps/echo/params", {"word": "set"}, headers=unchanged).expect(200)
    assert second.json == {"word": "set"}
    assert second.headers["ETag"] == server.admin.get("apps/echo/params").headers["ETag"] != first.headers["ETag"]
    server.admin.put("apps/echo/params", {"word": "lost"}, headers=unchanged).expect(412)
    assert '"word"' in server.admin.put("apps/echo/params", {"wrod": "x"}).expect(422).json["detail"]
    assert word_of(phone(server, "alice")) == "set"


@pytest.mark.threaded
def test_of_concurrent_changes_with_one_etag_one_wins(server):
    server.deploy("echo", app_files("echo", SAYS_PARAMETER, params={"word": "default"}))
    unchanged = {"If-Match": server.admin.get("apps/echo/params").headers["ETag"]}
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda word: server.admin.put("apps/echo/params", {"word": word}, headers=unchanged),
                                "abcdefgh"))
    assert sorted(reply.status for reply in replies) == [200] + [412] * 7


@pytest.mark.smoke
@pytest.mark.threaded
def test_replacing_an_app_drops_no_call_connection_or_registration(pbx, phone):
    calls = []
    for transport in TRANSPORTS:
        pbx.add_user(transport, "secret")
        caller = phone(pbx, "alice", "tcp", password="secret")
        callee = phone(pbx, transport, transport, password="secret")
        callee.register()
        calls.append(connect(caller, callee))
    registrations = pbx.admin.items("registrations")

    pbx.deploy("pbx", ROOT / "apps/pbx")
    assert states(pbx, "pbx") == {2: "active", 1: "draining"}
    assert pbx.admin.items("registrations") == registrations
    for placed, answered in calls:
        answered.hang_up(placed)
        again, answered_again = connect(placed.phone, answered.phone)
        again.hang_up(answered_again)
    wait_until(lambda: states(pbx, "pbx")[1] == "stored", "the old version to be unloaded")


@pytest.mark.threaded
def test_removing_an_app_lets_its_calls_finish(server, phone):
    server.deploy("proxy", PROXY)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    bob.register()
    placed, answered = connect(alice, bob)
    server.admin.delete("apps/proxy").expect(200)
    server.admin.get("apps/proxy").expect(404)
    alice.expect_response(alice.invite(bob.uri), 404)
    placed.hang_up(answered)


@pytest.mark.threaded
def test_removing_an_app_by_force_ends_its_calls(server, phone):
    server.deploy("answerer", ANSWERER)
    alice = phone(server, "alice")
    call = alice.confirm(alice.invite(SERVICE))
    server.admin.delete("apps/answerer?force=true").expect(200)
    alice.reply(call.expect_request("BYE"), 200)
    wait_until(lambda: not server.admin.items("calls"), "the call to go")


@pytest.mark.threaded
def test_a_slow_deploy_holds_up_neither_the_api_nor_the_old_version(server, phone):
    server.deploy("echo", says("old"))
    alice = phone(server, "alice")
    waits_for_alice = says("new") + f"""
        app.on_event("start", function() app.request("OPTIONS", {{ to = "{alice.contact}" }}):send():await() end)"""
    with ThreadPoolExecutor(1) as pool:
        deploy = pool.submit(server.deploy, "echo", waits_for_alice)
        options = alice.expect_request("OPTIONS")
        server.admin.get("/healthz").expect(200)
        assert server.admin.get("apps/echo").json["revision"] == 1
        assert word_of(alice) == "old" and not deploy.done()
        alice.reply(options, 200)
        assert deploy.result()["revision"] == 2
    assert word_of(alice) == "new"
