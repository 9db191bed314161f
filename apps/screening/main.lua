local app = require "tandem"

-- One spelling for each callee: "+1 (900) 555-0100;isub=1" is "+19005550100".
local function normalize(callee)
  callee = callee:match("^[^;]*"):lower()
  return callee:find("^[%d%s+*#().-]+$") and callee:gsub("[%s().-]", "") or callee
end

local blocked = {}
for user, list in pairs(app.params.blocked) do
  assert(user == "*" or user:find("^[^@:]+@[^@%u]+$"), "blocked: write " .. user .. " as name@domain")
  assert(type(list) == "table" and (list[1] or not next(list)), "blocked: the value for " .. user .. " must be a list")
  blocked[user] = {}
  for i, entry in ipairs(list) do
    entry = (type(entry) == "string" or math.type(entry) == "integer") and tostring(entry)
    assert(entry and not entry:find("[@:]"), "blocked: each entry for " .. user .. " must be a number or a user part")
    blocked[user][i] = normalize(entry)
  end
end

local function is_listed(callee, list)
  for _, entry in ipairs(list or {}) do
    local prefix = entry:match("^(.*)%*$")
    if callee == entry or prefix and callee:sub(1, #prefix) == prefix then return true end
  end
end

app.on("INVITE", function(req)
  local user = req:authenticate()
  if not user then return end
  local callee = normalize(req.uri.user or "")
  if is_listed(callee, blocked[user]) or is_listed(callee, blocked["*"]) then
    return req:reply(403, { reason = "Call Blocked" })
  end
  req:proxy(req.uri)
end)
