local app = require "tandem"
local location = require "tandem.location"

local CAUSES = { [486] = "busy", [600] = "busy", [408] = "no_answer", [480] = "no_answer" }
local REASONS = { always = "unconditional", busy = "user-busy", no_answer = "no-answer" } -- RFC 5806

app.on_event("start", function()
  assert(app.params.ring_time > 0, "ring_time must be more than 0 seconds")
  for user, rule in pairs(app.params.rules) do
    assert(user:find("^[^@:]+@[^@%u]+$"), "rules: write " .. user .. " as name@domain")
    assert(type(rule) == "table", "rules: the value for " .. user .. " must map causes to addresses")
    for cause, to in pairs(rule) do
      assert(REASONS[cause], ("rules: %s has %q; a cause is always, busy or no_answer"):format(user, cause))
      assert((pcall(app.uri, to)), ("rules: %s of %s must be a URI"):format(cause, user))
    end
  end
end)

app.on("INVITE", function(req)
  if not req:authenticate() then return end
  local rule = location.is_local(req.uri) and app.params.rules[location.address(req.uri)]
  if not rule then return req:proxy(req.uri) end

  local cause = "always"
  if not rule.always then
    local res = req:bridge(req.uri, { timeout = rule.no_answer and app.params.ring_time }):await()
    cause = CAUSES[res.status]
  end
  if rule[cause] then
    req:bridge(rule[cause], { headers = { Diversion = "<" .. req.uri .. ">;reason=" .. REASONS[cause] } })
  end
end)
