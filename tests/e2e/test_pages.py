"""The pages of the bundled apps in Chromium, with each other, with baresip and with scripted phones."""
import re

import pytest

from harness import DOMAIN, ROOT, wait_until

pytestmark = pytest.mark.isolated

MARKUP = "<img src=x onerror=alert(1)><b>bold</b> &amp;"


@pytest.fixture
def serve(start_server):
    """serve("webphone") gives a server with those apps and three users. Its ports stay the same over a restart."""
    def start(*apps, flags=()):
        server = start_server(*(f"--deploy={ROOT}/apps/{app}" for app in apps), *flags, env={
            "TANDEM_LISTEN": "udp:127.0.0.1:5060,tcp:127.0.0.1:5060,ws:127.0.0.1:5066,wss:127.0.0.1:7443",
            "TANDEM_HTTP": "127.0.0.1:8080", "TANDEM_HTTPS": "127.0.0.1:8443"})
        for user in "alice", "bob", "carol":
            server.add_user(user, "secret")
        return server
    return start


def log_in(browser, user, path, site="http://127.0.0.1:8080", **options):
    page = browser.open(site + path, **options)
    page.run("await page.locator('[name=user]').fill(user); await page.locator('[name=password]').fill('secret')",
             user=user)
    page.press("Enter")
    page.see("Log out")
    return page


def webphone(browser, user, **options):
    page = log_in(browser, user, "/webphone/", **options)
    page.see("Online", exact=True)
    return page


def dial(page, name):
    page.fill("Name or number", name)
    page.press("Enter")


def hears(page):
    """Sound, and not only packets, comes in from now on, and the page plays it."""
    page.receives("audio", packetsReceived=10, totalAudioEnergy=0.001)
    assert page.evaluate("document.querySelector('audio').paused") is False


def sending(page):
    return page.evaluate("""made.RTCPeerConnection.at(-1).getTransceivers().map(
        ({ currentDirection, sender }) => `${currentDirection} ${sender.track.enabled ? "on" : "off"}`)""")


def contacts(server, user):
    return [each for each in server.admin.items("registrations") if each["user"] == f"{user}@{DOMAIN}"]


def expect_no_call(server):
    wait_until(lambda: not server.admin.items("calls"), "the calls to be gone")


def test_two_web_phones_log_in_call_hear_each_other_hold_and_hang_up(serve, browser):
    server = serve("webphone")
    alice, bob = webphone(browser, "alice"), webphone(browser, "bob", site="https://127.0.0.1:8443")
    assert bob.evaluate("made.WebSocket.map(({ url }) => url)") == ["wss://127.0.0.1:7443/"]
    assert "secret" not in alice.evaluate(
        "JSON.stringify([localStorage, sessionStorage, document.cookie, location.href, document.body.innerHTML])")
    alice.click("bob online")
    alice.check_looks("webphone")

    alice.click("Call")
    alice.see("Ringing")
    bob.see("Incoming call")
    bob.check_looks("webphone-incoming")
    bob.press("Tab")
    bob.press("Enter")
    for page in alice, bob:
        page.see("Connected")
        hears(page)

    bob.click("Hold")
    alice.see("You are on hold")
    wait_until(lambda: sending(bob) + sending(alice) == ["sendonly off", "recvonly off"], "the hold")
    bob.click("Hold")
    alice.see("Connected")
    hears(alice)
    hears(bob)
    alice.click("Mute")
    assert sending(alice) == ["sendrecv off"]
    alice.click("Mute")
    alice.click("Hang up")
    bob.see("The call has ended.")
    expect_no_call(server)

    bob.click("Video")
    alice.click("Answer with video")
    for page in alice, bob:
        page.receives("video", framesDecoded=2)
    alice.run("await page.getByLabel('Their picture').waitFor()")
    alice.check_looks("webphone-video")
    alice.click("Hang up")
    bob.see("The call has ended.")

    alice.click("Call")
    bob.click("Decline")
    alice.see("bob was not reached: declined.")
    expect_no_call(server)


def test_a_dropped_socket_comes_back_registered_and_its_call_goes_on_also_after_a_crash(serve, browser):
    server = serve("pbx", "webphone")
    alice, bob = webphone(browser, "alice"), webphone(browser, "bob")
    dial(alice, "bob")
    bob.click("Answer")
    bob.see("Connected")

    alice.evaluate("made.WebSocket[0].close()")
    wait_until(lambda: alice.evaluate("made.WebSocket[1]?.readyState") == 1, "a new socket")
    alice.see("Online", exact=True)
    assert len(contacts(server, "alice")) == 1
    bob.click("Hold")
    alice.see("You are on hold")
    wait_until(lambda: sending(bob) == ["sendonly off"], "the hold")
    bob.click("Hold")
    wait_until(lambda: sending(bob) + sending(alice) == ["sendrecv on"] * 2, "the end of the hold")
    hears(alice)

    server.kill()
    for page in alice, bob:
        page.see("Reconnecting")
    server.start()
    for page in alice, bob:
        page.see("Online", exact=True)
    hears(alice)
    bob.click("Hang up")
    alice.see("The call has ended.")
    bob.click("Call")
    alice.click("Decline")

    alice.click("Log out")
    wait_until(lambda: not contacts(server, "alice"), "the registration to go")
    alice.see("Password")  # the page's next poll may also lead there, and cut the first navigation short
    assert "/.tandem/login" in alice.evaluate("location.pathname")


def test_a_page_says_so_when_its_user_could_not_be_logged_out(serve, browser):
    server = serve("wake-up")
    page = log_in(browser, "alice", "/wake-up/")
    server.stop()
    page.click("Log out")
    page.run("await page.locator('header').getByRole('alert').waitFor()")
    page.check_looks("logout-failed")


def test_a_web_phone_and_baresip_on_udp_call_each_other_through_rtpengine(serve, browser, baresip, rtpengine):
    server = serve("pbx", "webphone", flags=["--rtpengine", rtpengine.address])
    alice, bob = webphone(browser, "alice"), baresip(server, "bob", transport="udp")

    def hear_each_other():
        bob.expect("CALL_ESTABLISHED")
        alice.see("Connected")
        hears(alice)
        wait_until(bob.has_heard_the_tone, "baresip to hear the page")
        assert len(rtpengine.calls()) == 1

    def expect_end():
        bob.expect("CALL_CLOSED")
        alice.see("The call has ended.")
        wait_until(lambda: not rtpengine.calls(), "rtpengine to hold no call")
        expect_no_call(server)
        bob.discard_recordings()

    alice.click("bob online")
    alice.click("Video")  # which baresip refuses
    bob.expect("CALL_INCOMING")
    bob.command("accept")
    hear_each_other()
    bob.command("hold")
    alice.see("You are on hold")
    wait_until(bob.has_sent_ack, "the hold to be answered")
    bob.command("resume")
    alice.see("Connected")
    hears(alice)
    alice.click("Keypad")
    alice.click("7")
    assert bob.expect("CALL_DTMF_START")["param"] == "7"
    alice.check_looks("webphone-keypad")
    alice.click("Hang up")
    expect_end()

    bob.command("dial", f"sip:alice@{DOMAIN}")
    alice.click("Answer")
    hear_each_other()
    bob.command("hangup")
    expect_end()
    assert " RTP/AVP " in bob.output() and "SAVP" not in bob.output()


def test_without_rtpengine_the_page_says_why_a_plain_phone_is_not_reached(serve, browser, phone):
    server = serve("webphone")
    bob = phone(server, "bob", password="secret")
    bob.register()
    alice = webphone(browser, "alice")
    dial(alice, "bob")
    alice.see("needs a media relay")
    assert "needs a media relay" in bob.expect_response(bob.invite(bob.uri.replace("bob", "alice")), 488)["Warning"]


def test_a_click_rings_two_phones_shows_each_step_and_its_button_ends_the_call(serve, browser, baresip, rtpengine):
    server = serve("pbx", "webphone", "click-to-dial", flags=["--rtpengine", rtpengine.address])
    alice, bob = webphone(browser, "alice"), baresip(server, "bob", transport="udp")
    page = browser.open("http://127.0.0.1:8080/click-to-dial/", beside=alice)
    page.see("Whom do you want to call?")
    page.check_looks("click-to-dial")
    page.type("bob\n")

    page.see("Your phone is ringing")
    alice.click("Answer")
    bob.expect("CALL_INCOMING")
    page.see("The phone of bob is ringing")
    bob.command("accept")
    page.see("Connected to bob")
    hears(alice)
    wait_until(bob.has_heard_the_tone, "baresip to hear the page")
    page.reload()
    page.see("Connected to bob")
    page.check_looks("click-to-dial-connected")

    other = log_in(browser, "carol", "/click-to-dial/")
    url = page.evaluate("sessionStorage['click-to-dial']")
    for method in "GET", "DELETE":
        assert other.evaluate(f"fetch('{url}', {{ method: '{method}' }}).then(({{ status }}) => status)") == 404
    hears(alice)

    page.click("End call")
    bob.expect("CALL_CLOSED")
    for each in page, alice:
        each.see("The call has ended")
    wait_until(lambda: not rtpengine.calls(), "rtpengine to hold no call")

    page.click("New call")
    page.fill("Name or number", "carol")
    page.click("Call")
    alice.click("Answer")
    page.see("carol was not reached: not available")
    page.check_looks("click-to-dial-failed")
    expect_no_call(server)


def test_a_busy_web_phone_is_called_back_from_the_link_once_it_is_free(serve, browser):
    server = serve("pbx", "presence", "webphone", "call-back")
    alice, bob, carol = (webphone(browser, user) for user in ("alice", "bob", "carol"))
    dial(carol, "bob")
    bob.click("Answer")
    bob.see("Connected")
    dial(alice, "bob")
    alice.see("bob was not reached: busy.")
    alice.click("call-back 1 unread")
    link = alice.run("return page.getByRole('log').getByRole('link').getAttribute('href')")

    browser.open(link, beside=carol).see("This link has expired, or is not yours")
    page = log_in(browser, "alice", link, site="")
    page.see("Your call to bob")
    page.check_looks("call-back")
    page.click("Call me back")
    page.see("Waiting until bob is free")
    page.check_looks("call-back-waiting")

    bob.click("Hang up")
    page.see("Calling you both")
    alice.click("Answer")
    bob.click("Answer")
    page.see("You have been connected")
    hears(alice)
    hears(bob)
    bob.click("Hang up")
    expect_no_call(server)


def test_chat_goes_between_sip_and_pages_and_markup_and_line_breaks_stay_text(serve, browser, phone):
    server = serve("pbx", "webphone", "chat-room")
    bob = phone(server, "bob", password="secret")
    bob.register()

    def expect_message(body):
        message = bob.expect_request("MESSAGE")
        bob.reply(message, 200)
        assert message.body.decode() == body and not message.lines("X-Added")

    alice = webphone(browser, "alice")
    sender = {"From": f'"{MARKUP}" <{bob.uri}>;tag=1'}
    assert bob.transact("MESSAGE", f"sip:alice@{DOMAIN}", sender, f"grüß\n{MARKUP}".encode()).status == 200
    alice.see("grüß")
    assert alice.texts(".lines p") == [f"grüß\n{MARKUP}"] and alice.texts(".lines bdi") == [f"bob ({MARKUP})"]
    alice.fill("Message", f"größer {MARKUP}")
    alice.press("Enter")
    expect_message(f"größer {MARKUP}")
    alice.check_looks("webphone-chat")
    assert not alice.texts("img, b")

    room = browser.open("http://127.0.0.1:8080/chat-room/?room=sales", beside=alice)
    room.see(f"Phones write to sip:room-sales@{DOMAIN}")
    assert bob.transact("MESSAGE", f"sip:room-sales@{DOMAIN}", sender, f"{MARKUP}\n\ndata: x".encode()).status == 200
    room.see("data: x")
    assert room.texts(".lines p") == [f"{MARKUP}\n\ndata: x"]
    room.fill("Message", MARKUP)
    room.press("Enter")
    expect_message(f"alice@{DOMAIN}: {MARKUP}")
    assert room.evaluate(r"""fetch("rooms/sales", { method: "POST", headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ text: "a\r\nX-Added: 1" }) }).then(({ status }) => status)""") == 204
    expect_message(f"alice@{DOMAIN}: a\r\nX-Added: 1")
    room.reload()
    room.see("X-Added")
    assert len(room.texts(".lines p")) == 3 and not room.texts("img, b")
    room.check_looks("chat-room")


def test_a_page_sets_a_wake_up_call_in_its_own_time_zone_and_a_web_phone_gets_it(serve, browser):
    serve("pbx", "webphone", "wake-up")
    alice = webphone(browser, "alice", timezoneId="Asia/Kathmandu", locale="en-GB")
    page = browser.open("http://127.0.0.1:8080/wake-up/", beside=alice)
    page.see("No call is set")
    hour = (page.evaluate("new Date().getHours()") + 12) % 24
    page.fill("Time", f"{hour:02}:30")
    page.click("Wake me")
    page.see("Your phone rings on")
    assert re.search(rf"day,? 0?{hour}:30$", page.texts("h2")[0])
    page.check_looks("wake-up")
    page.click("Cancel the call")
    page.see("No call is set")

    page.evaluate("""fetch("alarm", { method: "PUT", headers: { "Content-Type": "application/json" },
        body: '{"after": 0}' }).then(({ status }) => status)""")
    page.see("Your phone is ringing")
    alice.see("Incoming call")
    alice.click("Answer")
    page.see("No call is set")
    alice.see("The call has ended.")
