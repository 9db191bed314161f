"""SIP messages, read and written with no help from the product."""
import hashlib
import re
import secrets
from dataclasses import dataclass, field
from typing import Mapping, Optional, Sequence, Union

Headers = Mapping[str, Union[str, Sequence[str], None]]

COMPACT = {"v": "via", "f": "from", "t": "to", "i": "call-id", "m": "contact", "l": "content-length",
           "c": "content-type", "k": "supported", "o": "event"}
DIGESTS = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


def canonical(name: str) -> str:
    return COMPACT.get(name.lower(), name.lower())


def uri_of(address: str) -> str:
    bracketed = re.search(r"<([^>]*)>", address)
    return bracketed[1] if bracketed else address.split(";")[0].strip()


@dataclass
class Message:
    start_line: str
    fields: list[tuple[str, str]] = field(default_factory=list)
    body: bytes = b""

    @staticmethod
    def parse(data: bytes) -> "Message":
        head, _, body = data.partition(b"\r\n\r\n")
        start_line, *lines = re.split(r"\r\n(?![ \t])", head.decode(errors="surrogateescape"))
        fields = [(name.strip(), value.strip()) for name, _, value in (line.partition(":") for line in lines)]
        return Message(start_line, fields, body)

    def __bytes__(self) -> bytes:
        lines = [f"{name}: {value}" for name, value in self.fields if canonical(name) != "content-length"]
        head = "\r\n".join([self.start_line, *lines, f"Content-Length: {len(self.body)}", "", ""])
        return head.encode(errors="surrogateescape") + self.body

    def __getitem__(self, name: str) -> str:
        assert self.lines(name), f"no {name} in {self}"
        return self.lines(name)[0]

    def __contains__(self, name: str) -> bool:
        return bool(self.lines(name))

    def lines(self, name: str) -> list[str]:
        return [value for key, value in self.fields if canonical(key) == canonical(name)]

    def values(self, name: str) -> list[str]:
        """Of a header that is a list."""
        return [item.strip() for line in self.lines(name)
                for item in re.findall(r'(?:"(?:\\.|[^"])*"|<[^>]*>|[^,])+', line)]

    def update(self, headers: Optional[Headers]) -> "Message":
        """Replaces headers. None removes one."""
        for name, value in (headers or {}).items():
            self.fields = [entry for entry in self.fields if canonical(entry[0]) != canonical(name)]
            self.fields += [(name, line) for line in ([value] if isinstance(value, str) else value or [])]
        return self

    @property
    def status(self) -> int:
        """0 for a request."""
        return int(self.start_line.split()[1]) if self.start_line.startswith("SIP/") else 0

    @property
    def method(self) -> str:
        return self["CSeq"].split()[1]

    @property
    def sequence(self) -> int:
        return int(self["CSeq"].split()[0])

    @property
    def uri(self) -> str:
        return self.start_line.split()[1]

    def answers(self, request: "Message") -> bool:
        return (self.status > 0 and self["Call-ID"] == request["Call-ID"]
                and (self.sequence, self.method) == (request.sequence, request.method))


def credentials(request: Message, challenge: str, user: str, password: str) -> str:
    """The answer to a digest challenge with qop=auth (RFC 7616)."""
    given = {name: quoted or plain for name, quoted, plain in re.findall(r'(\w+)=(?:"([^"]*)"|([^\s,]+))', challenge)}
    algorithm = given.get("algorithm", "MD5")

    def digest(*parts: str) -> str:
        return hashlib.new(DIGESTS[algorithm.upper()], ":".join(parts).encode()).hexdigest()

    cnonce = secrets.token_hex(8)
    response = digest(digest(user, given["realm"], password), given["nonce"], "00000001", cnonce, "auth",
                      digest(request.method, request.uri))
    return (f'Digest username="{user}", realm="{given["realm"]}", nonce="{given["nonce"]}", uri="{request.uri}", '
            f'response="{response}", algorithm={algorithm}, qop=auth, nc=00000001, cnonce="{cnonce}"')
