"""A scripted SIP phone. It does only what a test tells it to, and sends everything to one server."""
import secrets
from http import HTTPStatus
from typing import Callable, Mapping, Optional

from .message import Headers, Message, credentials, uri_of
from .server import DOMAIN, Server
from .wire import Datagrams, open_wire

SDP = b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"


def body_type(body: bytes) -> Optional[str]:
    return None if not body else "application/sdp" if body.startswith(b"v=0") else "text/plain"


class Phone:
    def __init__(self, server: Server, user: str, transport: str = "udp", *, ipv6: bool = False,
                 password: Optional[str] = None, domain: str = DOMAIN,
                 handshake: Optional[Mapping[str, str]] = None) -> None:
        self.server, self.user, self.transport, self.ipv6 = server, user, transport, ipv6
        self.password, self.domain = password, domain
        self.uri = f"sip:{user}@{domain}"
        self.wire = open_wire(transport, server.address(transport, ipv6), handshake)
        host, port = self.wire.socket.getsockname()[:2]
        self.sent_by = f"[{host}]:{port}" if ipv6 else f"{host}:{port}"
        if transport.startswith("ws"):
            self.sent_by = f"{secrets.token_hex(6)}.invalid"
        self.contact = f"sip:{user}@{self.sent_by};transport={'ws' if transport == 'wss' else transport}"
        self.tag = secrets.token_hex(4)
        self.backlog: list[Message] = []  # received, and not yet asked for
        self.seen: set[bytes] = set()

    def close(self) -> None:
        self.wire.socket.close()

    def send(self, message: Message) -> Message:
        if isinstance(self.wire, Datagrams):
            self.wire.server = self.server.address("udp", self.ipv6)  # a restart changes it
        self.wire.send(bytes(message))
        return message

    def receive(self, wanted: Callable[[Message], bool], what: str = "a message") -> Message:
        """The first message that is wanted. Others are kept for later, and retransmissions are dropped."""
        while not any(map(wanted, self.backlog)):
            try:
                data = self.wire.receive()
            except TimeoutError:
                others = [message.start_line for message in self.backlog]
                raise AssertionError(f"{self.user} waited in vain for {what}, and got {others}") from None
            if data.strip() and data not in self.seen:
                self.seen.add(data)
                self.backlog.append(Message.parse(data))
        return self.backlog.pop(next(index for index, message in enumerate(self.backlog) if wanted(message)))

    def expect_request(self, method: str) -> Message:
        return self.receive(lambda message: not message.status and message.method == method, method)

    def final_response(self, request: Message) -> Message:
        """A failure of an INVITE is acknowledged."""
        response = self.receive(lambda message: message.status >= 200 and message.answers(request),
                                f"a final response to {request.method}")
        self.backlog = [message for message in self.backlog if message.status >= 200 or not message.answers(request)]
        if request.method == "INVITE" and response.status >= 300:
            self.send(self.in_transaction("ACK", request).update({"To": response["To"]}))
        return response

    def expect_response(self, request: Message, status: int) -> Message:
        if status >= 200:
            response = self.final_response(request)
        else:
            response = self.receive(lambda message: (message.status == status or message.status >= 200)
                                    and message.answers(request), f"{status} to {request.method}")
        assert response.status == status, f"expected {status} to {request.method}, got {response}"
        return response

    def via(self) -> str:
        return f"SIP/2.0/{self.transport.upper()} {self.sent_by};branch=z9hG4bK{secrets.token_hex(8)};rport"

    def compose(self, method: str, uri: str, headers: Optional[Headers] = None, body: bytes = b"") -> Message:
        return Message(f"{method} {uri} SIP/2.0", body=body).update({
            "Via": self.via(),
            "Max-Forwards": "70",
            "From": f"<{self.uri}>;tag={secrets.token_hex(4)}",
            "To": f"<{self.uri if method == 'REGISTER' else uri}>",
            "Call-ID": secrets.token_hex(12),
            "CSeq": f"1 {method}",
            "Contact": None if method in ("MESSAGE", "BYE") else f"<{self.contact}>",
            "Content-Type": body_type(body),
        }).update(headers)

    def in_transaction(self, method: str, invite: Message) -> Message:
        """The CANCEL of an INVITE, or the ACK of its failure."""
        copied = {name: invite.lines(name) for name in ("Via", "Max-Forwards", "From", "To", "Call-ID", "Route")}
        return Message(f"{method} {invite.uri} SIP/2.0").update(copied).update({"CSeq": f"{invite.sequence} {method}"})

    def request(self, method: str, uri: str, headers: Optional[Headers] = None, body: bytes = b"") -> Message:
        """Sends a request outside any dialog, and returns it without waiting."""
        return self.send(self.compose(method, uri, headers, body))

    def answer_challenge(self, request: Message, challenge: Message) -> Message:
        """Sends the request again, with credentials for the first challenge."""
        assert self.password is not None and challenge.status in (401, 407), f"no challenge to answer: {challenge}"
        asked, given = (("WWW-Authenticate", "Authorization") if challenge.status == 401
                        else ("Proxy-Authenticate", "Proxy-Authorization"))
        return self.send(Message(request.start_line, list(request.fields), request.body).update({
            "Via": self.via(),
            "CSeq": f"{request.sequence + 1} {request.method}",
            given: credentials(request, challenge[asked], self.user, self.password),
        }))

    def transact(self, method: str, uri: str, headers: Optional[Headers] = None, body: bytes = b"") -> Message:
        """Sends a request and returns its final response. A phone with a password answers one challenge."""
        request = self.request(method, uri, headers, body)
        response = self.final_response(request)
        if response.status in (401, 407) and self.password is not None:
            response = self.final_response(self.answer_challenge(request, response))
        return response

    def register(self, expires: int = 600, headers: Optional[Headers] = None, status: int = 200) -> Message:
        response = self.transact("REGISTER", f"sip:{self.domain}", {"Expires": str(expires), **(headers or {})})
        assert response.status == status, f"expected {status} to REGISTER, got {response}"
        return response

    def invite(self, uri: str, headers: Optional[Headers] = None, body: bytes = SDP) -> Message:
        """Returns the INVITE that is pending. A phone with a password first expects a challenge, and answers it."""
        invite = self.request("INVITE", uri, headers, body)
        return invite if self.password is None else self.answer_challenge(invite, self.final_response(invite))

    def cancel(self, invite: Message) -> Message:
        return self.send(self.in_transaction("CANCEL", invite))

    def reply(self, request: Message, status: int, headers: Optional[Headers] = None, body: bytes = b"") -> Message:
        reason = {180: "Ringing", **{known.value: known.phrase for known in HTTPStatus}}.get(status, "Other")
        response = Message(f"SIP/2.0 {status} {reason}", body=body)
        response.update({name: request.lines(name) for name in ("Via", "From", "To", "Call-ID", "CSeq")})
        if status > 100 and ";tag=" not in request["To"]:
            response.update({"To": f"{request['To']};tag={self.tag}"})
        if 100 < status < 300 and request.method in ("INVITE", "UPDATE", "SUBSCRIBE", "REFER", "NOTIFY"):
            response.update({"Record-Route": request.lines("Record-Route"), "Contact": f"<{self.contact}>"})
        return self.send(response.update({"Content-Type": body_type(body)}).update(headers))

    def accept(self, invite: Message, body: bytes = SDP) -> "Dialog":
        return Dialog(self, invite, self.reply(invite, 200, body=body), calling=False)

    def confirm(self, invite: Message) -> "Dialog":
        """Waits for the 200 to our INVITE, and acknowledges it."""
        dialog = Dialog(self, invite, self.expect_response(invite, 200), calling=True)
        dialog.acknowledge(invite)
        return dialog


class Dialog:
    """One phone's side of a dialog (RFC 3261 §12)."""

    def __init__(self, phone: Phone, request: Message, response: Message, calling: bool) -> None:
        self.phone, self.initial_request, self.response = phone, request, response
        self.call_id = request["Call-ID"]
        self.local, self.remote = (request["From"], response["To"]) if calling else (response["To"], request["From"])
        self.target = uri_of((response if calling else request)["Contact"])
        self.routes = response.values("Record-Route")[::-1] if calling else request.values("Record-Route")
        self.sequence = request.sequence if calling else 0

    def request(self, method: str, headers: Optional[Headers] = None, body: bytes = b"") -> Message:
        self.sequence += method != "ACK"
        return self.phone.request(method, self.target, {
            "From": self.local, "To": self.remote, "Call-ID": self.call_id, "CSeq": f"{self.sequence} {method}",
            "Route": self.routes, **(headers or {})}, body)

    def acknowledge(self, invite: Message, body: bytes = b"") -> Message:
        return self.request("ACK", {"CSeq": f"{invite.sequence} ACK"}, body)

    def expect_request(self, method: str) -> Message:
        return self.phone.receive(lambda message: not message.status and message.method == method
                                  and message["Call-ID"] == self.call_id, f"{method} in the dialog")

    def hang_up(self, other: Optional["Dialog"] = None) -> None:
        """Sends BYE, lets the other side answer it, and waits for the 200."""
        bye = self.request("BYE")
        if other:
            other.phone.reply(other.expect_request("BYE"), 200)
        self.phone.expect_response(bye, 200)


def connect(caller: Phone, callee: Phone, uri: Optional[str] = None) -> tuple[Dialog, Dialog]:
    """INVITE, 180, 200 and ACK. Returns the caller's side of the call and the callee's."""
    invite = caller.invite(uri or callee.uri)
    received = callee.expect_request("INVITE")
    callee.reply(received, 180)
    caller.expect_response(invite, 180)
    answered = callee.accept(received)
    placed = caller.confirm(invite)
    answered.expect_request("ACK")
    return placed, answered
