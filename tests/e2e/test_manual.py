"""Every example in the README, the docs and the apps' pages that is not Lua. tests/sim/examples_test.c runs those."""
import contextlib
import json
import re
import shlex
import sqlite3
import subprocess
from collections import namedtuple

import pytest

from harness import BINARY, DOMAIN, ROOT, TIMEOUT, run_tandem, zip_of
from harness.server import environment

Example = namedtuple("Example", "page line language text")

PAGES = sorted(path for pattern in ("*.md", "docs/*.md", "apps/*/*.md") for path in ROOT.glob(pattern)
               if path.name != "tutorial.md")  # test_tutorial.py runs that
EXAMPLES = [Example(str(page.relative_to(ROOT)), page.read_text().count("\n", 0, block.start()) + 1, *block.groups())
            for page in PAGES for block in re.finditer(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)]


def kind_of(example):
    if example.language == "c":
        return "native app" if "TD_NATIVE_APP" in example.text else "excerpt"
    if example.language == "json":
        keys = json.loads(example.text)
        marks = {"chains": "router", "visits": "explanation", "detail": "problem", "listen": "config"}
        return "params" if example.page.startswith("apps/") else next((marks[k] for k in keys if k in marks), "file")
    if example.language == "sh" and "bench" in example.text:
        return "benchmark"  # needs a quiet machine, so CI leaves it out
    return {"properties": "router", "xml": "file"}.get(example.language, example.language)


def each(kind):
    """Runs a test for every example of that kind."""
    chosen = [example for example in EXAMPLES if kind_of(example) == kind]
    assert chosen, f"no example is a {kind}"
    return pytest.mark.parametrize("example", chosen, ids=[f"{example.page}:{example.line}" for example in chosen])


def set_router(server, example):
    content_type = "application/json" if example.language == "json" else "text/plain"
    return server.admin.put("router", example.text, content_type).expect(200).json


def test_no_example_is_of_a_kind_that_nothing_runs():
    kinds = {"lua", "text", "file", "router", "explanation", "problem", "config", "params", "native app", "excerpt",
             "sql", "sh", "benchmark"}
    assert [f"{example.page}:{example.line}" for example in EXAMPLES if kind_of(example) not in kinds] == []


@each("file")
def test_a_descriptor_passes_the_check_without_a_warning(example, tmp_path):
    path = tmp_path / ("app.json" if example.language == "json" else "example.xml")
    path.write_text(example.text)
    result = run_tandem("check", "--json", path)
    assert result.returncode == 0 and json.loads(result.stdout)["warnings"] == [], result.stdout + result.stderr


@each("router")
def test_a_router_file_takes_a_users_call_through_screening_to_the_pbx(example, pbx):
    for app in "screening", "forwarding":
        pbx.deploy(app, ROOT / "apps" / app)
    assert set_router(pbx, example)["warnings"] == []
    call = "INVITE sip:bob@example.com SIP/2.0\nFrom: <sip:jo@example.com>\nTo: <sip:bob@example.com>"
    visits = pbx.admin.post("router/explain", call, "message/sip").expect(200).json["visits"]
    assert (visits[0]["app"], visits[-1]["app"]) == ("screening", "pbx")


@each("explanation")
def test_an_explanation_is_what_the_server_says(example, pbx):
    pbx.deploy("screening", ROOT / "apps/screening")
    set_router(pbx, next(other for other in EXAMPLES if other.page == example.page and kind_of(other) == "router"))
    message = "MESSAGE sip:bob@example.com SIP/2.0\nFrom: <sip:jo@example.org>"
    assert pbx.admin.post("router/explain", message, "message/sip").json == json.loads(example.text)


@each("problem")
def test_a_problem_is_what_the_server_says(example, server):
    archive = zip_of({"app.json": '{\n"mian": "main.lua"}'})
    assert server.admin.put("apps/wrong", archive, "application/zip").json == json.loads(example.text)


@each("config")
def test_a_config_file_is_accepted(example, tmp_path):
    config = tmp_path / "tandem.json"
    config.write_text(example.text)
    result = run_tandem("apps", "--config", config, "--data", tmp_path)
    assert result.returncode == 1 and "no server is running" in result.stderr


@each("params")
def test_a_bundled_app_takes_its_parameters(example, server):
    folder = (ROOT / example.page).parent
    server.deploy(folder.name, folder)
    params = server.admin.put(f"apps/{folder.name}/params", json.loads(example.text)).expect(200).json
    assert params.items() >= json.loads(example.text).items()


@each("native app")
def test_a_native_app_builds_and_answers_options(example, start_server, phone, tmp_path):
    subprocess.run(["cc", "-shared", "-fPIC", "-Wall", "-Werror", f"-I{ROOT}/server/include", "-xc", "-", "-o",
                    tmp_path / "app.so"], input=example.text, text=True, check=True, timeout=TIMEOUT)
    server = start_server("--allow-native")
    server.deploy("example", {"app.json": '{"main": "app.so"}', "app.so": (tmp_path / "app.so").read_bytes()})
    assert phone(server, "alice").transact("OPTIONS", f"sip:bob@{DOMAIN}").status == 200


@each("excerpt")
def test_other_c_is_taken_from_a_test_or_compiles_with_the_public_headers_and_those_its_page_names(example):
    if any(example.text in path.read_text() for path in ROOT.glob("tests/**/*_test.c")):
        return
    names = ["tandem/*.h"] + re.findall(r"`([\w/]+\.h)`", (ROOT / example.page).read_text())
    includes = "".join(f'#include "{path}"\n' for name in names for path in ROOT.glob(f"server/**/{name}"))
    subprocess.run(["cc", "-fsyntax-only", "-Werror", "-D_GNU_SOURCE", f"-I{ROOT}/server", f"-I{ROOT}/server/include",
                    "-xc", "-"], input=includes + example.text, text=True, check=True, timeout=TIMEOUT)


@each("sql")
def test_a_schema_is_the_stores(example, server):
    def columns(database):
        with contextlib.closing(database):
            return database.execute("PRAGMA table_info(records)").fetchall()

    server.stop()
    documented = sqlite3.connect(":memory:")
    documented.executescript(example.text)
    assert columns(documented) == columns(sqlite3.connect(server.data / "tandem.db")) != []


@each("sh")
def test_a_shell_example_succeeds(example, pbx):
    """Only the admin port differs from the page. Any other URL could leave this machine, so it is a failure."""
    script = example.text.replace("127.0.0.1:8081", "127.0.0.1:%d" % pbx.address("admin")[1])
    assert set(re.findall(r"https?://([^/\s]+)", script)) <= {"127.0.0.1:%d" % pbx.address("admin")[1]}
    prelude = (f'tandem() {{ {shlex.quote(str(BINARY))} "$@"; }}\n'
               'curl() { command curl --fail --noproxy "*" "$@"; }\n')
    result = subprocess.run(["bash", "-euc", prelude + script], cwd=pbx.folder, env=environment(pbx.env),
                            capture_output=True, text=True, timeout=TIMEOUT)
    assert result.returncode == 0 and result.stdout, result.stderr


def test_each_bundled_app_deploys_by_the_command_on_its_page(server):
    commands = [shlex.split(line) for page in PAGES
                for line in re.findall(r"^    tandem (deploy apps/.*)", page.read_text(), re.M)]
    for command in commands:
        result = run_tandem(*command, env=server.env, cwd=ROOT)
        assert result.returncode == 0, result.stderr
    assert {app["name"] for app in server.admin.items("apps")} == {path.parent.name
                                                                   for path in ROOT.glob("apps/*/main.lua")}
