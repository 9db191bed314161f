"""JsSIP in Chromium uses apps/pbx. What the pages do is in tests/browser."""
import shutil
import subprocess

import pytest

from harness import DOMAIN, ROOT, wait_until

pytestmark = pytest.mark.isolated


def test_pages_on_ws_and_wss_register_and_hear_each_other_and_hang_up(pbx):
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on PATH"
    pbx.deploy("page", {"app.json": '{"name": "page", "main": "main.lua"}', "main.lua": "",
                        "web/index.html": "<!doctype html><title>Phone</title>"})
    page = "http://{}:{}/page/".format(*pbx.address("http"))
    sockets = ["{}://{}:{}".format(scheme, *pbx.address(scheme)) for scheme in ("ws", "wss")]

    subprocess.run(["node", ROOT / "tests/browser/call.js", chromium, page, DOMAIN, *sockets], check=True)

    wait_until(lambda: not pbx.admin.items("calls"), "the calls to be gone")
    wait_until(lambda: not pbx.admin.items("registrations"), "the registrations to go with their connections")
