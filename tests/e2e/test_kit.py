"""`tandem test`, `tandem new` and `tandem deploy --watch`. The module tandem.test has its own tests in tests/kit."""
import contextlib
import json
import re
import resource
import shutil
import subprocess

import pytest

from harness import BINARY, ROOT, run_tandem, wait_until, zip_of
from harness.programs import program
from harness.server import environment

HEAD = 'local t = require "tandem.test"\n'
PBX = (ROOT / "apps/pbx/main.lua").read_text()
BUSY = HEAD + """local function ring(call) call:expect(200) end
t.test("it rings", function() t.phone("bob") end)
t.test("it is answered", function()
  local alice, bob = t.phone("alice"), t.phone("bob")
  t.browser():get("page")
  local call = alice:call(bob)
  t.wait(1.5)
  print("so far", { good = true })
  bob:expect("INVITE"):reply(486)
  ring(call)
end)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def run(*arguments, **options):
    return subprocess.run([BINARY, "test", *arguments], env=environment({}), capture_output=True, text=True,
                          timeout=600, **options)


@pytest.fixture
def app(tmp_path):
    """app(test, {further files}) gives the folder of a PBX with that file of tests."""
    return lambda test, files={}: write(tmp_path / "app", {"app.json": "{}", "main.lua": PBX, "test/a_test.lua": test,
                                                           **files})


def failures(result):
    assert result.returncode == 1, result.stdout + result.stderr
    return [test["failure"] for test in json.loads(result.stdout)["tests"] if not test["passed"]]


def test_the_kit_passes_its_own_tests():
    result = run(ROOT / "tests/kit")
    assert result.returncode == 0 and not result.stderr, result.stdout + result.stderr


def test_a_failure_prints_its_place_the_ladder_and_the_log(app):
    result = run("app/", cwd=app(BUSY).parent)
    assert result.returncode == 1 and not result.stderr
    assert result.stdout.startswith(
        "ok   it rings\nFAIL it is answered\n"
        "app/test/a_test.lua:2: at 1.500 s: alice expected 200 to INVITE, and got 486 Busy Here\n"
        "  from app/test/a_test.lua:11\n")
    assert re.search(r"^ +alice +server +bob +browser$", result.stdout, re.M)
    assert re.search(r"^ +0\.000 \| +\|<- GET /app/page -+\|$", result.stdout, re.M)
    assert re.search(r"^ +1\.500 \|<- 486 INVITE -+\| +\| +\|$", result.stdout, re.M)
    assert re.findall(r"\w* REGISTER", result.stdout) == ["200 REGISTER"] * 2
    assert result.stdout.endswith("INFO test: so far { good = true }\n\n1 passed, 1 failed\n")
    assert "Call-ID" not in result.stdout and "Call-ID" in run(app(BUSY), "--verbose", "--filter", "answered").stdout


def test_json_reports_every_test_and_a_filter_picks_by_name_or_file(app):
    folder = app(BUSY, {"test/more/b_test.lua": HEAD + 't.test(require("helper"), function() end)',
                        "test/helper.lua": 'return "other"'})
    report = json.loads(run("--json", cwd=folder).stdout)
    failure = report["tests"][1].pop("failure")
    assert report == {"passed": 2, "failed": 1, "seed": 1, "tests": [
        {"name": "it rings", "file": "test/a_test.lua", "line": 3, "passed": True},
        {"name": "it is answered", "file": "test/a_test.lua", "line": 4, "passed": False},
        {"name": "other", "file": "test/more/b_test.lua", "line": 2, "passed": True}]}
    assert failure.keys() == {"file", "line", "message", "callers", "time", "ladder", "log"}
    assert (failure["line"], failure["callers"], failure["time"]) == (2, [{"file": "test/a_test.lua", "line": 11}], 1.5)
    for text, name in ("rings", "it rings"), ("b_test", "other"):
        result = run(folder, "--filter", text)
        assert (result.returncode, result.stdout) == (0, f"ok   {name}\n1 passed, 0 failed\n")


def test_a_seed_repeats_a_run_exactly_and_another_does_not(app):
    folder = app(BUSY.replace('"so far"', "math.random(1 << 40)"))
    first, again, other = (failures(run(folder, "--json", "--verbose", "--filter", "answered", "--seed", seed))[0]
                           for seed in ("7", "7", "8"))
    assert first == again and first["messages"] != other["messages"] and first["log"] != other["log"]


@pytest.mark.parametrize("test, line, message", [
    ('t.test("x", function()\n  if then\nend)', 3, "unexpected symbol near 'then'"),
    ('t.test("x", function()\n  return nil + 1\nend)', 3, "attempt to perform arithmetic on a nil value"),
    ('t.test("x", function()\n  error({ code = 1 })\nend)', 3, "{ code = 1 }"),
    ('t.test("x", function()\n  t.equal("\\xff\\27", 1)\nend)', 3, 'expected 1, and got "\\xff\\27"'),
    ('t.test("x", function() \n  return ("x"):rep(257 << 20)\nend)', 2, "memory"),
    ('t.test("x", function()\n  t.browser():get("broken"):expect(500)\nend)', 2, "an error was logged"),
    ('t.test("x", function() end)\nt.after(function()\n  assert(false, "later")\nend)', 4, "later"),
    ('t.test("x", function()\n  t.equal("main.lua:9: ", 1)\nend)', 3, 'expected 1, and got "main.lua:9: "'),
    ('\nt.phone("alice")', 3, "do this inside t.test"),
    ("", 1, "declares no test"),
])
def test_a_mistake_fails_with_its_line(app, test, line, message):
    folder = app(HEAD + test, {"main.lua": 'require("tandem").http("GET", "/broken", function() error("no") end)'})
    failure, = failures(run("--json", cwd=folder))
    assert (failure["file"], failure["line"]) == ("test/a_test.lua", line) and message in failure["message"]


def test_a_test_that_never_ends_fails_alone(app):
    folder = app(HEAD + """t.test("loops", function() while true do end end)
        t.test("insists", function() while true do pcall(function() while true do end end) end end)
        t.test("passes", function() end)""")
    result = run(folder, "--json", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (2, 2)))
    stopped, killed = failures(result)
    assert (stopped["line"], stopped["message"]) == (2, "the test has used up its 1 s of CPU time")
    assert killed["line"] == 3 and "was killed" in killed["message"]


def test_a_native_app_that_crashes_fails_that_test_alone(app):
    folder = app(HEAD + """t.test("crashes", function() t.phone("a"):send("OPTIONS", "b") end)
        t.test("passes", function() end)""", {"app.json": '{"main": "app.so"}'})
    source = """#include <signal.h>
        #include <tandem/app.h>
        static void crash(td_activity *activity, td_message *request, void *context) { raise(SIGUSR2); }
        static bool load(td_app *app) { return TD_ON(app, TD_ON_REQUEST, "OPTIONS", crash, NULL); }
        TD_NATIVE_APP(load);"""
    subprocess.run(["cc", "-shared", "-fPIC", f"-I{ROOT}/server/include", "-xc", "-", "-o", folder / "app.so"],
                   input=source, text=True, check=True)
    failure, = failures(run(folder, "--json"))
    assert failure["line"] == 2 and "has crashed" in failure["message"]


def test_nothing_to_run_and_an_app_that_does_not_load_are_failures(app, tmp_path):
    def complaint(*arguments):
        result = run(*arguments)
        assert result.returncode == 1 and not result.stdout
        return result.stderr

    assert 'no test has "absent"' in complaint(app(BUSY), "--filter", "absent")
    assert "main.lua:2: " in complaint(app(BUSY, {"main.lua": "\nend"}))
    assert "test/*_test.lua" in complaint(write(tmp_path / "bare", {"app.json": "{}", "main.lua": PBX}))
    assert "cannot be read" in complaint(tmp_path / "absent")
    assert run(tmp_path / "bare", "--seed", "x").returncode == 2


def test_the_examples_of_the_manual_pass_in_an_archive_of_the_pbx(tmp_path):
    blocks = re.findall(r"^```lua\n(.*?)^```", (ROOT / "docs/testing.md").read_text(), re.M | re.S)
    tests = {f"test/{number}_test.lua": block for number, block in enumerate(blocks)}
    (tmp_path / "pbx.zip").write_bytes(zip_of({"app.json": "{}", "main.lua": PBX, **tests}))
    result = run(tmp_path / "pbx.zip")
    assert result.returncode == 0 and f"{len(blocks)} passed" in result.stdout, result.stdout + result.stderr


def test_a_new_app_passes_its_tests_and_has_the_annotations_where_its_editor_looks(tmp_path):
    folder = tmp_path / "deep/my.app"
    report = json.loads(run_tandem("new", f"{folder}/", "--json").stdout)
    assert report["name"] == json.loads((folder / "app.json").read_text())["name"] == "my.app"
    assert [name for name in report["files"] if "@NAME@" in (folder / name).read_text()] == []
    assert run(folder).stdout.endswith("2 passed, 0 failed\n")
    assert json.loads(run_tandem("check", folder, "--json").stdout)["warnings"] == []
    library, = json.loads((folder / ".luarc.json").read_text())["workspace.library"]
    subprocess.run(["diff", "--recursive", folder / library, ROOT / "lua-types"], check=True)


def test_an_editor_finds_no_fault_in_a_new_app_and_points_at_a_mistake(tmp_path):
    folder = tmp_path / "app"
    run_tandem("new", folder)
    write(folder, {"wrong.lua": 'local app = require "tandem"\napp.on("INVITE", function(req) req:reply("no") end)'})
    result = subprocess.run([program("lua-language-server"), "--check", ".", "--logpath", tmp_path / "log",
                             "--metapath", tmp_path / "meta"], cwd=folder, capture_output=True, text=True)
    findings = re.findall(r"([\w/.-]+\.lua:\d+):\d+", re.sub(r"\x1b\[\d+m", "", result.stdout))
    assert findings == ["wrong.lua:2"] and "param-type-mismatch" in result.stdout, result.stdout + result.stderr


def test_new_overwrites_nothing_and_takes_only_a_name_that_can_be_deployed(tmp_path):
    write(tmp_path, {"taken/notes": "mine", "file": "mine", "cloned/.git/HEAD": ""})
    for name, cause in ("taken", "not empty"), ("file", "Not a directory"), ("my app", "cannot name"), ("", "name"):
        result = run_tandem("new", name, cwd=tmp_path)
        assert result.returncode == 1 and cause in result.stderr
    assert sorted(path.name for path in tmp_path.rglob("*")) == [".git", "HEAD", "cloned", "file", "notes", "taken"]
    assert "The app cloned is in ." in run_tandem("new", ".", cwd=tmp_path / "cloned").stdout


@contextlib.contextmanager
def watching(server, folder, log):
    with open(log, "wb") as output:
        process = subprocess.Popen([BINARY, "deploy", folder, "--watch"], env=environment(server.env), stdout=output,
                                   stderr=output)
    try:
        yield lambda text: wait_until(lambda: text in log.read_text(), f"{text!r} from the watch")
        assert process.poll() is None
    finally:
        process.terminate()
        process.wait()


def test_watch_deploys_each_change_and_outlasts_a_mistake_and_a_restart(server, tmp_path):
    def save(name, text):
        write(tmp_path, {"saving": text})
        shutil.move(tmp_path / "saving", folder / name)

    def route(text):
        return f'require("tandem").http("GET", "/text", function() return 200, {text} end)'

    folder = write(tmp_path / "live", {"app.json": "{}", "main.lua": route('"one"'), "web/a.txt": "a"})
    with watching(server, folder, tmp_path / "log") as wait_for:
        wait_for("live: revision 1 is active")
        write(folder, {".main.lua.swp": "", "web/a.txt~": "old", ".lua-types/x.lua": ""})
        save("main.lua", route('"two"'))
        wait_for("revision 2")
        assert server.http.get("/live/text").body == b"two" and server.http.get("/live/a.txt~").status == 404
        save("main.lua", route("end"))
        wait_for("main.lua:1: ")
        assert server.http.get("/live/text").body == b"two"

        server.stop()
        save("main.lua", route('"three"'))
        wait_for("no server is running")
        server.start()
        wait_for("revision 3")
        assert server.http.get("/live/text").body == b"three"
        (folder / "web/a.txt").unlink()
        wait_for("revision 4")
    assert server.http.get("/live/a.txt").status == 404
    assert "revision 5" not in (tmp_path / "log").read_text()
    assert "cannot be read" in server.command("deploy", tmp_path / "absent", "--watch").stderr
