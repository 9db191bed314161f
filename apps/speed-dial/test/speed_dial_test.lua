local t = require "tandem.test"

local alice, bob, carol
t.before(function()
  t.deploy("../pbx")
  alice, bob, carol = t.phone("alice"), t.phone("bob"), t.phone("carol")
end)
t.after(t.expect_idle)

local function set_numbers(numbers)
  t.params { numbers = numbers }
end

t.before(function() set_numbers { ["*"] = { ["1"] = alice.uri }, [alice.user] = { ["1"] = bob.user } } end)

-- Makes a whole call, which the callee ends if `callee_hangs_up`.
local function check_reaches(caller, number, callee, callee_hangs_up)
  local call = caller:call(number)
  local ringing = callee:expect("INVITE")
  ringing:answer()
  call:expect(200)
  ringing:expect("ACK")
  if callee_hangs_up then call, ringing = ringing, call end
  call:hang_up()
  ringing:expect("BYE")
end

t.test("a user's own number beats everyone's", function()
  check_reaches(alice, "1", bob, true)
  check_reaches(carol, "1", alice)
end)

t.test("other calls go on as dialled", function()
  check_reaches(alice, "carol", carol)
  local outside = t.phone("1@elsewhere.test", { guest = true })
  local call = alice:call(outside.contact)
  t.equal(call.challenge, 407)
  outside:expect("INVITE"):reply(486)
  call:expect(486)
end)

t.test("numbers that cannot work are refused", function()
  t.fails(function() set_numbers { ["1"] = bob.uri } end, "must map numbers")
  t.fails(function() set_numbers { ["*"] = { bob.uri } } end, "must map numbers")
  t.fails(function() set_numbers { alice = {} } end, "write alice as name@domain")
  t.fails(function() set_numbers { ["*"] = { ["1"] = "no uri" } } end, "1 must stand for a URI")
  t.fails(function() set_numbers { ["*"] = { ["1"] = 5 } } end, "1 must stand for a URI")
end)
