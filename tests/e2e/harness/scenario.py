"""Writes SIPp scenarios. A dialog's steps take a line each here, where SIPp's XML takes a dozen."""
from dataclasses import dataclass
from pathlib import Path
from typing import Mapping, Optional, Sequence, Union
from xml.sax.saxutils import quoteattr

# By header, or "body": an extended regular expression that it must match.
Checks = Mapping[str, str]


class Scenario:
    """What one SIPp process does."""

    def __init__(self, user: str) -> None:
        self.user = user
        self.steps: list[str] = []
        self.variables: list[str] = []
        self.actions: list[str] = []

    def send(self, lines: Sequence[str], body: str, content_type: str = "application/sdp") -> None:
        head = [*lines, f"Contact: <sip:{self.user}@[local_ip]:[local_port];transport=[transport]>",
                *([f"Content-Type: {content_type}"] if body else []), "Content-Length: [len]"]
        self.steps.append("<send><![CDATA[\n" + "\n".join([*head, "", body]) + "\n]]></send>")

    def capture(self, header: str, pattern: str = "[^ ].*") -> str:
        """From the next message to be received. Returns the keyword for the last group, or for the whole match."""
        names = [f"value{len(self.variables) + index}" for index in range(1 + pattern.count("("))]
        self.variables += names
        place = 'search_in="body"' if header == "body" else f'search_in="hdr" header="{header}:" start_line="true"'
        self.actions.append(f'<ereg regexp={quoteattr(pattern)} {place} check_it="true" '
                            f'assign_to="{",".join(names)}"/>')
        return f"[${names[-1]}]"

    def receive(self, what: Union[str, int], checks: Optional[Checks]) -> None:
        for header, pattern in (checks or {}).items():
            self.capture(header, pattern)
        if self.steps:
            self.steps.append('<recv response="100" optional="true"/>')
        kind = "response" if isinstance(what, int) else "request"
        self.steps.append(f'<recv {kind}="{what}"><action>{"".join(self.actions)}</action></recv>')
        self.actions = []

    def write(self, path: Path) -> Path:
        path.write_text("\n".join(['<?xml version="1.0" encoding="UTF-8"?>', f'<scenario name="{self.user}">',
                                   *self.steps, f'<Reference variables="{",".join(self.variables)}"/>',
                                   "</scenario>"]))
        return path


@dataclass
class Sent:
    method: str
    sequence: int
    via: str


class Leg:
    """One dialog of a scenario. A second one needs a `prefix`: to SIPp, PREFIX///ID is the same call as ID."""

    def __init__(self, scenario: Scenario, callee: str = "", prefix: str = "") -> None:
        self.scenario = scenario
        self.call_id = f"{prefix}///[call_id]" if prefix else "[call_id]"
        self.tag = scenario.user + prefix
        self.local = f"<sip:{scenario.user}@[domain]>;tag={self.tag}"
        self.target = f"sip:{callee}@[domain]" if callee else ""
        self.remote = f"<{self.target}>"
        self.sequence = 0

    def new_via(self) -> str:
        branch = f"z9hG4bK-{self.tag}-{len(self.scenario.steps)}"
        return f"SIP/2.0/[transport] [local_ip]:[local_port];branch={branch}"

    def write_request(self, sent: Sent, lines: Sequence[str], body: str, content_type: str = "application/sdp") -> Sent:
        self.scenario.send([f"{sent.method} {self.target} SIP/2.0", f"Via: {sent.via}", f"From: {self.local}",
                            f"To: {self.remote}", f"Call-ID: {self.call_id}", f"CSeq: {sent.sequence} {sent.method}",
                            "Max-Forwards: 70", *lines], body, content_type)
        return sent

    def request(self, method: str, *lines: str, body: str = "", content_type: str = "application/sdp") -> Sent:
        self.sequence += 1
        return self.write_request(Sent(method, self.sequence, self.new_via()), lines, body, content_type)

    def expect_response(self, sent: Sent, status: int, checks: Optional[Checks] = None, ack_body: str = "") -> None:
        """A final response to an INVITE is acknowledged."""
        is_invite, remote = sent.method == "INVITE", self.remote
        if is_invite:
            self.remote = self.scenario.capture("To")
        if is_invite and status < 300:
            self.target = self.scenario.capture("Contact", "sip:[^>]*")
        self.scenario.receive(status, {"CSeq": f" {sent.sequence} {sent.method}", **(checks or {})})
        if is_invite and status >= 200:
            self.write_request(Sent("ACK", sent.sequence, self.new_via() if status < 300 else sent.via), [], ack_body)
        if status >= 300:
            self.remote = remote

    def expect_request(self, method: str, checks: Optional[Checks] = None) -> list[str]:
        """Returns the lines that its responses repeat."""
        values = {name: self.scenario.capture(name) for name in ("Via", "From", "To", "Call-ID", "CSeq")}
        if not self.target:
            self.target = self.scenario.capture("Contact", "sip:[^>]*")
            self.local = values["To"] = f"{values['To']};tag={self.tag}"
            self.remote = values["From"]
        else:
            self.scenario.capture("To", f";tag={self.tag}$")
        self.scenario.receive(method, checks)
        return [f"{name}: {value}" for name, value in values.items()]

    def reply(self, request: Sequence[str], status: int, *lines: str, body: str = "") -> None:
        self.scenario.send([f"SIP/2.0 {status} Scripted", *request, *lines], body)
