-- luacheck: ignore 111 112 113 121 122 131 142 143
local app = require "tandem"
local check = require "check"
local same, fails = check.same, check.fails
local cases = {}

made_at_load = 1
function string.shout(text) return text:upper() .. "!" end
local generator = coroutine.wrap(function() end)

function cases.nothing_reaches_the_system()
  same({ io, debug, package, dofile, loadfile, collectgarbage, string.dump, ("").dump }, {})
  same({ os.execute, os.exit, os.getenv, os.remove, os.rename, os.tmpname, os.setlocale }, {})
  for _, name in ipairs { "io", "debug", "package", "lfs", "../main", "/etc/passwd" } do
    fails("not found", require, name)
  end
  fails('did you mean "tandem.location"', require, "tandem.locaton")
end

function cases.load_takes_text_only_and_sees_the_same_globals()
  same(load("return made_at_load + 1")(), 2)
  same(load("return x", "chunk", "t", { x = 5 })(), 5)
  same(select(2, load("\27LuaT\0", "chunk", "b")), "attempt to load a binary chunk (mode is 't')")
  fails("read-only", load("made_at_load = 2"))
end

function cases.globals_and_libraries_are_read_only_once_loaded()
  fails('cannot set global "fresh"', function() fresh = 1 end)
  fails('cannot set global "made_at_load"', function() made_at_load = 2 end)
  fails("cannot set string.rep", function() string.rep = nil end)
  fails("cannot set app.on", function() app.on = nil end)
  fails("read-only", rawset, _G, "fresh", 1)
  fails("read-only", table.insert, math, 1)
  fails("protected metatable", setmetatable, _G, nil)
  same({ getmetatable(_G), getmetatable(""), (getmetatable(app)) }, { false, false, false })
  same(select(2, pairs(string)), nil)
  same(("hi"):shout(), "HI!")
end

function cases.a_misspelt_name_is_an_error_with_the_nearest()
  fails('unknown global "tostrnig"; did you mean "tostring"?', function() return tostrnig end)
  fails('unknown app field "slep"; did you mean "sleep"?', function() return app.slep end)
  fails('did you mean "warn"?', function() return app.log.warning end)
  same(rawget(_G, "tostrnig"), nil)
  same(rawget(_G, "made_at_load"), 1)
end

function cases.calling_nil_is_still_an_error(req)
  local missing = nil
  fails("attempt to call a nil value (upvalue 'missing')", function() missing(req.session, "BYE") end)
  fails("attempt to call a nil value (field 'execute')", function() os.execute("true") end)
  fails("attempt to call a message", function() req() end)
end

function cases.finalizers_are_refused()
  fails("__gc", setmetatable, {}, { __gc = true })
end

function cases.time_is_the_containers()
  same(os.date("!%Y"), "2030")
  local wall, clock, now = os.time(), os.clock(), app.now()
  app.sleep(3)
  same({ os.time() - wall, math.floor(os.clock() - clock + 0.5), math.floor(app.now() - now + 0.5) }, { 3, 3, 3 })
  same(os.time(os.date("*t")), os.time())
end

function cases.random_numbers_cover_their_range_and_no_more()
  local seen = {}
  math.randomseed(1)
  for _ = 1, 300 do
    seen[math.random(3)], seen[math.random(4, 5)] = true, true
    local fraction = math.random()
    assert(fraction >= 0 and fraction < 1)
  end
  same(seen, { true, true, true, true, true })
  same(math.random(7, 7), 7)
  same(math.type(math.random(0)), "integer")
  fails("interval is empty", math.random, 2, 1)
end

function cases.a_wait_passes_through_the_apps_coroutines_unseen()
  local outer = coroutine.wrap(function(first)
    local inner = coroutine.create(function()
      app.sleep(1)
      coroutine.yield("inner")
    end)
    local second = coroutine.yield(first, coroutine.resume(inner))
    assert(pcall(app.sleep, 1))
    return second
  end)
  local began = os.time()
  same({ outer("a") }, { "a", true, "inner" })
  same(outer("b"), "b")
  same(os.time() - began, 2)
  fails("cannot resume dead coroutine", outer)
end

function cases.the_handlers_own_thread_is_out_of_reach()
  local thread, is_main = coroutine.running()
  same({ is_main, coroutine.isyieldable() }, { true, false })
  fails("outside a coroutine", coroutine.yield)
  fails("only the coroutines that it has made", coroutine.resume, thread)
  fails("only the coroutines that it has made", coroutine.close, thread)
  fails("only the coroutines that it has made", generator)
end

function cases.coroutines_fail_and_close_as_in_plain_lua()
  local closed = 0
  local function body(action)
    local _ <close> = setmetatable({}, { __close = function() closed = closed + 1 end })
    action("boom", 0)
  end
  same({ coroutine.resume(coroutine.create(error), "boom") }, { false, "boom" })
  fails("boom", coroutine.wrap(body), error)
  local paused = coroutine.create(body)
  coroutine.resume(paused, coroutine.yield)
  same({ coroutine.close(paused), coroutine.status(paused), closed }, { true, "dead", 2 })
  fails("cannot close a running", coroutine.wrap(function() coroutine.close(coroutine.running()) end))
  local own
  own = coroutine.create(function() return coroutine.resume(own) end)
  same({ coroutine.resume(own) }, { true, false, "cannot resume non-suspended coroutine" })
end

function cases.a_wait_inside_a_callback_is_refused_before_it_begins()
  fails("cannot wait inside", string.gsub, "a", ".", function() app.sleep(1) end)
  fails("cannot wait inside", string.gsub, "a", ".", coroutine.wrap(function() app.sleep(1) end))
  app.sleep(1)
end

function cases.deep_recursion_is_an_error()
  local function nest() return coroutine.wrap(nest)() end
  fails("stack overflow", nest)
  local chain
  for _ = 1, 500 do
    local inner = chain
    chain = coroutine.create(function()
      local _ <close> = setmetatable({}, { __close = function() assert(not inner or coroutine.close(inner)) end })
      coroutine.yield()
    end)
    coroutine.resume(chain)
  end
  same(coroutine.close(chain), false)
end

function cases.long_searches_give_the_librarys_results()
  local text = ("key = (a(b)c), "):rep(400)
  same({ text:find("(%w+)%s*=%s*(%b())", -20) }, { 5986, 5998, "key", "(a(b)c)" })
  same(select(2, text:gsub("%f[%a]%a+%s-=", "")), 400)
  same(select(2, text:gsub("[^%s,]*[]]?", "", 7)), 7)
  same(text:match("^(.-)%s*=.-()%1.*$"), "key")
  same(text:find(("key = (a(b)c), "):rep(20) .. "x", 1, true), nil)
  local count = 0
  for _ in text:gmatch("%s*([^,]+)%s*,") do count = count + 1 end
  same(count, 400)
  for _, pattern in ipairs { ".-.-[a", ".-.-%", ".-.-%b(", ".-.-%fx", ".-.-%2", ".-.-)", ".-.-(" } do
    assert(not pcall(string.match, text, pattern), pattern)
  end
end

function cases.loops_inside_the_library_are_bounded()
  same((""):rep(1 << 60), "")
  fails("at most", table.move, {}, 1, 1 << 60, 2)
  fails("at most", table.insert, setmetatable({}, { __len = function() return 1 << 60 end }), 1, 1)
end

function cases.handlers_are_registered_only_at_load()
  fails("only while the app loads", app.on, "INFO", print)
  fails("only while the app loads", app.support, "x")
end

return cases
