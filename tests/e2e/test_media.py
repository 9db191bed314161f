"""Chromium, baresip and scripted phones talk through a real rtpengine."""
import contextlib
import json
import re
import signal
import socket

import pytest

from harness import DOMAIN, ROOT, TIMEOUT, run_tandem, wait_until
from harness.rtpengine import MEDIA_PORTS

pytestmark = pytest.mark.isolated

PAGE = {"app.json": '{"name": "page", "main": "main.lua"}', "main.lua": "",
        "web/index.html": "<!doctype html><title>Phone</title>"}
CONNECT = """
local app = require "tandem"
app.http("POST", "/", function(req) app.connect(req.json.first, req.json.second, { media = "relay" }) end)
"""
# Chromium decodes only what is played.
PLAY = """void Object.assign(window.speaker ??= new Audio(), {
    srcObject: new MediaStream(made.RTCPeerConnection.at(-1).getReceivers().map(({ track }) => track)) }).play()"""


class WebPhone:
    def __init__(self, browser, server, user):
        self.uri = f"sip:{user}@{DOMAIN}"
        self.page = browser.open("http://{}:{}/page/".format(*server.address("http")))
        self.page.add_script("jssip-phone.js")
        self.run("register", "ws://{}:{}".format(*server.address("ws")), self.uri, "secret")

    def run(self, name, *values):
        return self.page.evaluate(f"phone.{name}(...{json.dumps(values)})")

    def is_held(self):
        """JsSIP's own idea of that takes a refused video stream for one that is on."""
        return "a=sendonly" in self.page.evaluate("made.RTCPeerConnection.at(-1).currentRemoteDescription.sdp")

    def hear(self):
        """Waits for sound that comes from now on."""
        self.page.receives("audio", packetsReceived=10)
        self.page.evaluate(PLAY)
        self.page.receives("audio", totalAudioEnergy=0.001)


@pytest.fixture
def office(start_server, rtpengine):
    server = start_server("--rtpengine", rtpengine.address, "--deploy", ROOT / "apps/pbx")
    server.deploy("page", PAGE)
    for user in "alice", "bob", "carol":
        server.add_user(user, "secret")
    return server


def hear_each_other(web, desk, rtpengine):
    web.hear()
    wait_until(desk.has_heard_the_tone, "sound at baresip")
    call, = rtpengine.calls()
    before = rtpengine.packets(call)
    wait_until(lambda: all(rtpengine.packets(call)[tag] >= before[tag] + 10 for tag in ("caller", "callee")),
               "packets from both")


def wait_for_the_end(server, desk, rtpengine):
    desk.expect("CALL_CLOSED")
    wait_until(lambda: not rtpengine.calls() and not server.admin.items("calls"), "the call to be gone")
    desk.discard_recordings()


@pytest.mark.parametrize("verb", ["proxy", "bridge"])
def test_a_browser_and_a_phone_call_hold_and_hear_each_other(office, rtpengine, browser, baresip, verb):
    office.deploy("pbx", (ROOT / "apps/pbx/main.lua").read_text().replace("req:proxy", f"req:{verb}")
                  .replace("record_route = true, ", ""))
    alice, bob = WebPhone(browser, office, "alice"), baresip(office, "bob", transport="udp", account=";answermode=auto")

    def hold_and_resume():
        bob.command("hold")
        wait_until(alice.is_held, "the browser to be on hold")
        wait_until(bob.has_sent_ack, "the hold to be answered")
        bob.command("resume")
        wait_until(lambda: not alice.is_held() and bob.has_sent_ack(), "the browser to be off hold")
        hear_each_other(alice, bob, rtpengine)
        alice.run("hold")
        alice.run("resume")
        hear_each_other(alice, bob, rtpengine)

    alice.run("call", bob.uri, True)  # with video, which the phone refuses
    bob.expect("CALL_ESTABLISHED")
    hear_each_other(alice, bob, rtpengine)
    hold_and_resume()
    alice.run("hangUp")
    wait_for_the_end(office, bob, rtpengine)

    bob.command("dial", alice.uri)
    bob.expect("CALL_ESTABLISHED")
    hear_each_other(alice, bob, rtpengine)
    hold_and_resume()
    bob.command("hangup")
    assert alice.run("waitForEnd") == "remote"
    wait_for_the_end(office, bob, rtpengine)
    assert "SAVP" not in bob.output() and "a=candidate" not in bob.output()


def test_connect_joins_them_in_either_order_and_two_browsers_are_relayed_too(office, rtpengine, browser, baresip):
    office.deploy("dial", CONNECT)
    alice, bob = WebPhone(browser, office, "alice"), baresip(office, "bob", transport="udp", account=";answermode=auto")
    for first, second in (alice, bob), (bob, alice):
        office.http.post("/dial/", {"first": first.uri, "second": second.uri}).expect(204)
        bob.expect("CALL_ESTABLISHED")
        hear_each_other(alice, bob, rtpengine)
        bob.command("hangup")
        assert alice.run("waitForEnd") == "remote"
        wait_for_the_end(office, bob, rtpengine)

    carol = WebPhone(browser, office, "carol")

    def call_carol():
        """They can do without the relay, as in `ring_through_relay`."""
        alice.run("call", carol.uri, True)
        offer = carol.page.evaluate("made.RTCPeerConnection.at(-1).remoteDescription.sdp")
        if audio_port(offer.encode()) in MEDIA_PORTS:
            return True
        carol.run("hangUp")
        alice.run("waitForEnd")

    wait_until(call_carol, "a call through the relay")
    carol.page.receives("video", framesDecoded=1)
    alice.hear()
    carol.hear()
    assert all(rtpengine.packets(*rtpengine.calls()).values())
    carol.run("hangUp")
    wait_until(lambda: not rtpengine.calls(), "the call to be gone")


def test_a_browser_that_is_parked_while_the_phone_rings_is_still_joined(office, rtpengine, browser, baresip):
    office.deploy("dial", CONNECT)
    alice, bob = WebPhone(browser, office, "alice"), baresip(office, "bob", transport="udp")
    office.http.post("/dial/", {"first": alice.uri, "second": bob.uri}).expect(204)
    bob.expect("CALL_INCOMING")
    wait_until(lambda: alice.page.evaluate("made.RTCPeerConnection.at(-1).remoteDescription"), "the stand-in answer",
               2 * TIMEOUT)  # it comes only when the browser's ACK can wait no longer
    bob.command("accept")
    hear_each_other(alice, bob, rtpengine)


def describe(port, version=1, profile="RTP/AVP", more=""):
    return (f"v=0\r\no=- 1 {version} IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
            f"m=audio {port} {profile} 0\r\n{more}").encode()


def media_socket(port):
    media = socket.socket(type=socket.SOCK_DGRAM)
    media.bind(("127.0.0.1", port))
    media.settimeout(TIMEOUT)
    return media


def audio_port(description):
    return int(re.search(rb"m=audio (\d+)", description)[1])


def ring_through_relay(caller, callee, offer, rtpengine):
    """The INVITE as it was sent and received. Plain phones talk directly if the relay takes half a second, as it may on
    a busy machine; such a call is refused and made again."""
    def ring():
        sent, received = caller.invite(callee.uri, body=offer), callee.expect_request("INVITE")
        if audio_port(received.body) in MEDIA_PORTS:
            return sent, received
        callee.reply(received, 486)
        caller.expect_response(sent, 486)
        wait_until(lambda: not rtpengine.calls(), "the relay to forget the call")

    return wait_until(ring, "a call through the relay")


def send_sound(source, description, destination, mark):
    port = audio_port(description)
    assert port in MEDIA_PORTS
    source.sendto(b"\x80\x00\x00" + mark + bytes(8) + 160 * mark, ("127.0.0.1", port))
    assert destination.recv(2000).endswith(160 * mark)


def test_early_media_flows_and_a_rejected_move_leaves_it_where_it_was(office, rtpengine, phone):
    alice, bob = phone(office, "alice", password="secret"), phone(office, "bob", password="secret")
    bob.register()

    with media_socket(4000) as alices, media_socket(5000) as bobs:
        sent, invite = ring_through_relay(alice, bob, describe(4000), rtpengine)
        bob.reply(invite, 183, body=describe(5000))
        early = alice.expect_response(sent, 183)
        send_sound(bobs, invite.body, alices, b"\1")
        callee, caller = bob.accept(invite, describe(5000)), alice.confirm(sent)
        assert caller.response.body == early.body

        move = caller.request("INVITE", body=describe(4002, version=2))
        bob.reply(callee.expect_request("INVITE"), 488)
        alice.expect_response(move, 488)
        send_sound(bobs, invite.body, alices, b"\2")
        send_sound(alices, early.body, bobs, b"\3")
    caller.hang_up(callee)

    key = f"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{40 * 'A'}\r\n"
    sent, invite = ring_through_relay(alice, bob, describe(4000, profile="RTP/SAVP", more=key), rtpengine)
    assert b" RTP/SAVP " in invite.body and b"a=crypto:" in invite.body
    bob.reply(invite, 486)
    alice.expect_response(sent, 486)
    wait_until(lambda: not rtpengine.calls(), "the calls to be gone")


@pytest.mark.parametrize("verb", ["proxy", "bridge"])
def test_a_relayed_call_keeps_its_media_and_can_move_it_after_a_crash(start_server, rtpengine, phone, verb):
    server = start_server("--rtpengine", rtpengine.address, "--listen", "udp:127.0.0.1:5060")
    alice, bob = phone(server, "alice"), phone(server, "bob")
    server.deploy("relay", {"app.json": '{"durable": true}', "main.lua": f"""
        require("tandem").on("INVITE", function(req) req:{verb}("{bob.contact}", {{ media = "relay" }}) end)"""})
    with contextlib.ExitStack() as stack:
        alices, moved, bobs = (stack.enter_context(media_socket(port)) for port in (4000, 4002, 5000))
        sent, invite = ring_through_relay(alice, bob, describe(4000), rtpengine)
        callee, caller = bob.accept(invite, describe(5000)), alice.confirm(sent)
        callee.expect_request("ACK")
        call, = rtpengine.calls()

        server.kill()
        send_sound(bobs, invite.body, alices, b"\1")
        server.start()
        move = caller.request("INVITE", body=describe(4002, version=2))
        reinvite = callee.expect_request("INVITE")
        bob.reply(reinvite, 200, body=describe(5000, version=2))
        answer = alice.expect_response(move, 200)
        caller.acknowledge(move)
        callee.expect_request("ACK")
        send_sound(moved, answer.body, bobs, b"\2")
        send_sound(bobs, reinvite.body, moved, b"\3")
        assert rtpengine.calls() == [call]

        server.restart()
        back = caller.request("INVITE", body=describe(4000, version=3))
        bob.reply(callee.expect_request("INVITE"), 488)
        alice.expect_response(back, 488)
        send_sound(bobs, reinvite.body, moved, b"\4")
    callee.hang_up(caller)
    wait_until(lambda: not rtpengine.calls(), "the call to be gone")


def test_phones_talk_directly_while_the_relay_does_not_answer(office, rtpengine, baresip):
    def is_silent():
        log = office.log
        return log.rfind("has stopped answering") > log.rfind("answers again")

    alice, bob = baresip(office, "alice"), baresip(office, "bob", account=";answermode=auto")
    rtpengine.process.send_signal(signal.SIGSTOP)
    wait_until(is_silent, "the server to miss the relay")
    alice.command("dial", bob.uri)
    wait_until(lambda: alice.has_heard_the_tone() and bob.has_heard_the_tone(), "sound both ways")
    assert "the call goes on without the media relay" not in office.log  # it has not even asked
    rtpengine.process.send_signal(signal.SIGCONT)
    wait_until(lambda: not is_silent(), "the server to hear the relay")


@pytest.mark.parametrize("flags, complaint", [
    (["--rtpengine", "relay.example.test:2223"], "is not an IP address and a port"),
    (["--ice-server", "https://stun.example.test"], "write stun:HOST"),
    (["--ice-server", "turn:turn.example.test"], "needs USER:PASSWORD@ before its host, or --turn-secret"),
])
def test_a_wrong_setting_is_refused(tmp_path, flags, complaint):
    result = run_tandem("serve", "--data", tmp_path, "--listen", "udp:127.0.0.1:0", *flags)
    assert result.returncode and complaint in result.stderr
