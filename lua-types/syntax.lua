---@meta _
-- URIs, addresses, targets and the parts of a body.

---Whatever prints as text. Where a URI is wanted, "user@domain" is short for "sip:user@domain".
---@alias tandem.Text string|number|tandem.Uri|tandem.Address|tandem.Contact

---By lower-case name. A parameter without a value is true; in a change, false removes one.
---@alias tandem.Params table<string, string|number|boolean>

---@alias tandem.Headers table<string, tandem.Text|tandem.Text[]>
---@alias tandem.Target string|tandem.Uri|tandem.Address|tandem.Contact|tandem.TargetParts
---@alias tandem.Targets tandem.Target|tandem.Target[]

---@class (exact) tandem.TargetParts
---@field uri tandem.Text
---@field path? string Route values to go through, separated by commas.
---@field params? tandem.Params|string A contact's parameters, such as q.
---@field flow? string

---It prints and concatenates as its text, and `==` compares by RFC 3261.
---@class tandem.Uri
---@field scheme string
---@field user string? Unescaped. The number of a tel URI.
---@field password string?
---@field host string?
---@field port integer?
---@field params tandem.Params
---@field headers tandem.Params
---@operator concat(any): string
local Uri = {}

---@class (exact) tandem.UriParts
---@field scheme? string
---@field user? string|false
---@field password? string|false
---@field host? string|false
---@field port? integer|false
---@field params? tandem.Params
---@field headers? tandem.Params

---A copy with these parts changed; false removes one.
---@param parts tandem.UriParts
---@return tandem.Uri
function Uri:with(parts) end

---A value of From, To, Contact and their like. It prints and concatenates as its text, and `==` compares the URIs.
---@class tandem.Address
---@field display_name string?
---@field uri tandem.Uri
---@field params tandem.Params
---@operator concat(any): string
local Address = {}

---@class (exact) tandem.AddressParts
---@field display_name? string|false
---@field uri? tandem.Text
---@field params? tandem.Params

---@param parts tandem.AddressParts
---@return tandem.Address
function Address:with(parts) end

---@class tandem.Part
---@field content_type string
---@field headers table<string, string> By lower-case name.
---@field body string
---@field parts tandem.Part[]? If it is multipart itself.

---@class (exact) tandem.PartOptions
---@field content_type? string
---@field headers? tandem.Headers
---@field body? string
---@field parts? (tandem.Part|tandem.PartOptions)[]
