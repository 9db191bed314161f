local app = require "tandem"
local sync = require "tandem.sync"

for user, seconds in pairs(app.params.credit) do
  assert(user:find("^[^@:]+@[^@%u]+$"), "credit: write " .. user .. " as name@domain")
  assert(type(seconds) == "number", "credit: the value for " .. user .. " must be a number of seconds")
end

-- A call reserves all that is left, so two calls cannot spend the same seconds. Its end returns the rest.
local function settle(call)
  if not call.data.account then return end
  call.data.ended = call.data.ended or app.now()
  if call.valid then call:timer("settle", { after = 1 }) end -- in a cluster, the account may be out of reach for now
  sync.acquire(call.data.account) -- first, so that a crash keeps all of these writes or none
  local account, began, ended = call.data.account, call.data.began, call.data.ended
  if not account then return end
  local spent = math.min(call.data.reserved, math.max(0, math.ceil(began and ended - began or 0)))
  account.data.used = account.data.used - call.data.reserved + spent
  call.data.account = nil
  call:cancel_timer("spent")
  call:cancel_timer("settle")
end

app.on("INVITE", function(req)
  local user = req:authenticate()
  if not user then return end
  local credit = app.params.credit[user]
  if not credit then return req:proxy(req.uri) end

  local call, account = req.app_session, app.object(user)
  sync.acquire(account)
  local left = credit - (account.data.used or 0)
  if left <= 0 then return req:reply(402) end
  account.data.used = credit
  call.data.account, call.data.reserved, call.data.leg = account, left, req.session

  if req:bridge(req.uri):await().status >= 300 then return settle(call) end
  if call.data.ended then return end
  call.data.began = app.now()
  call:timer("spent", { after = left })
end)

app.on_timer("spent", function(call)
  if not call.data.ended then call.data.leg:terminate() end
end)
app.on_timer("settle", settle)

app.on_event("call_ended", function(event) settle(event.app_session) end)
app.on_event("session_ready", function(event) settle(event.app_session) end) -- it was ringing in a crash
