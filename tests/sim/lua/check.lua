local app = require "tandem"
local check = {}

-- Tables are compared as JSON.
function check.same(got, wanted)
  if type(wanted) == "table" then got, wanted = app.json.encode(got), app.json.encode(wanted) end
  if got ~= wanted then error(("got %s, wanted %s"):format(tostring(got), tostring(wanted)), 2) end
end

function check.fails(text, action, ...)
  local worked, message = pcall(action, ...)
  if worked then error("no error; wanted: " .. text, 2) end
  if not tostring(message):find(text, 1, true) then error(("got error %q, wanted %q"):format(message, text), 2) end
end

return check
