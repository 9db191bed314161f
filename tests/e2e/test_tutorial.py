"""docs/tutorial.md, step by step and as it is written: its commands, its files, its ports, and real browsers.

A shell block is run, and the text block after it is part of what it prints. Any other block replaces the file that the
paragraph before it names last. What a reader does in a browser is done here, with the page's own URLs and bold words.
"""
import contextlib
import re
import signal
import subprocess
import urllib.request

import pytest

from harness import BINARY, ROOT, TIMEOUT, wait_until
from harness.server import SANITIZER_REPORT, environment

STEPS = re.split(r"^## \d+\. ", (ROOT / "docs/tutorial.md").read_text(), flags=re.M)[1:]


class Reader:
    def __init__(self, folder, cleanup):
        self.folder, self.cleanup, self.terminals = folder, cleanup, []
        (folder / "apps").symlink_to(ROOT / "apps")
        (folder / "bin").mkdir()
        (folder / "bin/tandem").symlink_to(BINARY)
        self.env = environment({"PATH": f"{folder}/bin:/usr/bin:/bin"})

    def leave_running(self, command):
        log = self.folder / f"terminal{len(self.terminals)}"
        with open(log, "wb") as output:
            process = subprocess.Popen(["bash", "-c", f"exec {command}"], cwd=self.folder, env=self.env, stdout=output,
                                       stderr=output)
        self.terminals.append(log)
        self.cleanup.callback(self.stop, process, log)
        return log.read_text

    @staticmethod
    def stop(process, log):
        was_running = process.poll() is None
        process.send_signal(signal.SIGTERM)
        try:
            process.wait(2 * TIMEOUT)
        finally:
            process.kill()
            print(log.read_text())  # pytest shows it if the test fails
        assert was_running and not SANITIZER_REPORT.search(log.read_text())

    def run(self, command):
        if re.search(r"tandem serve|--watch", command):
            return self.leave_running(command)
        result = subprocess.run(["bash", "-ec", command], cwd=self.folder, env=self.env, capture_output=True, text=True,
                                timeout=4 * TIMEOUT)
        assert result.returncode == 0, result.stdout + result.stderr
        return lambda: result.stdout

    def follow(self, step):
        """Returns the step's URLs and bold words, in their order."""
        for before, language, text in re.findall(r"(.*?)^```(\w+)\n(.*?)^```", step, re.M | re.S):
            if language == "sh":
                output = self.run(text)
            elif language == "text":
                wait_until(lambda: text in output(), repr(text))
            else:
                path = self.folder / re.findall(r"`([^`]+)`", before)[-1]
                assert path.exists()
                path.write_text(text)
        return [url or word for url, word in re.findall(r"<(http://localhost:[^>]+)>|\*\*(.*?)\*\*", step)]

    def is_deployed(self, url, name):
        """The file that was saved last is served, and so are those before it."""
        request = urllib.request.Request(url + name, headers={"Authorization": "Basic YWxpY2U6c2VjcmV0"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=TIMEOUT) as response:
            return response.read() == (self.folder / "dialer/web" / name).read_bytes()


@pytest.fixture
def reader(tmp_path):
    with contextlib.ExitStack() as cleanup:
        yield Reader(tmp_path, cleanup)


def log_in(page, user):
    page.fill("User", user)
    page.fill("Password", "secret")
    page.click("Log in")
    return page


def has_phones(page, text):
    page.reload()
    page.see("Phones online")
    return text in page.texts("main")[0]


@pytest.mark.isolated
def test_the_tutorial_leads_to_a_page_that_places_follows_and_ends_a_call(reader, browser):
    server, new_app, phones, code, trial, tests = STEPS
    assert reader.follow(server) == []

    url, greeting = reader.follow(new_app)
    page = log_in(browser.open(url), "alice")
    page.see(greeting)
    page.check_looks("new-app")

    phone_url, online = reader.follow(phones)
    alice, bob = browser.open(phone_url, beside=page), log_in(browser.open(phone_url), "bob")
    wait_until(lambda: has_phones(page, online), online)
    wait_until(lambda: "bob@example.test" in reader.run("tandem registrations")(), "bob's phone")

    assert reader.follow(code) == []
    wait_until(lambda: reader.is_deployed(url, "app.js"), "the deploy")

    field, call, rings_alice, answer, rings_bob, answer_too, answered, end, ended = reader.follow(trial)
    page.reload()
    page.fill(field, "bob@example.test")
    page.click(call)
    page.see(rings_alice)
    alice.click(answer)
    page.see(rings_bob)
    bob.click(answer_too)
    page.see(answered)
    for phone in alice, bob:
        phone.receives("audio", packetsReceived=10)
    page.check_looks("tutorial")
    page.click(end)
    page.see(ended, exact=True)
    for phone in alice, bob:
        wait_until(lambda: phone.evaluate("made.RTCPeerConnection.at(-1).signalingState") == "closed", "the hang-up")

    assert reader.follow(tests) == []
    assert "error" not in "".join(log.read_text() for log in reader.terminals).lower()
