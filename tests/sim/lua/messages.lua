-- The request is alice's MESSAGE to sip:bob@example.test, with the headers that lua_api_test.c gives it.
local app = require "tandem"
local location = require "tandem.location"
local check = require "check"
local same, fails = check.same, check.fails
local cases = {}

function cases.the_fields_describe_the_request(req)
  same({ req.method, req.uri.user, req.uri.host, req.from.uri.user, req.to.uri.user, req.body, req.content_type },
    { "MESSAGE", "bob", "example.test", "alice", "bob", "hello", "text/plain" })
  same({ req.status, req.reason, req.user, req.uri.port, req.popped_route, req.aimed_session, req.attempt }, {})
  same({ req.cancelled, req.answered, #req.roles, math.type(req.cseq) }, { false, false, 0, "integer" })
  same(req.call_id, req:header("i"))
  same({ "from " .. req.source, req.destination.host }, { "from udp:198.51.100.1:5060", "192.0.2.1" })
  same({ req.session.state, req.session.call_id, req.session.from == req.from }, { "initial", req.call_id, true })
  same(req.session.request.call_id, req.call_id)
  same(req.credentials, { handshake = {} })
end

function cases.headers_are_read_in_any_form(req)
  same({ req:header("x-list"), req:header("S"), req:header("Missing") }, { "one", req:header("Subject") })
  same(req:headers("X-List"), { "one", "two" })
  same(req:headers("Missing"), {})
  assert(table.concat(req:header_names(), " "):find("X-List", 1, true))
  local first, second = table.unpack(req:addresses("P-Preferred-Identity"))
  same({ first.display_name, first.params, second.uri.scheme, second.uri.user },
    { "Doe, Jo", { a = "x y", flag = true }, "tel", "+15550100" })
  same(req:address("P-Preferred-Identity"), first)
  same({ app.parse_value("presence;ID=7") }, { "presence", { id = "7" } })
  same(app.format_value("active", { expires = 60, note = "a b" }), 'active;expires=60;note="a b"')
end

function cases.edits_show_at_once(req)
  req:set_header("X-List", { 3, req.uri })
  req:add_header("X-List", "last")
  same(req:headers("X-List"), { "3", "sip:bob@example.test", "last" })
  req:remove_header("X-List")
  same(req:header("X-List"), nil)
  req:set_body("\0\255", "application/octet-stream")
  same({ req.body == "\0\255", req.content_type }, { true, "application/octet-stream" })
  req:set_header("From", req.from:with { display_name = "A" })
  same(req.from.display_name, "A")
  req.attributes.note = { 1 }
  same(req.attributes, { note = { 1 } })
end

function cases.the_containers_headers_cannot_be_set(req)
  for _, name in ipairs { "Call-ID", "i", "CSeq", "Via", "Record-Route", "Route", "Path", "RSeq", "RAck", "Contact" } do
    assert(not pcall(req.set_header, req, name, "1"), name)
    assert(not pcall(req.reply, req, 200, { headers = { [name] = "1" } }), name)
  end
end

function cases.text_cannot_end_a_header_line(req)
  assert(not pcall(req.set_header, req, "X-A", "a\r\nX-Injected: 1"))
  assert(not pcall(req.add_header, req, "X-A: a\r\nX-Injected", "1"))
  assert(not pcall(req.reply, req, 200, { headers = { ["X-A"] = "a\nX-Injected: 1" } }))
  assert(not pcall(req.reply, req, 200, { reason = "OK\r\nX-Injected: 1" }))
  same(req:header("X-Injected"), nil)
  same(tostring(app.uri { user = "a\r\nb", host = "h" }), "sip:a%0D%0Ab@h")
end

function cases.an_answered_request_cannot_be_changed_or_answered_again(req)
  same(req:reply(200), true)
  assert(not pcall(req.set_header, req, "X-A", "1"))
  assert(not pcall(req.reply, req, 404))
end

function cases.uris_are_built_changed_and_compared()
  local uri = app.uri("sip:a%20b@Host.test:5070;Transport=tcp;lr?subject=x")
  same({ uri.user, uri.port, uri.params, uri.headers },
    { "a b", 5070, { transport = "tcp", lr = true }, { subject = "x" } })
  same("<" .. uri:with { user = false, port = false, params = { lr = false, x = 1 }, headers = { subject = false } },
    "<sip:Host.test;Transport=tcp;x=1")
  assert(app.uri("bob@HOST.test") == app.uri { user = "bob", host = "host.test" })
  assert(app.uri("sip:Bob@host.test") ~= app.uri("sip:bob@host.test"))
  same(tostring(app.address(app.uri("sip:h;lr"))), "<sip:h;lr>")
  same(tostring(app.address { display_name = 'Jo "J"', uri = "jo@h", params = { q = 0.5 } }),
    '"Jo \\"J\\"" <sip:jo@h>;q=0.5')
  same(location.address("Bob <sip:%62ob@EXAMPLE.test;x>"), "bob@example.test")
  assert(not pcall(app.uri, "no uri"))
  fails("needs a uri", app.address, {})
end

function cases.multipart_bodies_are_joined_and_taken_apart(req)
  same(req.parts, { { content_type = "text/plain", body = "hello", headers = {} } })
  req:set_body(app.multipart {
    req.parts[1],
    { content_type = "multipart/alternative", parts = { { body = "a\r\n", headers = { ["Content-ID"] = "<1>" } } } },
  })
  local inner = req.parts[2].parts[1]
  same({ #req.parts, req.parts[1].body, inner.body, inner.headers["content-id"] }, { 2, "hello", "a\r\n", "<1>" })
  local loop = {}
  loop[1] = { parts = loop }
  fails("nested at most", app.multipart, loop)
end

function cases.mistakes_are_named_with_the_nearest_right_thing(req)
  fails('unknown message field "form"; did you mean "from"?', function() return req.form end)
  fails('unknown message field "replay"; did you mean "reply"?', function() req:replay(200) end)
  fails('unknown URI field "usr"; did you mean "user"?', function() return req.uri.usr end)
  fails('"recordroute"; did you mean "record_route"?', req.proxy, req, req.uri, { recordroute = true })
  fails('"proxi"; did you mean "proxy"?', req.authenticate, req, { as = "proxi" })
  fails("a method is called with a colon", function() req.reply(200) end)
  fails("the status must be a number, not nil", req.reply, req)
  fails("the options must be a table, not a string", req.reply, req, 404, "Not Found")
  fails("parallel must be true or false, not a number", req.proxy, req, req.uri, { parallel = 1 })
  fails("timeout must be from 0", req.proxy, req, req.uri, { timeout = 0 / 0 })
  fails("a target must be a URI, a string or a contact, not nil", req.proxy, req)
  fails("must be a list", req.proxy, req, { "sip:a@b", timeout = 5 })
  fails("headers must map each name", req.reply, req, 200, { headers = { "Subject: x" } })
  fails('needs the option "to"', app.request, "MESSAGE", {})
  fails('cannot set "uri"', function() req.uri = "sip:a@b" end)
  fails("attempt to concatenate a session", function() return "" .. req.session end)
end

app.support("x-own")
function cases.the_app_knows_itself()
  local tags = " " .. table.concat(app.extensions(), " ")
  assert(tags:find(" 100rel") and tags:find(" x%-own$"))
  same({ app.name, app.params, app.file("missing") }, { "cases", {} })
  assert(app.file("check.lua"):find("return check"))
end

return cases
