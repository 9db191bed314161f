"""Native apps, built against the installed headers as their authors would."""
import base64
import http.client
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import BINARY, DOMAIN, ROOT, lines_of, read_folder, wait_until, zip_of

HEADERS = "#include <stdlib.h>\n#include <tandem/app.h>\n#include <tandem/call.h>\n"

# Counts its requests in a static variable, and tells the count.
COUNTER = HEADERS + """
#include <stdio.h>
static _Atomic int count;
static void tell(td_activity *activity, td_message *request, void *word)
{
    char text[64];
    snprintf(text, sizeof text, "%s %d", (const char *)word, ++count);
    td_reply(request, 200, &(td_reply_options){.reason = td_slice_of(text)});
}
static void say_goodbye(void *word) { fprintf(stderr, "unloaded %s\\n", (const char *)word); }
TD_API bool org_Desk(td_app *app) { return TD_ON(app, TD_ON_REQUEST, "MESSAGE", tell, "desk"); }
static bool load(td_app *app)
{
    return td_on_unload(app, say_goodbye, WORD) && TD_ON(app, TD_ON_REQUEST, "MESSAGE", tell, WORD);
}
TD_NATIVE_APP(load);
"""


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    run("cmake", "--install", BINARY.parent, "--prefix", folder)
    return folder


@pytest.fixture(scope="module")
def redirect(prefix, tmp_path_factory):
    build = tmp_path_factory.mktemp("redirect")
    run("cmake", "-S", ROOT / "apps/redirect", "-B", build, "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", build)
    return build / "redirect"


@pytest.fixture
def build(prefix, tmp_path):
    """build(source, *flags) gives the files of an app."""
    def build_app(source, *flags):
        (tmp_path / "app.c").write_text(source)
        run("cc", "-shared", "-fPIC", f"-I{prefix}/include", *flags, "-o", tmp_path / "app.so", tmp_path / "app.c")
        return {"app.json": '{"main": "app.so"}', "app.so": (tmp_path / "app.so").read_bytes()}
    return build_app


def refusal(server, files, status=422):
    return server.admin.put("apps/native", zip_of(files), "application/zip").expect(status).json


def ask(phone, user="bob"):
    return phone.transact("MESSAGE", f"sip:{user}@{DOMAIN}").start_line.split(" ", 2)[2]


def test_the_installed_command_and_each_installed_header_stand_alone(prefix, redirect):
    run(prefix / "bin/tandem", "check", redirect)
    headers = sorted((prefix / "include/tandem").glob("*.h"))
    assert [path.name for path in headers] == sorted(path.name for path in ROOT.glob("server/include/tandem/*.h"))
    run("cc", "-std=c11", "-Wall", "-Werror", "-fsyntax-only", f"-I{prefix}/include", "-x", "c", *headers)


def test_the_server_exports_every_function_of_the_headers(prefix):
    text = "".join(path.read_text() for path in (prefix / "include/tandem").glob("*.h"))
    declared = set(re.findall(r"^TD_API [^(;]*?(\w+)\(", text, re.MULTILINE))
    symbols = subprocess.run(["nm", "-D", "--defined-only", BINARY], capture_output=True, text=True, check=True).stdout
    assert declared == set(re.findall(r" (td_\w+)$", symbols, re.MULTILINE))


def test_redirect_is_deployed_configured_replaced_and_restored(start_server, phone, redirect):
    server = start_server("--allow-native")
    assert server.deploy("redirect", redirect)["runtime"] == "native"
    alice = phone(server, "alice")
    moved = alice.transact("INVITE", f"sip:b%20b@{DOMAIN}")
    assert (moved.status, moved["Contact"]) == (302, "<sip:b%20b@example.net>")

    server.admin.put("apps/redirect/params", {"to": "no uri"}).expect(422)
    server.admin.put("apps/redirect/params", {"to": "sips:new.test:5071", "permanent": True}).expect(200)
    assert server.deploy("redirect", redirect)["revision"] == 2
    server.restart()
    moved = phone(server, "alice").transact("INVITE", f"sip:bob@{DOMAIN}")
    assert (moved.status, moved["Contact"]) == (301, "<sips:bob@new.test:5071>")


@pytest.mark.threaded
def test_each_version_has_its_own_code_and_statics_and_is_unloaded(start_server, phone, build):
    server = start_server("--allow-native")
    alice = phone(server, "alice", "tcp")
    for word, flags in ("one", []), ("two", ["-Wl,-z,nodelete"]), ("three", []), ("four", []):
        server.deploy("native", build(COUNTER, f'-DWORD="{word}"', *flags))
        assert [ask(alice), ask(alice)] == [f"{word} 1", f"{word} 2"]
    server.wait_for_log("unloaded three")
    maps = Path(f"/proc/{server.process.pid}/maps")
    wait_until(lambda: len(set(re.findall(r"(\d+) +/memfd:native", maps.read_text()))) == 2, "two and four to be left")


def test_modules_and_servlets_name_exported_functions(start_server, phone, build):
    server = start_server("--allow-native")
    alice = phone(server, "alice")
    library = build(COUNTER, '-DWORD="main"')["app.so"]
    desk = {"main": "org_Desk", "match": {"equal": {"request.uri.user": "desk"}}}
    server.deploy("native", {"app.json": json.dumps({"main": "app.so", "modules": {"desk": desk}}), "app.so": library})
    assert [ask(alice), ask(alice, "desk")] == ["main 1", "desk 2"]

    servlet = "<sip-app><servlet><servlet-name>d</servlet-name><servlet-class>{}</servlet-class></servlet></sip-app>"
    server.deploy("native", {"WEB-INF/sip.xml": servlet.format("org.Desk"), "WEB-INF/lib/desk.so": library})
    assert ask(alice) == "desk 1"
    problem = refusal(server, {"WEB-INF/sip.xml": servlet.format("snprintf"), "desk.so": library})
    assert 'exports no "snprintf"' in problem["detail"]


def test_a_shared_object_that_does_not_fit_is_refused(start_server, phone, build):
    server = start_server("--allow-native")
    good = build(COUNTER, '-DWORD="good"')
    server.deploy("native", good)
    never_run = HEADERS + "__attribute__((constructor)) static void run(void) { exit(9); }\n"
    newer = never_run + "#undef TD_API_VERSION\n#define TD_API_VERSION 99\nTD_NATIVE_APP(NULL);"
    for files, cause in [
        (build(newer), "built for API version 99, and this server has version 1"),
        (build(never_run), "must say TD_NATIVE_APP"),
        (build(HEADERS + "bool td_nothing(td_app *); TD_NATIVE_APP(td_nothing);"), "undefined symbol: td_nothing"),
        (build(HEADERS + 'static bool f(td_app *a) { return td_app_fail(a, "no %d", 7); } TD_NATIVE_APP(f);'), "no 7"),
        (good | {"app.so": good["app.so"][:5000]}, "cut short"),
        (good | {"app.so": "text"}, "not an ELF shared object"),
    ]:
        problem = refusal(server, files)
        assert cause in problem["detail"] and problem["file"] == "app.so"
    assert "build it first" in refusal(server, read_folder(ROOT / "apps/redirect"))["detail"]
    assert ask(phone(server, "alice")) == "good 1"


def test_without_permission_only_the_command_line_may_name_native_code(start_server, phone, redirect):
    server = start_server("--deploy", redirect)
    assert "--allow-native" in refusal(server, read_folder(redirect), 403)["detail"]
    server.admin.put("apps/native?dry_run=true", zip_of(read_folder(redirect)), "application/zip").expect(403)
    server.restart()
    server.arguments = []
    server.restart()
    assert [version["revision"] for version in server.admin.items("apps/redirect/versions")] == [1]
    assert phone(server, "alice").transact("OPTIONS", f"sip:bob@{DOMAIN}").status == 302


def test_an_uploaded_app_stops_running_when_the_permission_is_taken_back(start_server, redirect):
    server = start_server("--allow-native")
    server.deploy("redirect", redirect)
    server.arguments = []
    server.restart()
    app = server.admin.get("apps/redirect").expect(200).json
    assert app["state"] == "failed" and "--allow-native" in app["error"]["message"]


@pytest.mark.threaded
def test_a_native_app_proxies_bridges_awaits_keeps_data_and_sets_a_timer(start_server, phone, build):
    server = start_server("--allow-native")
    files = build((ROOT / "tests/e2e/native/switchboard.c").read_text(), "-std=c11", "-Wall", "-Wextra", "-Werror")
    server.deploy("switchboard", files)
    alice, bob, carol = phones = [phone(server, user, "tcp", password="secret") for user in ("alice", "bob", "carol")]
    for each in phones:
        server.add_user(each.user, "secret")
        each.register()

    def pass_info(sender, receiver, body=b"hello"):
        sent, received = sender.request("INFO", body=body), receiver.expect_request("INFO")
        receiver.phone.reply(received, 200)
        sender.phone.expect_response(sent, 200)
        return received["X-Count"]

    invite = alice.invite(bob.uri, {"X-Mode": "proxy"})
    callee, caller = bob.accept(bob.expect_request("INVITE")), alice.confirm(invite)
    assert callee.call_id == caller.call_id
    assert [pass_info(caller, callee), pass_info(callee, caller)] == ["1", "2"]
    callee.hang_up(caller)

    invite = alice.invite(bob.uri, {"X-Mode": "bridge"})
    bob.reply(bob.expect_request("INVITE"), 486)
    callee, caller = carol.accept(carol.expect_request("INVITE")), alice.confirm(invite)
    assert callee.call_id != caller.call_id
    server.deploy("switchboard", files)
    assert [pass_info(caller, callee), pass_info(caller, callee, b"hang up")] == ["1", "2"]
    for side in caller, callee:
        side.phone.reply(side.expect_request("BYE"), 200)

    question, report = alice.request("MESSAGE", bob.uri), bob.expect_request("MESSAGE")
    bob.reply(report, 202)
    assert (report.body, alice.final_response(question).start_line) == (b"1", "SIP/2.0 202 1")
    wait_until(lambda: server.log.count("a call has ended") == 2, "the listener to hear of both calls")
    wait_until(lambda: not server.admin.items("sessions"), "the sessions to go")
    assert " error " not in server.log


ROUTES = """
#include <tandem/activity.h>
#include <tandem/app_session.h>
#include <tandem/http.h>
static void key(td_activity *activity, td_message *message, void *context)
{
    td_set_session_key(activity, td_activity_http_request(activity)->params.items[0].value);
}
/* Answers with what the last request of its room has sent. */
static void swap(td_activity *activity, void *context)
{
    td_table *data = td_data(activity, TD_APP_SESSION(td_activity_app_session(activity)));
    td_field room = {TD_S("Room"), td_fields_find(td_activity_http_request(activity)->params, TD_S("room"))->value};
    td_http_reply_options reply = {.headers = {&room, 1}};
    td_value sent;
    if (!td_http_request_json(activity, &sent) || !td_table_get(activity, data, TD_TEXT("last"), &reply.json) ||
        !td_http_reply(activity, 200, &reply) || !td_table_set(activity, data, TD_TEXT("last"), sent))
        TD_FAIL(activity);
}
static void begin(td_activity *activity, td_message *message, void *context) { td_sleep(activity, 0.001, swap, NULL); }
static bool load(td_app *app)
{
    return TD_ON(app, TD_ON_SESSION_KEY, NULL, key, NULL) && TD_ON_ROUTE(app, "PUT", "/:room", begin, NULL);
}
TD_NATIVE_APP(load);
"""


@pytest.mark.threaded
def test_a_native_app_serves_routes_with_json(start_server, build):
    server = start_server("--allow-native")
    server.deploy("native", build(ROUTES))
    values = [{"a": [1, 2.5, None, {"b": [], "c": {}}], "é": "x\0y", "t": True}, [], "text", 7, None, [[False]]]
    assert server.http.put("/native/red", json.dumps(values[0]), "application/json").expect(200).body == b""
    server.http.put("/native/blue", {}).expect(200)
    for last, value in zip(values, values[1:] + [0]):
        reply = server.http.put("/native/red", json.dumps(value), "application/json").expect(200)
        assert (reply.json, reply.headers["Content-Type"], reply.headers["Room"]) == (last, "application/json", "red")
    server.http.put("/native/a%0Ab", {}).expect(500)


PAGES = """
#include <tandem/activity.h>
#include <tandem/app_session.h>
#include <tandem/http.h>
static void follow(td_activity *activity, td_message *message, void *context)
{
    const td_http_request *request = td_activity_http_request(activity);
    td_app_session *session = td_http_session(activity);
    td_slice url = td_app_session_encode_url(activity, session, td_app_url(activity, TD_S("/end")), (td_slice){0});
    if (!url.data || !td_http_set_cookie(activity, TD_S("who"), request->user, NULL) ||
        !td_http_stream(activity, TD_APP_SESSION(session)) ||
        !td_push(activity, TD_NIL, &(td_push_options){.event = TD_S("url"), .data = TD_STRING(url)}))
        TD_FAIL(activity);
}
static void end(td_activity *activity, td_message *message, void *context)
{
    td_app_session *session = td_activity_app_session(activity);
    if (!td_push(activity, TD_APP_SESSION(session), &(td_push_options){.event = TD_S("bye")}) ||
        !td_app_session_invalidate(activity, session))
        TD_FAIL(activity);
}
static bool load(td_app *app)
{
    return TD_ON_USER_ROUTE(app, "GET", "/events", follow, NULL) && TD_ON_ROUTE(app, "POST", "/end", end, NULL);
}
TD_NATIVE_APP(load);
"""


def test_a_native_app_has_logins_sessions_cookies_and_streams(start_server, build):
    server = start_server("--allow-native")
    server.deploy("native", build(PAGES))
    server.add_user("alice", "secret")
    server.http.get("/native/events").expect(401)
    alice = {"Authorization": "Basic " + base64.b64encode(b"alice:secret").decode()}
    page = http.client.HTTPConnection(*server.address("http"), timeout=30)
    page.request("GET", "/native/events", headers=alice)
    with page.getresponse() as stream:
        assert stream.headers.get_all("Set-Cookie")[1].startswith("who=alice%40example.test; Path=/native")
        url = json.loads(next(line for line in lines_of(stream) if line.startswith(b"data:"))[5:])
        path = url.removeprefix("http://%s:%d" % server.address("http"))
        server.http.post(path).expect(404)
        server.http.request("POST", path, headers=alice).expect(204)
        assert stream.read() == b"\nevent: bye\ndata: null\n\n"


# A counter that two activities must never be inside of at once, behind a guarded need.
UNSAFE = HEADERS + """
#include <stdio.h>
#include <tandem/activity.h>
#include <tandem/sync.h>
static int count, seen;
static void finish(td_activity *activity, void *request)
{
    char text[64];
    snprintf(text, sizeof text, "%s %d", td_sync_state(activity), count = seen + 1);
    td_reply(request, 200, &(td_reply_options){.reason = td_slice_of(text)});
}
static void use_library(td_activity *activity, void *request)
{
    seen = count;
    if (td_sync_must_renew(activity) || !td_sleep(activity, 0.01, finish, request))
        TD_FAIL(activity);
}
static void ask_for_library(td_activity *activity, void *request)
{
    td_table *data = td_data(activity, TD_SESSION(td_activity_session(activity)));
    if (!data || !td_table_set(activity, data, TD_TEXT("counts"), TD_BOOLEAN(true)) || !td_sync_must_renew(activity) ||
        !td_sync_renew(activity, use_library, request))
        TD_FAIL(activity);
}
static void begin(td_activity *activity, td_message *request, void *unused)
{
    if (!td_sync_bind(activity, "own", TD_SESSION(td_activity_session(activity))) ||
        !td_sync_enter(activity, "Counting", ask_for_library, request))
        TD_FAIL(activity);
}
static bool load(td_app *app) { return TD_ON(app, TD_ON_REQUEST, "MESSAGE", begin, NULL); }
TD_NATIVE_APP(load);
"""


@pytest.mark.threaded
@pytest.mark.parametrize("model", ["reactors", "pool"])
def test_a_library_in_a_contract_is_used_by_one_activity_at_a_time(start_server, build, phone, model):
    contract = {"libraries": ["counter"],
                "states": {"Counting": {"needs": ["own", {"path": "counter", "when": {"exists": "own.counts"}}]}}}
    server = start_server("--allow-native", "--execution", model)
    server.deploy("native", {**build(UNSAFE), "app.json": json.dumps({"main": "app.so", "contract": contract})})
    phones = [phone(server, f"user{number}") for number in range(10)]
    with ThreadPoolExecutor(len(phones)) as pool:
        answers = set(pool.map(lambda each: each.transact("MESSAGE", f"sip:x@{DOMAIN}").start_line, phones))
    assert answers == {f"SIP/2.0 200 Counting {number}" for number in range(1, 11)}
