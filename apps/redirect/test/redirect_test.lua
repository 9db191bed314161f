local t = require "tandem.test"

local caller
t.before(function() caller = t.phone("alice", { guest = true }) end)
t.after(t.expect_idle)

t.test("every request is sent to the same user at the other host", function()
  t.equal(caller:call("bob"):expect(302):header("Contact"), "<sip:bob@example.net>")
  t.equal(caller:send("MESSAGE", "carol"):expect(302):header("Contact"), "<sip:carol@example.net>")
end)

t.test("the parameters give the host, and make the move permanent", function()
  t.params { to = "sip:new.example.org:5070;transport=tcp", permanent = true }
  t.equal(caller:call("bob"):expect(301):header("Contact"), "<sip:bob@new.example.org:5070;transport=tcp>")
end)

t.test("what is no URI is refused, and the former parameters stay", function()
  t.fails(function() t.params { to = "no uri" } end, "no uri")
  t.equal(caller:call("bob"):expect(302):header("Contact"), "<sip:bob@example.net>")
end)
