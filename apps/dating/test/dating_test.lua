local t = require "tandem.test"

local alice, bob
t.before(function() alice, bob = t.phone("alice", { guest = true }), t.phone("bob", { guest = true }) end)
t.after(t.expect_idle)

local function ring(phone)
  local call = phone:call("dating")
  call:expect(180)
  return call
end

t.test("two callers get each other's media, and one hangs up for both", function()
  local hers = ring(alice)
  t.wait(2.1)
  local start = t.now()
  local his = ring(bob)
  t.equal(hers:expect(200).body, his.body)
  t.equal(his:expect(200).body, hers.body)
  hers:hang_up()
  his:expect("BYE")
  assert(t.now() - start < 0.1)
end)

t.test("a lone caller gets 480, and one who has cancelled is no partner", function()
  local hers = ring(alice)
  hers:hang_up()
  hers:expect(487)
  local his = ring(bob)
  bob:expect_nothing(29)
  his:expect(480)
  alice:call("dating", { body = false }):expect(488)
end)
