-- Browsers: cookies, logins and server-sent events.
local check = require "check"
local core = require "core"
local http = require "http"
local world = require "world"

local ORIGIN = "http://" .. core.domain
local BODY_SHOWN = 500

local Browser, as_browser = check.class("browser", "")
local Request, as_request = check.class("web request", "")
local Stream, as_stream = check.class("stream", "")
local _, as_response = check.class("response", "status body content_type json", http.Content)
local _, as_event = check.class("server-sent event", "name data json")

-- RFC 6265 §5.2, for one host. A cookie's key is its path and its name.
local function keep_cookie(jar, line, request_path)
  local name, value = line:match("^%s*([^=;]-)%s*=%s*([^;]*)")
  if not name then return end
  local path = line:match(";%s*[Pp]ath=(/[^;]*)") or request_path:match("^(.+)/") or "/"
  local age = tonumber(line:lower():match(";%s*max%-age=(%-?%d+)"))
  jar[path .. " " .. name] = { text = name .. "=" .. value, path = path, expires = age and world.now() + age }
end

local function cookies_for(jar, path)
  local found = {}
  for _, key in ipairs(check.sorted_keys(jar)) do
    local cookie = jar[key]
    local folder = cookie.path:gsub("/?$", "/", 1)
    if (path == cookie.path or path:sub(1, #folder) == folder) and world.now() < (cookie.expires or math.huge) then
      table.insert(found, 1, cookie.text)
    end
  end
  return found[1] and table.concat(found, "; ")
end

local function read_events(stream)
  if stream._has_ended then return false end
  local text, is_open = core.read_stream(stream._visit)
  stream._has_ended = not is_open
  for block in text:gmatch("(.-\n)\n") do
    local event, lines = { name = "message" }, {}
    for field, value in block:gmatch("([^:\n]*): ?([^\n]*)\n") do
      if field == "event" then event.name = value elseif field == "data" then lines[#lines + 1] = value end
    end
    if lines[1] then
      event.data = table.concat(lines, "\n")
      event.json = http.decode(event.data)
      core.note("server", stream._label, "event " .. event.name)
      table.insert(stream._events, as_event(event))
    end
  end
  return false
end

local function receive(browser, request)
  local answer = core.answer(request._visit)
  if not answer then return end
  core.note("server", browser._label, answer.status .. " " .. request._method)
  local body = request._method ~= "HEAD" and answer.body or nil
  request._response = http.read(as_response { status = answer.status, body = body, _headers = answer.headers })
  for _, line in ipairs(request._response:headers("Set-Cookie")) do keep_cookie(browser._jar, line, request._path) end
  if answer.is_stream then
    request._stream = as_stream { _visit = request._visit, _label = browser._label, _events = {} }
    world.add_actor(function() return read_events(request._stream) end)
  end
  return true
end

local function act(browser)
  for position, request in ipairs(browser._pending) do
    if receive(browser, request) then return table.remove(browser._pending, position) end
  end
end

function Browser:send(method, url, options)
  check.type(method, "string", "the method")
  local path, query = check.type(url, "string", "the path"):gsub("^https?://[^/]*", ""):match("^([^?#]*)%??([^#]*)")
  if not path:find("^/") then path = "/" .. core.app .. "/" .. path end
  local headers, body = http.write(options, {
    Host = core.domain, Origin = method ~= "GET" and method ~= "HEAD" and ORIGIN, Cookie = cookies_for(self._jar, path),
  })
  core.note(self._label, "server", method .. " " .. path)
  local request = as_request { _label = self._label, _method = method, _path = path }
  request._visit = core.visit(method, path, query, headers, body, self._ip)
  table.insert(self._pending, request)
  world.settle()
  return request
end

function Browser:get(path, options)
  return self:send("GET", path, options)
end

function Browser:post(path, options)
  return self:send("POST", path, options)
end

function Browser:events(path)
  local request = self:get(path, { headers = { Accept = "text/event-stream" } })
  local response = request:expect(200)
  return request._stream
    or check.fail("%s is no stream of events, but %s", request._path, response.content_type or "empty")
end

function Request:expect(status)
  local wanted = ("%d to %s %s"):format(check.status(status, 599), self._method, self._path)
  local response = world.expect(function() return self._response end, self._label, wanted)
  if response.status == status then return response end
  local body = response.body and ": " .. response.body:sub(1, BODY_SHOWN) or ""
  check.fail("%s expected %s, and got %d%s", self._label, wanted, response.status, body)
end

local function describe(event)
  return event == true and "the end of the stream" or ("the event %s: %s"):format(event.name, event.data)
end

-- True at its end.
local function next_event(stream)
  return table.remove(stream._events, 1) or stream._has_ended
end

function Stream:expect(name)
  local wanted = check.type(name, "string|nil", "the event's name") and "the event " .. name or "an event"
  local event = world.expect(function() return next_event(self) end, self._label, wanted)
  if event ~= true and event.name == (name or event.name) then return event end
  check.fail("%s expected %s, and got %s", self._label, wanted, describe(event))
end

function Stream:expect_nothing(seconds)
  local event = world.await(function() return self._events[1] end, world.check_seconds(seconds))
  if event then check.fail("%s expected nothing, and got %s", self._label, describe(event)) end
end

function Stream:expect_end()
  local event = world.expect(function() return next_event(self) end, self._label, describe(true))
  if event ~= true then check.fail("%s expected %s, and got %s", self._label, describe(true), describe(event)) end
end

function Stream:close()
  core.close_stream(self._visit)
  world.settle()
end

local count = 0

return function(name)
  count = count + 1
  local user = name ~= nil and world.ensure_user(name)
  local label = world.label(name and name .. "'s browser" or "browser")
  local browser = as_browser { _label = label, _ip = "203.0.113." .. count % 256, _jar = {}, _pending = {} }
  function browser._handshake()
    local cookies = cookies_for(browser._jar, "/") or ""
    return ("host: %s\r\norigin: %s\r\ncookie: %s\r\n"):format(core.domain, ORIGIN, cookies)
  end
  world.add_actor(function() return act(browser) end)
  if user then
    browser:post("/.tandem/login", { json = { user = user, password = world.passwords[user] } }):expect(200)
  end
  return browser
end
