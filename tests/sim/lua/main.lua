-- Runs the cases of one file of this folder, which the test deploys as cases.lua. OPTIONS lists their names, and a
-- MESSAGE runs the one that its Subject names.
local app = require "tandem"
local cases = require "cases"

app.on("OPTIONS", function(req)
  local names = {}
  for name in pairs(cases) do names[#names + 1] = name end
  table.sort(names)
  req:reply(200, { body = table.concat(names, "\n"), content_type = "text/plain" })
end)

app.on("MESSAGE", function(req)
  cases[req:header("Subject")](req)
  if not req.answered then req:reply(200) end
end)
