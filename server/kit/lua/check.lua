-- Failing a test, comparing values, and refusing what a test has misspelt.
local core = require "core"

local check = {}

function check.fail(format, ...)
  error(format:format(...), 0)
end

function check.sorted_keys(map)
  local keys = {}
  for key in pairs(map) do keys[#keys + 1] = key end
  table.sort(keys, function(left, right)
    if type(left) == "number" and type(right) == "number" then return left < right end
    return tostring(left) < tostring(right)
  end)
  return keys
end

local DEPTH_SHOWN = 8

-- A value as Lua would write it.
function check.show(value, depth)
  if type(value) == "string" then return (("%q"):format(value):gsub("\\\n", "\\n"):gsub("\\13", "\\r")) end
  if type(value) ~= "table" or rawget(value, "_is_object") then return tostring(value) end
  if depth == DEPTH_SHOWN then return "{ ... }" end
  local parts = {}
  for position, key in ipairs(check.sorted_keys(value)) do
    local label = type(key) == "string" and key:match("^[%a_][%w_]*$") or "[" .. check.show(key, DEPTH_SHOWN) .. "]"
    parts[position] = (key == position and "" or label .. " = ") .. check.show(value[key], (depth or 0) + 1)
  end
  return #parts == 0 and "{}" or "{ " .. table.concat(parts, ", ") .. " }"
end

local function has_all(actual, part, compare)
  for key, value in pairs(part) do
    if not compare(actual[key], value) then return false end
  end
  return true
end

local function is_equal(left, right)
  if left == right or type(left) ~= "table" or type(right) ~= "table" then return left == right end
  if rawget(left, "_is_object") or rawget(right, "_is_object") then return false end
  return has_all(left, right, is_equal) and has_all(right, left, function(value) return value ~= nil end)
end

function check.equal(actual, expected)
  if is_equal(actual, expected) then return end
  check.fail("expected %s, and got %s", check.show(expected), check.show(actual))
end

function check.contains(actual, part)
  check.type(part, "string|table", "what is looked for")
  if type(actual) == type(part) then
    if type(part) == "string" and actual:find(part, 1, true) then return end
    if type(part) == "table" and has_all(actual, part, is_equal) then return end
  end
  check.fail("expected %s in %s", check.show(part), check.show(actual))
end

function check.fails(fn, text)
  check.type(fn, "function", "what is to fail")
  check.type(text, "string", "the text of the error")
  local has_passed, cause = pcall(fn)
  if has_passed then check.fail("expected an error with %s, and there was none", check.show(text)) end
  check.contains(tostring(cause), text)
end

-- `types` is such as "string|nil".
function check.type(value, types, what)
  if types == "any" or ("|" .. types .. "|"):find("|" .. type(value) .. "|", 1, true) then return value end
  check.fail("%s must be a %s, not %s", what, types:gsub("|nil", ""):gsub("|", " or a "), check.show(value))
end

-- `known` gives the types of each option.
function check.options(options, known)
  for key, value in pairs(check.type(options, "table|nil", "the options") or {}) do
    check.type(value, known[key] or core.unknown("option", key, known), "the option " .. tostring(key))
  end
  return options or {}
end

function check.status(status, highest)
  if math.type(status) ~= "integer" or status < 100 or status > highest then
    check.fail("a status is a number from 100 to %d, not %s", highest, check.show(status))
  end
  return status
end

-- A map of headers as a list of { name, value }. One that is false is left out.
function check.headers(map)
  local list = {}
  for _, name in ipairs(check.sorted_keys(map or {})) do
    check.type(name, "string", "a header's name")
    for _, value in ipairs(type(map[name]) == "table" and map[name] or { map[name] or nil }) do
      list[#list + 1] = { name = name, value = tostring(check.type(value, "string|number", "the header " .. name)) }
    end
  end
  return list
end

-- Such a list as it goes on the wire.
function check.lines(headers)
  local lines = {}
  for i, header in ipairs(headers) do lines[i] = header.name .. ": " .. header.value .. "\r\n" end
  return table.concat(lines)
end

-- Returns a table for the methods of a class, and a function that makes an object of a table. To read or write any
-- other name than a method or one of `fields` is an error; what begins with "_" is the kit's own.
function check.class(name, fields, parent)
  local methods, public = {}, {}
  for field in fields:gmatch("%S+") do public[field] = true end
  local function refuse_unknown(key)
    if public[key] or tostring(key):find("^_") then return end
    for method in pairs(methods) do public[method] = true end
    core.unknown("field of a " .. name, key, public)
  end
  local metatable = { __name = name }
  function metatable.__index(_, key) return methods[key] or refuse_unknown(key) end
  function metatable.__newindex(object, key, value)
    refuse_unknown(key)
    rawset(object, key, value)
  end
  setmetatable(methods, {
    __newindex = function(_, key, method)
      rawset(methods, key, function(self, ...)
        if type(self) ~= "table" or not rawget(self, "_is_object") then
          check.fail("call a %s's %s with a colon, as in x:%s(...)", name, key, key)
        end
        return method(self, ...)
      end)
    end,
  })
  for key, method in pairs(parent or {}) do rawset(methods, key, method) end
  return methods, function(object)
    object._is_object = true
    return setmetatable(object, metatable)
  end
end

return check
