---@meta _
-- The options of what sends a message. Times are in seconds.

---@class (exact) tandem.ContentOptions
---@field headers? tandem.Headers
---@field body? string
---@field content_type? string
---@field contact_user? string The user part of the container's Contact.
---@field contact_params? tandem.Params|string And its parameters.

---@class (exact) tandem.SearchOptions
---@field parallel? boolean False tries the targets one by one.
---@field recurse? boolean False does not follow a 3xx.
---@field timeout? number Until a branch is cancelled and counts as 408.
---@field interface? string The address of the listener to send from.
---@field media? "direct"|"relay" "relay" takes a call's media through rtpengine, which joins browsers and phones.
---@field directive? "new"|"continue"|"reverse" For the application router.

---@class (exact) tandem.CallerOptions: tandem.SearchOptions, tandem.ContentOptions
---@field from? tandem.Text
---@field username? string To answer 401 and 407 with.
---@field password? string
---@field session_expires? number Asks for a session timer (RFC 4028).

---@class (exact) tandem.ReplyOptions: tandem.ContentOptions
---@field reason? string
---@field reliable? boolean For a provisional response that wants a PRACK (RFC 3262).

---@class (exact) tandem.ProxyOptions: tandem.SearchOptions
---@field record_route? boolean By default only where a side can be reached by its flow alone.
---@field record_route_params? tandem.Params|string They come back in `popped_route`.
---@field path? boolean Stay on a REGISTER's path (RFC 3327).
---@field takes_cancel? boolean A CANCEL is not passed on; the `cancelled` listener decides.
---@field session_expires? number

---@class (exact) tandem.BridgeOptions: tandem.CallerOptions
---@field to? tandem.Text The new leg's To.
---@field dialog_by_response? boolean A 2xx to SUBSCRIBE makes the dialog (RFC 3265).

---@class (exact) tandem.ConnectOptions: tandem.CallerOptions
---@field app_session? tandem.AppSession By default the handler's own.

---@class (exact) tandem.RequestOptions: tandem.ConnectOptions
---@field to tandem.Targets
---@field targets? tandem.Targets Where it goes, if that is not `to`.
---@field dialog_by_response? boolean

---@class (exact) tandem.AuthenticateOptions
---@field as? "uas"|"proxy" 401 or 407. By default 401 for REGISTER, and else 407.
