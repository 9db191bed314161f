local t = require "tandem.test"

local alice, bob, browser

t.before(function()
  t.deploy("../pbx")
  alice, bob, browser = t.phone("alice"), t.phone("bob"), t.browser("alice")
end)

-- Returns the call's URL and its stream.
local function click()
  local url = browser:post("calls", { json = { to = "bob@example.test" } }):expect(201).json.call
  local stream = browser:events(url)
  t.equal(stream:expect("call").json, { to = "bob@example.test" })
  return url, stream
end

local function ring(phone, stream, party, outcome)
  local invite = phone:expect("INVITE")
  t.equal(invite.from, alice.uri)
  for _, status in ipairs { 180, outcome } do
    invite:reply(status)
    t.equal(stream:expect("call").json[party], status)
  end
  return invite
end

t.test("a click rings both phones, each step is pushed, and DELETE ends the call", function()
  local url, stream = click()
  local first, second = ring(alice, stream, "caller", 200), ring(bob, stream, "callee", 200)
  t.wait(600)
  browser:send("DELETE", url):expect(204)
  first:expect("BYE")
  second:expect("BYE")
  t.equal(stream:expect("call").json, { to = "bob@example.test", caller = 200, callee = 200, ended = true })
  stream:close()
  t.expect_idle()
end)

t.test("a hold changes nothing on the page, and a hang-up shows", function()
  local _, stream = click()
  local first, second = ring(alice, stream, "caller", 200), ring(bob, stream, "callee", 200)
  second:send("INVITE", { body = second.body .. "a=sendonly\r\n" }):expect(200)
  stream:expect_nothing(5)
  second:hang_up()
  first:expect("BYE")
  t.equal(stream:expect("call").json.ended, true)
end)

t.test("a busy callee shows, and the caller is hung up", function()
  local _, stream = click()
  local first = ring(alice, stream, "caller", 200)
  ring(bob, stream, "callee", 486)
  first:expect("BYE")
end)

t.test("if the caller does not answer, the callee is left alone", function()
  local _, stream = click()
  local first = ring(alice, stream, "caller")
  first:expect("CANCEL")
  t.equal(stream:expect("call").json.caller, 408)
  bob:expect_nothing(60)
end)

t.test("DELETE stops whichever phone is ringing", function()
  local url, stream = click()
  local first = ring(alice, stream, "caller")
  browser:send("DELETE", url):expect(204)
  first:expect("CANCEL")
  t.equal(stream:expect("call").json.ended, true)

  url, stream = click()
  first = ring(alice, stream, "caller", 200)
  local second = ring(bob, stream, "callee")
  browser:send("DELETE", url):expect(204)
  first:expect("BYE")
  second:expect("CANCEL")
  t.equal(stream:expect("call").json.ended, true)
end)

t.test("a call can be followed and ended after a restart", function()
  local url, stream = click()
  local first, second = ring(alice, stream, "caller", 200), ring(bob, stream, "callee", 200)
  t.wait(1)
  t.restart()
  t.equal(browser:events(url):expect("call").json, { to = "bob@example.test", caller = 200, callee = 200 })
  browser:send("DELETE", url):expect(204)
  first:expect("BYE")
  second:expect("BYE")
end)

t.test("nobody else can follow or end a call", function()
  local url, stream = click()
  local first = ring(alice, stream, "caller", 200)
  ring(bob, stream, "callee", 200)
  first:expect("ACK")
  for _, method in ipairs { "GET", "DELETE" } do
    t.browser("bob"):send(method, url):expect(404)
    t.browser():send(method, url):expect(401)
    browser:send(method, url:sub(1, -5) .. "0000"):expect(404)
    browser:send(method, "call"):expect(404)
  end
  alice:expect_nothing(10)
end)

t.test("only the address of what was typed is called", function()
  browser:post("calls", { json = { to = "sip:bob@example.test:9;maddr=192.0.2.1?X-Added=1" } }):expect(201)
  alice:expect("INVITE"):answer()
  local invite = bob:expect("INVITE")
  t.equal({ invite.to, invite:headers("X-Added") }, { bob.uri, {} })
end)

t.test("a user's name is taken as it is spelt", function()
  t.browser("%61lice"):post("calls", { json = { to = bob.user } }):expect(201)
  alice:expect_nothing(10)
  browser:post("calls", { json = { to = "jörg@example.test" } }):expect(201)
end)

t.test("what is no other address of this server rings nobody", function()
  local line_breaks = { "bob@example.test\r\nX-Added: 1", "sip:bob%0D%0AX-Added:%201@example.test" }
  for _, to in ipairs { "bob@example.org", "alice@example.test", "", 7, {}, table.unpack(line_breaks) } do
    browser:post("calls", { json = { to = to } }):expect(422)
  end
  browser:post("calls"):expect(422)
  alice:expect_nothing(10)
end)
