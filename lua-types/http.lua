---@meta _
-- HTTP routes. docs/http.md is the reference.

---@alias tandem.HttpHandler fun(req: tandem.HttpRequest): status: integer?, body: (table|string)?, tandem.Headers?

---@class (exact) tandem.RouteOptions
---@field auth? boolean Whether it needs a login. By default it does if it has `roles`, or app.json has `"login": true`.
---@field roles? string[] The user needs one of them.

---@class (exact) tandem.CookieOptions
---@field max_age? number Seconds; by default it lasts until the browser closes.
---@field path? string By default /NAME.
---@field same_site? "lax"|"strict"
---@field scripts? boolean Whether the page's scripts may read it.

---@class (exact) tandem.UrlOptions
---@field user? tandem.Text The only user for whom it works. By default that of the HTTP request, if there is one.

---@class tandem.HttpRequest
---@field method string
---@field path string What follows /NAME, without the query and without escapes.
---@field params table<string, string> The segments that the route's ":name"s stand for.
---@field query table<string, string> The first value of each name.
---@field content_type string?
---@field body string?
---@field form table<string, string>? If the body is a form: the first value of each name.
---@field json any If the body is JSON.
---@field cookies table<string, string> The app's own.
---@field user string? "user@domain", if the client has logged in.
---@field roles string[]
---@field client string The client's IP address.
---@field secure boolean It came by HTTPS.
---@field app_session tandem.AppSession Nil in a session key function.
---@field http_session tandem.AppSession The browser's own session, which is made on first use.
local HttpRequest = {}

---The first value. Names are in any case.
---@param name string
---@return string?
function HttpRequest:header(name) end

---@param name string
---@return string[]
function HttpRequest:headers(name) end

---Every value of a name in the query, and then in the form.
---@param name string
---@return string[]
function HttpRequest:values(name) end

---@param role string
---@return boolean
function HttpRequest:has_role(role) end

---@param name string
---@param value tandem.Text? Nil deletes the cookie.
---@param options? tandem.CookieOptions
function HttpRequest:set_cookie(name, value, options) end

---Makes the reply a stream of server-sent events, which gets what is pushed to these names and sessions.
---@param ... tandem.Text|tandem.AppSession By default the request's application session.
function HttpRequest:stream(...) end

---Sends an event to this request's stream alone.
---@param event string
---@param data? any Sent as JSON.
function HttpRequest:push(event, data) end
