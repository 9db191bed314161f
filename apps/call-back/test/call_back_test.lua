local t = require "tandem.test"

local alice, bob, browser, tag

t.before(function()
  t.deploy("../pbx")
  t.deploy("../presence")
  alice, bob, browser, tag = t.phone("alice"), t.phone("bob"), t.browser("alice"), nil
end)

local function publish(basic, activity)
  local body = ([[<presence xmlns="urn:ietf:params:xml:ns:pidf"><tuple id="a"><status><basic>%s</basic></status></tuple>
    <dm:person id="b"><rpid:activities>%s</rpid:activities></dm:person></presence>]]):format(basic, activity or "")
  local headers = { Event = "presence", ["SIP-If-Match"] = tag }
  local request = bob:send("PUBLISH", bob, { body = body, content_type = "application/pidf+xml", headers = headers })
  tag = request:expect(200):header("SIP-ETag")
end

-- The URL of the wish that alice's next message links to.
local function offer(words)
  local message = alice:expect("MESSAGE")
  message:reply(200)
  t.contains(message.body, "bob@example.test " .. words)
  return "wish" .. assert(message.body:match(" https?://%S+/call%-back/(%?%S+)$"))
end

local function busy_call()
  local call = alice:call(bob)
  bob:expect("INVITE"):reply(486)
  call:expect(486)
  return offer("is busy")
end

local function expect_state(stream, state) t.equal(stream:expect("wish").json, { callee = bob.user, state = state }) end

local function accept(url)
  local stream = browser:events(url)
  expect_state(stream, "offered")
  browser:post(url):expect(204)
  expect_state(stream, "waiting")
  return stream
end

local function talk(caller, callee)
  local call = caller:call(callee)
  local ringing = callee:expect("INVITE")
  ringing:answer()
  call:expect(200)
  call:hang_up()
  ringing:expect("BYE")
end

local function expect_connection(stream)
  expect_state(stream, "calling")
  local first = alice:expect("INVITE")
  first:answer()
  local second = bob:expect("INVITE")
  second:answer()
  expect_state(stream, "connected")
  first:expect("ACK")
  first:hang_up()
  second:expect("BYE")
end

t.test("a busy call gets a link, and the two are connected once when presence shows the callee free", function()
  publish("open", "<rpid:on-the-phone/>")
  local stream = accept(busy_call())
  publish("closed")
  publish("open", "<busy />")
  alice:expect_nothing(600)
  publish("open")
  expect_connection(stream)
  publish("open", "<rpid:unknown/>")
  alice:expect_nothing(600)
  stream:close()
  t.expect_idle()
end)

t.test("no answer gets a link, and so does a caller who gives up after a while", function()
  for _, patience in ipairs { 2, 15, 100 } do
    local call = alice:call(bob)
    local ringing = bob:expect("INVITE")
    ringing:reply(180)
    call:expect(180)
    t.wait(math.min(patience, 59))
    if patience < 60 then call:hang_up() end
    call:expect(patience < 60 and 487 or 408)
    ringing:expect("CANCEL")
    if patience > 10 then offer("did not answer") else alice:expect_nothing(5) end
  end
end)

t.test("a call that is answered, declined or for no user gets no link", function()
  talk(alice, bob)
  local call = alice:call(bob)
  bob:expect("INVITE"):reply(603)
  call:expect(603)
  alice:call("nobody"):expect(480)
  alice:expect_nothing(10)
end)

t.test("a callee who publishes nothing is free when a call of theirs ends", function()
  local stream = accept(busy_call())
  alice:expect_nothing(60)
  talk(bob, t.phone("carol"))
  expect_connection(stream)
end)

t.test("a callee who turns out busy is waited for again, and a caller who declines is not", function()
  publish("open")
  local stream = accept(busy_call())
  expect_state(stream, "calling")
  local first = alice:expect("INVITE")
  first:answer()
  bob:expect("INVITE"):reply(486)
  first:expect("BYE")
  expect_state(stream, "waiting")
  publish("open", "<rpid:unknown/>")
  expect_state(stream, "calling")
  alice:expect("INVITE"):reply(486)
  expect_state(stream, "failed")
end)

local endings = {
  offered = function(url) browser:send("DELETE", url):expect(204) end,
  connected = function() talk(bob, alice) end,
  expired = function()
    t.wait(3000)
    alice:register()
    bob:register()
    t.wait(601)
  end,
}
for _, state in ipairs { "offered", "connected", "expired" } do
  t.test("nobody is called once the wish is " .. state, function()
    local url = busy_call()
    local stream = accept(url)
    endings[state](url)
    expect_state(stream, state)
    publish("open")
    alice:expect_nothing(30)
  end)
end

t.test("a wish outlasts a restart", function()
  publish("open", "<rpid:on-the-phone/>")
  local url = busy_call()
  accept(url)
  t.wait(1)
  t.restart()
  local stream = browser:events(url)
  expect_state(stream, "waiting")
  publish("open")
  expect_connection(stream)
end)

t.test("a wish whose call a restart has cut short can be made again", function()
  publish("open")
  local url = busy_call()
  accept(url)
  alice:expect("INVITE"):reply(180)
  t.wait(1)
  t.restart()
  browser:send("DELETE", url):expect(204)
  expect_connection(accept(url))
end)

t.test("a link works for its caller alone, and not for ever", function()
  local url = busy_call()
  for _, method in ipairs { "GET", "POST", "DELETE" } do
    t.browser("bob"):send(method, url):expect(404)
    t.browser():send(method, url):expect(401)
    browser:send(method, "wish"):expect(404)
  end
  t.wait(3700)
  browser:post(url):expect(404)
end)
