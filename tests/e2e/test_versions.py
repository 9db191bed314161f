"""Versions come and go on real threads while requests arrive."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import DOMAIN

COUNTER = """
local app = require "tandem"
app.session_key(function() return "all" end)
app.on("MESSAGE", function(req)
  local data = req.app_session.data
  data.count = (data.count or 0) + 1
  req:reply(200, { reason = tostring(data.count) })
end)
app.on_timer("tick", function() end)
app.on_event("start", function(event) event.app_session:timer("tick", { every = 0.001 }) end)
app.on_event("stop", function() app.sleep(0.001) end)
"""


@pytest.mark.threaded
@pytest.mark.every_model
def test_no_request_is_lost_while_two_operators_deploy_and_roll_back(server, phone):
    def operate(upgrade):
        for _ in range(10):
            server.deploy("counter", {"app.json": f'{{"upgrade": "{upgrade}"}}', "main.lua": COUNTER})
            server.admin.put("apps/counter/params", {}).expect(200)
            server.admin.put("apps/counter", COUNTER + "app.on_event('start', error)", "text/x-lua").expect(422)
            server.admin.post("apps/counter/rollback").expect(200, 404)  # 404 if the history has moved on

    server.deploy("counter", COUNTER)
    alice = phone(server, "alice", "tcp")
    count = 0
    with ThreadPoolExecutor() as pool:
        operators = [pool.submit(operate, upgrade) for upgrade in ("drain", "adopt")]
        while count < 50 or not all(operator.done() for operator in operators):
            count += 1
            assert alice.transact("MESSAGE", f"sip:all@{DOMAIN}").start_line == f"SIP/2.0 200 {count}"
        for operator in operators:
            operator.result()
    assert len(server.admin.items("apps/counter/versions")) == 10
    server.admin.delete("apps/counter?force=true").expect(200, 204)
