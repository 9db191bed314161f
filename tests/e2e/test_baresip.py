"""baresip phones use the bundled apps over TLS."""
import pytest

from harness import DOMAIN, ROOT, wait_until

pytestmark = pytest.mark.isolated


def test_two_phones_register_and_talk_and_either_hangs_up(pbx, baresip):
    alice, bob = baresip(pbx, "alice"), baresip(pbx, "bob")
    assert [binding["transport"] for binding in pbx.admin.items("registrations")] == ["tls", "tls"]

    for leaving, left in (alice, bob), (bob, alice):
        alice.command("dial", bob.uri)
        assert bob.expect("CALL_INCOMING")["peeruri"] == alice.uri
        alice.expect("CALL_RINGING")
        bob.command("accept")
        alice.expect("CALL_ESTABLISHED")
        bob.expect("CALL_ESTABLISHED")
        wait_until(lambda: alice.has_heard_the_tone() and bob.has_heard_the_tone(), "sound both ways")
        assert len(pbx.admin.items("calls")) == 1

        leaving.command("hangup")
        assert left.expect("CALL_CLOSED")["param"] == "Connection reset by peer"  # baresip's words for a BYE
        wait_until(lambda: not pbx.admin.items("calls"), "the call to be gone")
        alice.discard_recordings()
        bob.discard_recordings()

    bob.quit()
    assert [binding["user"] for binding in pbx.admin.items("registrations")] == [f"alice@{DOMAIN}"]


def test_a_phone_sees_the_presence_of_another_change(pbx, baresip):
    pbx.deploy("presence", ROOT / "apps/presence")
    bob = baresip(pbx, "bob", account=";pubint=600")
    alice = baresip(pbx, "alice", contacts=f'"Bob" <{bob.uri}>;presence=p2p')

    def wait_for(status):
        wait_until(lambda: status in alice.command("contacts"), f"alice to see bob {status}")

    # baresip publishes "unknown" when it starts and "open" once it has registered. The two race, each gets an entity
    # tag, and it goes on with the later one. So what the other says shows again if it quits, and tells nothing.
    for published, status in enumerate(["Offline", "Online", "Offline"], 2):
        wait_until(lambda: bob.output().count("SIP-ETag") >= published, "bob's last PUBLISH to be answered")
        bob.command(f"presence_{status.lower()}")
        wait_for(status)
