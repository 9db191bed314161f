#!/usr/bin/python3
"""One node of three is killed with many durable calls up: proxied, bridged and answered, each with data in its session.

Callers hang up through the other two from that moment on. Prints how long the takeover took, and the longest that Redis
served nobody. Exits with 1 unless every call ends cleanly, no other node loses its lease, and no record is left."""
import argparse
import contextlib
import os
import re
import select
import socket
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Callable, Optional

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import Server, wait_until  # noqa: E402
from harness.cluster import Cluster, scratch_cluster  # noqa: E402
from harness.phone import SDP  # noqa: E402
from harness.server import DOMAIN  # noqa: E402
from harness.traffic import KINDS, switch  # noqa: E402

Address = tuple[str, int]

WINDOW = 200  # transactions at once, unless they come at a rate
T1, T2, TIMER_F = 0.5, 4, 32
ECHOED = re.compile(r"^(?:Via|Record-Route|From|To|Call-ID|CSeq):.*\n", re.MULTILINE)


def header(message: str, name: str) -> str:
    return message.partition(f"\n{name}: ")[2].partition("\r")[0]


class Crowd:
    """All callers and callees, on one UDP socket. A call's number is its Call-ID and its word."""

    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
        self.socket.bind(("127.0.0.1", 0))
        self.place = "%s:%d" % self.socket.getsockname()
        self.dialogs: dict[int, tuple[str, str]] = {}  # the target, and the lines for To and Route
        self.proven: set[int] = set()  # the app has seen their BYE, and still had their data

    def request(self, method: str, call: int) -> bytes:
        uri, lines = self.dialogs.get(call) or (f"sip:{KINDS[call % len(KINDS)]}@{DOMAIN}", f"To: <sip:b@{DOMAIN}>\r\n")
        lines += f"Callee: sip:b@{self.place}\r\nWord: {call}\r\n" if method == "INVITE" else ""
        return (f"{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {self.place};branch=z9hG4bK{method}{call}\r\n"
                f"Max-Forwards: 70\r\nFrom: <sip:a@{DOMAIN}>;tag=a\r\nCall-ID: {call}\r\n"
                f"CSeq: {1 + (method == 'BYE')} {method}\r\n{lines}{self.ending(method)}").encode()

    def ending(self, method: str) -> str:
        if method != "INVITE":
            return "Content-Length: 0\r\n\r\n"
        return (f"Contact: <sip:{self.place}>\r\nContent-Type: application/sdp\r\n"
                f"Content-Length: {len(SDP)}\r\n\r\n{SDP.decode()}")

    def confirm(self, answer: str, source: Address) -> None:
        call = int(header(answer, "Call-ID"))
        routes = "".join(f"Route: {each}\r\n" for line in reversed(re.findall(r"\nRecord-Route: (.*)\r", answer))
                         for each in reversed(line.split(",")))
        target = header(answer, "Contact").partition("<")[2].partition(">")[0]
        self.dialogs[call] = target, f"To: {header(answer, 'To')}\r\n{routes}"
        self.socket.sendto(self.request("ACK", call), source)

    def receive(self) -> Optional[tuple[str, int, int]]:
        """Takes one message. Of a final response it returns the method, the call and the status."""
        data, source = self.socket.recvfrom(65536, socket.MSG_DONTWAIT)
        message = data.decode()
        method = header(message, "CSeq").split()[1]
        if method == "BYE" and header(message, "Word"):
            self.proven.add(int(header(message, "Word")))
        if message.startswith(("INVITE", "BYE")):
            lines = re.sub(r"(?m)^(To: (?!.*tag=).*)\r", "\\1;tag=b\r", "".join(ECHOED.findall(message)))
            self.socket.sendto(f"SIP/2.0 200 OK\r\n{lines}{self.ending(method)}".encode(), source)
        if not message.startswith("SIP/2.0") or message[8] == "1":
            return None
        if method == "INVITE" and message[8] == "2":
            self.confirm(message, source)
        return method, int(header(message, "Call-ID")), int(message[8:11])

    def run(self, method: str, count: int, nodes: list[Address], allowed: Callable[[int], int]) -> Counter[int]:
        """A transaction for each call; `allowed` says how many may have begun when so many have ended.

        Returns how often each status came, with 408 for none."""
        statuses: Counter[int] = Counter()
        pending: dict[int, tuple[float, float]] = {}  # when it began, and when it is sent again
        begun, next_round = 0, 0.0
        while begun < count or pending:
            now, limit = time.monotonic(), min(count, allowed(begun - len(pending)))
            due = list(range(begun, limit))
            pending |= {call: (now, now) for call in due}
            begun += len(due)
            if now > next_round:
                due, next_round = [call for call, (_, again) in pending.items() if again <= now], now + T1 / 5
            for call in due:
                began = pending.pop(call)[0]
                if now - began > TIMER_F:
                    statuses[408] += 1
                    continue
                pending[call] = began, now + min(now - began + T1, T2)
                self.socket.sendto(self.request(method, call), nodes[call % len(nodes)])
            select.select([self.socket], [], [], 0.01)
            with contextlib.suppress(BlockingIOError):
                for _ in range(WINDOW):
                    final = self.receive()
                    if final and final[0] == method and final[1] in pending:
                        del pending[final[1]]
                        statuses[final[2]] += 1
        return statuses


def hang_up(crowd: Crowd, nodes: list[Server], options: argparse.Namespace) -> Counter[int]:
    """At the given rate until the takeover, and then as fast as they can."""
    start = time.monotonic()
    has_heir, next_look = False, start

    def allowed(ended: int) -> int:
        nonlocal has_heir, next_look
        now = time.monotonic()
        if not has_heir and now > next_look:
            has_heir, next_look = any("took over" in node.log for node in nodes), now + 0.05
            if has_heir:
                print(f"taken over {now - start:.1f} s after the kill, with a lease of {options.lease} s", flush=True)
        return ended + WINDOW if has_heir else int((now - start) * options.rate)

    return crowd.run("BYE", options.calls, [node.address("udp") for node in nodes], allowed)


def try_takeover(cluster: Cluster, crowd: Crowd, options: argparse.Namespace) -> bool:
    victim, *survivors = cluster.nodes
    redis = cluster.redis
    victim.deploy("switch", switch())
    cluster.everywhere(lambda node: node.http.get("/switch/edition").status == 200, "the app")
    # The others get a few, since Redis need not move records one by one to an heir that has none.
    places = [node.address("udp") for node in survivors] * len(KINDS)
    places += [victim.address("udp")] * (options.calls - len(places))
    statuses = crowd.run("INVITE", options.calls, places, lambda ended: ended + WINDOW)
    if statuses[200] != options.calls:
        sys.exit(f"not all calls were set up: {dict(statuses)}")
    size = re.findall(r"used_memory_human:(\S+)", redis.ask("INFO", "memory"))[0]
    print(f"{options.calls} calls are {redis.count('*@*')} records, and {size} in Redis", flush=True)

    redis.ask("CONFIG", "SET", "latency-monitor-threshold", "1")
    victim.kill()
    if options.restart:
        victim.env["TANDEM_LISTEN"] = ",".join("%s:%s:%d" % (kind, *victim.address(kind)) for kind in ("udp", "tcp"))
        victim.start()
    statuses = hang_up(crowd, cluster.running, options)
    stall = re.findall(r"^command\n\d+\n\d+\n(\d+)", redis.ask("LATENCY", "LATEST"), re.MULTILINE)
    lapses = sum(node.log.count("joined the cluster again") for node in survivors)
    print(f"Redis's longest step took {stall[0] if stall else 0} ms, and other nodes lost their lease {lapses} times")
    print(f"the BYEs got {dict(statuses)}, and {len(crowd.proven)} found their session's data")
    wait_until(lambda: not redis.count("*@*"), "the last record to go")
    return statuses[200] == len(crowd.proven) == options.calls and not lapses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=100000)
    parser.add_argument("--rate", type=int, default=550, help="BYEs a second; by default as if calls last 3 minutes")
    parser.add_argument("--lease", type=int, default=5)
    parser.add_argument("--restart", action="store_true", help="start the node again at once, on the same address")
    options = parser.parse_args()
    crowd = Crowd()
    with scratch_cluster(3, options.lease) as cluster, crowd.socket:
        is_clean = try_takeover(cluster, crowd, options)
    sys.exit(not is_clean)


if __name__ == "__main__":
    main()
