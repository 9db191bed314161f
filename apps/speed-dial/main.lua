local app = require "tandem"
local location = require "tandem.location"

local numbers = app.params.numbers
app.on_event("start", function()
  for user, book in pairs(numbers) do
    assert(type(book) == "table" and not book[1], "numbers: the value for " .. user .. " must map numbers to addresses")
    assert(user == "*" or user:find("^[^@:]+@[^@%u]+$"), "numbers: write " .. user .. " as name@domain")
    for number, to in pairs(book) do assert((pcall(app.uri, to)), "numbers: " .. number .. " must stand for a URI") end
  end
end)

local function look_up(user, number)
  return numbers[user] and numbers[user][number]
end

app.on("INVITE", function(req)
  local user = req:authenticate()
  if not user then return end
  local dialled = location.is_local(req.uri) and req.uri.user
  req:proxy(look_up(user, dialled) or look_up("*", dialled) or req.uri)
end)
