"""SIPp makes many calls through apps/pbx."""
from pathlib import Path

import pytest

from harness import DOMAIN, wait_until

pytestmark = pytest.mark.isolated

SCENARIOS = Path(__file__).parent / "scenarios"
CALLS = 1000


@pytest.mark.threaded
@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_thousand_calls_all_succeed_and_none_is_left(pbx, phone, sipp, transport):
    callee = sipp("bob", SCENARIOS / "callee.xml", pbx, 5080, transport, CALLS)
    phone(pbx, "bob", password="secret").register(
        headers={"Contact": f"<sip:bob@127.0.0.1:5080;transport={transport}>"})
    caller = sipp("alice", SCENARIOS / "caller.xml", pbx, 5070, transport, CALLS,
                  ["-r", "1000", "-l", "20", "-auth_uri", f"bob@{DOMAIN}"])
    caller.finish()
    callee.finish()
    wait_until(lambda: not pbx.admin.items("calls"), "the calls to be gone")
    wait_until(lambda: not pbx.admin.items("sessions"), "the sessions to be gone")
