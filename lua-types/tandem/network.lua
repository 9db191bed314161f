---@meta tandem.network
-- Flows (RFC 5626) and DNS. A flow is the text in `message.flow`; send on it with the target `{ uri = u, flow = f }`.

---@class tandem.network
local network = {}

---@class tandem.DnsRecord
---@field value string A, AAAA: the address. SRV: the target. NAPTR: the replacement.
---@field priority integer A NAPTR's order.
---@field weight integer A NAPTR's preference.
---@field port integer
---@field flags string?
---@field service string?
---@field regexp string?

---@param flow string
---@return boolean
function network.is_open(flow) end

---@param flow string
---@return boolean sent
function network.keep_alive(flow) end

---@param flow string
---@return boolean was_open
function network.close(flow) end

---Has the `flow_closed` listener run when the flow closes, in this application session if one is given.
---@param flow string
---@param app_session? tandem.AppSession
---@return boolean
function network.watch(flow, app_session) end

---Waits for the answer.
---@param name string
---@param type "A"|"AAAA"|"SRV"|"NAPTR"
---@return tandem.DnsRecord[]? records Nil if no server answered.
---@return string? cause
function network.dns(name, type) end

---Waits for the SIP URIs of a number (RFC 6116), the best first.
---@param number tandem.Text "+15551234", or a URI of a telephone number.
---@param domain? string
---@return string[]? uris Nil if no server answered.
---@return string? cause
function network.enum(number, domain) end

return network
