local app = require "tandem"
local location = require "tandem.location"

app.on("REGISTER", function(req) location.save(req) end)

app.on("INVITE", function(req)
  for _ = 1, app.params.work do end
  req:proxy(location.lookup(req.uri), { record_route = true })
end)
