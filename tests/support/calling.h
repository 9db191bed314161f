/* What the tests of the user agent and the bridge share. */
#ifndef TESTS_SUPPORT_CALLING_H
#define TESTS_SUPPORT_CALLING_H

#include "support/scene.h"

#define SDP(owner, version, port)                                                                       \
    "v=0\r\no=" owner " 1 " version " IN IP4 198.51.100.1\r\ns=-\r\nc=IN IP4 198.51.100.1\r\nt=0 0\r\n" \
    "m=audio " port " RTP/AVP 0\r\n"
#define NEXT_OFFER SDP("offerer", "2", "4002")
#define NEXT_ANSWER SDP("answerer", "2", "5002")

/* Pieces of an app. `media(port, options)` adds a description of the app's own to some options. */
#define WITH_MEDIA                                                                                          \
    "local function media(port, options) options = options or {} options.content_type = 'application/sdp' " \
    "options.body = 'v=0\\r\\no=app 1 1 IN IP4 192.0.2.9\\r\\ns=-\\r\\nt=0 0\\r\\nm=audio ' .. port .. "    \
    "' RTP/AVP 0\\r\\n' return options end "
#define ANSWERING WITH_MEDIA "app.on('INVITE', function(req) req:reply(200, media(6000)) end) "
#define BRIDGING "app.on('INVITE', function(req) req:bridge(BOB) end) "
#define LOGGING(event) "app.on_event('" event "', function(event) app.log.info('heard " event "') end) "
#define ONE_SESSION "app.session_key(function() return 'one' end) "

/* Code that `give_order` runs, with the text as `order`, and as `sessions` the SIP sessions that are not orders. */
#define ON_ORDER(code)                                                      \
    "app.on('MESSAGE', function(req) local order, sessions = req.body, {} " \
    "for _, each in ipairs(req.app_session.sessions) do "                   \
    "if each.from.uri.user ~= 'boss' then sessions[#sessions + 1] = each end end req:reply(200) " code " end) "
void give_order(const struct scene *scene, const char *order);

/* Answers a request that has reached a phone, and returns it. */
#define accept_request(phone, method) accept_request_at(phone, method, HERE)
const struct td_packet *accept_request_at(struct phone *phone, const char *method, struct place place);

/* The phone answers the INVITE that has reached it, and gets its ACK. */
#define pick_up(phone, ...) pick_up_at(phone, (struct message_options){.status = 200, __VA_ARGS__}, HERE)
struct dialog *pick_up_at(struct phone *phone, struct message_options options, struct place place);

/* The phone calls SERVICE, and acknowledges the answer, which is returned. */
#define call_service(phone, ...) \
    call_service_at(phone, (struct message_options){.method = "INVITE", .uri = SERVICE, __VA_ARGS__}, HERE)
const struct td_packet *call_service_at(struct phone *phone, struct message_options options, struct place place);

/* For a phone's `listen`. */
void ignore_message(struct phone *phone, const struct td_packet *packet);

/* The phone hangs up on the server. */
#define say_bye(dialog) say_bye_at(dialog, HERE)
void say_bye_at(struct dialog *dialog, struct place place);

#endif
