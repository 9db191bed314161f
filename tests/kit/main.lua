local app = require "tandem"
local location = require "tandem.location"

assert(app.params.greeting ~= "", "the greeting is empty")

local visits = 0 -- the mistake that several interpreters show

local function count()
  visits = visits + 1
  return tostring(visits)
end

app.session_key(function(req) return (req.path == "/count" or req.method == "OPTIONS") and "counter" or nil end)
app.http("GET", "/count", function() return 200, count() end)
app.on("OPTIONS", function(req) req:reply(200, { body = count(), content_type = "text/plain" }) end)

app.on("MESSAGE", function(req)
  if req.body == "fail" then error("as asked") end
  req:proxy(location.lookup(req.uri))
end)

app.on("INVITE", function(req)
  if req.uri.user ~= "reliable" then return req:proxy(location.lookup(req.uri), { record_route = true }) end
  req:reply(183, { reliable = true })
end)

app.on_dialog("PRACK", function(req)
  req:reply(200)
  req.session.request:reply(486)
end)

app.http("POST", "/connect", function(req)
  return app.connect(location.lookup(req.json[1]), location.lookup(req.json[2])):await().status
end)

app.http("GET", "/greeting", function() return 200, app.params.greeting end)
app.http("GET", "/me", { auth = true }, function(req) return 200, { user = req.user, roles = req.roles } end)

app.http("POST", "/echo", function(req)
  app.sleep(tonumber(req.query.after) or 0)
  return 200, {
    json = req.json, form = req.form, body = req.body, type = req.content_type, origin = req:header("Origin"),
    cookie = req:header("Cookie"), notes = req:headers("Note"),
  }, { ["Set-Cookie"] = req.query.cookie }
end)

app.http("POST", "/forever", function(req) req.app_session:timer("tick", { every = 60 }) end)
app.on_timer("tick", function(session) session:extend(600) end)

app.http("GET", "/news", function(req)
  req:stream("news", req.app_session)
  req:push("welcome", { id = req.app_session.id })
end)
app.http("POST", "/news", function(req) app.push("news", req.json.name, req.json.data) end)
app.http("DELETE", "/news/:id", function(req) app.session_by_id(req.params.id):invalidate() end)

app.http("GET", "/weather", function()
  local response, cause = app.fetch("https://weather.example/today?city=oslo", {
    method = "POST", json = { unit = "C" }, headers = { Accept = "application/json" }, timeout = 5,
  })
  if not response then return 502, cause end
  return response.status, response.json
end)
