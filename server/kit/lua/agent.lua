-- What a phone does by itself, as a user agent: transactions, dialogs, challenges and acknowledgements. What is for the
-- test goes into `waiting`, in the order in which it came.
--
-- A request is a table { message, call, is_sent, status }, where `message` is as the core gives it and `status` is that
-- of its final response. A call is { first, tag, dialog, describe }, and stands for a subscription or a
-- lone request too.
local audio = require "audio"
local check = require "check"
local core = require "core"
local world = require "world"

local MAKES_DIALOG = { INVITE = true, SUBSCRIBE = true, REFER = true }
local ROUTINE = { ACK = true, PRACK = true, UPDATE = true, INVITE = true }

local Agent = {}
Agent.__index = Agent

local call_count = 0

local function new_call(agent)
  call_count = call_count + 1
  return { tag = "tag-" .. call_count, describe = audio.new(agent.ip, call_count) }
end

local function offer_in(message)
  return (message.content_type or ""):lower():find("^application/sdp") and message.body or nil
end

local function stamp(message)
  if not message then check.fail("that is not a SIP message that a phone could send") end
  message.time = world.now()
  return message
end

function Agent:track(request, message)
  request.message = stamp(message)
  self.sent[(message.branch or "") .. message.method] = request
  return request
end

function Agent:begin(options)
  local call = new_call(self)
  if options.method == "INVITE" and options.body == nil then options.body = call.describe() end
  options.body = options.body or nil
  call.first = self:track({ call = call, is_sent = true }, core.request(self.handle, options))
  self.calls[call.first.message.call_id .. (call.first.message.from_tag or "")] = call
  return call.first
end

function Agent:continue(call, options)
  if options.method == "INVITE" and options.body == nil then options.body = call.describe() end
  options.body = options.body or nil
  return self:track({ call = call, is_sent = true }, core.request_in(call.dialog, options))
end

function Agent:cancel(invite)
  return self:track({ call = invite.call, is_sent = true }, core.cancel(self.handle, invite.message.packet))
end

function Agent:reply(request, options)
  local message, call, status = request.message, request.call, options.status
  local is_success = status >= 200 and status < 300
  local negotiates = message.method == "INVITE" or message.method == "UPDATE" and message.body
  if options.body == nil and is_success and negotiates then options.body = call.describe(offer_in(message)) end
  options.body, options.tag = options.body or nil, status > 100 and call.tag or nil
  request.status = status >= 200 and status or nil
  local response = stamp(core.respond(self.handle, message.packet, options))
  if MAKES_DIALOG[message.method] and status > 100 and status < 300 then
    call.dialog = core.dialog(self.handle, response.packet)
  end
end

-- A 2xx to an INVITE without an offer has one, and the ACK has the answer.
function Agent:acknowledge(request, response, dialog)
  local offer = not request.message.body and not request.has_answered and offer_in(response)
  local options = { body = offer and request.call.describe(offer) or nil }
  if response.status >= 200 then
    options.method, options.cseq = "ACK", response.cseq
    return core.request_in(dialog, options)
  end
  local number = core.headers(response.packet, "RSeq")[1]
  if not number then return end
  request.has_answered = request.has_answered or offer
  options.method, options.lines = "PRACK", ("RAck: %s %d INVITE"):format(number, response.cseq)
  self:track({ call = request.call, is_sent = true, is_routine = true }, core.request_in(dialog, options))
end

function Agent:on_response(response)
  local request = self.sent[(response.branch or "") .. response.method]
  if not request then return table.insert(self.waiting, { message = response }) end
  local status, password = response.status, self.user and world.passwords[self.user]
  if (status == 401 or status == 407) and password and not request.challenge then
    request.challenge = status
    return self:track(request, core.authorize(self.handle, response.packet, password))
  end
  if MAKES_DIALOG[response.method] and status < 300 and response.to_tag then
    local dialog = core.dialog(self.handle, response.packet)
    if not request.status then request.call.dialog = dialog end -- a later fork's answer does not take the call over
    if response.method == "INVITE" then self:acknowledge(request, response, dialog) end
  end
  request.status = request.status or status >= 200 and status or nil
  if not request.is_routine then table.insert(self.waiting, { message = response, owner = request }) end
end

function Agent:on_initial_request(request)
  local message, call = request.message, new_call(self)
  request.call, call.first = call, request
  self.calls[message.call_id .. call.tag] = call
  table.insert(self.waiting, { message = message, request = request, owner = self })
  if message.method ~= "INVITE" then return end
  self.invites[message.branch] = request
  if not self.is_manual() then self:reply(request, { status = 100 }) end
end

function Agent:on_request(message)
  local request, invite = { message = message }, message.method == "CANCEL" and self.invites[message.branch]
  if not message.to_tag and message.method ~= "CANCEL" then return self:on_initial_request(request) end
  local call = invite and invite.call or self.calls[message.call_id .. (message.to_tag or "")]
  local is_answered = message.method ~= "ACK" and not self.is_manual()
  request.call = call or new_call(self)
  table.insert(self.waiting, {
    message = message, request = request, owner = call or self,
    is_routine = message.method == "ACK" or is_answered and ROUTINE[message.method],
  })
  if call and message.method == "NOTIFY" and not call.dialog then
    call.dialog = core.dialog(self.handle, message.packet)
  end
  if not is_answered then return end
  self:reply(request, { status = call and 200 or 481 })
  local pending = (invite or message.method == "BYE") and call and call.first
  if pending and not pending.is_sent and not pending.status then self:reply(pending, { status = 487 }) end
end

function Agent:act()
  local message = core.take(self.handle)
  if not message then return false end
  if message.fault and (message.status or 0) < 400 then -- a refusal echoes the faults of its request
    check.fail("%s got a faulty %s: %s", self.label, message.method, message.fault)
  end
  if stamp(message).status then self:on_response(message) else self:on_request(message) end
  return true
end

-- Takes the first that waits for `owner`, and drops those before it for which `is_skipped` holds.
function Agent:take(owner, is_skipped)
  local position = 1
  while self.waiting[position] do
    if self.waiting[position].owner ~= owner then
      position = position + 1
    else
      local entry = table.remove(self.waiting, position)
      if not is_skipped(entry) then return entry end
    end
  end
end

-- Takes the options of core.phone, `is_manual`, and the `user` whose password it knows.
return function(options)
  local agent = { label = options.label, user = options.user, is_manual = options.is_manual }
  agent.sent, agent.calls, agent.invites, agent.waiting = {}, {}, {}, {}
  agent.handle, agent.contact, agent.ip = core.phone(options)
  world.add_actor(function() return agent:act() end)
  return setmetatable(agent, Agent)
end
