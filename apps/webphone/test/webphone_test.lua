local t = require "tandem.test"

local function online(browser) return browser:get("online"):expect(200).json end

t.test("the list has each user of the domain who has a device, once", function()
  local browser = t.browser("alice")
  t.equal(browser:get("online"):expect(200).body, "[]")
  local tab = t.phone("carol", { transport = "ws" })
  t.phone("bob")
  t.phone("bob", { transport = "tls" })
  t.equal(online(browser), { "bob@example.test", "carol@example.test" })
  t.equal(online(t.browser("dave@example.org")), {})
  tab:disconnect()
  t.wait(1)
  t.equal(online(browser), { "bob@example.test" })
  t.wait(3600)
  t.equal(online(browser), {})
end)

t.test("a stranger sees no list and reaches nobody", function()
  t.phone("bob")
  t.browser():get("online"):expect(401)
  local stranger = t.phone("mallory", { guest = true })
  stranger:call("bob"):expect(407)
  stranger:send("MESSAGE", "bob", { body = "hello" }):expect(407)
end)

for _, with_pbx in ipairs { false, true } do
  t.test("pages call and write without a password" .. (with_pbx and ", through pbx" or ""), function()
    if with_pbx then t.deploy("../pbx") end
    local alice = t.phone("alice", { browser = t.browser("alice") })
    local bob = t.phone("bob", { browser = t.browser("bob") })
    local call = alice:call("bob")
    local ringing = bob:expect("INVITE")
    ringing:answer()
    call:expect(200)
    t.equal(call.challenge, nil)
    ringing:hang_up()
    call:expect("BYE")

    bob:send("MESSAGE", "alice", { body = "thanks" })
    t.equal(alice:expect("MESSAGE").body, "thanks")
    alice:call("carol"):expect(480)
  end)
end
