#!/usr/bin/python3
"""Measures what tracing adds to a call's CPU time, in one run.

Servers with tracing off, on, and on with call records take turns at the same
calls, as in compare.py. The rings are filled before they are timed, as they are
in service. Metrics cannot be turned off, so every server counts them.
--instructions counts those under callgrind instead.
"""
import argparse
import os
import re
import signal
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from compare import HERE, Command, callgen, cpu_us, running, server_commands

RING_CALLS = 5000  # more than the default rings hold


def variants(work: Path, base: Command) -> dict[str, Command]:
    return {"off": base + ["--trace-memory", "0"], "on": base,
            "on, with records": base + ["--call-records", work / "calls.jsonl"]}


def time_calls(work: Path, name: str, command: Command, jobs: int) -> float:
    with running(work, name, command) as server:
        callgen(work, name, "call", min(jobs, RING_CALLS), 0)
        before = cpu_us(server)
        failed = callgen(work, name, "call", jobs, 0)["failed"]
        assert not failed, f"{failed} calls failed"
        return (cpu_us(server) - before) / jobs


def count_instructions(work: Path, name: str, command: Command, jobs: int) -> float:
    """Of all threads, from the first timed call to the last."""
    counts, output = work / "callgrind.out", work / "server.log"
    with open(output, "w") as log:
        server = subprocess.Popen(["valgrind", "--tool=callgrind", f"--callgrind-out-file={counts}", *command],
                                  stdout=log, stderr=log)
    try:
        while "tandem ready" not in output.read_text():
            assert server.poll() is None, output.read_text()
            time.sleep(0.1)
        callgen(work, name, "call", 20, 20)
        subprocess.run(["callgrind_control", "--zero", str(server.pid)], check=True, capture_output=True)
        assert not callgen(work, name, "call", jobs, 100)["failed"], "calls failed"
        subprocess.run(["callgrind_control", "--dump", str(server.pid)], check=True, capture_output=True)
    finally:
        os.kill(server.pid, signal.SIGKILL)
        server.wait()
    return int(re.findall(r"^(?:summary|totals): (\d+)", Path(f"{counts}.1").read_text(), re.M)[0]) / jobs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tandem", type=lambda p: Path(p).resolve(), default=HERE.parents[1] / "build/tandem",
                        help="the built binary")
    parser.add_argument("--server", choices=["tandem", "tandem-b2bua"], default="tandem")
    parser.add_argument("--jobs", type=int, help="calls in each round; 20,000, or 300 under callgrind")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--instructions", action="store_true")
    args = parser.parse_args()
    measure, jobs, rounds, unit = ((count_instructions, args.jobs or 300, 1, "instructions") if args.instructions
                                   else (time_calls, args.jobs or 20000, args.rounds, "CPU µs"))

    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        subprocess.run(["gcc", "-O2", "-w", "-D_GNU_SOURCE", "-o", work / "callgen", HERE / "callgen.c"], check=True)
        commands = variants(work, server_commands(work, args.tandem)[args.server])
        results = [{name: measure(work, name, command, jobs) for name, command in commands.items()}
                   for _ in range(rounds)]

    print(f"{'tracing':20}{unit + ' per call':>24}{'ratio to off':>16}")
    for name in commands:
        ratio = statistics.median(result[name] / result["off"] for result in results)
        print(f"{name:20}{statistics.median(result[name] for result in results):>24.1f}{ratio:>16.3f}")


if __name__ == "__main__":
    main()
