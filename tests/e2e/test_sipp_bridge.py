"""SIPp scenarios through a bridge whose app does nothing but choose the callee.

SIPp fails a call if a message comes while it has yet to send one, so the parties take turns. They use TCP, where a
busy machine causes no retransmission.
"""
import itertools

import pytest

from harness import wait_until
from harness.scenario import Leg, Scenario

pytestmark = pytest.mark.isolated

PORTS = {"alice": 5070, "bob": 5080}
BRIDGE = """
local app = require "tandem"
local location = require "tandem.location"
local ports = { alice = %(alice)d, bob = %(bob)d }
app.on("REGISTER", location.save)
app.on("INVITE", function(req)
  local port = ports[req.uri.user]
  req:bridge(port and ("sip:127.0.0.1:" .. port .. ";transport=tcp") or location.lookup(req.uri))
end)
""" % PORTS

versions = itertools.count(1)


def sdp(user, direction="sendrecv"):
    return (f"v=0\no={user} 1 {next(versions)} IN IP4 127.0.0.1\ns={user}\nc=IN IP4 127.0.0.1\nt=0 0\n"
            f"m=audio 9 RTP/AVP 0\na={direction}")


def sdp_of(user, direction="sendrecv"):
    return {"body": f"s={user}.*a={direction}"}


def negotiate(offerer, answerer, offered="sendrecv", answered="sendrecv"):
    """An INVITE with an offer, its 200 and its ACK."""
    offering, answering = offerer.scenario.user, answerer.scenario.user
    invite = offerer.request("INVITE", body=sdp(offering, offered))
    answerer.reply(answerer.expect_request("INVITE", sdp_of(offering, offered)), 200, body=sdp(answering, answered))
    offerer.expect_response(invite, 200, sdp_of(answering, answered))
    answerer.expect_request("ACK")


def exchange(sender, receiver, method, *lines, checks=None, status=200, **content):
    request = sender.request(method, *lines, **content)
    receiver.reply(receiver.expect_request(method, checks), status)
    sender.expect_response(request, status)


@pytest.fixture
def bridge(server):
    server.deploy("bridge", BRIDGE)
    yield server
    wait_until(lambda: not server.admin.items("calls"), "the calls to be gone")


@pytest.fixture
def alice():
    return Leg(Scenario("alice"), "bob")


@pytest.fixture
def bob():
    return Leg(Scenario("bob"))


@pytest.fixture
def play(bridge, sipp, tmp_path, alice, bob):
    """Runs what alice and bob have been told to do."""
    def run(meanwhile=lambda: None):
        running = [sipp(each.user, each.write(tmp_path / f"{each.user}.xml"), bridge, PORTS[each.user], "tcp",
                        arguments=["-cid_str", "%u-%p"]) for each in (bob.scenario, alice.scenario)]
        meanwhile()
        for process in running:
            process.finish()
    return run


def test_early_media_comes_reliably_and_its_prack_goes_back(alice, bob, play):
    invite = alice.request("INVITE", "Supported: 100rel", body=sdp("alice"))
    received = bob.expect_request("INVITE", {"Supported": "100rel", **sdp_of("alice")})
    bob.reply(received, 183, "Require: 100rel", "RSeq: 4711", body=sdp("bob", "sendonly"))
    number = alice.scenario.capture("RSeq", "[0-9]+")
    alice.expect_response(invite, 183, {"Require": "100rel", **sdp_of("bob", "sendonly")})
    exchange(alice, bob, "PRACK", f"RAck: {number} 1 INVITE", checks={"RAck": " 4711 [0-9]+ INVITE"})
    bob.reply(received, 200)
    alice.expect_response(invite, 200)
    bob.expect_request("ACK")
    exchange(alice, bob, "BYE")
    play()


def test_either_party_holds_and_resumes(alice, bob, play):
    negotiate(alice, bob)
    negotiate(alice, bob, "sendonly", "recvonly")
    negotiate(alice, bob)
    exchange(alice, bob, "INFO")  # hands the turn to bob
    negotiate(bob, alice, "inactive", "inactive")
    negotiate(bob, alice)
    exchange(bob, alice, "BYE")
    play()


def test_without_an_offer_the_200_has_it_and_the_ack_has_the_answer(alice, bob, play):
    for direction in "sendrecv", "inactive":  # the INVITE, and a re-INVITE
        invite = alice.request("INVITE")
        bob.reply(bob.expect_request("INVITE", {"Content-Length": " 0$"}), 200, body=sdp("bob", direction))
        alice.expect_response(invite, 200, sdp_of("bob", direction), ack_body=sdp("alice", direction))
        bob.expect_request("ACK", sdp_of("alice", direction))
    exchange(alice, bob, "BYE")
    play()


def test_crossing_reinvites_both_get_491_and_both_succeed_when_tried_again(alice, bob, play):
    negotiate(alice, bob)
    hers = alice.request("INVITE", body=sdp("alice", "sendonly"))
    crossed = bob.expect_request("INVITE")
    bob.expect_response(bob.request("INVITE", body=sdp("bob", "sendonly")), 491)
    bob.reply(crossed, 491)
    bob.expect_request("ACK")
    alice.expect_response(hers, 491)

    negotiate(alice, bob, "sendonly", "recvonly")
    exchange(alice, bob, "INFO")  # hands the turn to bob
    negotiate(bob, alice, "inactive", "inactive")
    exchange(bob, alice, "BYE")
    play()


def test_a_session_interval_is_agreed_and_refreshed_by_update_and_by_invite(alice, bob, play):
    timer = "Supported: timer", "Session-Expires: 90;refresher=uac"
    agreed = {"Session-Expires": " 90;refresher=uac", "Require": "timer"}
    offer, answer = sdp("alice"), sdp("bob")
    too_brief = alice.request("INVITE", "Supported: timer", "Session-Expires: 30", body=offer)
    alice.expect_response(too_brief, 422, {"Min-SE": " 90"})

    invite = alice.request("INVITE", *timer, body=offer)
    bob.reply(bob.expect_request("INVITE"), 200, "Allow: INVITE, ACK, BYE", body=answer)
    alice.expect_response(invite, 200, agreed)
    bob.expect_request("ACK")

    # bob knows neither timers nor UPDATE, so the bridge answers for him.
    alice.expect_response(alice.request("UPDATE", *timer), 200, agreed)

    invite = alice.request("INVITE", *timer, body=offer)
    bob.reply(bob.expect_request("INVITE", sdp_of("alice")), 200, body=answer)
    alice.expect_response(invite, 200, {**agreed, **sdp_of("bob")})
    bob.expect_request("ACK")
    exchange(alice, bob, "BYE")
    play()


def report(sender, receiver, state, status_line):
    exchange(sender, receiver, "NOTIFY", "Event: refer", f"Subscription-State: {state}", body=status_line,
             content_type="message/sipfrag", checks={"Subscription-State": state, "body": status_line})


def test_a_transfer_with_replaces_names_the_dialog_as_its_target_knows_it(bridge, phone, bob, alice, play):
    """alice calls bob, consults carol, and has bob take over that call. carol is a scripted phone, since SIPp cannot
    compare two calls."""
    carol = phone(bridge, "carol", "tcp")
    carol.register()
    negotiate(alice, bob)

    consultation = Leg(alice.scenario, "carol", "consultation")
    invite = consultation.request("INVITE", body=sdp("alice"))
    carols_tag = alice.scenario.capture("To", "tag=(.*)")
    consultation.expect_response(invite, 200)

    replaces = f"consultation%2F%2F%2F[call_id]%3Bto-tag%3D{carols_tag}%3Bfrom-tag%3D{consultation.tag}"
    refer = alice.request("REFER", f"Refer-To: <sip:carol@[domain]?Replaces={replaces}>")
    parts = [bob.scenario.capture("Refer-To", f"{name}([^%>]*)") for name in ("Replaces=", "to-tag%3D", "from-tag%3D")]
    bob.reply(bob.expect_request("REFER"), 202)
    alice.expect_response(refer, 202)
    report(bob, alice, "active;expires=60", "SIP/2.0 100 Trying")

    transferred = Leg(bob.scenario, "carol", "transferred")
    invite = transferred.request("INVITE", "Replaces: {};to-tag={};from-tag={}".format(*parts), "Require: replaces",
                                 body=sdp("bob"))
    transferred.expect_response(invite, 200)
    report(bob, alice, "terminated;reason=noresource", "SIP/2.0 200 OK")
    exchange(alice, bob, "BYE")
    transferred.expect_response(transferred.request("BYE"), 200)
    consultation.reply(consultation.expect_request("BYE"), 200)

    def be_carol():
        old = carol.accept(carol.expect_request("INVITE"))
        replacing = carol.expect_request("INVITE")
        assert b"s=bob" in replacing.body
        assert replacing["Replaces"] == f"{old.call_id};to-tag={carol.tag};from-tag={old.remote.split('tag=')[1]}"
        new = carol.accept(replacing)
        carol.reply(new.expect_request("BYE"), 200)
        old.hang_up()

    play(be_carol)
