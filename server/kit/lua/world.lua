-- The test's server and its clock. Phones and browsers act only here, between two steps of the simulator.
local check = require "check"
local core = require "core"

local PATIENCE, CLEAN_UP_TIME, LONGEST_WAIT = 120, 4000, 10 * 366 * 86400

local world = { passwords = {} }
local actors, labels = {}, {}

-- An actor deals with what has come for it, and returns whether there was anything.
function world.add_actor(act)
  actors[#actors + 1] = act
end

function world.settle()
  repeat
    local was_busy = false
    for _, act in ipairs(actors) do was_busy = act() or was_busy end
  until not was_busy
end

-- Lets time pass until `find` returns something, and returns that.
function world.await(find, seconds)
  local limit = core.now() + math.floor((seconds or PATIENCE) * 1000 + 0.5)
  core.step(core.now())
  while true do
    world.settle()
    local found = find()
    if found or core.now() >= limit then return found end
    core.step(limit)
  end
end

-- The same, for something that must come. The failure tells when the wait began.
---@return any
function world.expect(find, who, what)
  local began = core.now()
  return world.await(find)
    or check.fail("%s expected %s, and nothing has come since %.3f s", who, what, began / 1000)
end

function world.check_seconds(seconds)
  if not (check.type(seconds, "number", "the time") >= 0 and seconds <= LONGEST_WAIT) then
    check.fail("the time must be from 0 to %d seconds, not %s", LONGEST_WAIT, seconds)
  end
  return seconds
end

function world.wait(seconds)
  world.await(function() end, world.check_seconds(seconds))
end

function world.now()
  return (core.epoch + core.now()) / 1000
end

function world.expect_idle()
  if world.await(function() return not core.leftovers() end, CLEAN_UP_TIME) then return end
  check.fail("after %d s the server still has %s", CLEAN_UP_TIME, core.leftovers())
end

-- A name for a column of the ladder that no other has.
function world.label(name)
  labels[name] = (labels[name] or name == "server" and 1 or 0) + 1
  return labels[name] == 1 and name or name .. " " .. labels[name]
end

function world.full_name(name)
  return check.type(name, "string", "a user's name"):find("@") and name or name .. "@" .. core.domain
end

world.USER_OPTIONS = { password = "string", roles = "table" }

function world.user(name, options)
  options = check.options(options, world.USER_OPTIONS)
  local user = world.full_name(name)
  local password = options.password or world.passwords[user] or "secret"
  core.put_user(user, password, table.unpack(options.roles or {}))
  world.passwords[user] = password
  return user
end

function world.ensure_user(name)
  local user = world.full_name(name)
  return world.passwords[user] and user or world.user(name)
end

local excused = {} -- errors that the test knows of, by their line in the log

local function log_lines()
  local lines = {}
  for line in core.read_log():gmatch("[^\n]+") do lines[#lines + 1] = line end
  return lines
end

function world.logged(text)
  check.type(text, "string", "the text")
  local is_there = false
  for number, line in ipairs(log_lines()) do
    if line:find(text, 1, true) then is_there, excused[number] = true, true end
  end
  if not is_there then check.fail("%s was not logged", check.show(text)) end
end

function world.check_log()
  for number, line in ipairs(log_lines()) do
    if line:find("^ERROR ") and not excused[number] then
      check.fail("an error was logged; if it is meant, say so with t.logged: %s", line:sub(#"ERROR " + 1))
    end
  end
end

-- The error that a refusal logs is raised, and so is not held against the test a second time.
local function change(what, apply, ...)
  local first = #log_lines() + 1
  local cause = apply(...)
  world.settle()
  if not cause then return end
  for number = first, #log_lines() do excused[number] = true end
  check.fail("%s: %s", what, cause)
end

function world.deploy(path)
  change((check.type(path, "string|nil", "the path") or core.app) .. " cannot be deployed", core.deploy, path)
end

function world.params(params, app)
  app = check.type(app, "string|nil", "the app's name") or core.app
  change(app .. " cannot take the parameters", core.set_params, app,
    core.json.encode(check.type(params, "table", "the parameters")))
end

return world
