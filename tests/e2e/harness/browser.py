"""Chromium, driven as a user would: by roles, labels and text. It binds every interface, so it is for isolated tests.

Whatever acts on a page or looks at it waits until it can. A script error, a dialog, a breach of the page's content
security policy or a load from another host fails the test at its end.
"""
import json
import os
import subprocess
from typing import Any, Optional

from .programs import program
from .server import ROOT
from .waiting import TIMEOUT

PHONE_WIDTH = 360


class Browser:
    def __init__(self) -> None:
        self.pages: list[Page] = []
        command = [program("node"), str(ROOT / "tests/browser/driver.js"), program("chromium"), str(2000 * TIMEOUT)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def run(self, page: Optional[int], code: str, values: dict[str, Any]) -> Any:
        assert self.process.stdin and self.process.stdout
        print(json.dumps({"page": page, "code": code, "values": values}), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, "the browser has exited"
        reply = json.loads(line)
        assert "error" not in reply, reply["error"]
        return reply["result"]

    def open(self, url: str, beside: Optional["Page"] = None, **options: Any) -> "Page":
        """A page with cookies of its own, or with those of `beside`. `options` go to Playwright's newContext."""
        options = {"permissions": ["microphone", "camera"], "viewport": {"width": 1024, "height": 720}, **options}
        number = self.run(beside.number if beside else None, "return tools.open(page, options)", {"options": options})
        self.pages.append(page := Page(self, number))
        page.go(url)
        return page

    def close(self) -> None:
        try:
            problems = [problem for page in self.pages for problem in page.run("return page.problems")]
        finally:
            try:
                self.process.communicate(timeout=TIMEOUT)
            finally:
                self.process.terminate()  # Playwright ends Chromium on its way out
        assert not problems, "\n".join(problems)


class Page:
    def __init__(self, browser: Browser, number: int) -> None:
        self.browser, self.number = browser, number

    def run(self, code: str, **values: Any) -> Any:
        """Runs the body of an async function in Node.js, with Playwright's `page` and each value as variables."""
        return self.browser.run(self.number, code, values)

    def evaluate(self, expression: str) -> Any:
        """In the page. There `made.WebSocket` and `made.RTCPeerConnection` list what it has made, oldest first."""
        return self.run("return page.evaluate(expression)", expression=expression)

    def add_script(self, name: str) -> None:
        """Bundles a file of tests/browser, and runs it in the page."""
        self.run("await page.evaluate(await tools.bundle(name))", name=name)

    def go(self, url: str) -> None:
        self.run("await page.goto(url)", url=url)

    def reload(self) -> None:
        self.run("await page.reload()")

    def click(self, name: str, role: str = "button") -> None:
        self.run("await page.getByRole(role, { name, exact: true }).click()", name=name, role=role)

    def fill(self, label: str, text: str) -> None:
        self.run("await page.getByLabel(label, { exact: true }).fill(text)", label=label, text=text)

    def type(self, text: str) -> None:
        """Into whatever has the focus."""
        self.run("await page.keyboard.type(text)", text=text)

    def press(self, key: str) -> None:
        self.run("await page.keyboard.press(key)", key=key)

    def see(self, text: str, exact: bool = False) -> None:
        self.run("await page.getByText(text, { exact }).filter({ visible: true }).first().waitFor()",
                 text=text, exact=exact)

    def see_no(self, text: str) -> None:
        self.run("await page.getByText(text).filter({ visible: true }).first().waitFor({ state: 'hidden' })", text=text)

    def texts(self, selector: str) -> list[str]:
        """Of all that match now."""
        return list(self.run("return page.locator(selector).allInnerTexts()", selector=selector))

    def receives(self, kind: str, **gains: float) -> None:
        """Waits until figures of the "audio" or "video" that comes in, such as packetsReceived, have grown so much."""
        self.run("await tools.awaitGains(page, kind, gains)", kind=kind, gains=gains)

    def check_looks(self, name: str) -> None:
        """In light on a desk and in dark on a phone: axe-core finds nothing, and nothing scrolls sideways.

        If TEST_SCREENSHOTS names a folder, each is saved there under this name.
        """
        size = self.run("return page.viewportSize()")
        if not self.evaluate("'axe' in window"):
            self.run("await page.evaluate(tools.axe())")
        for scheme, viewport in ("dark", {"width": PHONE_WIDTH, "height": 740}), ("light", size):
            self.run("await page.setViewportSize(viewport); await page.emulateMedia({ colorScheme })",
                     viewport=viewport, colorScheme=scheme)
            if folder := os.environ.get("TEST_SCREENSHOTS"):
                self.run("await page.screenshot({ path, fullPage: true })", path=f"{folder}/{name}-{scheme}.png")
            faults = self.evaluate("""axe.run().then(({ violations }) => violations.flatMap(
                ({ help, nodes }) => nodes.map(({ html, failureSummary }) => `${help}: ${html} ${failureSummary}`)))""")
            assert not faults, f"{name} in {scheme}:\n" + "\n".join(faults)
            assert self.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{name} is too wide"
