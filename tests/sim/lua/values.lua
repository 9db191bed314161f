local app = require "tandem"
local sync = require "tandem.sync"
local check = require "check"
local same, fails, json = check.same, check.fails, app.json
local cases = {}

function cases.every_plain_value_comes_back_as_it_was(req)
  local data = req.app_session.data
  for _, value in ipairs { true, false, 0, math.mininteger, 1.0, 0.1, "", "a\0b", json.null } do
    data.value = value
    same(data.value, value)
    same(math.type(tonumber(data.value) or 0), math.type(tonumber(value) or 0))
  end
  data[1.0], data[true], data[2.5], data.value = "one", "yes", "half", nil
  same({ data[1], data[true], data[2.5], data.value, data[nil] }, { "one", "yes", "half" })
end

function cases.nested_data_reads_and_writes_like_a_table(req)
  local data = req.session.data
  data.list = data.list or {}
  local list = data.list
  data.list = data.list or {}
  list[#list + 1] = "b"
  table.insert(data.list, "d")
  table.insert(data.list, 1, "a")
  table.insert(data.list, 3, "c")
  same({ #list, table.concat(list, "-"), type(list), list == data.list }, { 4, "a-b-c-d", "table", true })
  same({ table.remove(list), table.remove(list, 1), table.unpack(list) }, { "d", "a", "b", "c" })
  same(table.move(list, 1, 2, 2, { "x" }), { "x", "b", "c" })
  fails("out of bounds", table.insert, list, 9, "x")
  data.empty = {}
  same({ next(data.empty), table.remove(data.empty) }, {})
  same({ next(list) }, { 1, "b" })
end

function cases.walks_have_a_fixed_order_and_allow_removal(req)
  local data, seen = req.app_session.data, {}
  data.map = { "first", "second", zebra = 1, apple = 2, mango = 3 }
  for _, value in ipairs(data.map) do seen[#seen + 1] = value end
  for key in pairs(data.map) do seen[#seen + 1], data.map[key] = key, nil end
  same(seen, { "first", "second", 1, 2, "apple", "mango", "zebra" })
  same(next(data.map), nil)
end

function cases.lists_of_tables_sort_swap_and_shrink(req)
  local data = req.app_session.data
  data.list = { { n = 3 }, { n = 1 }, { n = 4 }, { n = 2 } }
  local list = data.list
  table.sort(list, function(left, right) return left.n < right.n end)
  list[1], list[4] = list[4], list[1]
  local last = list[4]
  same(table.remove(list, 2), { n = 2 })
  last.n = 10
  same(list, { { n = 4 }, { n = 3 }, { n = 10 } })
end

function cases.moves_within_data_may_overlap(req)
  local data = req.app_session.data
  data.list = { 1, { 2 }, 3 }
  same(table.move(data.list, 1, 3, 2), { 1, 1, { 2 }, 3 })
  same(table.move(data.list, 3, 6, 1), { { 2 }, 3 })
  same(table.move({}, 1, 0, 1, data.list), { { 2 }, 3 })
  fails("wrap around", table.move, data.list, 1, 2, math.maxinteger)
  fails("table expected", table.move, "text", 1, 2, 1, data.list)
end

function cases.assigning_copies(req)
  local data, original = req.app_session.data, { inner = { 1 } }
  data.first = original
  data.second = data.first
  original.inner[1], data.second.inner[1] = 2, 3
  local copy = app.copy(data.first)
  copy.inner[1] = 4
  same(data, { first = { inner = { 1 } }, second = { inner = { 3 } } })
end

function cases.what_is_no_plain_value_is_refused_and_nothing_is_lost(req)
  local data, loop = req.app_session.data, {}
  loop.self, data.kept = loop, "old"
  fails("a function cannot be stored", function() data.kept = { print } end)
  fails("a message cannot be stored", function() data.kept = req end)
  fails("none may contain itself", function() data.kept = loop end)
  fails("a key must be", function() data.kept = { [{}] = 1 } end)
  fails("a key of data must be", function() data[nil] = 1 end)
  fails("read-only", function() req.app_session.data = {} end)
  same(data.kept, "old")
end

function cases.sessions_and_objects_are_stored_by_reference(req)
  local data = req.app_session.data
  data.refs = { req.session, req.app_session, app.object("o") }
  assert(data.refs[1] == req.session and data.refs[2] == req.app_session and data.refs[3] == app.object("o"))
  assert(app.session("a") == app.session("a") and app.session("a") ~= app.session("b"))
  assert(app.session_by_id(req.app_session.id) == req.session.app_session and req.session ~= req.app_session)
  same(app.session_by_id("none"), nil)
end

function cases.uris_and_addresses_are_stored_as_text(req)
  local data = req.app_session.data
  data.uri, data.to, data[req.uri], data.source = req.uri, req.to, 1, req.source
  same(data.uri, "sip:bob@example.test")
  same(app.address(data.to).uri, req.to.uri)
  same({ data["sip:bob@example.test"], data.source.port }, { 1, 5060 })
end

function cases.an_object_must_be_acquired()
  local object = app.object("account")
  fails("account", function() return object.data.balance end)
  sync.acquire(object)
  object.data.balance = 5
  same({ object.key, object.data.balance }, { "account", 5 })
  object:delete()
  fails("must be an object or a session, not a string", sync.acquire, "account")
end

function cases.timers_are_listed_and_cancelled(req)
  local session = req.app_session
  session:timer("tick", { every = 5, fixed_rate = true, info = { n = 1 } })
  same(session.timers, { { name = "tick", remaining = 5.0, every = 5.0, fixed_rate = true, info = { n = 1 } } })
  same({ session:cancel_timer("tick"), session:cancel_timer("tick") }, { true, false })
  fails('needs the option "after" or "every"', session.timer, session, "tick", {})
  fails("after must be from 0", session.timer, session, "tick", { after = -1 })
end
app.on_timer("tick", error)

function cases.json_is_written_in_one_way()
  same(json.encode { b = { 1, 2.0, 0.1, 1e300 }, a = "\"\\\n\1é", [7] = false },
    '{"7":false,"a":"\\"\\\\\\n\\u0001é","b":[1,2.0,0.1,1e+300]}')
  same(json.encode { {}, json.array(), json.null, { [2] = 1 } }, '[{},[],null,{"2":1}]')
  same(#json.encode(("x"):rep(5000)), 5002)
end

function cases.json_survives_a_round_trip_through_data(req)
  local text = '{"empty":[],"none":null,"object":{},"values":[1,null,-2.5,"\\u0000"]}'
  req.app_session.data.value = json.decode("\u{FEFF}" .. text)
  same(json.encode(req.app_session.data.value), text)
  same(tostring(req.app_session.data.value.none), "null")
end

function cases.what_json_cannot_hold_is_refused(req)
  local loop = {}
  loop[1] = loop
  fails("contain itself", json.encode, loop)
  fails("not UTF-8", json.encode, "\xff")
  fails("no form for the number", json.encode, 1 / 0)
  fails("no form for a session", json.encode, req.session)
  fails("must be a list", json.array, { a = 1 })
  fails("bad JSON at line 2", json.decode, "[1,\n]")
  fails("nested at most 64", json.decode, ("["):rep(65) .. ("]"):rep(65))
  fails("at most 1048576 bytes", json.decode, (" "):rep(1 << 20) .. "1")
end

return cases
