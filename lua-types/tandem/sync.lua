---@meta tandem.sync

---@class tandem.sync
local sync = {}

---Commits, gives up what is held, and waits until the handler holds its own application session and all of these.
---@param ... tandem.Object|tandem.AppSession|tandem.Session
function sync.acquire(...) end

---Gives a name that the contract's paths start at its meaning, for the states that the handler enters from now on.
---@param name string
---@param resource tandem.Object|tandem.AppSession|tandem.Session|nil
function sync.bind(name, resource) end

---Commits, lets go of all but the needs of the states around both the old and the new one, and waits until the handler
---holds all that the new one needs.
---@param state string
function sync.enter(state) end

---The name of the handler's state; nil if it is in none.
---@return string?
function sync.state() end

return sync
