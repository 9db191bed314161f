local app = require "tandem"
local location = require "tandem.location"

local WEEK = 7 * 86400

for name, value in pairs(app.params) do assert(value >= 1, name .. " must be at least 1") end

-- "07:30" or "20 min", as seconds from now.
local function delay_of(text)
  local minutes = text:match("^(%d%d?%d?) ?min$")
  if minutes then return minutes * 60 end
  local hour, minute = text:match("^(%d%d?):([0-5]%d)$")
  if not hour or tonumber(hour) > 23 then return nil end
  local today = os.date("*t")
  for day = today.day, today.day + 1 do
    local time = os.time { year = today.year, month = today.month, day = day, hour = hour, min = minute }
    if time > app.now() then return time - app.now() end
  end
end

-- A user's alarm is the application session that has their address as its key.
local function state_of(alarm)
  local timer = alarm.timers[1]
  return { at = timer and app.now() + timer.remaining }
end

local function set(alarm, delay, try)
  alarm:extend(delay + 60)
  alarm:timer("ring", { after = delay, info = { try = try } })
  app.push(alarm.key, "alarm", state_of(alarm))
end

local function cancel(alarm)
  app.push(alarm.key, "alarm", {})
  alarm:invalidate()
end

app.on("MESSAGE", function(req)
  local user = req:authenticate()
  if not user then return end
  if not location.is_local(req.uri) then return req:proxy(req.uri) end
  local text = (req.body or ""):sub(1, 40):lower():match("^%s*(.-)%s*$")
  local delay = delay_of(text)
  if delay then
    set(app.session(user), delay, 1)
  elseif text == "cancel" then
    cancel(app.session(user))
  else
    return req:reply(400, { reason = "Write 07:30, 20 min or cancel" })
  end
  req:reply(200)
end)

app.session_key(function(req) return req.path and req.user end)

app.http("GET", "/alarm", function(req)
  req:stream(req.user)
  req:push("alarm", state_of(req.app_session))
end)

app.http("PUT", "/alarm", function(req)
  local after = type(req.json) == "table" and req.json.after
  if type(after) ~= "number" or after < 0 or after > WEEK then
    return 422, { error = "after must be from 0 to " .. WEEK .. " seconds." }
  end
  set(req.app_session, after, 1)
end)

app.http("DELETE", "/alarm", function(req) cancel(req.app_session) end)

-- The ringing is the message, so the call offers no media, which suits every kind of phone.
app.on_timer("ring", function(alarm, info)
  local from = app.uri(alarm.key):with { user = "wake-up" }
  local call = app.request("INVITE", { to = alarm.key, from = from, timeout = app.params.ring_time }):send()
  app.push(alarm.key, "alarm", { ringing = true })
  local is_answered = call:await().status < 300
  if is_answered then call.session:terminate() end
  if not alarm.valid or #alarm.timers > 0 then return end
  if not is_answered and info.try < app.params.tries then return set(alarm, app.params.retry_after, info.try + 1) end
  app.push(alarm.key, "alarm", {})
end)
