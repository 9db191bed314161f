#!/usr/bin/python3
"""Calls offered at three times the server's capacity: how many does it still complete?

One worker on CPU 0 proxies calls, with an app that is slowed down until callgen, on CPU 1, can outrun it. The peak is
the rate with 64 calls in flight, measured before and after. callgen never repeats a message, so an answered call is
lost if any of its messages is. Exits with 1 below 85 % of the peak, or if an answered call is lost."""
import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import BINARY, Server  # noqa: E402

PORT = 15160
AIM = 0.85
PEAK_SECONDS = 4

Figures = dict[str, float]


def cpu_seconds(server: Server) -> float:
    return server.admin.metrics()["process_cpu_seconds_total"]


def offer(server: Server, callgen: Path, calls: float, rate: float = 0) -> Figures:
    start = cpu_seconds(server)
    figures: Figures = json.loads(subprocess.check_output(
        ["taskset", "-c", "1", callgen, "call", str(PORT), str(int(calls)), str(rate)]))
    return figures | {"rate": figures["done"] / figures["seconds"],
                      "yield": figures["done"] / (cpu_seconds(server) - start)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=int, default=100_000, help="turns of an empty Lua loop for each call")
    parser.add_argument("--factor", type=float, default=3)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--execution", default="reactors")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        callgen = Path(folder) / "callgen"
        subprocess.run(["gcc", "-O2", "-w", "-D_GNU_SOURCE", "-o", callgen, HERE / "../calls/callgen.c",
                        HERE / "../calls/line.c", "-lssl", "-lcrypto"], check=True)
        server = Server(Path(folder), ["--listen", f"udp:127.0.0.1:{PORT}", "--domain", "bench.test", "--workers", "1",
                                       "--store", "memory", "--execution", options.execution,
                                       "--deploy", HERE / "slow-app"],
                        program=["taskset", "-c", "0", BINARY, "serve"])
        try:
            server.start().admin.put("apps/slow/params", {"work": options.work}).expect(200)
            before = offer(server, callgen, offer(server, callgen, 500)["rate"] * PEAK_SECONDS)
            rate = before["rate"] * options.factor
            flood = offer(server, callgen, rate * options.seconds, rate)
            server.restart()
            server.admin.put("apps/slow/params", {"work": options.work}).expect(200)
            after = offer(server, callgen, before["rate"] * PEAK_SECONDS)
        finally:
            server.close()
    peak = max(before["rate"], after["rate"])
    lost = int(flood["answered"] - min(flood["done"], flood["acks"]))
    print(f"peak {peak:.0f} calls/s; offered {rate:.0f}, completed {flood['rate']:.0f}: {flood['rate'] / peak:.0%}\n"
          f"for each second of CPU, which other load on the machine does not change: "
          f"{flood['yield'] / max(before['yield'], after['yield']):.0%}\n"
          f"{flood['answered']} answered, {lost} of them lost; {flood['refused']} refused; "
          f"{flood['lost']} without a final response\n"
          f"time to the answer: median {flood['p50_us'] / 1000:.0f} ms, 99 % within {flood['p99_us'] / 1000:.0f} ms")
    return int(flood["rate"] < AIM * peak or lost > 0)


if __name__ == "__main__":
    sys.exit(main())
