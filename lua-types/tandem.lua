---@meta tandem
-- What `require "tandem"` returns. Times are in seconds. docs/lua-api.md is the reference.

---@class tandem
---@field name string
---@field params table<string, any> From app.json, with what the operator has set.
---@field json tandem.json
---@field log tandem.log
local app = {}

---A filter, as `{ equal = { ["request.uri.user"] = "911" } }`.
---@alias tandem.Rule table

---@alias tandem.EventName "start"|"stop"|"cancelled"|"call_ended"|"no_ack"|"no_prack"|"no_notify"|"flow_closed"
---| "changed_elsewhere"
---| "session_created"
---| "session_expired"
---| "session_ready"
---| "session_destroyed"
---| "attribute_changed"

---Handles requests that begin something: no To tag, and never CANCEL or ACK.
---@param method string A method, or "*".
---@param filter tandem.Rule
---@param handler fun(req: tandem.Message): any
---@overload fun(method: string, handler: fun(req: tandem.Message): any)
function app.on(method, filter, handler) end

---Handles requests inside a dialog.
---@param method string
---@param filter tandem.Rule
---@param handler fun(req: tandem.Message): any
---@overload fun(method: string, handler: fun(req: tandem.Message): any)
function app.on_dialog(method, filter, handler) end

---Handles responses to what the app sent, proxied or bridged.
---@param method string
---@param filter integer|[integer, integer]|tandem.Rule
---@param handler fun(res: tandem.Message): any
---@overload fun(method: string, handler: fun(res: tandem.Message): any)
function app.on_response(method, filter, handler) end

---@param name tandem.EventName
---@param handler fun(event: tandem.Event): any
function app.on_event(name, handler) end

---Handles the timers that `app_session:timer` sets under this name.
---@param name string
---@param handler fun(app_session: tandem.AppSession, info: any): any
function app.on_timer(name, handler) end

---Handles the tasks that `app_session:run` starts under this name.
---@param name string
---@param handler fun(app_session: tandem.AppSession, argument: any): any
function app.on_task(name, handler) end

---Serves `/NAME/path`. A table that the handler returns is sent as JSON, and a string as plain text.
---@param method "GET"|"HEAD"|"POST"|"PUT"|"PATCH"|"DELETE"|"OPTIONS"
---@param path string Such as "/accounts/:id".
---@param options tandem.RouteOptions
---@param handler tandem.HttpHandler
---@overload fun(method: string, path: string, handler: tandem.HttpHandler)
function app.http(method, path, options, handler) end

---Sends an event to the pages whose streams follow a name, or a session.
---@param channel tandem.Text|tandem.AppSession
---@param event string
---@param data? any Sent as JSON.
function app.push(channel, event, data) end

---The whole URL of one of the app's paths, for a link that leaves the site.
---@param path string Such as "/calls".
---@return string
function app.url(path) end

---Initial SIP requests and HTTP requests with equal keys share one application session; nil is no key. It may not wait.
---@param key_of fun(req: tandem.Message|tandem.HttpRequest): tandem.Text?
function app.session_key(key_of) end

---Declares, while the app loads, an option tag that it implements itself.
---@param option_tag string
function app.support(option_tag) end

---The option tags of the container, then those of the app.
---@return string[]
function app.extensions() end

---The application session with this key, which is made on first use.
---@param key tandem.Text
---@return tandem.AppSession
function app.session(key) end

---@param id string
---@return tandem.AppSession?
function app.session_by_id(id) end

---@param index tandem.Text
---@return tandem.AppSession[]
function app.sessions_by_index(index) end

---The shared object with this key. `sync.acquire` it before touching its data.
---@param key tandem.Text
---@return tandem.Object
function app.object(key) end

---A request that begins something. It can be edited until `:send()`.
---@param method string
---@param options tandem.RequestOptions
---@return tandem.Message
function app.request(method, options) end

---Calls the first party, then the second, and joins them (RFC 3725).
---@param first tandem.Targets
---@param second tandem.Targets
---@param options? tandem.ConnectOptions
---@return tandem.Attempt
function app.connect(first, second, options) end

---Waits, and keeps what is held.
---@param seconds number
function app.sleep(seconds) end

---Asks an http or https URL, and keeps what is held meanwhile. Any status is a response.
---@param url string
---@param options? tandem.FetchOptions
---@return tandem.FetchResponse? response
---@return string? error Why there is none.
function app.fetch(url, options) end

---Seconds since 1970, with a fraction.
---@return number
function app.now() end

---The bytes of one of the app's files.
---@param path string
---@return string?
function app.file(path) end

---A deep copy in plain Lua tables, of a part of `.data` for example.
---@param value any
---@return any
function app.copy(value) end

---@param uri tandem.Text|tandem.UriParts
---@return tandem.Uri
function app.uri(uri) end

---@param address tandem.Text|tandem.AddressParts
---@return tandem.Address
function app.address(address) end

---Splits a header's value, such as "presence;id=7".
---@param text string
---@return string value
---@return tandem.Params params
function app.parse_value(text) end

---@param value tandem.Text
---@param params tandem.Params
---@return string
function app.format_value(value, params) end

---Joins parts into one body (RFC 5621).
---@param parts (tandem.Part|tandem.PartOptions)[]
---@param content_type? string "multipart/mixed" by default.
---@return string body
---@return string content_type With its boundary.
function app.multipart(parts, content_type) end

---@class tandem.json
---@field null lightuserdata JSON's null, which unlike nil can stand in a table.
local json = {}

---@param value any
---@return string
function json.encode(value) end

---Raises if the text is no JSON.
---@param text string
---@return any
function json.decode(text) end

---Marks a list as an array, so that it is `[]` when empty.
---@param list? any[]
---@return any[]
function json.array(list) end

---Each function writes its arguments as one line, separated by spaces.
---@class tandem.log
local log = {}

---@param ... any
function log.debug(...) end

---@param ... any
function log.info(...) end

---@param ... any
function log.warn(...) end

---@param ... any
function log.error(...) end

return app
