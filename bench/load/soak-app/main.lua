local app = require "tandem"
local location = require "tandem.location"
local sync = require "tandem.sync"

app.on("REGISTER", function(req) location.save(req, { min_expires = 1 }) end)

app.on("INVITE", function(req)
  req.app_session.data.caller = req.from.uri
  app.push("calls", "begun", { to = req.uri.user })
  if req:header("Subject") == "bridge" then return req:bridge(location.lookup(req.uri)) end
  req:proxy(location.lookup(req.uri), { record_route = true })
end)

app.on_event("call_ended", function(event) app.push("calls", "ended", { seconds = event.duration }) end)

app.http("GET", "/calls", function(req)
  req:stream("calls")
  req:push("hello", app.name)
end)

app.http("POST", "/count/:name", function(req)
  local counter = app.object("counter:" .. req.params.name)
  sync.acquire(counter)
  counter.data.count = (counter.data.count or 0) + 1
  return 200, { count = counter.data.count }
end)
