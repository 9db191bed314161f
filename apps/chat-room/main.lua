local app = require "tandem"
local location = require "tandem.location"

local HISTORY = 50 -- lines that a page is shown when it opens
local MAX_LENGTH = 4000 -- bytes

local prefix = app.params.prefix
assert(app.params.max_members >= 1 and app.params.idle_time >= 1, "max_members and idle_time must be at least 1")

-- Equal keys share one application session, so a room's messages are handled one at a time, from phones and pages.
---@param req tandem.Message|tandem.HttpRequest
local function room_of(req)
  if req.path then
    local name = req.params.room
    return req.user and #name <= 64 and name:find("^[%w._-]+$") and prefix .. name .. req.user:match("@.*") or nil
  end
  local is_room = req.uri.user and req.uri.user:sub(1, #prefix) == prefix and location.is_local(req.uri)
  return is_room and location.address(req.uri) or nil
end
app.session_key(room_of)

local function say(room, user, text, content_type)
  local line = { from = user, text = utf8.len(text) and text or text:gsub("[\128-\255]", "?"), time = app.now() }
  room.data.lines = room.data.lines or {}
  table.insert(room.data.lines, line)
  if #room.data.lines > HISTORY then table.remove(room.data.lines, 1) end
  room:extend(app.params.idle_time)
  app.push(room.key, "line", line)
  local from = app.uri { user = room.key:match("(.*)@"), host = room.key:match(".*@(.*)") }
  for member in pairs(room.data.members or {}) do
    local message = { to = member, from = from, body = user .. ": " .. text, content_type = content_type }
    if member ~= user then app.request("MESSAGE", message):send() end
  end
end

app.on("MESSAGE", function(req)
  local user = req:authenticate()
  if not user then return end
  if not room_of(req) then return req:proxy(req.uri) end
  if not (req.content_type or ""):lower():find("^text/plain") then
    return req:reply(415, { headers = { Accept = "text/plain" } })
  end

  local room, text = req.app_session, req.body or ""
  if #text > MAX_LENGTH then return req:reply(413) end
  room.data.members = room.data.members or {}
  local members, count = room.data.members, 0
  if text:find("^/leave%s*$") then
    members[user] = nil
    return req:reply(200)
  end
  for _ in pairs(members) do count = count + 1 end
  if not members[user] and count >= app.params.max_members then return req:reply(403, { reason = "Room Is Full" }) end

  members[user] = true
  req:reply(200)
  say(room, user, text, req.content_type)
end)

app.http("GET", "/rooms/:room", function(req)
  local room = req.app_session
  if not room.key then return 404, { error = "There can be no room of that name." } end
  req:stream(room.key)
  req:push("room", { address = room.key, lines = room.data.lines or app.json.array() })
end)

app.http("POST", "/rooms/:room", function(req)
  local text = type(req.json) == "table" and req.json.text
  if not req.app_session.key then return 404, { error = "There can be no room of that name." } end
  if type(text) ~= "string" or text == "" or #text > MAX_LENGTH then
    return 422, { error = "The text must have from 1 to " .. MAX_LENGTH .. " bytes." }
  end
  say(req.app_session, req.user, text, "text/plain;charset=utf-8")
end)
