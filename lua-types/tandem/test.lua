---@meta tandem.test
-- What an app's tests have. docs/testing.md is the reference. Times are in seconds.

---"bob" is short for "sip:bob@example.test", and a phone stands for its user.
---@alias tandem.test.Target string|tandem.test.Phone

---@alias tandem.test.Headers table<string, string|number|false|(string|number)[]>

---@class (exact) tandem.test.UserOptions
---@field password? string By default "secret".
---@field roles? string[]

---@class (exact) tandem.test.PhoneOptions
---@field transport? "udp"|"tcp"|"tls"|"ws"|"wss"
---@field register? boolean False leaves it unregistered.
---@field guest? boolean It belongs to no user, does not register, and answers no challenge.
---@field browser? tandem.test.Browser Its WebSocket carries this browser's login, and it knows no password.

---@class (exact) tandem.test.MessageOptions
---@field headers? tandem.test.Headers
---@field body? string|false False leaves out the audio of an INVITE or its answer.
---@field content_type? string

---@class (exact) tandem.test.RequestOptions: tandem.test.MessageOptions
---@field from? tandem.test.Target

---@class (exact) tandem.test.ReplyOptions: tandem.test.MessageOptions
---@field reason? string

---@class (exact) tandem.test.HttpOptions
---@field headers? tandem.test.Headers One that is false is left out.
---@field json? any
---@field form? table<string, string|number>
---@field body? string
---@field content_type? string

---@class tandem.test.Content
---@field body string?
---@field content_type string?
local Content = {}

---The first line's value. Names are in any case.
---@param name string
---@return string?
function Content:header(name) end

---@param name string
---@return string[]
function Content:headers(name) end

---@class tandem.test.Message: tandem.test.Content
---@field method string
---@field uri string? Of a request.
---@field status integer? Of a response.
---@field reason string?
---@field from string Its URI.
---@field to string Its URI.
---@field call_id string
---@field time number When it was sent or came, as t.now() gives it.

---A request that a phone has sent or received, and the call or subscription that it begins.
---@class tandem.test.Request: tandem.test.Message
---@field challenge integer? 401 or 407, if the phone had to give its password.
local Request = {}

---With a status, the next response; a final status skips those below 200. With a method, the other side's next request
---in this call; ACK, PRACK, UPDATE and INVITE are skipped unless they are asked for.
---@param what integer
---@return tandem.test.Message
---@overload fun(self: tandem.test.Request, what: string): tandem.test.Request
function Request:expect(what) end

---A 2xx to an INVITE describes audio, unless it is given a body.
---@param status integer
---@param options? tandem.test.ReplyOptions
function Request:reply(status, options) end

---Replies 200.
---@param options? tandem.test.ReplyOptions
function Request:answer(options) end

---Sends a request inside the dialog.
---@param method string
---@param options? tandem.test.MessageOptions
---@return tandem.test.Request
function Request:send(method, options) end

---Sends BYE and expects its 200. Before the answer, the caller cancels, and the callee replies 603.
function Request:hang_up() end

---@class tandem.test.Phone
---@field user string "alice@example.test"
---@field uri string "sip:alice@example.test"
---@field contact string The URI of this one device.
---@field manual boolean Set it, and the phone answers no request by itself.
local Phone = {}

---Sends an INVITE with an offer of audio.
---@param to tandem.test.Target
---@param options? tandem.test.RequestOptions
---@return tandem.test.Request
function Phone:call(to, options) end

---@param method string
---@param to tandem.test.Target
---@param options? tandem.test.RequestOptions
---@return tandem.test.Request
function Phone:send(method, to, options) end

---The next request that begins something.
---@param method string
---@return tandem.test.Request
function Phone:expect(method) end

---Lets the time pass, and fails if anything has come that the test has not expected.
---@param seconds number
function Phone:expect_nothing(seconds) end

---@param seconds? integer For how long; 0 takes the registration back.
---@return tandem.test.Message
function Phone:register(seconds) end

---Closes its connection. What it sends next opens a new one.
function Phone:disconnect() end

---@class tandem.test.HttpResponse: tandem.test.Content
---@field status integer
---@field json any If the body is JSON.

---@class tandem.test.HttpRequest
local HttpRequest = {}

---@param status integer
---@return tandem.test.HttpResponse
function HttpRequest:expect(status) end

---@class tandem.test.Event
---@field name string
---@field data string
---@field json any If the data is JSON.

---@class tandem.test.Stream
local Stream = {}

---The next event, which must have this name if one is given.
---@param name? string
---@return tandem.test.Event
function Stream:expect(name) end

---@param seconds number
function Stream:expect_nothing(seconds) end

---The server ends the stream, with no event before that.
function Stream:expect_end() end

function Stream:close() end

---It keeps cookies. A path that does not begin with "/" is the app's.
---@class tandem.test.Browser
local Browser = {}

---@param path string
---@param options? tandem.test.HttpOptions
---@return tandem.test.HttpRequest
function Browser:get(path, options) end

---@param path string
---@param options? tandem.test.HttpOptions
---@return tandem.test.HttpRequest
function Browser:post(path, options) end

---@param method string
---@param path string
---@param options? tandem.test.HttpOptions
---@return tandem.test.HttpRequest
function Browser:send(method, path, options) end

---Opens a stream of server-sent events, and expects 200.
---@param path string
---@return tandem.test.Stream
function Browser:events(path) end

---A request of app.fetch.
---@class tandem.test.Fetch: tandem.test.Content
---@field method string
---@field url string
---@field json any If the body is JSON.
local Fetch = {}

---@param status integer
---@param options? tandem.test.HttpOptions
function Fetch:reply(status, options) end

---As if the server could not be reached.
function Fetch:fail() end

---@class tandem.test
---@field json tandem.json
local t = {}

---Declares a test. Each has a new server, with the app deployed.
---@param name string
---@param fn fun()
function t.test(name, fn) end

---Runs before each test of this file.
---@param fn fun()
function t.before(fn) end

---Runs after each test of this file that has passed so far.
---@param fn fun()
function t.after(fn) end

---A new phone of that user, registered.
---@param name string "alice", or "alice@example.org"
---@param options? tandem.test.PhoneOptions
---@return tandem.test.Phone
function t.phone(name, options) end

---A new browser, logged in as that user if one is named.
---@param name? string
---@return tandem.test.Browser
function t.browser(name) end

---Adds or changes a user. Phones and browsers add theirs by themselves.
---@param name string
---@param options? tandem.test.UserOptions
---@return string user "name@domain"
function t.user(name, options) end

---Deploys another app beside this one or, with no path, a new version of this one.
---@param path? string From the app's folder, such as "../pbx".
function t.deploy(path) end

---Sets the parameters of this app, or of the named one. It raises if the app refuses them.
---@param params table
---@param app? string
function t.params(params, app) end

---Stops the server, and starts it again on the same store.
function t.restart() end

---@param seconds number
function t.wait(seconds) end

---Seconds since 1970. A test begins on 1 January 2030 at 00:00 UTC.
---@return number
function t.now() end

---The app's next app.fetch.
---@param method string
---@param url string What its URL begins with.
---@return tandem.test.Fetch
function t.expect_fetch(method, url) end

---Lets up to 4,000 s pass, and fails if a call, session or timer is left then.
function t.expect_idle() end

---Tables are compared by content.
---@param actual any
---@param expected any
function t.equal(actual, expected) end

---A string contains the plain text; a table has at least these keys, with equal values.
---@param actual string|table|nil
---@param part string|table
function t.contains(actual, part) end

---The function raises an error that contains the text.
---@param fn fun()
---@param text string
function t.fails(fn, text) end

---A line of the server's log contains the text. An error that is logged fails the test unless this has asked for it.
---@param text string
function t.logged(text) end

return t
