"""Small apps and requests that several test files use."""
import json

PROXY = """
local app = require "tandem"
local location = require "tandem.location"
app.on("REGISTER", function(req) location.save(req) end)
app.on("INVITE", function(req) req:proxy(location.lookup(req.uri), { record_route = true }) end)
"""

ANSWERER = """
local app = require "tandem"
app.on("INVITE", function(req) req:reply(200, { body = req.body, content_type = req.content_type }) end)
"""

SERVICE = "sip:service@example.test"


def says(word):
    """An app that answers each MESSAGE with this word in a header."""
    return ('local app = require "tandem"\n'
            f'app.on("MESSAGE", function(req) req:reply(200, {{ headers = {{ ["X-Word"] = "{word}" }} }}) end)\n')


def word_of(caller):
    """What an app made by `says` answers, or the status if none does."""
    response = caller.transact("MESSAGE", SERVICE, body=b"hello")
    return response["X-Word"] if response.status == 200 else response.status


def app_files(name, source, **descriptor):
    return {"app.json": json.dumps({"name": name, "main": "main.lua", **descriptor}), "main.lua": source}


def write_files(folder, files):
    for path, content in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(content)
    return folder


def chain_of(*apps, method="MESSAGE"):
    """A router configuration that sends each request of a method through these apps."""
    return {"chains": [{"description": "messages", "criteria": {"equal": {"request.method": method}},
                        "applications": [{"name": app} for app in apps]}]}
