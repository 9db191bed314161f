local t = require "tandem.test"

t.test("the page learns who has logged in, and how many phones they have", function()
  local page = t.browser("alice")
  t.equal(page:get("me"):expect(200).json, { user = "alice@example.test", phones = 0 })
  t.phone("alice")
  t.equal(page:get("me"):expect(200).json.phones, 1)
end)

t.test("a stranger has to log in", function()
  t.browser():get("me"):expect(401)
end)
