local app = require "tandem"
local location = require "tandem.location"

local prefix = app.params.prefix
assert(app.params.max_members >= 1 and app.params.idle_time >= 1, "max_members and idle_time must be at least 1")

-- Equal keys share one application session, so a room's messages are handled one at a time.
local function room_of(req)
  local is_room = req.uri.user and req.uri.user:sub(1, #prefix) == prefix and location.is_local(req.uri)
  return is_room and location.address(req.uri) or nil
end
app.session_key(room_of)

app.on("MESSAGE", function(req)
  local user = req:authenticate()
  if not user then return end
  if not room_of(req) then return req:proxy(req.uri) end
  if not (req.content_type or ""):lower():find("^text/plain") then
    return req:reply(415, { headers = { Accept = "text/plain" } })
  end

  local room, text = req.app_session, req.body or ""
  room.data.members = room.data.members or {}
  local members, others = room.data.members, {}
  for member in pairs(members) do
    if member ~= user then others[#others + 1] = member end
  end
  if text:find("^/leave%s*$") then
    members[user] = nil
    return req:reply(200)
  end
  if not members[user] and #others >= app.params.max_members then return req:reply(403, { reason = "Room Is Full" }) end

  members[user] = true
  room:extend(app.params.idle_time)
  req:reply(200)
  for _, member in ipairs(others) do
    local body = user .. ": " .. text
    app.request("MESSAGE", { to = member, from = room.key, body = body, content_type = req.content_type }):send()
  end
end)
