---@meta _
-- Requests and responses. Like every handle, a message works only until the handler that got it ends.

---@class tandem.Message
---@field method string A response has that of its request.
---@field uri tandem.Uri Nil in a response.
---@field status integer Nil in a request.
---@field reason string Nil in a request.
---@field from tandem.Address
---@field to tandem.Address
---@field call_id string
---@field cseq integer
---@field body string?
---@field content_type string?
---@field parts tandem.Part[] A body that is not multipart is its own only part.
---@field source tandem.Endpoint? Where it came from; nil if it was made in this server.
---@field destination tandem.Endpoint? The listener that it came to.
---@field flow string? The flow that it came on.
---@field credentials tandem.Credentials
---@field attributes table Values for the app's own use, which are never sent.
---@field session tandem.Session
---@field app_session tandem.AppSession
---@field user string? "user@domain", once the request is authenticated.
---@field roles string[]
---@field cancelled boolean
---@field answered boolean True once there is a final response.
---@field region "originating"|"terminating"|"neutral"
---@field subscriber string? Whom the application router chose this app for.
---@field popped_route tandem.Address? The Route that brought the request here.
---@field aimed_session tandem.Session? The session that its Join or Replaces names.
---@field attempt tandem.Attempt? That of a response, or the latest of a pending request.
---@field request tandem.Message? Of a response: the request that it is for.
---@field target tandem.Uri? Of a response: the Request-URI of its branch.
---@field path nil Only an HTTP request has one.
local Message = {}

---The first value. Names are long or compact, in any case.
---@param name string
---@return string?
function Message:header(name) end

---@param name string
---@return string[]
function Message:headers(name) end

---@return string[]
function Message:header_names() end

---The first value, parsed.
---@param name string
---@return tandem.Address?
function Message:address(name) end

---@param name string
---@return tandem.Address[]
function Message:addresses(name) end

---@param name string
---@param value tandem.Text|tandem.Text[]
function Message:set_header(name, value) end

---@param name string
---@param value tandem.Text
function Message:add_header(name, value) end

---@param name string
function Message:remove_header(name) end

---@param body string
---@param content_type? string By default the message keeps its own.
function Message:set_body(body, content_type) end

---@param reason string
function Message:set_reason(reason) end

---Makes this the first hop of a request that is outside a dialog.
---@param route tandem.Text
function Message:push_route(route) end

---@param status integer
---@param options? tandem.ReplyOptions
---@return boolean sent False if the request was cancelled.
function Message:reply(status, options) end

---Calling it again before a final response has gone upstream adds branches. No target counts as 480.
---@param targets tandem.Targets
---@param options? tandem.ProxyOptions
---@return tandem.Attempt
function Message:proxy(targets, options) end

---Calls the targets on a new leg, and links that to the request's.
---@param targets tandem.Targets
---@param options? tandem.BridgeOptions
---@return tandem.Attempt
function Message:bridge(targets, options) end

---A copy of a pending request, to be edited and then proxied or bridged as a branch of its own.
---@return tandem.Message
function Message:branch() end

---Sends a request that `app.request` or `session:request` made.
---@return tandem.Attempt
function Message:send() end

---Keeps a provisional response from going upstream.
function Message:drop() end

---Hands an initial request to another module of the app, once this handler has ended.
---@param module string
function Message:forward(module) end

---Once proxied or bridged, the request visits these apps and no others.
---@param apps string[]
function Message:set_chain(apps) end

---Returns "user@domain"; or answers the request, with a challenge or 403, and returns nil.
---@param options? tandem.AuthenticateOptions
---@return string?
function Message:authenticate(options) end

---@param role string
---@return boolean
function Message:has_role(role) end

---Waits to check the signed Identity (RFC 4474), and answers a request without a good one.
---@return string? address The From address that it proves.
---@return integer? status What the request was answered with otherwise.
function Message:verify_identity() end

---A request on its way to its targets.
---@class tandem.Attempt
---@field id string That of its session.
---@field session tandem.Session For a bridge, the new leg's.
---@field response tandem.Message? The best final response, once there is one.
local Attempt = {}

---Waits for the best final response, and holds nothing meanwhile. A 2xx goes upstream at once; a failure is held until
---the handler ends, so that it can reply or try elsewhere.
---@return tandem.Message
function Attempt:await() end

---Cancels the branches to this target, or all.
---@param target? tandem.Text
function Attempt:cancel(target) end

---It prints as "udp:192.0.2.1:5060".
---@class tandem.Endpoint
---@field transport "udp"|"tcp"|"tls"|"ws"|"wss"
---@field host string
---@field port integer

---What the sender showed when it connected.
---@class tandem.Credentials
---@field certificate string? A TLS client's verified certificate, in PEM.
---@field certificate_subject string?
---@field handshake table<string, string> The headers of a WebSocket's handshake, by lower-case name.
