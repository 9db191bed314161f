local app = require "tandem"
local location = require "tandem.location"

for name, value in pairs(app.params) do assert(value >= 1, name .. " must be at least 1") end

-- The ringing is the message, so the offer asks for no media.
local OFFER = "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n"
  .. "m=audio 9 RTP/AVP 0 8\r\na=inactive\r\n"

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

local function set(alarm, delay, info)
  alarm:extend(delay + 60)
  alarm:timer("ring", { after = delay, info = info })
end

app.on("MESSAGE", function(req)
  local user = req:authenticate()
  if not user then return end
  if not location.is_local(req.uri) then return req:proxy(req.uri) end
  local alarm, text = app.session(user), (req.body or ""):sub(1, 40):lower():match("^%s*(.-)%s*$")
  local delay = delay_of(text)
  if delay then
    set(alarm, delay, { from = req.uri, try = 1 })
  elseif text == "cancel" then
    alarm:invalidate()
  else
    return req:reply(400, { reason = "Write 07:30, 20 min or cancel" })
  end
  req:reply(200)
end)

app.on_timer("ring", function(alarm, info)
  local call = app.request("INVITE", {
    to = alarm.key, from = info.from, timeout = app.params.ring_time, body = OFFER, content_type = "application/sdp",
  }):send()
  if call:await().status < 300 then return call.session:terminate() end
  if alarm.valid and #alarm.timers == 0 and info.try < app.params.tries then
    set(alarm, app.params.retry_after, { from = info.from, try = info.try + 1 })
  end
end)
