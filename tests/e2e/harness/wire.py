"""A client's end of each transport. It carries whole messages, as bytes."""
import base64
import secrets
import socket
import ssl
import struct
from typing import Mapping, Optional

from .message import Message
from .waiting import TIMEOUT


class Wire:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self.socket.settimeout(TIMEOUT)

    def send(self, data: bytes) -> None:
        raise NotImplementedError

    def receive(self) -> bytes:
        raise NotImplementedError


class Datagrams(Wire):
    def __init__(self, server: tuple[str, int]) -> None:
        super().__init__(socket.socket(socket.AF_INET6 if ":" in server[0] else socket.AF_INET, socket.SOCK_DGRAM))
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)  # no phone asks for anything again
        self.socket.bind((server[0], 0))
        self.server = server

    def send(self, data: bytes) -> None:
        self.socket.sendto(data, self.server)

    def receive(self) -> bytes:
        return self.socket.recv(65535)


class Stream(Wire):
    def __init__(self, server: tuple[str, int], secure: bool) -> None:
        connection = socket.create_connection(server, TIMEOUT)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if secure:
            # The server's certificate is self-signed.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
            connection = context.wrap_socket(connection)
        super().__init__(connection)
        self.unread = b""

    def read_more(self) -> None:
        data = self.socket.recv(65536)
        if not data:
            raise ConnectionError("the server closed the connection")
        self.unread += data

    def read(self, count: int) -> bytes:
        while len(self.unread) < count:
            self.read_more()
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    def read_head(self) -> bytes:
        while b"\r\n\r\n" not in self.unread.lstrip():
            self.read_more()
        self.unread = self.unread.lstrip()
        return self.read(self.unread.index(b"\r\n\r\n") + 4)

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def receive(self) -> bytes:
        head = self.read_head()
        return head + self.read(int(Message.parse(head)["Content-Length"]))


class WebSocket(Stream):
    """RFC 6455, with the subprotocol of RFC 7118."""
    TEXT, CLOSE, PING, PONG, FINAL = 1, 8, 9, 10, 0x80

    def __init__(self, server: tuple[str, int], secure: bool, handshake: Optional[Mapping[str, str]] = None) -> None:
        super().__init__(server, secure)
        lines = "".join(f"{name}: {value}\r\n" for name, value in (handshake or {}).items())
        key = base64.b64encode(secrets.token_bytes(16)).decode()
        self.socket.sendall(f"GET / HTTP/1.1\r\nHost: localhost:{server[1]}\r\nUpgrade: websocket\r\n"
                            f"Connection: Upgrade\r\nSec-WebSocket-Key: {key}\r\nSec-WebSocket-Version: 13\r\n"
                            f"Sec-WebSocket-Protocol: sip\r\n{lines}\r\n".encode())
        head = self.read_head()
        assert head.startswith(b"HTTP/1.1 101"), head

    def send(self, data: bytes, opcode: int = TEXT) -> None:
        length = (bytes([0x80 | len(data)]) if len(data) < 126 else struct.pack("!BH", 0x80 | 126, len(data))
                  if len(data) < 65536 else struct.pack("!BQ", 0x80 | 127, len(data)))
        mask = secrets.token_bytes(4)
        masked = bytes(byte ^ mask[index % 4] for index, byte in enumerate(data))
        self.socket.sendall(bytes([self.FINAL | opcode]) + length + mask + masked)

    def receive(self) -> bytes:
        message = b""
        while True:
            flags, length = self.read(2)
            if length >= 126:
                length = int.from_bytes(self.read(2 if length == 126 else 8), "big")
            payload, opcode = self.read(length), flags & 0x0F
            if opcode == self.CLOSE:
                raise ConnectionError("the server closed the WebSocket")
            if opcode == self.PING:
                self.send(payload, self.PONG)
            elif opcode != self.PONG:
                message += payload
                if flags & self.FINAL:
                    return message


def open_wire(transport: str, server: tuple[str, int], handshake: Optional[Mapping[str, str]] = None) -> Wire:
    """`handshake` has further headers for a WebSocket's."""
    if transport == "udp":
        return Datagrams(server)
    if transport.startswith("ws"):
        return WebSocket(server, transport == "wss", handshake)
    return Stream(server, transport == "tls")
