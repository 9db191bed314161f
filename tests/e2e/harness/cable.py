"""A TCP relay to put between a node and Redis, which breaks or stalls at a chosen command."""
import contextlib
import select
import socket
import threading
from typing import Optional

from .waiting import TIMEOUT


class Cable:
    def __init__(self, port: int) -> None:
        self.far_port = port
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self.listener.getsockname()[1]
        self.ends: dict[socket.socket, socket.socket] = {}  # each with its other end
        self.sent: dict[socket.socket, bytes] = {}  # the latest bytes from each near end
        self.text: Optional[bytes] = None
        self.delivers = False
        self.doomed: Optional[socket.socket] = None  # the far end whose next answer is lost
        self.broken, self.closed = threading.Event(), threading.Event()
        self.stall_text: Optional[bytes] = None
        self.stalled, self.resumed = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def break_at(self, text: str, delivers: bool) -> None:
        """The command with this text is lost; or, if it is delivered, its answer. So is all else until `mend`."""
        self.delivers, self.text = delivers, text.encode()

    def wait_until_broken(self) -> None:
        assert self.broken.wait(TIMEOUT), "the command has not come"

    def mend(self) -> None:
        self.broken.clear()

    def stall_at(self, text: str) -> None:
        """The command with this text waits until `resume`, and so does all else. Once for each cable."""
        self.stall_text = text.encode()

    def resume(self) -> None:
        self.resumed.set()

    def close(self) -> None:
        self.closed.set()
        self.resume()
        self.thread.join()
        self.listener.close()

    def run(self) -> None:
        while not self.closed.is_set():
            for ready in select.select([self.listener, *self.ends], [], [], 0.05)[0]:
                if ready is self.listener:
                    self.accept()
                elif ready in self.ends:
                    self.pass_on(ready)
        self.hang_up()

    def accept(self) -> None:
        near, far = self.listener.accept()[0], socket.socket()
        self.ends.update({near: far, far: near})
        self.sent[near] = b""
        for end in near, far:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.broken.is_set() or far.connect_ex(("127.0.0.1", self.far_port)):
            self.hang_up()

    def pass_on(self, source: socket.socket) -> None:
        with contextlib.suppress(ConnectionError):
            data = source.recv(1 << 16)
            is_chosen = False
            if source in self.sent:
                self.sent[source] = self.sent[source][-64:] + data
                is_chosen = self.text is not None and self.text in self.sent[source]
                if self.stall_text is not None and self.stall_text in self.sent[source]:
                    self.stalled.set()
                    self.resumed.wait()
            if source is self.doomed or (is_chosen and not self.delivers):
                self.text = self.doomed = None
                self.broken.set()
                return self.hang_up()
            if data:
                self.doomed = self.ends[source] if is_chosen else self.doomed
                self.ends[source].sendall(data)
                return
        self.drop(source, self.ends[source])  # and no other, since the next connection may have been made already

    def drop(self, *ends: socket.socket) -> None:
        for end in ends:
            end.close()
            del self.ends[end]
            self.sent.pop(end, None)

    def hang_up(self) -> None:
        self.drop(*self.ends)
