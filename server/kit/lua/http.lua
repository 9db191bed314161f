-- The content of HTTP messages, for browsers and for the app's own requests.
local check = require "check"
local core = require "core"

local http = {}

local OPTIONS = { headers = "table", json = "any", form = "table", body = "string", content_type = "string" }

-- The methods of whatever has `_headers`, a list of { name, value }.
http.Content = check.class("message", "")

function http.Content:headers(name)
  local values = {}
  name = check.type(name, "string", "a header's name"):lower()
  for _, header in ipairs(self._headers) do
    if header.name:lower() == name then values[#values + 1] = header.value end
  end
  return values
end

function http.Content:header(name)
  return self:headers(name)[1]
end

function http.decode(text)
  local is_json, value = pcall(core.json.decode, text)
  if is_json then return value end
end

-- Completes an object that has `_headers` and `body`.
function http.read(message)
  message.content_type = message:header("Content-Type")
  if (message.content_type or ""):lower():find("^[^;]*[/+]json") then message.json = http.decode(message.body) end
  return message
end

local function escape(text)
  return (tostring(text):gsub("[^%w._~-]", function(byte) return ("%%%02X"):format(byte:byte()) end))
end

local function body_of(options)
  if (options.json ~= nil and 1 or 0) + (options.form and 1 or 0) + (options.body and 1 or 0) > 1 then
    check.fail("give only one of json, form and body")
  end
  if options.json ~= nil then return core.json.encode(options.json), "application/json" end
  if not options.form then return options.body, options.body and "text/plain" end
  local fields = {}
  for i, field in ipairs(check.headers(options.form)) do
    fields[i] = escape(field.name) .. "=" .. escape(field.value)
  end
  return table.concat(fields, "&"), "application/x-www-form-urlencoded"
end

-- A test's options as a list of headers and a body. Its headers replace those of `defaults`.
function http.write(options, defaults)
  options = check.options(options, OPTIONS)
  local body, content_type = body_of(options)
  defaults["Content-Type"] = options.content_type or content_type
  for name, value in pairs(options.headers or {}) do
    for default in pairs(defaults) do
      if default:lower() == tostring(name):lower() then defaults[default] = nil end
    end
    defaults[name] = value
  end
  return check.headers(defaults), body
end

return http
