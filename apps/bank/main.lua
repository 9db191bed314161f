local app = require "tandem"
local sync = require "tandem.sync"

local LIMIT = 1000000000000000 -- of an amount or a balance; exact in JavaScript too

-- A name is up to 64 letters, digits and . _ @ -, or a whole number.
local function account(name)
  if math.type(name) == "integer" then name = tostring(name) end
  if type(name) == "string" and #name <= 64 and name:find("^[%w._@-]+$") then return app.object("account:" .. name) end
end

app.http("POST", "/transfer", function(req)
  local order = req.json
  if type(order) ~= "table" then return 400, { error = "send a JSON object with from, to and amount" } end
  local from, to = account(order.from), account(order.to)
  local amount = math.type(order.amount) and math.tointeger(order.amount)
  if not from or not to then return 422, { error = "from and to must be the names of accounts" } end
  if not amount or amount < 1 or amount > LIMIT then
    return 422, { error = "amount must be a whole number from 1 to " .. LIMIT }
  end

  sync.bind("from", from)
  sync.bind("to", to)
  sync.enter("Transferring")
  if (from.data.balance or 0) - amount < -LIMIT or (to.data.balance or 0) + amount > LIMIT then
    return 409, { error = "a balance would pass the limit of " .. LIMIT }
  end
  from.data.balance = (from.data.balance or 0) - amount
  to.data.balance = (to.data.balance or 0) + amount
  return 200, { balance = from.data.balance }
end)

app.http("GET", "/accounts/:name", function(req)
  local audited = account(req.params.name)
  if not audited then return 404, { error = "that is not the name of an account" } end
  sync.bind("account", audited)
  sync.enter("Auditing")
  return 200, { balance = audited.data.balance or 0 }
end)
