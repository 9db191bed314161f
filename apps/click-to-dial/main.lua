local app = require "tandem"
local location = require "tandem.location"

-- A call is one application session. Its data is what the page shows.
local function report(call, key, value)
  call.data[key] = value
  call:push("call", call.data)
end

app.http("POST", "/calls", function(req)
  local is_uri, to = pcall(function() return app.uri(location.address(req.json.to)) end)
  if not is_uri or not location.is_local(to) or to == app.uri(req.user) then return 422, { error = "Bad address." } end
  local from = app.address { display_name = "Click to dial", uri = req.user }
  app.connect(req.user, to, { from = from, timeout = app.params.ring_time, media = "relay" })
  req.app_session.data.to = location.address(to)
  return 201, { call = req.app_session:encode_url("/" .. app.name .. "/call") } -- it works for this user alone
end)

app.http("GET", "/call", function(req)
  if not req.app_session.data.to then return 404 end
  req:stream()
  req:push("call", req.app_session.data)
end)

app.http("DELETE", "/call", function(req)
  if not req.app_session.data.to then return 404 end
  for _, leg in ipairs(req.app_session.sessions) do leg:terminate() end
  report(req.app_session, "ended", true)
end)

app.on_response("INVITE", function(res)
  local call = res.app_session
  local party = location.address(res.to.uri) == call.data.to and "callee" or "caller"
  if (call.data[party] or 0) < 200 then report(call, party, res.status) end
end)

app.on_event("call_ended", function(event) report(event.app_session, "ended", true) end)
