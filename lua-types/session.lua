---@meta _
-- Sessions, timers, shared objects and events. `.data` reads and writes like a table; assigning a table copies it.

---A SIP session: one dialog, or a request that makes none.
---@class tandem.Session
---@field id string
---@field call_id string
---@field state "initial"|"early"|"confirmed"|"terminated"
---@field role "proxy"|"uas"|"uac"|nil
---@field from tandem.Address Of the request that began it.
---@field to tandem.Address
---@field data table
---@field app_session tandem.AppSession
---As a field, the initial request while it is pending. As a method, it makes a request in the dialog.
---@field request tandem.Message|nil|fun(self, method: string, options?: tandem.ContentOptions): tandem.Message
---@field peer tandem.Session? The other leg of a bridge.
---@field forks tandem.Session[] Every session that the same initial request has made.
local Session = {}

---From now on the container relays between the two.
---@param peer tandem.Session
function Session:link(peer) end

function Session:unlink() end

---Ends the dialog properly from any state, a proxied one too, and a linked leg with it.
function Session:terminate() end

---Gives the session's further messages to the handlers of a module.
---@param module string
function Session:set_module(module) end

---The SIP sessions, timers and data that belong together.
---@class tandem.AppSession
---@field id string
---@field key string?
---@field token string A request whose URI has it as `sipappsessionid` joins the session.
---@field data table
---@field valid boolean
---@field expires number? Seconds since 1970; nil for never, and during a call.
---@field sessions tandem.Session[] Oldest first.
---@field timers tandem.Timer[]
local AppSession = {}

---@class (exact) tandem.TimerOptions
---@field after? number Seconds until it first fires; by default `every`.
---@field every? number Seconds between firings.
---@field fixed_rate? boolean Count from when the last firing was due, not from when its handler ended.
---@field info? any Copied, and given to the handler.

---@class tandem.Timer
---@field name string
---@field remaining number
---@field every number?
---@field fixed_rate boolean
---@field info any

---Sets the timer for the `app.on_timer` handler of this name, in place of a former one.
---@param name string
---@param options tandem.TimerOptions
function AppSession:timer(name, options) end

---@param name string
---@return boolean existed
function AppSession:cancel_timer(name) end

---Starts the `app.on_task` handler of this name in this session, and does not wait for it.
---@param task string
---@param argument? any
function AppSession:run(task, argument) end

---Lets `app.sessions_by_index` find it.
---@param index tandem.Text
function AppSession:add_index(index) end

---@param index tandem.Text
function AppSession:remove_index(index) end

---The URI with the session's token.
---@param uri tandem.Text
---@return tandem.Uri
function AppSession:encode_uri(uri) end

---The URL with a ticket, so that a request for it runs in this session.
---@param url tandem.Text
---@param options? tandem.UrlOptions
---@return string
function AppSession:encode_url(url, options) end

---Sends an event to the pages whose streams follow this session.
---@param event string
---@param data? any Sent as JSON.
function AppSession:push(event, data) end

---It now expires this long from now, and from each later use; 0 for never.
---@param seconds number
function AppSession:extend(seconds) end

---It lives until it expires, even when its SIP sessions and timers are over.
---@param keep? boolean True by default.
function AppSession:keep(keep) end

---Ends its SIP sessions, cancels its timers and removes it.
function AppSession:invalidate() end

---Data that exists once per app and key.
---@class tandem.Object
---@field key string
---@field data table
local Object = {}

function Object:delete() end

---A field that does not concern the event is nil.
---@class tandem.Event
---@field app_session tandem.AppSession
---@field session tandem.Session?
---@field message tandem.Message?
---@field kind "application"|"sip"|nil For the session events.
---@field owner tandem.Session|tandem.AppSession|tandem.Object|nil For attribute_changed, as are the next three.
---@field name any
---@field change "added"|"replaced"|"removed"|nil
---@field value any The new value, unless that is a table.
---@field flow string? For flow_closed.
---@field duration number? For call_ended: seconds since the call was answered.
---@field reason string? For cancelled: the Reason of the CANCEL.
