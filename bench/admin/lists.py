#!/usr/bin/python3
"""How long the admin API's lists and searches take on a full server, and what they do to calls.

One server with two workers gets its registrations and calls over TCP on loopback. Another process places a call every
few milliseconds, and times each from its INVITE to the 200: first with the API idle, then while it is asked without a
pause. Exits with 1 if a request takes over 200 ms, or the calls' 99th percentile grows by over 2 ms."""
import argparse
import itertools
import multiprocessing
import os
import re
import socket
import statistics
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Callable, Iterable

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import DOMAIN, TIMEOUT, Server  # noqa: E402

ANSWER_AIM, DELAY_AIM = 200.0, 2.0  # milliseconds
BATCH = 100
APP = """
local app = require "tandem"
local location = require "tandem.location"
app.on("REGISTER", function(req) location.save(req) end)
app.on("INVITE", function(req) req:reply(200, { body = req.body, content_type = req.content_type }) end)
"""
SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"
RESPONSE = re.compile(r"SIP/2\.0 (\d+) .*?\r\nTo: (.*?)\r\n.*?\r\n\r\n", re.S)


class Client:
    def __init__(self, address: tuple[str, int]) -> None:
        self.socket = socket.create_connection(address, TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sent_by = "%s:%d" % self.socket.getsockname()

    def compose(self, method: str, number: int, to: str = "") -> str:
        user, body = f"+1555{number:07}", SDP if method == "INVITE" else ""
        to = to or (f"<sip:{user}@{DOMAIN}>" if method == "REGISTER" else f"<sip:+1666{number:07}@{DOMAIN}>")
        return (f"{method} sip:{DOMAIN} SIP/2.0\r\nVia: SIP/2.0/TCP {self.sent_by};branch=z9hG4bK{method}{number}\r\n"
                f'Max-Forwards: 70\r\nFrom: "Caller {number}" <sip:{user}@{DOMAIN}>;tag=1\r\nTo: {to}\r\n'
                f"Call-ID: {number:024}{'r' if method == 'REGISTER' else 'c'}@127.0.0.1\r\n"
                f"CSeq: {1 + (method == 'BYE')} {method}\r\nContact: <sip:{user}@{self.sent_by};transport=tcp>\r\n"
                f"User-Agent: Desk Phone 1.2.3\r\nContent-Type: application/sdp\r\n"
                f"Content-Length: {len(body)}\r\n\r\n{body}")

    def send(self, requests: Iterable[str]) -> None:
        self.socket.sendall("".join(requests).encode())

    def receive(self, count: int) -> list[str]:
        """The To of so many final responses."""
        text = ""
        while len(finals := [found for found in RESPONSE.findall(text) if found[0] >= "200"]) < count:
            text += self.socket.recv(1 << 20).decode() or sys.exit("the server closed the connection")
        if any(status != "200" for status, _ in finals):
            sys.exit(f"a request failed:\n{text}")
        return [to for _, to in finals]

    def fill(self, method: str, count: int) -> None:
        for first in range(0, count, BATCH):
            numbers = range(first, min(first + BATCH, count))
            self.send(self.compose(method, number) for number in numbers)
            answered = self.receive(len(numbers))
            if method == "INVITE":
                self.send(self.compose("ACK", int(to[len("<sip:+1666"):][:7]), to) for to in answered)


def place_calls(address: tuple[str, int], first: int, pipe: Connection) -> None:
    client, times = Client(address), []
    for number in itertools.count(first):
        start = time.perf_counter()
        client.send([client.compose("INVITE", number)])
        [to] = client.receive(1)
        times.append((time.perf_counter() - start) * 1000)
        client.send(client.compose(method, number, to) for method in ("ACK", "BYE"))
        client.receive(1)
        if pipe.poll(0.002):
            return pipe.send(times)


def time_calls(server: Server, first: int, name: str, meanwhile: Callable[[], Any]) -> float:
    """Returns the 99th percentile."""
    ours, theirs = multiprocessing.Pipe()
    caller = multiprocessing.Process(target=place_calls, args=(server.address("tcp"), first, theirs), daemon=True)
    caller.start()
    theirs.close()
    meanwhile()
    ours.send(None)
    times: list[float] = sorted(ours.recv())
    caller.join()
    high = times[len(times) * 99 // 100]
    print(f"{len(times):6} calls {name:22} median {statistics.median(times):.2f} ms, 99 % {high:.2f} ms, "
          f"worst {times[-1]:.2f} ms")
    return high


def list_paths(server: Server) -> list[str]:
    paths = ["apps", "apps/bench/versions", "calls?app=bench"]
    for kind in "registrations", "calls", "sessions":
        paths += [kind, f"{kind}?limit=1000", f"{kind}?search=nobody"]
    for kind in "registrations", "calls":
        second = server.admin.get(f"{kind}?search=1555&limit=1").json["next"]
        paths += [f"{kind}?search=15550000042", f"{kind}?search=1555", f"{kind}?search=1555&cursor={second}"]
    return paths + ["registrations?search=192.0.2.1"]


def ask(server: Server, times: dict[str, list[float]], seconds: float) -> None:
    admin, end = server.admin, time.monotonic() + seconds
    while time.monotonic() < end:
        for path in times:
            start = time.perf_counter()
            admin.get(path).expect(200)
            times[path].append((time.perf_counter() - start) * 1000)


def measure(server: Server, options: argparse.Namespace) -> bool:
    server.deploy("bench", APP)
    client = Client(server.address("tcp"))
    client.fill("REGISTER", options.registrations)
    client.fill("INVITE", options.calls)
    status = server.admin.get("status").json
    print(f"{status['registrations']} registrations, {status['calls']} calls, {status['sessions']} sessions")
    if (status["registrations"], status["calls"]) != (options.registrations, options.calls):
        sys.exit("the server does not hold what it was given")
    times: dict[str, list[float]] = {path: [] for path in list_paths(server)}
    idle = time_calls(server, 3000000, "with the API idle:", lambda: time.sleep(options.seconds))
    busy = time_calls(server, 6000000, "while it is asked:", lambda: ask(server, times, options.seconds))
    print(f"{'':48}{'median, ms':>12}{'worst':>8}")
    for path, each in times.items():
        print(f"{re.sub('cursor=.*', 'cursor=...', path):48}{statistics.median(each):12.1f}{max(each):8.1f}")
    return max(max(each) for each in times.values()) <= ANSWER_AIM and busy - idle <= DELAY_AIM


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--registrations", type=int, default=100000)
    parser.add_argument("--calls", type=int, default=50000)
    parser.add_argument("--seconds", type=float, default=6, help="of each of the two measurements")
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), ["--store", "memory"])
        try:
            is_met = measure(server.start(), parser.parse_args())
        finally:
            server.close()
    print("both aims are met" if is_met else "an aim is missed")
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
