-- One link of a chain: it stays in the dialog, and passes the call to the next app.
local app = require "tandem"

app.on("INVITE", function(req) req:proxy(req.uri, { record_route = true }) end)
