---@meta tandem.sync

---@class tandem.sync
local sync = {}

---Commits, gives up what is held, and waits until the handler holds its own application session and all of these.
---@param ... tandem.Object|tandem.AppSession|tandem.Session
function sync.acquire(...) end

return sync
