local app = require "tandem"
local location = require "tandem.location"

local MAX_PAGES = 8 -- of 256 devices each

app.http("GET", "/online", function(req)
  local domain, online = req.user:match("@.*"), app.json.array()
  local page, cursor
  for _ = 1, MAX_PAGES do
    page, cursor = location.addresses(cursor)
    for _, address in ipairs(page) do
      if address:sub(-#domain) == domain then online[#online + 1] = address end
    end
    if not cursor then break end
  end
  table.sort(online)
  return 200, online
end)

-- The rest makes the phone work by itself. Where `pbx` is deployed, that takes these requests first.
app.on("REGISTER", function(req)
  if req:authenticate() then location.save(req) end
end)

app.on("INVITE", function(req)
  if req:authenticate() then req:proxy(location.lookup(req.uri), { record_route = true, media = "relay" }) end
end)

app.on("MESSAGE", function(req)
  if req:authenticate() then req:proxy(location.lookup(req.uri)) end
end)
