"""SIP libraries in Chromium use apps/pbx. The pages' phones are in tests/browser."""
import json

import pytest

from harness import DOMAIN, wait_until

pytestmark = pytest.mark.isolated


class LibraryPhone:
    def __init__(self, browser, server, library, user, scheme):
        self.uri = f"sip:{user}@{DOMAIN}"
        self.page = browser.open("http://{}:{}/page/".format(*server.address("http")))
        self.page.add_script(f"{library}-phone.js")
        self.run("register", "{}://{}:{}".format(scheme, *server.address(scheme)), self.uri, "secret")

    def run(self, name, *values):
        return self.page.evaluate(f"phone.{name}(...{json.dumps(values)})")


def talk(caller, callee, leaving):
    caller.run("call", callee.uri)
    for phone in caller, callee:
        phone.page.receives("audio", packetsReceived=10)
    callee.run("hold")
    assert caller.run("isHeld")
    leaving.run("hangUp")
    assert (callee if leaving is caller else caller).run("waitForEnd") == "remote"


def test_pages_on_ws_and_wss_register_and_hear_each_other_and_hang_up(pbx, browser):
    pbx.deploy("page", {"app.json": '{"name": "page", "main": "main.lua"}', "main.lua": "",
                        "web/index.html": "<!doctype html><title>Phone</title>"})
    alice = LibraryPhone(browser, pbx, "jssip", "alice", "ws")
    bob = LibraryPhone(browser, pbx, "sipjs", "bob", "wss")

    talk(alice, bob, alice)
    talk(bob, alice, alice)
    talk(bob, alice, bob)

    wait_until(lambda: not pbx.admin.items("calls"), "the calls to be gone")
    for phone in alice, bob:
        phone.page.go("about:blank")
    wait_until(lambda: not pbx.admin.items("registrations"), "the registrations to go with their connections")
