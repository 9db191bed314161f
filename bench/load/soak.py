#!/usr/bin/python3
"""Mixed load with a deploy every ten seconds: do memory and descriptors stay flat?

Each visitor connects on UDP, TCP, TLS, WS or WSS, registers, opens a stream of events, posts to a route, and takes a
proxied or bridged call that is re-invited and outlasts a deploy. Half of them leave without unregistering. The first
third of the run lets every cache and timer fill. Exits with 1 if the last third's median is above the second's by more
than 3 % for memory or by more than one visitor's descriptors, or if any request fails."""
import argparse
import collections
import contextlib
import itertools
import os
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import TRANSPORTS, Phone, Server, read_folder  # noqa: E402
from harness.phone import SDP  # noqa: E402

DEPLOY_INTERVAL, CALL_LENGTH, REPORT_INTERVAL = 10, 12, 60
USERS = 500
MEMORY_SLACK, DESCRIPTOR_SLACK = 1.03, 3


class Sample(NamedTuple):
    megabytes: float
    descriptors: int


def sample(server: Server) -> Sample:
    assert server.process
    process = Path(f"/proc/{server.process.pid}")
    kilobytes = int(re.findall(r"Anonymous: +(\d+)", (process / "smaps_rollup").read_text())[0])
    return Sample(kilobytes * 1024 / 1e6, len(os.listdir(process / "fd")))


def visit(server: Server, number: int) -> Iterator[None]:
    """Yields once, while its call is up."""
    with contextlib.ExitStack() as stack:
        caller = stack.enter_context(contextlib.closing(Phone(server, "caller")))
        callee = stack.enter_context(contextlib.closing(
            Phone(server, f"user{number % USERS}", TRANSPORTS[number % len(TRANSPORTS)])))
        callee.register(CALL_LENGTH + 3)
        stream = stack.enter_context(contextlib.closing(server.http.connect()))
        stream.request("GET", "/soak/calls")
        assert stack.enter_context(stream.getresponse()).status == 200
        server.http.post(f"/soak/count/{number % USERS}").expect(200)

        invite = caller.invite(callee.uri, {"Subject": "bridge" if number % 2 else "proxy"})
        answered = callee.accept(callee.expect_request("INVITE"))
        placed = caller.confirm(invite)
        answered.expect_request("ACK")
        yield

        again = placed.request("INVITE", body=SDP)
        callee.reply(answered.expect_request("INVITE"), 200, body=SDP)
        caller.expect_response(again, 200)
        placed.acknowledge(again)
        answered.expect_request("ACK")
        placed.hang_up(answered)
        if number % 4 < 2:
            callee.register(0)


def deploy(server: Server, revision: int) -> None:
    server.deploy("soak", {**read_folder(HERE / "soak-app"), "web/revision.txt": str(revision)})


def soak(server: Server, seconds: int, rate: int) -> list[Sample]:
    """A sample for each second."""
    samples = []
    visitors: collections.deque[Iterator[None]] = collections.deque()
    start = time.monotonic()
    for number in range(seconds * rate):
        time.sleep(max(0.0, start + number / rate - time.monotonic()))
        if number % (DEPLOY_INTERVAL * rate) == 0:
            deploy(server, number)
        visitors.append(visit(server, number))
        next(visitors[-1])
        if len(visitors) > CALL_LENGTH * rate:
            next(visitors.popleft(), None)
        if number % rate == 0:
            samples.append(sample(server))
        if number % (REPORT_INTERVAL * rate) == 0:
            print(f"{number // rate:5} s {samples[-1].megabytes:7.1f} MB {samples[-1].descriptors:5} descriptors",
                  flush=True)
    collections.deque(itertools.chain(*visitors), 0)
    return samples


def median(samples: list[Sample]) -> Sample:
    return Sample(statistics.median(each.megabytes for each in samples),
                  statistics.median_low(each.descriptors for each in samples))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=1800)
    parser.add_argument("--rate", type=int, default=20, choices=range(1, 31), metavar="1..30", help="visitors a second")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), ["--log-level", "warning"])
        try:
            samples = soak(server.start(), options.seconds, options.rate)
        except AssertionError:
            latest = server.admin.get("traces?limit=1").json["items"][0]["id"]
            print(server.command("trace", latest).stdout)
            raise
        finally:
            server.close()
            print(server.log, end="")
    third = len(samples) // 3
    middle, last = median(samples[third:2 * third]), median(samples[2 * third:])
    is_flat = last.megabytes <= middle.megabytes * MEMORY_SLACK and \
        last.descriptors <= middle.descriptors + DESCRIPTOR_SLACK
    print(f"{options.seconds * options.rate} calls. From the second third to the last: {middle.megabytes:.1f} to "
          f"{last.megabytes:.1f} MB, {middle.descriptors} to {last.descriptors} descriptors: "
          f"{'flat' if is_flat else 'GROWING'}")
    return int(not is_flat)


if __name__ == "__main__":
    sys.exit(main())
