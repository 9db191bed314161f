local t = require "tandem.test"

local ROOM = "sip:room-sales@example.test"
local alice, bob

t.before(function()
  t.deploy("../pbx")
  alice, bob = t.phone("alice"), t.phone("bob")
end)

local function say(phone, room, text, status) phone:send("MESSAGE", room, { body = text }):expect(status or 200) end

local function hear(phone, text)
  local message = phone:expect("MESSAGE")
  t.contains(message, { body = text, from = ROOM })
  message:reply(200)
end

t.test("the other members of the same room hear a message until they leave", function()
  local carol = t.phone("carol")
  say(alice, ROOM, "anyone?")
  say(carol, "sip:room-other@example.test", "elsewhere")
  say(bob, "sip:room-sales@EXAMPLE.test;x=1", "here\r\nTo: x")
  hear(alice, "bob@example.test: here\r\nTo: x")
  say(alice, ROOM, "/leave")
  say(bob, ROOM, "gone?")
  alice:expect_nothing(1)
  carol:expect_nothing(1)
end)

t.test("a room has a size, and forgets its members when idle", function()
  t.params { max_members = 1, idle_time = 600 }
  say(alice, ROOM, "mine")
  t.wait(500)
  say(bob, ROOM, "too", 403)
  t.wait(601)
  say(bob, ROOM, "now mine")
  alice:expect_nothing(1)
end)

t.test("what is no text or too long is refused, and a message for a user goes on", function()
  alice:send("MESSAGE", ROOM, { body = "{}", content_type = "application/json" }):expect(415)
  say(t.phone("carol", { transport = "tcp" }), ROOM, ("x"):rep(4001), 413)
  local private = alice:send("MESSAGE", bob, { body = "private" })
  bob:expect("MESSAGE"):reply(202)
  private:expect(202)
end)

t.test("markup and a line break in a room's name stay escaped in From", function()
  local room = "sip:room-%3Cb%3E%0D%0Ax@example.test"
  say(alice, room, "one")
  say(bob, room, "two")
  t.equal(alice:expect("MESSAGE").from, room)
end)

t.test("a page and a phone hear each other", function()
  local browser = t.browser("carol")
  local page, elsewhere = browser:events("rooms/sales"), browser:events("rooms/other")
  t.equal(page:expect("room").json, { address = "room-sales@example.test", lines = {} })
  elsewhere:expect("room")
  say(alice, ROOM, "one\n\nevent: room")
  t.contains(page:expect("line").json, { from = alice.user, text = "one\n\nevent: room" })
  say(alice, ROOM, "caf\233")
  t.equal(page:expect("line").json.text, "caf?")
  browser:post("rooms/sales", { json = { text = "two\r\nTo: x" } }):expect(204)
  hear(alice, "carol@example.test: two\r\nTo: x")
  t.contains(page:expect("line").json, { from = "carol@example.test", text = "two\r\nTo: x" })
  elsewhere:expect_nothing(1)
end)

t.test("a page opens on the latest 50 lines", function()
  for number = 1, 52 do say(alice, ROOM, "line " .. number) end
  local lines = t.browser("bob"):events("rooms/sales"):expect("room").json.lines
  t.equal({ #lines, lines[1].text, lines[50].text }, { 50, "line 3", "line 52" })
end)

t.test("a room has its members and lines after a restart", function()
  say(alice, ROOM, "before")
  t.restart()
  t.equal(t.browser("bob"):events("rooms/sales"):expect("room").json.lines[1].text, "before")
  say(bob, ROOM, "after")
  hear(alice, "bob@example.test: after")
end)

t.test("a page needs a login, a room's name and a text", function()
  t.browser():get("rooms/sales"):expect(401)
  t.browser():post("rooms/sales", { json = { text = "hello" } }):expect(401)
  local browser = t.browser("alice")
  for _, name in ipairs { "a%0D%0ATo:%20x", "a@example.org", "%3Cb%3E", ("a"):rep(65) } do
    browser:get("rooms/" .. name):expect(404)
    browser:post("rooms/" .. name, { json = { text = "hello" } }):expect(404)
  end
  for _, text in ipairs { "", 7, ("x"):rep(4001) } do
    browser:post("rooms/sales", { json = { text = text } }):expect(422)
  end
end)

t.test("parameters that cannot work are refused", function()
  t.fails(function() t.params { idle_time = -1 } end, "must be at least 1")
end)
