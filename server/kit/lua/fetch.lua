-- The app's own HTTP requests, which a test answers in the place of another server.
local check = require "check"
local core = require "core"
local http = require "http"
local world = require "world"

local Fetch, as_fetch = check.class("fetch", "method url body content_type json", http.Content)
local waiting = {}

world.add_actor(function()
  local asked = core.take_fetch()
  if not asked then return false end
  local host, path = asked.url:match("^%a+://([^/?#]*)(.*)")
  local fetch = as_fetch { method = asked.method, url = asked.url, body = asked.body, _headers = {} }
  fetch._handle, fetch._host = asked.handle, host or "elsewhere"
  for name, value in (asked.lines or ""):gmatch("([^:\r\n]+): ?([^\r\n]*)") do
    table.insert(fetch._headers, { name = name, value = value })
  end
  core.note("server", fetch._host, asked.method .. " " .. (path or asked.url))
  table.insert(waiting, http.read(fetch))
  return true
end)

local function answer(fetch, status, lines, body)
  local handle = fetch._handle or check.fail("this fetch has its answer already")
  fetch._handle = nil
  core.note(fetch._host, "server", status == 0 and "no connection" or status .. " " .. fetch.method)
  core.answer_fetch(handle, status, lines, body)
  world.settle()
end

function Fetch:reply(status, options)
  local headers, body = http.write(options, {})
  answer(self, check.status(status, 599), check.lines(headers), body)
end

function Fetch:fail()
  answer(self, 0)
end

return function(method, url)
  check.type(method, "string", "the method")
  local wanted = ("a fetch of %s %s"):format(method, check.type(url, "string", "the URL"))
  local fetch = world.expect(function() return table.remove(waiting, 1) end, "the test", wanted)
  if fetch.method == method and fetch.url:sub(1, #url) == url then return fetch end
  check.fail("the test expected %s, and got %s %s", wanted, fetch.method, fetch.url)
end
