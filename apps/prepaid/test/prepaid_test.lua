local t = require "tandem.test"

local alice, bob, carol
t.before(function()
  t.deploy("../pbx")
  alice, bob, carol = t.phone("alice"), t.phone("bob"), t.phone("carol")
end)
t.after(t.expect_idle)

-- Returns the caller's and the callee's side of an answered call.
local function connect(caller, to, callee)
  local call = caller:call(to)
  local ringing = callee:expect("INVITE")
  ringing:answer()
  call:expect(200)
  ringing:expect("ACK")
  return call, ringing
end

local function give_credit(seconds)
  t.params { credit = { [alice.user] = seconds } }
end

local function check_call_lasts(seconds)
  local hers, his = connect(alice, bob, bob)
  local answered = t.now()
  assert(math.abs(hers:expect("BYE").time - answered - seconds) <= 0.1)
  his:expect("BYE")
end

t.test("both sides are hung up when the credit is spent, until it is topped up", function()
  give_credit(30)
  check_call_lasts(30)
  local refused = alice:call(carol)
  refused:expect(402)
  t.equal(refused.challenge, 407)
  give_credit(40)
  check_call_lasts(10)
end)

t.test("only the seconds after the answer are spent, and by one call at a time", function()
  give_credit(30)
  local busy = alice:call(bob)
  bob:expect("INVITE"):reply(486)
  busy:expect(486)
  local hers, his = connect(alice, bob, bob)
  alice:call(carol):expect(402)
  t.wait(11.5)
  his:hang_up()
  hers:expect("BYE")
  check_call_lasts(18)
end)

t.test("a cancelled call costs nothing", function()
  give_credit(30)
  local call = alice:call(bob)
  local ringing = bob:expect("INVITE")
  ringing:reply(180)
  call:expect(180)
  call:hang_up()
  ringing:expect("CANCEL")
  call:expect(487)
  check_call_lasts(30)
end)

t.test("a restart neither stops the meter nor keeps what a ringing call had reserved", function()
  give_credit(30)
  alice:call(carol)
  carol:expect("INVITE"):reply(180)
  t.restart()
  local hers, his = connect(alice, bob, bob)
  local answered = t.now()
  t.wait(10)
  t.restart()
  assert(math.abs(hers:expect("BYE").time - answered - 30) <= 0.1)
  his:expect("BYE")
  alice:call(bob):expect(402)
end)

t.test("a user without an entry is not metered", function()
  give_credit(1)
  local hers, his = connect(carol, bob, bob)
  carol:expect_nothing(60)
  hers:hang_up()
  his:expect("BYE")
end)

t.test("credit that cannot work is refused", function()
  t.fails(function() give_credit("60") end, "must be a number of seconds")
  t.fails(function() t.params { credit = { alice = 60 } } end, "write alice as name@domain")
end)
