local app = require "tandem"
local location = require "tandem.location"

for name, value in pairs(app.params) do assert(value >= 1, name .. " must be at least 1") end

local BUSY = { [486] = true, [600] = true }
local OCCUPIED = { "on%-the%-phone", "busy", "away", "meeting" } -- activities of RFC 4480

-- A wish is the application session of one caller and callee. Its data has both, and the state that the page shows.
local function show(wish) return { callee = wish.data.callee, state = wish.data.state } end

local function enter(wish, state)
  wish.data.state = state
  wish:push("wish", show(wish))
  if state == "waiting" or state == "calling" then return end
  wish:remove_index(wish.data.callee)
  wish:cancel_timer("expire")
  if wish.data.subscription then wish.data.subscription:terminate() end
end

local function connect(wish)
  local caller, callee = wish.data.caller, wish.data.callee
  if wish.data.state ~= "waiting" then return end
  enter(wish, "calling")
  local from = app.address { display_name = "Call-back", uri = caller }
  local call = app.connect(caller, callee, { from = from, timeout = app.params.ring_time, media = "relay" })
  wish.data.call = call.session
  local res = call:await()
  if wish.data.state ~= "calling" then return end
  local is_still_busy = BUSY[res.status] and location.address(res.to.uri) == callee
  enter(wish, res.status < 300 and "connected" or is_still_busy and "waiting" or "failed")
end

-- Tells those who wait for either party of a call that it has begun, or ended.
local function tell(parties, task)
  for index, party in ipairs(parties) do
    for _, wish in ipairs(app.sessions_by_index(party)) do wish:run(task, parties[3 - index]) end
  end
end

app.on("INVITE", function(req)
  local caller = req:authenticate()
  if not caller then return end
  if not location.user_exists(req.uri) then return req:proxy(req.uri) end
  local callee, began = location.address(req.uri), app.now()
  req.app_session.data.parties = { caller, callee }
  local status = req:proxy(req.uri, { record_route = true, timeout = app.params.ring_time }):await().status
  if status < 300 then return tell({ caller, callee }, "call_began") end
  local has_given_up = status == 487 and app.now() - began >= app.params.give_up_time
  if req.user and caller ~= callee and (BUSY[status] or status == 408 or status == 480 or has_given_up) then
    app.session(caller .. " " .. callee):run("offer", { caller = caller, callee = callee, is_busy = BUSY[status] })
  end
end)

app.on_task("offer", function(wish, call)
  if wish.data.state == "waiting" or wish.data.state == "calling" then return end
  wish.data.caller, wish.data.callee = call.caller, call.callee
  wish:extend(app.params.wait_time + 60)
  enter(wish, "offered")
  local link = wish:encode_url(app.url("/"), { user = call.caller })
  local text = call.callee .. (call.is_busy and " is busy" or " did not answer") .. ". To be called back: " .. link
  local from = app.uri(call.caller):with { user = app.name }
  app.request("MESSAGE", { to = call.caller, from = from, body = text, content_type = "text/plain" }):send()
end)

local function route(method, handler)
  app.http(method, "/wish", function(req)
    if not req.app_session.data.state then return 404, { error = "This link has expired." } end
    return handler(req, req.app_session, req.app_session.data)
  end)
end

route("GET", function(req, wish)
  req:stream()
  req:push("wish", show(wish))
end)

route("POST", function(_, wish, data)
  if data.state == "waiting" or data.state == "calling" then return end
  local headers = { Event = "presence", Accept = "application/pidf+xml", Expires = math.ceil(app.params.wait_time) }
  local subscribe = app.request("SUBSCRIBE", { to = data.callee, from = data.caller, headers = headers })
  data.subscription, data.is_occupied = subscribe:send().session, false
  wish:add_index(data.callee)
  wish:timer("expire", { after = app.params.wait_time })
  enter(wish, "waiting")
end)

route("DELETE", function(_, wish, data)
  if data.state == "calling" then data.call:terminate() end
  enter(wish, "offered")
end)

app.on_dialog("NOTIFY", function(req)
  local wish, document = req.app_session, req.body or ""
  req:reply(200)
  wish.data.is_occupied = false
  for _, activity in ipairs(OCCUPIED) do
    if document:find("<[%w_:-]-%f[%w]" .. activity .. "[%s/>]") then wish.data.is_occupied = true end
  end
  if document:find("[<:]basic>%s*open") and not wish.data.is_occupied then connect(wish) end
end)

app.on_timer("expire", function(wish) enter(wish, "expired") end)

-- The two may reach each other by themselves. And of a phone that publishes nothing, a call's end is all that is seen.
app.on_task("call_began", function(wish, other)
  if other == wish.data.caller and wish.data.state == "waiting" then enter(wish, "connected") end
end)
app.on_task("call_ended", function(wish) if not wish.data.is_occupied then connect(wish) end end)
app.on_event("call_ended", function(event) tell(event.app_session.data.parties or {}, "call_ended") end)
