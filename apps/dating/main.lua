local app = require "tandem"
local sync = require "tandem.sync"

app.session_key(function() return "callers" end)

-- A caller's INVITE while they are free. The list may be stale: the SIP sessions are the truth.
local function offer_of(caller)
  local invite = caller.request
  return invite and not caller.data.served and invite or nil
end

-- Each caller tries the one who came next, so that a crowd does not all go for the same.
local function choose(list, me)
  if not list[me.id] then return nil end
  local candidate = select(2, next(list, me.id)) or select(2, next(list))
  return candidate ~= me and candidate or nil
end

local function answer(caller, invite, partner, offer)
  caller.data.served, caller.data.partner = true, partner
  invite:reply(200, { body = offer.body, content_type = offer.content_type })
end

local function remove(caller)
  sync.enter("Removing")
  caller.app_session.data.list[caller.id] = nil
end

-- Each of these two returns whether `me` is still free.
local function try_to_pair(me, candidate)
  sync.bind("candidate", candidate)
  sync.enter("CheckingBoth")
  local mine, theirs = offer_of(me), offer_of(candidate)
  if not mine then return false end
  if theirs then
    sync.enter("DoingPair")
    answer(me, mine, candidate, theirs)
    answer(candidate, theirs, me, mine)
  end
  remove(candidate)
  return not theirs
end

local function wait(me, deadline)
  sync.enter("Sleeping")
  app.sleep(app.params.interval)
  sync.enter("CheckingSelf")
  local mine = offer_of(me)
  if not mine or app.now() < deadline then return mine ~= nil end
  me.data.served = true
  mine:reply(480, { reason = "Nobody Else Has Called" })
  return false
end

app.on("INVITE", function(req)
  if not req.body then return req:reply(488, { reason = "Offer Required" }) end
  local me, data, deadline = req.session, req.app_session.data, app.now() + app.params.timeout
  data.list = data.list or {}
  data.list[me.id] = me
  req:reply(180)
  local is_free = true
  while is_free do
    sync.enter("Choosing")
    local candidate = choose(data.list, me)
    if candidate then is_free = try_to_pair(me, candidate) else is_free = wait(me, deadline) end
  end
  remove(me)
end)

-- A CANCEL can overtake the 200 that pairing has just sent.
local function leave(event)
  local partner = event.session.data.partner
  if partner then partner:terminate() end
end
app.on_event("cancelled", leave)
app.on_event("call_ended", leave)
