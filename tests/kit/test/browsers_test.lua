local t = require "tandem.test"

local browser
t.before(function() browser = t.browser() end)

local function echo(query, options)
  return browser:post("echo" .. query, options):expect(200).json
end

t.test("a request carries JSON, a form or a body, with the site's origin", function()
  t.contains(echo("", { json = { 1, t.json.null } }), { json = { 1, t.json.null }, origin = "http://example.test" })
  t.equal(echo("", { form = { ["a b"] = "x&y=é", n = 1 } }).form, { ["a b"] = "x&y=é", n = "1" })
  t.contains(echo("", { body = "a,b", content_type = "text/csv" }), { body = "a,b", type = "text/csv" })
  local sent = echo("", { headers = { origin = false, Note = { "a", "b" } } })
  t.equal({ sent.notes, sent.origin }, { { "a", "b" } })
  browser:post("/probe/echo", { headers = { Origin = "http://elsewhere.test" } }):expect(403)
  t.fails(function() echo("", { json = 1, body = "" }) end, "only one of")
end)

t.test("a wrong status fails with the body, and a slow response is waited for", function()
  t.fails(function() browser:get("greeting"):expect(201) end, "expected 201 to GET /probe/greeting, and got 200: hello")
  local began, slow = t.now(), browser:post("echo?after=30")
  t.equal(browser:get("http://example.test/probe/greeting"):expect(200).json, nil)
  t.contains(slow:expect(200):header("content-type"), "application/json")
  t.equal(t.now() - began, 30)
end)

t.test("cookies go back by path until they expire, from this browser alone", function()
  echo("?cookie=a=1;Path=/probe;Max-Age=60")
  echo("?cookie=b=2;Path=/pro")
  t.equal(echo("").cookie, "a=1")
  t.equal(t.browser():post("echo"):expect(200).json.cookie, nil)
  t.wait(60)
  t.equal(echo("").cookie, nil)
end)

t.test("a browser logs in as a user with roles, and out again", function()
  browser:get("me"):expect(401)
  t.user("alice", { password = "other", roles = { "boss" } })
  local alice = t.browser("alice")
  t.equal(alice:get("me"):expect(200).json, { user = "alice@example.test", roles = { "boss" } })
  alice:post("/.tandem/logout"):expect(204)
  alice:get("me"):expect(401)
end)

t.test("a web phone registers by its browser's login, and as nobody else", function()
  local alice = t.browser("alice")
  t.phone("alice", { browser = alice })
  t.fails(function() t.phone("bob", { browser = alice }) end, "and got 401")
end)

t.test("a stream gives its events in order, until it is closed or ends", function()
  local stream, closed = browser:events("news"), browser:events("news")
  local id = stream:expect("welcome").json.id
  closed:expect()
  closed:close()
  for _, name in ipairs { "one", "two", "three" } do browser:post("news", { json = { name = name, data = "a\nb" } }) end
  t.contains(stream:expect(), { name = "one", data = '"a\\nb"', json = "a\nb" })
  t.fails(function() stream:expect("three") end, "expected the event three, and got the event two")
  t.fails(function() stream:expect_nothing(1) end, "expected nothing, and got the event three")
  t.fails(function() stream:expect_end() end, "and got the event three")
  closed:expect_nothing(1)
  browser:send("DELETE", "news/" .. id):expect(204)
  t.restart()
  stream:expect_end()
  t.fails(function() browser:events("greeting") end, "is no stream of events")
end)

t.test("the test answers the app's fetch, fails it, or lets it time out", function()
  local request = browser:get("weather")
  local fetch = t.expect_fetch("POST", "https://weather.example/today")
  t.contains(fetch, { url = "https://weather.example/today?city=oslo", json = { unit = "C" } })
  t.equal(fetch:header("accept"), "application/json")
  fetch:reply(201, { json = { degrees = 3 } })
  t.equal(request:expect(201).json, { degrees = 3 })
  t.fails(function() fetch:fail() end, "has its answer already")

  request = browser:get("weather")
  t.expect_fetch("POST", "https://"):fail()
  t.contains(request:expect(502).body, "cannot be reached")

  t.contains(browser:get("weather"):expect(502).body, "timed out")
  t.fails(function() t.expect_fetch("GET", "https://") end, "and got POST https://weather.example/")
end)
