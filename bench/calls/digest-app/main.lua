local app = require "tandem"
local location = require "tandem.location"

app.on("REGISTER", function(req)
  if req:authenticate() then location.save(req) end
end)
