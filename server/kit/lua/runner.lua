-- Loads a test file with the module tandem.test, and lists its tests or runs one of them.
local check = require "check"
local core = require "core"
local phones = require "phone"
local world = require "world"

local RUNGS_SHOWN = 60

local tests, before, after = {}, {}, {}
local is_running = false

local function declare(list, fn, what)
  if is_running then check.fail("%s belongs at the top level of the file", what) end
  table.insert(list, { run = check.type(fn, "function", "the last argument of " .. what) })
  return list[#list]
end

-- The places in the app's files that have led here, the innermost first.
local function places()
  local found = {}
  for level = 2, math.huge do
    local frame = debug.getinfo(level, "Sl")
    if not frame then return found end
    if frame.source:find("^@") then found[#found + 1] = { file = frame.source:sub(2), line = frame.currentline } end
  end
end

local t = {
  json = core.json, equal = check.equal, contains = check.contains, fails = check.fails,
  user = world.user, deploy = world.deploy, params = world.params, wait = world.wait, now = world.now,
  expect_idle = world.expect_idle, logged = world.logged, phone = phones.new, browser = require "browser",
  expect_fetch = require "fetch",
}

function t.test(name, fn)
  check.type(name, "string", "a test's name")
  local test = declare(tests, fn, "t.test")
  test.name, test.line = name, (places()[1] or { line = 1 }).line
end

function t.before(fn) declare(before, fn, "t.before") end
function t.after(fn) declare(after, fn, "t.after") end

function t.restart()
  core.restart()
  for _, phone in ipairs(phones.all) do phone:disconnect() end
  world.settle()
end

setmetatable(t, { __index = function(_, key) core.unknown("function of tandem.test", key, t) end })

local globals = {
  os = {
    date = function(format, time) return os.date(format, time or math.floor(world.now())) end,
    time = function(fields) return fields and os.time(fields) or math.floor(world.now()) end,
  },
}
for name in ([[assert error getmetatable ipairs math next pairs pcall rawequal rawget rawlen rawset select setmetatable
    string table tonumber tostring type utf8 xpcall]]):gmatch("%S+") do
  globals[name] = _G[name]
end

function globals.print(...)
  local words = table.pack(...)
  for i = 1, words.n do words[i] = type(words[i]) == "string" and words[i] or check.show(words[i]) end
  if is_running then core.write_log(table.concat(words, " ")) end
end

local function run_file(path)
  local chunk, cause = load(core.read(path), "@" .. path, "t", globals)
  return (chunk or error(cause, 0))()
end

---@type table<string, any>
local loaded = { ["tandem.test"] = t }

function globals.require(name)
  if loaded[name] ~= nil then return loaded[name] end
  local stem = check.type(name, "string", "a module's name"):gsub("%.", "/")
  for _, path in ipairs { "test/" .. stem .. ".lua", stem .. ".lua", stem .. "/init.lua" } do
    if core.read(path) then
      loaded[name] = run_file(path) or true
      return loaded[name]
    end
  end
  if name:find("^tandem") then check.fail("a test runs outside the app: it has tandem.test, and not %s", name) end
  check.fail("module %s not found: the app has neither test/%s.lua nor %s.lua", check.show(name), stem, stem)
end

local function run_test(test)
  is_running = true
  core.start()
  world.deploy()
  for _, list in ipairs { before, { test }, after } do
    for _, each in ipairs(list) do each.run() end
  end
  world.wait(0)
  world.check_log()
  core.finish()
end

local function as_utf8(text)
  if utf8.len(text) then return text end
  return (text:gsub("[\128-\255]", function(byte) return ("\\x%02x"):format(byte:byte()) end))
end

-- An error of Lua's own has its place in front of it. One that the kit raises has none, or one inside the kit.
local function locate(cause)
  local callers = places()
  local message = (type(cause) == "string" and cause or check.show(cause)):gsub("^kit/%w+:%d+: ", "")
  local file, line, rest = message:match("^([^:\n]+%.lua):(%d+): (.*)$")
  if not (file and select(2, pcall(core.read, file))) then file, rest = nil, nil end -- only quoted, or cut short
  local place = callers[1] or {}
  if file and (file ~= place.file or tonumber(line) ~= place.line) then
    place = { file = file, line = tonumber(line) }
  else
    table.remove(callers, 1)
  end
  callers = core.json.array(table.move(callers, 1, math.min(#callers, 10), 1, {}))
  return { file = place.file, line = place.line, message = as_utf8(rest or message), callers = callers }
end

local REGISTRATION = "%- REGISTER.* 401 REGISTER.*%- REGISTER.* 200 REGISTER"

-- A registration that has gone well is shown by its 200 alone.
local function shorten(ladder)
  if core.verbose then return ladder end
  local lines = {}
  for line in ladder:gmatch("[^\n]*\n") do
    lines[#lines + 1] = line
    if #lines > 4 and table.concat(lines, "", #lines - 3):find(REGISTRATION) then
      for _ = 1, 3 do table.remove(lines, #lines - 1) end
    end
  end
  local hidden = #lines - 1 - RUNGS_SHOWN
  if hidden <= 0 then return table.concat(lines) end
  return lines[1] .. ("          ... %d earlier messages\n"):format(hidden) .. table.concat(lines, "", hidden + 2)
end

local function report(failure)
  if type(failure) ~= "table" then failure = { message = as_utf8(tostring(failure)) } end -- as for want of memory
  local ladder, messages = core.story()
  if ladder then
    failure.time, failure.ladder, failure.log = core.now() / 1000, as_utf8(shorten(ladder)), as_utf8(core.read_log())
    failure.messages = core.verbose and as_utf8(messages) or nil
  end
  return { failure = failure }
end

local function run(file, number)
  math.randomseed(core.seed)
  run_file(file)
  if number > 0 then
    run_test(tests[number])
    return {}
  end
  if #tests == 0 then check.fail("this file declares no test with t.test") end
  local listed = {}
  for i, test in ipairs(tests) do listed[i] = { name = as_utf8(test.name), line = test.line } end
  return { tests = listed }
end

return function(file, number)
  local has_passed, outcome = xpcall(run, locate, file, number)
  return core.json.encode(has_passed and outcome or report(outcome))
end
