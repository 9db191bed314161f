local t = require "tandem.test"

local alice, bob, carol
t.before(function()
  t.deploy("../pbx")
  alice, bob, carol = t.phone("alice"), t.phone("bob"), t.phone("carol")
end)
t.after(t.expect_idle)

local function forward_to_carol(cause)
  t.params { ring_time = 5, rules = { [bob.user] = { [cause] = carol.uri } } }
end

local function carol_takes(call, reason)
  local ringing = carol:expect("INVITE")
  t.equal(ringing:header("Diversion"), "<sip:bob@example.test>;reason=" .. reason)
  ringing:answer()
  call:expect(200)
  t.equal(call.challenge, 407)
  ringing:expect("ACK")
  ringing:hang_up()
  call:expect("BYE")
end

t.test("always forwards without ringing", function()
  forward_to_carol("always")
  carol_takes(alice:call(bob), "unconditional")
  bob:expect_nothing(1)
end)

t.test("busy forwards, and another failure does not", function()
  forward_to_carol("busy")
  local call = alice:call(bob)
  bob:expect("INVITE"):reply(486)
  carol_takes(call, "user-busy")

  call = alice:call(bob)
  bob:expect("INVITE"):reply(603)
  call:expect(603)
  carol:expect_nothing(1)
end)

t.test("no answer forwards after the ring time", function()
  forward_to_carol("no_answer")
  local call = alice:call(bob)
  local ringing = bob:expect("INVITE")
  ringing:reply(180)
  call:expect(180)
  carol:expect_nothing(4.9)
  assert(ringing:expect("CANCEL").time - call.time < 6)
  carol_takes(call, "no-answer")
end)

t.test("a call that is answered, or has no rule, is not forwarded", function()
  forward_to_carol("no_answer")
  local call = alice:call(bob)
  local ringing = bob:expect("INVITE")
  ringing:answer()
  call:expect(200)
  ringing:expect("ACK")
  carol:expect_nothing(10)
  call:hang_up()
  ringing:expect("BYE")

  call = bob:call(alice)
  alice:expect("INVITE"):reply(480)
  call:expect(480)
end)

t.test("rules that cannot work are refused", function()
  t.fails(function() forward_to_carol("bussy") end, "a cause is always, busy or no_answer")
  t.fails(function() t.params { rules = { [bob.uri] = {} } } end, "as name@domain")
  t.fails(function() t.params { rules = { [bob.user] = { busy = 7 } } } end, "must be a URI")
end)
