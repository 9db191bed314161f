"""Real replies against the OpenAPI document. tests/unit/http/openapi_test.c holds it against the table of routes."""
import json
import re
from pathlib import Path
from urllib.parse import quote

import jsonschema
import pytest

from certificates import Pair
from harness import ROOT, connect, read_folder, wait_until, zip_of
from openapi import DOCUMENT, OPERATIONS, CheckedAdmin, schema_named, validate
from samples import PROXY, SERVICE, app_files, chain_of, says

HOLDER = """
local app = require "tandem"
app.session_key(function(req) return req.method == "MESSAGE" and "room" or nil end)
app.on_timer("later", function() end)
app.on("MESSAGE", function(req)
  req.app_session.data.list = { 1, "two" }
  req.app_session:timer("later", { after = 600 })
  req:reply(200)
end)
app.on("INFO", function(req) req:reply(200); app.sleep(600) end)
"""


def test_the_document_is_served_and_is_openapi(server):
    assert server.admin.get("openapi.json").expect(200).json == DOCUMENT
    specification = json.loads(Path("/usr/share/openapi-specification/schemas/v3.0/schema.json").read_text())
    jsonschema.Draft4Validator(specification).validate(DOCUMENT)
    assert len({operation["operationId"] for operation in OPERATIONS.values()}) == len(OPERATIONS)
    assert set(re.findall(r'"#/components/(\w+)/([^"]+)"', json.dumps(DOCUMENT))) == {
        (kind, name) for kind, named in DOCUMENT["components"].items() if kind != "securitySchemes" for name in named}


def test_the_check_finds_a_key_that_is_missing_extra_or_of_another_type():
    validate({"id": "a", "roles": []}, schema_named("User"))
    for user in {"id": "a"}, {"id": "a", "roles": [], "hash": ""}, {"id": None, "roles": []}:
        with pytest.raises(jsonschema.ValidationError):
            validate(user, schema_named("User"))


def tour_apps(admin):
    for name in "bank", "dating", "pbx":
        admin.put(f"apps/{name}", zip_of(read_folder(ROOT / "apps" / name))).expect(201)
        admin.get(f"apps/{name}").expect(200)
        admin.delete(f"apps/{name}").expect(200)
    files = zip_of(app_files("a", says("a"), params={"size": 1}, version="1.0"))
    for query in "?dry_run=true", "", "":
        admin.put(f"apps/a{query}", files).expect(200, 201)
    admin.put("apps/a", "\n(", "text/x-lua").expect(422)
    for query in "?dry_run=true", "":
        admin.post(f"apps/a/rollback{query}").expect(200)
        admin.put(f"apps/a/params{query}", {"size": 2}).expect(200)
    for path in "params", "versions":
        admin.get(f"apps/a/{path}").expect(200)
    for path, body in [("apps/a/negotiator", {"name": "ordered"}), ("negotiator", {"name": "gatekeeper"}),
                       ("execution", {"model": "pool"})]:
        for method in "PUT", "GET", "DELETE":
            admin.request(method, path, body if method == "PUT" else None).expect(200)


def tour_router(admin, request):
    for router in chain_of("a", "absent"), {"chains": []}:
        admin.put("router", router).expect(200)
        admin.get("router").expect(200)
        admin.post("router/explain", bytes(request), "message/sip").expect(200)
    admin.delete("apps/a").expect(200)


def tour_traffic(admin, alice, bob):
    admin.put("apps/proxy", PROXY, "text/x-lua").expect(201)
    admin.put("apps/holder", HOLDER, "text/x-lua").expect(201)
    bob.register()
    placed, _ = connect(alice, bob)
    for method in "MESSAGE", "INFO":
        assert alice.transact(method, SERVICE).status == 200
    wait_until(lambda: admin.items("locks"), "the handler to sleep")
    for method, path in OPERATIONS:
        if method == "GET" and "{" not in path and not path.endswith("/events"):
            admin.get(path).expect(200)
    admin.get(f"traces/{quote(placed.call_id)}").expect(200)
    [room] = admin.items("sessions?search=room")
    admin.request("PATCH", f"sessions/{room['id']}", {"data": {"a": 1}}).expect(200)
    for path in [f"{kind}/{admin.items(kind)[0]['id']}" for kind in ("registrations", "calls", "sessions?search=room")]:
        for method in "GET", "DELETE":
            admin.request(method, path.replace("?search=room", "")).expect(200, 204)
    for path in "registrations?user=a@b", "calls?app=proxy", "sessions?app=proxy":
        admin.delete(path).expect(200)


def test_every_reply_that_the_document_describes_is_given_and_fits_it(server, phone, tmp_path):
    admin, alice = CheckedAdmin(server.admin), phone(server, "alice")
    tour_apps(admin)
    tour_router(admin, alice.compose("MESSAGE", SERVICE))
    for kind, name, body in ("users", "a@b", {"password": "x"}), ("certificates", "a", Pair(tmp_path, "a.test").body):
        admin.put(f"{kind}/{name}", body).expect(201)
        admin.put(f"{kind}/{name}", body).expect(200)
        admin.get(kind).expect(200)
        admin.get(f"{kind}/{name}").expect(200)
        admin.delete(f"{kind}/{name}").expect(204)
    tour_traffic(admin, alice, phone(server, "bob"))
    admin.post("login").expect(201)
    admin.delete("login").expect(204)
    with admin.events() as events:
        admin.delete("apps/holder?force=true").expect(200)
        schemas = {"history": {"type": "array", "items": schema_named("Sample")}, "sample": schema_named("Sample"),
                   "change": schema_named("Change")}
        unseen = set(schemas)
        while unseen:
            name, data = next(events)
            validate(data, schemas[name])
            unseen.discard(name)
    admin.post("drain").expect(202)
    server.wait()

    described = {(*key, status) for key, each in OPERATIONS.items() for status in each["responses"] if status < "3"}
    assert described - admin.seen == {("GET", "/api/v1/events", "200")}
