"""Users, registrations, calls, sessions and the router in the admin API."""
import pytest

from harness import connect, wait_until
from samples import ANSWERER, PROXY, SERVICE, chain_of, says, word_of

ROOMS = """
local app = require "tandem"
app.session_key(function(req) return req.uri.user end)
app.on("MESSAGE", function(req)
  req.app_session.data.last = req.body
  req:reply(200)
end)
"""


def ids(items):
    return sorted(item["id"] for item in items)


def test_a_user_is_added_changed_and_removed(pbx, phone):
    path = "users/carol@example.test"
    created = pbx.admin.put(path, {"password": "first-password", "roles": ["agent"]}).expect(201)
    assert created.json == pbx.admin.get(path).json == {"id": "carol@example.test", "roles": ["agent"]}
    phone(pbx, "carol", password="first-password").register()
    pbx.admin.put(path, {"password": "second-password"}).expect(200)
    assert pbx.admin.put(path, {"roles": ["boss"]}).expect(200).json["roles"] == ["boss"]
    carol = phone(pbx, "carol", password="second-password")
    carol.register()
    assert not any(b"second-password" in file.read_bytes() for file in pbx.data.iterdir())
    pbx.admin.delete(path).expect(204)
    assert carol.transact("REGISTER", "sip:example.test").status in (401, 403)


def test_a_bad_user_is_refused(server):
    for body, status, cause in [('{"pasword": "x"}', 422, '"password"'), ('{"password": 1}', 422, "a string"),
                                ('{"password": "x", "roles": "a"}', 422, "list"), ("{}", 422, "password"),
                                ('{"password": "x", "roles": [1]}', 422, "strings"), ("[]", 422, "an object"),
                                ('{"password": "x"', 400, "JSON")]:
        assert cause in server.admin.put("users/a@b.test", body, "application/json").expect(status).json["detail"]
    server.admin.put("users/nodomain", {"password": "x"}).expect(422)
    assert server.admin.items("users") == []


def test_users_are_listed_page_by_page(server):
    for name in "d", "%2B15550100", "zo%C3%AB", "a", "b%2Fc":
        server.add_user(name, "secret")
    page = server.admin.get("users?limit=2").json
    assert (len(page["items"]), page["total"]) == (2, 5)
    assert [user["id"].split("@")[0] for user in server.admin.items("users?limit=2")] == [
        "+15550100", "a", "b/c", "d", "zoë"]


@pytest.mark.threaded
def test_registrations_are_listed_read_and_removed(server, phone):
    server.deploy("proxy", PROXY)
    bob = phone(server, "bob", "tcp")
    bob.register(headers={"User-Agent": "Desk \udcff phone"})
    for number in range(6):
        phone(server, f"user{number % 3}").register()
    assert len(set(ids(server.admin.items("registrations?limit=2")))) == 7
    assert server.admin.get("registrations?user=user0@example.test&limit=1").json["total"] == 2

    [binding] = server.admin.items("registrations?user=bob@example.test")
    assert (binding["user"], binding["contact"], binding["transport"], binding["source"], binding["user_agent"]) == (
        "bob@example.test", bob.contact, "tcp", bob.sent_by, "Desk \ufffd phone")
    assert server.admin.get(f"registrations/{binding['id']}").expect(200).json == binding
    server.admin.delete(f"registrations/{binding['id']}").expect(204)
    assert "Contact" not in bob.transact("REGISTER", "sip:example.test", {"Contact": None})


@pytest.mark.threaded
@pytest.mark.parametrize("verb", ["proxy", "bridge"])
def test_a_call_is_one_item_and_deleting_it_hangs_up_both_sides(server, phone, verb):
    server.deploy("pbx", PROXY if verb == "proxy" else PROXY.replace("req:proxy", "req:bridge").replace(
        ", { record_route = true }", ""))
    alice, bob = phone(server, "alice"), phone(server, "bob", "ws")
    bob.register()
    sides = connect(alice, bob)
    [call] = server.admin.items("calls")
    assert (call["call_id"], call["app"], call["state"]) == (sides[0].call_id, "pbx", "confirmed")
    assert alice.uri in call["from"] and bob.uri in call["to"]
    assert server.admin.get(f"calls/{call['id']}").expect(200).json == call
    server.admin.delete(f"calls/{call['id']}").expect(204)
    for side in sides:
        side.phone.reply(side.expect_request("BYE"), 200)
    wait_until(lambda: server.admin.get(f"calls/{call['id']}").status == 404, "the call to go")


def test_a_call_is_found_by_the_call_id_of_any_leg(server, phone):
    for name, handler in [("a", "req:proxy(req.uri, { record_route = true })"), ("b", "req:bridge(req.uri)"),
                          ("c", "req:bridge(req.uri)")]:
        server.deploy(name, f'require("tandem").on("INVITE", function(req) {handler} end)')
    server.admin.put("router", chain_of("a", "b", "c", method="INVITE")).expect(200)
    alice, bob = phone(server, "alice"), phone(server, "bob")
    for _ in range(2):
        invite = alice.invite(bob.contact)
        answered, placed = bob.accept(bob.expect_request("INVITE")), alice.confirm(invite)
        answered.expect_request("ACK")
    legs = server.admin.get(f"traces/{placed.call_id}").json["call_ids"]
    assert len(legs) == 3
    for leg in legs:
        assert [call["call_id"] for call in server.admin.items(f"calls?search={leg}")] == [placed.call_id]


@pytest.mark.threaded
def test_deleting_a_list_needs_a_filter_and_takes_only_what_that_keeps(server, phone):
    alice = phone(server, "alice", "tcp")
    server.deploy("answerer", ANSWERER)
    old = [alice.confirm(alice.invite(SERVICE)) for _ in range(20)]
    server.deploy("answerer", ANSWERER + "-- new")
    new = alice.confirm(alice.invite(SERVICE))
    for path in "calls", "calls?app=", "calls?revision=1", "calls?app=answerer&search=x", "sessions", "registrations":
        server.admin.delete(path).expect(400)
    server.admin.delete("calls/").expect(404)
    assert server.admin.delete("calls?app=other").json == {"deleted": 0}
    assert server.admin.delete("calls?app=answerer&revision=1").json == {"deleted": 20}
    byes = [alice.expect_request("BYE") for _ in old]
    assert {bye["Call-ID"] for bye in byes} == {call.call_id for call in old}
    for bye in byes:
        alice.reply(bye, 200)
    wait_until(lambda: [call["call_id"] for call in server.admin.items("calls")] == [new.call_id], "those to go")

    server.deploy("rooms", ROOMS)
    for number in range(40):
        assert alice.transact("MESSAGE", f"sip:room{number}@example.test").status == 200
    assert server.admin.delete("sessions?app=rooms").json == {"deleted": 40}
    wait_until(lambda: [each["app"] for each in server.admin.items("sessions")] == ["answerer"], "the rooms to go")

    server.deploy("proxy", PROXY)
    for user in "bob", "bob", "carol":
        phone(server, user).register()
    assert [server.admin.delete("registrations?user=bob@example.test").json["deleted"] for _ in range(2)] == [2, 0]
    server.restart()
    assert [each["user"] for each in server.admin.items("registrations")] == ["carol@example.test"]


@pytest.mark.threaded
def test_calls_of_all_workers_are_listed_once_whatever_the_page_size(server, phone):
    server.deploy("answerer", ANSWERER)
    alice = phone(server, "alice", "tcp")
    call_ids = sorted(alice.confirm(alice.invite(SERVICE)).call_id for _ in range(40))
    for limit in 1, 7, 40, 1000:
        page = server.admin.get(f"calls?limit={limit}").json
        assert (len(page["items"]), page["total"], page["next"] is None) == (min(limit, 40), 40, limit >= 40)
        assert sorted(call["call_id"] for call in server.admin.items(f"calls?limit={limit}")) == call_ids


@pytest.mark.threaded
def test_sessions_are_listed_read_and_removed(server, phone):
    server.deploy("a-first", ANSWERER)
    server.deploy("rooms", ROOMS)
    alice = phone(server, "alice")
    rooms = sorted(f"room{number}" for number in range(12))
    for room in rooms:
        assert alice.transact("MESSAGE", f"sip:{room}@example.test", body=f"to {room}".encode()).status == 200
    sessions = {item["key"]: item for item in server.admin.items("sessions?limit=5") if item["app"] == "rooms"}
    assert sorted(sessions) == rooms and server.admin.get("sessions").json["total"] == 12

    path = f"sessions/{sessions['room3']['id']}"
    session = server.admin.get(path).expect(200).json
    assert (session["app"], session["key"], session["data"]) == ("rooms", "room3", {"last": "to room3"})
    assert session["last_used"] == sessions["room3"]["last_used"]
    server.admin.delete(path).expect(204)
    wait_until(lambda: server.admin.get(path).status == 404, "the session to go")


@pytest.mark.threaded
def test_the_router_changes_under_its_etag(server, phone):
    alice = phone(server, "alice")
    for name in "first", "second":
        server.deploy(name, says(name))
    default = server.admin.get("router").expect(200)
    assert (default.json, word_of(alice)) == ({"chains": []}, "first")

    unchanged = {"If-Match": default.headers["ETag"]}
    server.admin.put("router?dry_run=true", chain_of("second"), headers=unchanged).expect(200)
    changed = server.admin.put("router", chain_of("absent", "second"), headers=unchanged).expect(200)
    assert "absent" in changed.json["warnings"][0]["message"]
    assert changed.headers["ETag"] == server.admin.get("router").headers["ETag"]
    server.admin.put("router", chain_of("first"), headers=unchanged).expect(412)
    assert server.admin.put("router", '{"chains": [\n{"criterai": {}}]}').expect(422).json["line"] == 2
    assert word_of(alice) == "second"

    properties = 'MESSAGE: ("first", "DAR:From", "ORIGINATING", "", "NO_ROUTE", "0")'
    server.admin.put("router", properties, "text/plain", {"If-Match": "*"}).expect(200)
    assert word_of(alice) == "first"


def test_explain_names_the_apps_that_a_request_would_visit(server, phone):
    for name in "first", "second":
        server.deploy(name, says(name))
    server.admin.put("router", chain_of("second", "first")).expect(200)
    request = bytes(phone(server, "alice").compose("MESSAGE", SERVICE))
    explanation = server.admin.post("router/explain", request, "message/sip").expect(200).json
    assert [visit["app"] for visit in explanation["visits"]] == ["second", "first"]
    server.admin.post("router/explain", "hello", "text/plain").expect(422)
