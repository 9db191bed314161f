---@meta tandem.location
-- The registrar and the location service.

---@class tandem.location
local location = {}

---@class (exact) tandem.SaveOptions
---@field min_expires? integer Less gets 423. 60 by default.
---@field max_expires? integer More is cut down to it. 3,600 by default.
---@field default_expires? integer Where the request names none.
---@field max_contacts? integer For one address; more get 403. At most 32.
---@field headers? tandem.Headers For the 200.

---A registered device. It prints as its URI, and is stored in `.data` as a table that still works as a target.
---@class tandem.Contact
---@field uri tandem.Uri
---@field params tandem.Params
---@field path string?
---@field flow string?
---@field q number
---@field expires integer Seconds from now.
---@field instance string?
---@field user_agent string?

---Does all that a registrar does with a REGISTER, answers it, and waits until then.
---@param req tandem.Message
---@param options? tandem.SaveOptions
---@return string? address "user@domain"; nil if the request was refused.
---@return integer count_or_status How many contacts the address has now; or the status of the refusal.
function location.save(req, options) end

---The highest q first.
---@param uri tandem.Text
---@return tandem.Contact[]
function location.lookup(uri) end

---One page of the addresses that have a contact, in no order.
---@param cursor? string What the call before has returned.
---@return string[] addresses Each is "user@domain".
---@return string? cursor For the next page; nil after the last.
function location.addresses(cursor) end

---"user@domain", the same for every spelling of the URI.
---@param uri tandem.Text
---@return string
function location.address(uri) end

---True if the URI names one of this server's domains or listeners.
---@param uri tandem.Text
---@return boolean
function location.is_local(uri) end

---@param uri tandem.Text
---@return boolean
function location.user_exists(uri) end

return location
