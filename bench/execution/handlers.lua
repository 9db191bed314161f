local app = require "tandem"

app.on("SHORT", function(req) req:reply(200) end)

app.on("LONG", function(req)
  app.sleep(0.01)
  req:reply(200)
end)

app.on("COMPUTING", function(req)
  local sum = 0
  for number = 1, 100000 do sum = sum + number % 7 end
  req:reply(200, { headers = { Subject = tostring(sum) } })
end)
