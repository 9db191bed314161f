---@meta _
-- What app.fetch takes and gives.

---@class (exact) tandem.FetchOptions
---@field method? string GET; with a body or JSON, POST.
---@field headers? tandem.Headers
---@field body? string Plain text, unless the headers have a Content-Type.
---@field json? any A value to send as JSON.
---@field timeout? number Seconds for all of it: 10 by default, and 120 at most.

---@class tandem.FetchResponse
---@field status integer
---@field ok boolean True for a 2xx.
---@field url string That gave it, after redirects.
---@field body string
---@field json? any The body's value, if its type is JSON and it is well formed.
local FetchResponse = {}

---The first value of a header, in any case.
---@param name string
---@return string?
function FetchResponse:header(name) end

---All its values.
---@param name string
---@return string[]
function FetchResponse:headers(name) end
