"""The messages of RFC 4475 and RFC 5118 go, byte for byte, to a server that is an endpoint, a registrar or a proxy."""
import csv
import re
import secrets
import socket
import socketserver
import threading
from dataclasses import dataclass

import pytest

from harness import ROOT, TIMEOUT, Message
from harness.message import canonical
from harness.wire import Stream

DATA = ROOT.parent / "shared/data"

pytestmark = [pytest.mark.isolated, pytest.mark.skipif(not DATA.is_dir(), reason=f"{DATA} is absent")]

NEXT_HOP = ("127.0.0.1", 5080)
APPS = {
    "endpoint": r"""
        local SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"
        local app = require "tandem"
        app.on("INVITE", function(req) req:reply(200, { body = SDP, content_type = "application/sdp" }) end)
        app.on("*", function(req) req:reply(200) end)""",
    "registrar": """
        local app = require "tandem"
        app.on("REGISTER", require("tandem.location").save)
        app.on("*", function(req) req:reply(501) end)""",
    "proxy": """
        require("tandem").on("*", function(req)
          req:push_route("<sip:%s:%d;lr>")
          req:proxy(req.uri)
        end)""" % NEXT_HOP,
}

# expected.tsv gives one role's result, and its notes give those of the others.
BY_ROLE = {
    "endpoint": {"unksm2": "accept", "zeromf": "accept", "regaut01": "accept"},
    "registrar": {"bext01": "accept", "invut": "accept", "sdp01": "accept", "zeromf": "accept", "regaut01": "accept"},
    "proxy": {"unksm2": "accept", "invut": "accept", "sdp01": "accept", "zeromf": "483", "regaut01": "accept"},
}
IN_AN_UNKNOWN_DIALOG = {"wsinv", "lwsruri", "mult-ip-in-header", "via-received-param-with-delim"}
FOR_DATAGRAMS = {"clerr", "baddn", "dblreq", "inv2543"}  # on a stream they never end, or end somewhere else
UNFRAMEABLE = {"ncl", "mcl01"}  # a stream cannot go on after them
ECHOED = {"via", "from", "to", "call-id", "cseq"}
CHANGED_BY_A_PROXY = {"via", "route", "record-route", "max-forwards", "max-breadth", "content-length"}
# How Contacts in the registrar's 200 begin.
BINDINGS = {
    "escnull": ["<sip:%00@host5.example.com>", "<sip:%00%00@host5.example.com>"],
    "cparam01": ["<sip:+19725552222@gw1.example.net>;"],
    "cparam02": ["<sip:+19725552222@gw1.example.net;unknownparam>"],
    "regescrt": ["<sip:user@example.com?Route=%3Csip:sip.example.com%3E>"],
}


@dataclass
class Case:
    name: str
    data: bytes
    action: str
    ipv6: bool

    @property
    def message(self):
        return Message.parse(self.data)

    @property
    def is_response(self):
        return self.data.startswith(b"SIP/")

    @property
    def top_via(self):
        return self.message["Via"].split(",")[0]

    def allowed(self, role):
        """The statuses that may come back. None stands for silence, which is all that a stray response can get."""
        if self.is_response:
            return {None}
        is_served = role != "registrar" or self.data.startswith(b"REGISTER ")
        accepted = 481 if self.name in IN_AN_UNKNOWN_DIALOG else 200 if is_served else 501
        return {accepted if word == "accept" else int(word)
                for word in BY_ROLE[role].get(self.name, self.action).split("/")}


def read_cases():
    cases = []
    for folder in DATA / "rfc4475", DATA / "rfc5118":
        with open(folder / "expected.tsv") as table:
            cases += [Case(row["file"].removesuffix(".dat"), (folder / row["file"]).read_bytes(), row["action"],
                           folder.name == "rfc5118") for row in csv.DictReader(table, delimiter="\t")]
    assert len(cases) == 49 + 12
    return cases


def in_rounds(cases):
    """Several files have the same branch and method, and one server would take them for retransmissions."""
    rounds = []
    for case in cases:
        key = re.sub(r";received=[^;]*", "", case.top_via), case.data.split()[0]
        if all(key in taken for taken in rounds):
            rounds.append({})
        next(taken for taken in rounds if key not in taken)[key] = case
    return [taken.values() for taken in rounds]


def bound(address):
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.bind(address)
    opened.settimeout(TIMEOUT)
    return opened


def probe(transport, port):
    """A single worker answers this after whatever came before it, so its answer shows that nothing else is coming."""
    return bytes(Message("OPTIONS sip:example.com SIP/2.0").update({
        "Via": f"SIP/2.0/{transport} probe.invalid:{port};branch=z9hG4bK{secrets.token_hex(8)}", "Max-Forwards": "70",
        "From": "<sip:probe@example.com>;tag=1", "To": "<sip:example.com>;tag=2", "Call-ID": "probe",
        "CSeq": "1 OPTIONS"}))


def final_response(receive):
    """None if the probe's comes first."""
    while (response := Message.parse(receive())).status < 200:
        pass
    return None if response.lines("Call-ID") == ["probe"] else response


def ask_by_udp(server, case, number):
    """Each case has an address of its own. The response must come there, to the Via's port (RFC 3261 §18.2.2)."""
    named = re.search(r":(\d+)$", case.top_via.split(";")[0])
    host, port = f"127.0.1.{number}", int(named[1]) if named else 5060
    with bound((host, port)) as inbox, bound((host, 0)) as outbox:
        sender = inbox if ";rport" in case.top_via else outbox
        sender.sendto(case.data, server.address("udp"))
        if case.is_response:
            sender.sendto(probe("UDP", port), server.address("udp"))
        return final_response(lambda: inbox.recv(65535))


def ask_by_tcp(server, case, _):
    stream = Stream(server.address("tcp", case.ipv6), secure=False)
    with stream.socket:
        stream.send(case.data + (probe("TCP", 5060) if case.is_response else b""))
        response = final_response(stream.receive)
        if case.name in UNFRAMEABLE:
            with pytest.raises(ConnectionError):
                stream.receive()
        return response


class NextHop(socketserver.BaseRequestHandler):
    """Where the proxy sends everything. It keeps each request, and answers 200."""

    def handle(self):
        data, connection = self.request
        request = Message.parse(data)
        self.server.requests.append(request)
        if request.method != "ACK":
            response = Message("SIP/2.0 200 OK", [field for field in request.fields if canonical(field[0]) in ECHOED])
            if ";tag=" not in request["To"]:
                response.update({"To": request["To"] + ";tag=hop", "Contact": "<sip:%s:%d>" % NEXT_HOP})
            connection.sendto(bytes(response), self.client_address)


@pytest.fixture
def forwarded():
    with socketserver.UDPServer(NEXT_HOP, NextHop) as hop:
        hop.requests = []
        thread = threading.Thread(target=hop.serve_forever, args=[0.01])
        thread.start()
        yield hop.requests
        hop.shutdown()
        thread.join()


def check_forwarded(case, response, requests):
    sent = case.message
    copies = [request for request in requests if request.lines("Call-ID") == sent.lines("Call-ID")]
    assert bool(copies) == (response is not None and response.status == 200), "forwarded"
    if not copies:
        return
    copy = copies[0]
    assert re.fullmatch(r"\S+ [^\s<>]+ SIP/2\.0", copy.start_line) and "?Route" not in copy.start_line
    if case.action == "accept":
        assert copy.start_line == sent.start_line
        assert copy.body == sent.body[:int(sent["Content-Length"]) if "Content-Length" in sent else None]
        assert ([field for field in copy.fields if canonical(field[0]) not in CHANGED_BY_A_PROXY]
                == [field for field in sent.fields if canonical(field[0]) not in CHANGED_BY_A_PROXY])


def check_details(case, role, response):
    if case.name == "bext01" and role != "registrar":
        assert response.values("Unsupported") == case.message.values("Proxy-Require" if role == "proxy" else "Require")
    if role == "registrar" and case.name in BINDINGS:
        for binding in BINDINGS[case.name]:
            assert any(contact.startswith(binding) for contact in response.values("Contact")), binding


@pytest.mark.parametrize("ask", [ask_by_udp, ask_by_tcp], ids=["udp", "tcp"])
@pytest.mark.parametrize("role", APPS)
def test_each_message_gets_its_expected_result(start_server, forwarded, role, ask):
    cases = [case for case in read_cases() if ask is ask_by_udp or case.name not in FOR_DATAGRAMS]
    faults = []
    for group in in_rounds(cases):
        # With no domain of its own, a registrar serves all those that the files name.
        server = start_server("--workers", "1", "--store", "memory", env={"TANDEM_DOMAIN": None})
        server.deploy(role, APPS[role])
        for number, case in enumerate(group, 1):
            forwarded.clear()
            try:
                response = ask(server, case, number)
                assert (response and response.status) in case.allowed(role), response and response.start_line
                check_details(case, role, response)
                if role == "proxy":
                    check_forwarded(case, response, forwarded)
            except (AssertionError, OSError) as fault:
                faults.append(f"{case.name}: {fault}")
        server.stop()
    assert not faults, "\n".join(faults)


def test_a_proxy_passes_on_or_drops_an_odd_status_line_that_answers_a_real_request(server, phone):
    """As they stand, the responses match no transaction, so that dropping them says nothing of how they were read."""
    lines = {case.name: case.message.start_line for case in read_cases()}
    alice, bob = phone(server, "alice"), phone(server, "bob")
    server.deploy("proxy", f'require("tandem").on("*", function(req) req:proxy("{bob.contact}") end)')
    invite = alice.invite(bob.uri)
    ringing = bob.reply(bob.expect_request("INVITE"), 180)
    for line in lines["bigcode"], lines["noreason"].replace("100", "183"), lines["unreason"]:
        bob.send(Message(line, ringing.fields))
    assert alice.expect_response(invite, 183).start_line == "SIP/2.0 183 "
    assert alice.final_response(invite).start_line == lines["unreason"]
