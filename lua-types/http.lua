---@meta _
-- HTTP routes. docs/http.md is the reference.

---@alias tandem.HttpHandler fun(req: tandem.HttpRequest): status: integer?, body: (table|string)?, tandem.Headers?

---@class (exact) tandem.RouteOptions
---@field auth? false This version has no HTTP logins, and refuses true.

---@class tandem.HttpRequest
---@field method string
---@field path string What follows /NAME, without the query and without escapes.
---@field params table<string, string> The segments that the route's ":name"s stand for.
---@field query table<string, string> The first value of each name.
---@field content_type string?
---@field body string?
---@field form table<string, string>? If the body is a form: the first value of each name.
---@field json any If the body is JSON.
---@field app_session tandem.AppSession Nil in a session key function.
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
