local t = require "tandem.test"

local alice, bob, carol
t.before(function()
  t.deploy("../pbx")
  alice, bob, carol = t.phone("alice"), t.phone("bob"), t.phone("carol")
end)
t.after(t.expect_idle)

local function block(lists)
  t.params { blocked = lists }
end

t.before(function() block { ["*"] = { "+1 900*", 112 }, [alice.user] = { "Bob" } } end)

t.test("a listed callee is blocked in every spelling", function()
  for _, uri in ipairs {
    "sip:bob@example.test", "sip:%62OB@example.test", "sip:+19005550100@example.test", "tel:+1-900-555-0100",
    "sip:112@elsewhere.test", "sip:+1(900)5550100;isub=1@example.test;user=phone",
  } do
    local call = alice:call(uri)
    t.equal(call:expect(403).reason, "Call Blocked")
    t.equal(call.challenge, 407)
  end
  bob:expect_nothing(1)
end)

t.test("other calls go on", function()
  local call = carol:call(bob)
  local ringing = bob:expect("INVITE")
  ringing:answer()
  call:expect(200)
  ringing:expect("ACK")
  call:hang_up()
  ringing:expect("BYE")
  alice:call("1123"):expect(480)
end)

t.test("lists that cannot work are refused", function()
  t.fails(function() block { ["*"] = "bob" } end, "must be a list")
  t.fails(function() block { ["*"] = { bob = true } } end, "must be a list")
  t.fails(function() block { alice = { "bob" } } end, "write alice as name@domain")
  t.fails(function() block { ["*"] = { bob.uri } } end, "a user part")
end)
