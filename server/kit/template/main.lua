local app = require "tandem"
local location = require "tandem.location"

-- Served at /@NAME@/me. app.json asks for a login, so every request has its user.
app.http("GET", "/me", function(req)
  return 200, { user = req.user, phones = #location.lookup(req.user) }
end)
