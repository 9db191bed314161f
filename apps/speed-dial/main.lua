local app = require "tandem"
local location = require "tandem.location"

local numbers = app.params.numbers
for user, book in pairs(numbers) do
  assert(type(book) == "table", "numbers: the value for " .. user .. " must map numbers to addresses")
end

local function look_up(user, number)
  return numbers[user] and numbers[user][number]
end

app.on("INVITE", function(req)
  local user = req:authenticate()
  if not user then return end
  local dialled = location.is_local(req.uri) and req.uri.user
  req:proxy(look_up(user, dialled) or look_up("*", dialled) or req.uri)
end)
