/* A Lua pattern, a line feed and a subject, as an app might get both from a peer. The search must end. */
#include "fuzz.h"

#include "support/rig.h"

static const char APP[] = "require('tandem').on('MESSAGE', function(req)\n"
                          "  local pattern, subject = (req.body or ''):match('^([^\\n]*)\\n(.*)$')\n"
                          "  if not pattern then return req:reply(400) end\n"
                          "  subject = subject:rep(1 + 500 // (#subject + 1))\n"
                          "  pcall(string.find, subject, pattern)\n"
                          "  pcall(string.find, subject, pattern, 2, true)\n"
                          "  pcall(string.gsub, subject, pattern, '')\n"
                          "  pcall(function() for _ in subject:gmatch(pattern) do end end)\n"
                          "  req:reply(200)\n"
                          "end)\n";

enum { INPUT_LIMIT = 200 };

FUZZ(input)
{
    char *body = input.length <= INPUT_LIMIT ? td_slice_copy(input) : NULL;
    if (!body)
        return;
    struct rig *rig = rig_create(.workers = 1);
    rig->expects_errors = true;
    rig_deploy_files(rig, "app", "app.json",
                     "{\"name\": \"app\", \"main\": \"main.lua\", \"limits\": {\"run_time\": 0.01}}", "main.lua", APP);
    struct phone *alice = phone_create(rig->stage, "alice");
    send_request(alice, "MESSAGE", "sip:bob@example.test", .body = body, .content_type = "text/plain");
    REQUIRE(phone_take(alice));
    rig_free(rig);
    free(body);
}
