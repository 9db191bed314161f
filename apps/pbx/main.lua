local app = require "tandem"
local location = require "tandem.location"

app.on("REGISTER", function(req)
  if req:authenticate() then location.save(req) end -- challenges, and returns nil, until the user is known
end)

local function deliver(req)
  if not req:authenticate() then return end
  local contacts = location.lookup(req.uri)
  if #contacts == 0 then return req:reply(480) end
  req:proxy(contacts, { record_route = true, media = "relay" }) -- rings every device of the user
end

app.on("INVITE", deliver)
app.on("MESSAGE", deliver)
