-- All that a node says to Redis in one round trip, done as one step. The keys, all behind "tandem:", are
--
--   store         a hash: the store's `format`, its random `identity`, and the `roster`, which counts joins and deaths
--   data:NAME     a hash for each collection, and `collections`, the set of their names
--   changes       a stream of the collections and keys of the latest writes that nodes follow
--   nodes         a hash from a node's id to its entry, in MessagePack
--   leases        a hash from a record to the queue of those who hold or want it, in MessagePack

local CHANGES_KEPT, DEAD_LISTED_FOR, NODE_LIMIT = 100000, 3600000, 64
local PAGE, PAGE_BYTES, HANDFUL = 1000, 1048576, 50 -- a page grows by a handful of records, until it passes a limit
local LONGEST_STEADY_GAP = 2500 -- milliseconds between two beats
local WRITE, TERM_IS_OVER = 2, -1

local call, taken = redis.call, 0

local function take()
  taken = taken + 1
  return ARGV[taken]
end

local function take_number() return tonumber(take()) end

-- The occasion is "join", "beat", "news" (a beat that the others must hear of at once), "leave" or none.
local id, term, occasion, roster, position = take(), take_number(), take(), take_number(), take()
local must_ring = false

local function publish(channel, content)
  call("PUBLISH", "tandem:" .. call("HGET", "tandem:store", "identity") .. ":" .. channel, content)
end

-- Nodes

local nodes = {}

local function node_of(node_id)
  if nodes[node_id] == nil then
    local packed = call("HGET", "tandem:nodes", node_id)
    nodes[node_id] = packed and cmsgpack.unpack(packed)
  end
  return nodes[node_id]
end

local function save_node(node_id, node)
  nodes[node_id] = node
  call("HSET", "tandem:nodes", node_id, cmsgpack.pack(node))
end

local function is_in_term(node_id, node_term)
  local node = node_of(node_id)
  return node and node.alive and node.term == node_term
end

local function change_roster()
  call("HINCRBY", "tandem:store", "roster", 1)
  must_ring = true
end

local function read_clock()
  local time = call("TIME")
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- The term whose leases the queries may rest on. Those of a join are commits from the term before.
---@type number|false, boolean
local leased_term, has_progressed = term, false

-- Returns why not, or nothing. A node that has heard of more grants than its entry has knows of leases that are lost.
local function join(format, identity, grants)
  local stored = call("HMGET", "tandem:store", "format", "identity")
  if stored[1] and tonumber(stored[1]) > format then
    return "it has format " .. stored[1] .. ", from a newer Tandem; this one reads format " .. format
  end
  if identity ~= "" and stored[2] ~= identity then
    return "it has lost the data that this node knew; bring that back, or restart the node to begin anew"
  end
  if node_of(id) and node_of(id).term >= term then return "this term is over" end
  local living = 0
  for _, other in ipairs(call("HKEYS", "tandem:nodes")) do
    if other ~= id and node_of(other).alive then living = living + 1 end
  end
  if living >= NODE_LIMIT then return "the cluster has " .. NODE_LIMIT .. " nodes, which is the limit" end

  if not stored[1] then call("HSET", "tandem:store", "format", format, "identity", id) end
  if call("XLEN", "tandem:changes") == 0 then call("XADD", "tandem:changes", "*", "", "") end
  local former = node_of(id) or { committed = 0 }
  leased_term = former.alive and former.grants >= grants and former.term
  nodes[id] = { term = term, alive = true, seen = 0, grants = 0, committed = former.committed }
  change_roster()
end

-- A silence counts only while the judge's own beats have been steady: if Redis was away, nobody could be heard.
local function beat(lease, card)
  local now, own = read_clock(), node_of(id)
  if math.abs(now - own.seen) > math.min(lease / 2, LONGEST_STEADY_GAP) then own.steady_since = now end
  if occasion == "news" then change_roster() end
  own.seen, own.lease, own.card = now, lease, card
  save_node(id, own)
  for _, other in ipairs(call("HKEYS", "tandem:nodes")) do
    local node = node_of(other)
    if node.alive and now - math.max(node.seen, own.steady_since) > node.lease then
      node.alive = false
      save_node(other, node)
      change_roster()
    elseif not node.alive and now - node.seen > DEAD_LISTED_FOR then
      call("HDEL", "tandem:nodes", other)
    end
  end
end

local function list_nodes()
  local list = {}
  for i, node_id in ipairs(call("HKEYS", "tandem:nodes")) do
    local node = node_of(node_id)
    list[i] = { node_id, node.alive and 1 or 0, node.seen, node.card }
  end
  return list
end

-- Legacies. A record in `legacies`, from one estate to another, says that the first one's records are now the second's,
-- although they are still in the first one's hashes. Those are read and written through, until all have been moved.

local legacies, sources = nil, {}

local function legacies_of(estate)
  legacies = legacies or call("HGETALL", "tandem:data:legacies")
  local found = {}
  for i = 1, #legacies, 2 do
    if legacies[i + 1] == estate then table.insert(found, legacies[i]) end
  end
  return found
end

-- The other hashes that may have records of a collection.
local function sources_of(collection)
  if not sources[collection] then
    local kind, estate = collection:match("^(.*@)(.*)$")
    sources[collection] = estate and legacies_of(estate) or {}
    for i, legacy in ipairs(sources[collection]) do
      sources[collection][i] = "tandem:data:" .. kind .. legacy
    end
  end
  return sources[collection]
end

-- A Call-ID that both nodes had keeps the visits of both, which follow the form's one byte.
local function move_record(from, to, key)
  local value = call("HGET", from, key)
  if call("HSETNX", to, key, value) == 0 and to:find("^tandem:data:calls@") then
    call("HSET", to, key, call("HGET", to, key) .. value:sub(2))
  end
  call("HDEL", from, key)
  return #value
end

local function move_page(collection, heir)
  local from, target, bytes = "tandem:data:" .. collection, collection:match("^.*@") .. heir, 0
  local to = "tandem:data:" .. target
  call("SADD", "tandem:collections", target)
  if call("EXISTS", from) == 1 and call("RENAMENX", from, to) == 0 then
    for _, key in ipairs(call("HRANDFIELD", from, PAGE)) do
      if bytes < PAGE_BYTES then bytes = bytes + move_record(from, to, key) end
    end
  end
  if call("EXISTS", from) == 0 then call("SREM", "tandem:collections", collection) end
end

-- One step, or false if none is left. It changes nothing that a node can read, so any node may take it.
local function move_legacy(heir)
  local legacy = heir and legacies_of(heir)[1]
  if not legacy then return false end
  for _, collection in ipairs(call("SMEMBERS", "tandem:collections")) do
    if collection:match("@(.*)$") == legacy then
      move_page(collection, heir)
      return true
    end
  end
  call("HDEL", "tandem:data:legacies", legacy)
  legacies, sources = nil, {}
  return true
end

-- Records

local function read(collection, key)
  local value = call("HGET", "tandem:data:" .. collection, key)
  for _, source in ipairs(sources_of(collection)) do
    value = value or call("HGET", source, key)
  end
  return value
end

local function take_record()
  local flags, collection, key, value = take_number(), take(), take(), take()
  return { exists = flags % 2 == 1, is_followed = flags >= 2, collection = collection, key = key, value = value }
end

local known_collections = {}

local function write(record)
  if record.exists then
    call("HSET", "tandem:data:" .. record.collection, record.key, record.value)
    known_collections[record.collection] = known_collections[record.collection]
      or call("SADD", "tandem:collections", record.collection)
  else
    call("HDEL", "tandem:data:" .. record.collection, record.key)
  end
  for _, source in ipairs(sources_of(record.collection)) do
    call("HDEL", source, record.key)
  end
  if record.collection == "legacies" then legacies, sources = nil, {} end
  if record.is_followed then
    call("XADD", "tandem:changes", "MAXLEN", "~", CHANGES_KEPT, "*", record.collection, record.key)
    must_ring = true
  end
end

-- The new position; and what has changed since the old one, or false if the stream no longer has that.
local function follow()
  local entries = position ~= "" and call("XRANGE", "tandem:changes", position, "+") or {}
  if not entries[1] or entries[1][1] ~= position then
    return call("XREVRANGE", "tandem:changes", "+", "-", "COUNT", 1)[1][1], false
  end
  local changes = {}
  for i = 2, #entries do
    local collection, key = unpack(entries[i][2])
    changes[i - 1] = { collection, key, read(collection, key) }
  end
  return entries[#entries][1], changes
end

-- Leases. A place in a queue counts only while its node is in the term that it was taken in.

local function take_lease(serial)
  local collection, key, mode = take(), take(), take_number()
  local lease = { collection = collection, key = key, name = collection .. "/" .. key, mode = mode, queue = {} }
  local packed = call("HGET", "tandem:leases", lease.name)
  for _, place in ipairs(packed and cmsgpack.unpack(packed) or {}) do
    if is_in_term(place.node, place.term) then
      table.insert(lease.queue, place)
      if place.node == id and place.serial == serial then lease.own = place end
    end
  end
  return lease
end

local function save_lease(lease)
  local queue = {}
  for _, place in ipairs(lease.queue) do
    if place.wanted > 0 then table.insert(queue, place) end
  end
  if queue[1] then
    call("HSET", "tandem:leases", lease.name, cmsgpack.pack(queue))
  else
    call("HDEL", "tandem:leases", lease.name)
  end
end

-- A taker joins all its queues in one step, so they agree on who was first, and waiting in them cannot deadlock. One
-- that keeps something passes those who merely wait, since they may be waiting for it.
local function is_blocked(lease, keeps)
  local is_ahead = not keeps
  for _, place in ipairs(lease.queue) do
    local mode = is_ahead and place.wanted or place.held
    if place == lease.own then
      is_ahead = false
    elseif mode > 0 and (mode == WRITE or lease.mode == WRITE) then
      return true
    end
  end
  return false
end

-- Queries. Each takes all its arguments, also if its term is over.

local queries = {}

function queries.read()
  return read(take(), take())
end

-- It begins anew for as long as a legacy is left to move. The cursor "00" is the beginning, and "0" also the end.
function queries.scan()
  local collection, cursor, page, bytes = take(), take(), {}, 0
  if move_legacy(collection:match("@(.*)$")) then return { "00", page } end
  repeat
    local handful = call("HSCAN", "tandem:data:" .. collection, cursor, "COUNT", HANDFUL)
    cursor = handful[1]
    for _, part in ipairs(handful[2]) do
      page[#page + 1], bytes = part, bytes + #part
    end
  until cursor == "0" or #page >= 2 * PAGE or bytes >= PAGE_BYTES
  return { cursor, page }
end

function queries.move()
  return move_legacy(take()) and 1 or 0
end

function queries.tell()
  local channel, head, message = take(), take(), take()
  publish(channel, head .. message)
  return 1
end

-- One with a serial is sent until its answer arrives. It must not be written twice: its leases may have passed on.
function queries.commit(is_in_time)
  local serial, own, is_as_expected = take_number(), node_of(id), true
  local is_repeat = serial > 0 and serial <= own.committed
  for _ = 1, take_number() do
    local record = take_record()
    is_as_expected = is_as_expected and read(record.collection, record.key) == (record.exists and record.value)
  end
  local is_due = is_in_time and is_as_expected and not is_repeat
  for _ = 1, take_number() do
    local record = take_record()
    if is_due then write(record) end
  end
  if is_due and serial > 0 then own.committed, has_progressed = serial, true end
  if not is_in_time and not is_repeat then return TERM_IS_OVER end
  return is_as_expected and 1 or 0
end

function queries.take(is_in_time)
  local serial, leases, keeps, must_wait = take(), {}, false, false
  for i = 1, take_number() do
    leases[i] = take_lease(serial)
    keeps = keeps or (leases[i].own and leases[i].own.held > 0)
  end
  if not is_in_time then return TERM_IS_OVER end
  for _, lease in ipairs(leases) do
    must_wait = must_wait or is_blocked(lease, keeps)
  end
  local values = {}
  for i, lease in ipairs(leases) do
    if not lease.own then
      lease.own = { node = id, term = term, serial = serial, held = 0, wanted = 0 }
      table.insert(lease.queue, lease.own)
    end
    local held = must_wait and lease.own.held or lease.mode
    if lease.own.wanted ~= lease.mode or lease.own.held ~= held then
      lease.own.wanted, lease.own.held = lease.mode, held
      save_lease(lease)
    end
    values[i] = not must_wait and read(lease.collection, lease.key)
  end
  if must_wait then return false end
  node_of(id).grants, has_progressed = node_of(id).grants + 1, true
  return values
end

function queries.give(is_in_time)
  local serial = take()
  for _ = 1, take_number() do
    local lease = take_lease(serial)
    if is_in_time and lease.own then
      lease.own.held = math.min(lease.own.held, lease.mode)
      lease.own.wanted = lease.own.held
      save_lease(lease)
      must_ring = must_ring or #lease.queue > 1
    end
  end
  return 1
end

-- The exchange

if occasion == "join" then
  local objection = join(take_number(), take(), take_number())
  if objection then return redis.error_reply(objection) end
elseif not is_in_term(id, term) then
  return false
end
if occasion ~= "" then beat(take_number(), take()) end

local results = {}
while taken < #ARGV do
  local query, query_term = queries[take()], take_number()
  results[#results + 1] = query(query_term == 0 or query_term == leased_term)
end
if has_progressed then save_node(id, node_of(id)) end

if occasion == "leave" then
  call("HDEL", "tandem:nodes", id)
  change_roster()
end
if must_ring then publish("bell", id) end

local store = call("HMGET", "tandem:store", "identity", "roster")
local members = (occasion ~= "" or tonumber(store[2]) ~= roster) and list_nodes()
local changes = {} ---@type table|boolean
if position ~= "held" then position, changes = follow() end
return { store[1], tonumber(store[2]), members, position, changes, results, node_of(id).grants }
