local t = require "tandem.test"

local PIDF, CLOSED = "application/pidf+xml", "<basic>closed</basic>"

local alice, bob, carol
t.before(function()
  t.deploy("../pbx")
  alice, bob, carol = t.phone("alice"), t.phone("bob"), t.phone("carol")
end)
t.after(t.expect_idle)

-- A request about bob. Returns its response, and itself.
local function ask(phone, method, status, headers, options)
  options = options or {}
  options.headers, headers.Event = headers, headers.Event or "presence"
  local request = phone:send(method, bob, options)
  t.equal(request.challenge, 401)
  return request:expect(status), request
end

-- Returns the entity tag that comes back.
local function publish(tag, expires, body, status)
  local content = { body = body, content_type = body and PIDF }
  return ask(bob, "PUBLISH", status or 200, { Expires = expires, ["SIP-If-Match"] = tag }, content):header("SIP-ETag")
end

local function see(subscription, state, text)
  local notify = subscription:expect("NOTIFY")
  t.equal(notify:header("Event"), "presence")
  t.equal(notify.content_type, PIDF)
  t.contains(notify:header("Subscription-State"), state)
  t.contains(notify.body, text)
end

local function watch(watcher, text)
  local response, subscription = ask(watcher, "SUBSCRIBE", 200, { Expires = 1000 })
  t.equal(response:header("Expires"), "1000")
  see(subscription, "active;expires=1000", text)
  return subscription
end

local function refresh(subscription, expires)
  subscription:send("SUBSCRIBE", { headers = { Event = "presence", Expires = expires } }):expect(200)
end

local function leave(subscription)
  refresh(subscription, 0)
  see(subscription, "terminated", "")
end

t.test("watchers see a publication made, changed and removed, but not refreshed", function()
  local alices = watch(alice, CLOSED)
  local made = publish(nil, 600, "<here/>")
  see(alices, "active", "<here/>")
  local carols = watch(carol, "<here/>")

  local refreshed = publish(made, 600)
  alice:expect_nothing(1)
  publish(made, 600, "<stale/>", 412)
  local changed = publish(refreshed, 600, "<busy/>")
  see(alices, "active", "<busy/>")
  see(carols, "active", "<busy/>")

  leave(carols)
  publish(changed, 0)
  see(alices, "active", CLOSED)
  carol:expect_nothing(1)
  leave(alices)
end)

t.test("each publication and the subscription expire in their own time", function()
  local desk = publish(nil, 300, "<desk/>")
  publish(nil, 100, "<mobile/>")
  local subscription = watch(alice, "<mobile/>")
  alice:expect_nothing(99)
  see(subscription, "active", "<desk/>")
  desk = publish(desk, 400)
  alice:expect_nothing(399)
  see(subscription, "active", CLOSED)
  publish(desk, 400, nil, 412)
  alice:expect_nothing(490)
  see(subscription, "terminated;reason=timeout", CLOSED)
end)

t.test("a watcher that refreshes stays, however long nothing changes", function()
  t.params { max_expires = 1000 }
  local subscription = watch(alice, CLOSED)
  for _ = 1, 4 do
    alice:expect_nothing(900)
    refresh(subscription, 1000)
    see(subscription, "active;expires=1000", CLOSED)
  end
  local tag = publish(nil, 600, "<back/>")
  see(subscription, "active", "<back/>")
  leave(subscription)
  publish(tag, 0)
end)

t.test("a fetch gets the state once", function()
  local _, fetch = ask(alice, "SUBSCRIBE", 200, { Expires = 0 })
  see(fetch, "terminated", 'entity="pres:bob@example.test"')
  publish(nil, 60, "<here/>")
  alice:expect_nothing(100)
end)

t.test("what cannot be served is refused with the reason", function()
  ask(alice, "PUBLISH", 403, {}, { body = "<forged/>", content_type = PIDF })
  alice:send("SUBSCRIBE", "nobody", { headers = { Event = "presence" } }):expect(404)
  ask(alice, "SUBSCRIBE", 406, { Accept = "text/plain" })
  t.equal(ask(alice, "SUBSCRIBE", 489, { Event = "dialog" }):header("Allow-Events"), "presence")
  t.equal(ask(alice, "SUBSCRIBE", 423, { Expires = 59 }):header("Min-Expires"), "60")
  t.equal(ask(bob, "PUBLISH", 415, {}, { body = "here" }):header("Accept"), PIDF)
  ask(bob, "PUBLISH", 400, { Expires = "soon" }, { body = "<here/>", content_type = PIDF })
  publish(nil, 600, nil, 400)
  leave(watch(alice, CLOSED))
end)

t.test("devices, watchers and times have limits", function()
  t.params { max_devices = 1, max_watchers = 1, max_expires = 1000 }
  local first = publish(nil, 600, "<first/>")
  local second = ask(bob, "PUBLISH", 200, { Expires = 9999 }, { body = "<second/>", content_type = PIDF })
  t.equal(second:header("Expires"), "1000")
  publish(first, 600, nil, 412)
  local subscription = watch(alice, "<second/>")
  ask(carol, "SUBSCRIBE", 403, {})
  leave(subscription)
  leave(watch(carol, "<second/>"))
end)

t.test("a change reaches as many watchers as a user may have", function()
  local subscriptions = {}
  for i = 1, 200 do subscriptions[i] = watch(alice, CLOSED) end
  ask(carol, "SUBSCRIBE", 403, {})
  publish(nil, 600, "<here/>")
  for _, subscription in ipairs(subscriptions) do see(subscription, "active", "<here/>") end
  alice.manual = true -- she answers no further NOTIFY, which ends each subscription
end)

t.test("parameters that cannot work are refused", function()
  t.fails(function() t.params { min_expires = 7200 } end, "must not be more")
end)
