local app = require "tandem"
local location = require "tandem.location"

local PIDF = "application/pidf+xml"
local OFFLINE = [[<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:%s">
<tuple id="offline"><status><basic>closed</basic></status></tuple>
</presence>]]

for name, value in pairs(app.params) do assert(value >= 1, name .. " must be at least 1") end
assert(app.params.min_expires <= app.params.max_expires, "min_expires must not be more than max_expires")

-- One application session for each user holds their publications, oldest first, and their watchers' dialogs.
app.session_key(function(req) return location.user_exists(req.uri) and location.address(req.uri) or nil end)

local function document(user)
  local published = user.data.published or {}
  if #published > 0 then return published[#published].body end
  return OFFLINE:format((user.key:gsub('[&<"]', function(special) return "&#" .. special:byte() .. ";" end)))
end

local function watchers(user)
  local found = {}
  for _, session in ipairs(user.sessions) do
    if session.state == "confirmed" then found[#found + 1] = session end
  end
  return found
end

local function notify(session, body) session:request("NOTIFY", { body = body, content_type = PIDF }):send() end

-- Keeps the publications that have time left, and tells the watchers if that changes what they see.
local function update(user, published)
  local before, kept, soonest = document(user), {}, math.huge
  for _, publication in ipairs(published) do
    local left = publication.ends - app.now()
    if left > 0 then kept[#kept + 1], soonest = publication, math.min(soonest, left) end
  end
  user.data.published = kept
  if #kept > 0 then user:timer("expire", { after = soonest }) else user:cancel_timer("expire") end
  local after = document(user)
  if after == before then return end
  user.data.changes = (user.data.changes or 0) + 1
  for _, session in ipairs(watchers(user)) do pcall(notify, session, after) end -- one may have left just now
end

local function publish(req, user, expires) -- RFC 3903 §6
  if req.user ~= user.key then return req:reply(403) end
  local published, tag, index = app.copy(user.data.published or {}), req:header("SIP-If-Match"), nil
  for each, publication in ipairs(published) do
    if publication.tag == tag then index = each end
  end
  if tag and not index then return req:reply(412) end
  if not tag and not req.body then return req:reply(400, { reason = "Neither Body Nor SIP-If-Match" }) end
  if not tag and #published >= app.params.max_devices then table.remove(published, 1) end
  if req.body then
    if app.parse_value(req.content_type or ""):lower() ~= PIDF then
      return req:reply(415, { headers = { Accept = PIDF } })
    end
    if index then table.remove(published, index) end
    index = #published + 1
    published[index] = { body = req.body }
  end
  published[index].tag, published[index].ends = req.session.id, app.now() + expires
  req:reply(200, { headers = { ["SIP-ETag"] = req.session.id, Expires = expires } })
  update(user, published)
end

local function accepts_pidf(req)
  for _, range in ipairs(req:headers("Accept")) do
    range = app.parse_value(range):lower()
    if range == PIDF or range == "application/*" or range == "*/*" then return true end
  end
  return not req:header("Accept")
end

local function subscribe(req, user, expires) -- RFC 3856 §6
  if not accepts_pidf(req) then return req:reply(406) end
  if #watchers(user) >= app.params.max_watchers then return req:reply(403, { reason = "Too Many Watchers" }) end
  if req:reply(200, { headers = { Expires = expires } }) then notify(req.session, document(user)) end
end

for method, serve in pairs { PUBLISH = publish, SUBSCRIBE = subscribe } do
  app.on(method, function(req)
    if not req:authenticate { as = "uas" } then return end
    if not req.app_session.key then return req:reply(404) end
    if app.parse_value(req:header("Event") or "") ~= "presence" then
      return req:reply(489, { headers = { ["Allow-Events"] = "presence" } })
    end
    local asked = req:header("Expires") or tostring(app.params.max_expires)
    if not asked:find("^%d+$") then return req:reply(400, { reason = "Bad Expires" }) end
    local expires = math.min(assert(tonumber(asked)), app.params.max_expires)
    if expires > 0 and expires < app.params.min_expires then
      return req:reply(423, { headers = { ["Min-Expires"] = app.params.min_expires } })
    end
    serve(req, req.app_session, expires)
  end)
end

app.on_timer("expire", function(user) update(user, app.copy(user.data.published)) end)

-- In a cluster, each node tells the watchers that it has. A publication that was only refreshed is no news.
app.on_event("changed_elsewhere", function(event)
  local user = event.app_session
  for _, session in ipairs(watchers(user)) do
    if session.data.changes ~= user.data.changes then pcall(notify, session, document(user)) end
    session.data.changes = user.data.changes
  end
end)

app.on_event("session_expired", function(event)
  local user = event.app_session
  if #user.timers > 0 or #watchers(user) > 0 then user:extend(app.params.max_expires) end
end)
