-- Phones and their messages, as a test sees them.
local check = require "check"
local core = require "core"
local new_agent = require "agent"
local world = require "world"

local PHONE_OPTIONS = { transport = "string", register = "boolean", guest = "boolean", browser = "table" }
local MESSAGE_OPTIONS = { headers = "table", body = "string|boolean", content_type = "string" }
local REQUEST_OPTIONS = { headers = "table", body = "string|boolean", content_type = "string", from = "string|table" }
local REPLY_OPTIONS = { headers = "table", body = "string|boolean", content_type = "string", reason = "string" }
local TRANSPORTS = { udp = true, tcp = true, tls = true, ws = true, wss = true }
local FIELDS = "method uri status reason from to call_id body content_type time"

local Message, as_message = check.class("message", FIELDS)

function Message:headers(name)
  return core.headers(self._packet, check.type(name, "string", "a header's name"))
end

function Message:header(name)
  return self:headers(name)[1]
end

local Request, as_request = check.class("request", FIELDS .. " challenge", Message)
local Phone, as_phone = check.class("phone", "user uri contact manual")

local function fields_of(message)
  local fields = { _packet = message.packet }
  for name in FIELDS:gmatch("%S+") do fields[name] = message[name] end
  return fields
end

local function publish(agent, request)
  world.settle()
  local fields = fields_of(request.message)
  fields._agent, fields._request, fields.challenge = agent, request, request.challenge
  return as_request(fields)
end

local function describe(message)
  if message.status then return ("%d %s to %s"):format(message.status, message.reason or "", message.method) end
  return ("%s from %s"):format(message.method, message.from)
end

local function uri_of(target)
  if type(target) == "table" and rawget(target, "user") then return target.uri end
  check.type(target, "string", "an address")
  return (target:find("^[%a][%w+.-]*:") or target:find("<")) and target or "sip:" .. world.full_name(target)
end

local function check_method(method)
  if not check.type(method, "string", "the method"):find("^[%u%d%p]+$") then
    check.fail("a method is a word in capitals, such as \"INVITE\", not %s", check.show(method))
  end
  return method
end

-- A test's options as the core takes them.
local function content_of(options, known, more)
  options = check.options(options, known)
  if options.body == true then check.fail("the option body must be a string or false") end
  more.lines = check.lines(check.headers(options.headers))
  more.body, more.content_type = options.body, options.content_type
  more.reason, more.from = options.reason, options.from and uri_of(options.from)
  return more
end

local function expect_request(agent, owner, method)
  check_method(method)
  local function is_skipped(entry) return entry.is_routine and entry.message.method ~= method end
  local entry = world.expect(function() return agent:take(owner, is_skipped) end, agent.label, method)
  if entry.message.method ~= method then
    check.fail("%s expected %s, and got %s", agent.label, method, describe(entry.message))
  end
  return publish(agent, entry.request)
end

local function expect_response(agent, request, status)
  local wanted = status .. " to " .. request.message.method
  local function is_skipped(entry) return status >= 200 and entry.message.status < 200 end
  local response = world.expect(function() return agent:take(request, is_skipped) end, agent.label, wanted).message
  if response.status ~= status then
    check.fail("%s expected %s, and got %d %s", agent.label, wanted, response.status, response.reason or "")
  end
  return as_message(fields_of(response))
end

function Request:expect(what)
  local agent, request = self._agent, self._request
  if type(what) == "string" then return expect_request(agent, request.call, what) end
  if not request.is_sent then check.fail("%s has received this %s: reply to it", agent.label, self.method) end
  if check.status(what, 699) == 100 then check.fail("a phone does not show 100 Trying") end
  local response = expect_response(agent, request, what)
  self.challenge = request.challenge
  return response
end

function Request:reply(status, options)
  local agent, request = self._agent, self._request
  options = content_of(options, REPLY_OPTIONS, { status = check.status(status, 699) })
  if request.is_sent then check.fail("%s has sent this %s, and cannot reply to it", agent.label, self.method) end
  if self.method == "ACK" then check.fail("an ACK takes no reply") end
  if request.status then check.fail("%s has replied %d to this %s", agent.label, request.status, self.method) end
  agent:reply(request, options)
  world.settle()
end

function Request:answer(options)
  self:reply(200, options)
end

function Request:send(method, options)
  local agent, call = self._agent, self._request.call
  options = content_of(options, MESSAGE_OPTIONS, { method = check_method(method) })
  if not call.dialog then
    check.fail("%s cannot send %s: nobody has accepted the %s", agent.label, method, self.method)
  end
  return publish(agent, agent:continue(call, options))
end

function Request:hang_up()
  local agent, first = self._agent, self._request.call.first
  if not first or first.message.method ~= "INVITE" then check.fail("this %s is no call", self.method) end
  if not first.status and not first.is_sent then
    agent:reply(first, { status = 603 })
    world.settle()
  elseif not first.status then
    expect_response(agent, agent:cancel(first), 200)
  elseif first.status < 300 then
    self:send("BYE"):expect(200)
  else
    check.fail("%s cannot hang up: the call has failed with %d", agent.label, first.status)
  end
end

function Phone:send(method, to, options)
  options = content_of(options, REQUEST_OPTIONS, { method = check_method(method), uri = uri_of(to) })
  return publish(self._agent, self._agent:begin(options))
end

function Phone:call(to, options)
  return self:send("INVITE", to, options)
end

function Phone:expect(method)
  return expect_request(self._agent, self._agent, method)
end

function Phone:expect_nothing(seconds)
  local entry = world.await(function()
    for _, each in ipairs(self._agent.waiting) do
      if not each.is_routine then return each end
    end
  end, world.check_seconds(seconds))
  if entry then check.fail("%s expected nothing, and got %s", self._agent.label, describe(entry.message)) end
end

function Phone:register(seconds)
  local headers = { Expires = check.type(seconds, "number|nil", "the time") }
  return self:send("REGISTER", "sip:" .. self.user:match("[^@]*$"), { headers = headers }):expect(200)
end

function Phone:disconnect()
  core.disconnect(self._agent.handle)
  world.settle()
end

local phones = { all = {} }

function phones.new(name, options)
  options = check.options(options, PHONE_OPTIONS)
  local browser = options.browser
  local transport = options.transport or browser and "ws" or "udp"
  if not TRANSPORTS[transport] then core.unknown("transport", transport, TRANSPORTS) end
  if browser and not (browser._handshake and transport:find("^ws")) then
    check.fail("the option browser takes a browser, and the transport ws or wss")
  end
  local user = options.guest and world.full_name(name) or world.ensure_user(name)
  local phone = as_phone { user = user, uri = "sip:" .. user, manual = false }
  phone._agent = new_agent {
    name = user:match("^(.*)@"), domain = user:match("[^@]*$"), label = world.label(name), transport = transport,
    handshake = browser and browser._handshake(), user = not options.guest and not browser and user or nil,
    is_manual = function() return phone.manual end,
  }
  phone.contact = phone._agent.contact
  table.insert(phones.all, phone)
  if options.register or options.register == nil and not options.guest then phone:register() end
  return phone
end

return phones
