local t = require "tandem.test"

local alice

t.before(function()
  t.deploy("../pbx")
  alice = t.phone("alice")
end)

local function order(phone, text, status) phone:send("MESSAGE", "wake-up", { body = text }):expect(status or 200) end

local function rings_after(phone, seconds)
  local due = t.now() + seconds
  phone:expect_nothing(seconds - 2)
  local invite = phone:expect("INVITE")
  assert(math.abs(invite.time - due) <= 1, "it rang " .. invite.time - due .. " s late")
  return invite
end

t.test("the latest alarm rings, and is hung up when answered", function()
  order(alice, "5 min")
  order(alice, " 20 Min\r\n")
  local call = rings_after(alice, 1200)
  t.equal(call.from, "sip:wake-up@example.test")
  call:answer()
  call:expect("BYE")
  alice:expect_nothing(1000)
end)

t.test("a time of day rings then, and is tried a number of times", function()
  t.params { tries = 2, retry_after = 100 }
  order(alice, "0:09")
  rings_after(alice, 540):reply(486)
  rings_after(alice, 100):reply(486)
  alice:expect_nothing(1000)

  order(alice, "00:09") -- which has passed, so it is tomorrow's
  alice:expect_nothing(86400 + 540 - t.now() % 86400 - 60)
  alice:register()
  rings_after(alice, 60):reply(603)
end)

t.test("an alarm outlasts a restart", function()
  order(alice, "20 min")
  t.wait(200)
  t.restart()
  rings_after(alice, 1000)
end)

t.test("an alarm can be cancelled, and other text is refused", function()
  order(alice, "1 min")
  order(alice, "cancel")
  order(alice, "24:00", 400)
  order(alice, "soon", 400)
  alice:expect_nothing(200)
end)

t.test("a page sets the alarm, and follows it wherever it is changed", function()
  local browser = t.browser("alice")
  local page = browser:events("alarm")
  local function expect_alarm(after) t.equal(math.floor(page:expect("alarm").json.at - t.now() + 0.5), after) end
  t.equal(page:expect("alarm").json, {})
  order(alice, "20 min")
  expect_alarm(1200)
  browser:send("DELETE", "alarm"):expect(204)
  t.equal(page:expect("alarm").json, {})
  browser:send("PUT", "alarm", { json = { after = 600 } }):expect(204)
  expect_alarm(600)

  rings_after(alice, 600):reply(486)
  t.equal(page:expect("alarm").json, { ringing = true })
  expect_alarm(300)
  rings_after(alice, 300):answer()
  t.equal(page:expect("alarm").json, { ringing = true })
  t.equal(page:expect("alarm").json, {})
end)

t.test("a page reaches only the alarm of its user", function()
  order(alice, "5 min")
  local browser = t.browser("bob")
  t.equal(browser:events("alarm?user=alice@example.test"):expect("alarm").json, {})
  browser:send("DELETE", "alarm?user=alice@example.test"):expect(204)
  t.browser():send("DELETE", "alarm"):expect(401)
  for _, after in ipairs { -1, "60", 1e9 } do browser:send("PUT", "alarm", { json = { after = after } }):expect(422) end
  rings_after(alice, 300)
end)

t.test("parameters that cannot work are refused", function()
  t.fails(function() t.params { ring_time = 0 } end, "ring_time must be at least 1")
end)
