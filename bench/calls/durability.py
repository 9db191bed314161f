#!/usr/bin/python3
"""What durability costs: CPU per call against the same app without it, and the time to start again after kill -9.

The server has one worker on CPU 0 and SQLite in a temporary folder; its CPU counts all threads, the store's too. Calls
come at a fixed rate, because commits are shared by time. Exits with 1 if a durable call costs more than twice the
other, or the restart takes more than 5 s.
"""
import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
import urllib.request
from dataclasses import replace

from servers import HERE, PORT, TOKEN, Bench, Setup, argument_parser, prepared

RATIO_AIM, RESTART_AIM = 2, 5


def setup_of(bench: Bench, app: str, is_durable: bool) -> Setup:
    folder = shutil.copytree(HERE / f"{app}-app", bench.work / f"{app}-{is_durable}", dirs_exist_ok=True)
    (folder / "app.json").write_text(json.dumps({"name": "bench", "durable": is_durable}))
    return Setup("tandem-sqlite", app=folder.name)


def compare_cpu(bench: Bench, args: argparse.Namespace, app: str) -> float:
    costs: dict[bool, list[float]] = {False: [], True: []}
    for _ in range(args.rounds):
        for is_durable, found in costs.items():
            with bench.running(setup_of(bench, app, is_durable)) as server:
                if args.standing:
                    server.load("hold", args.standing)
                result = server.load("call", args.jobs, args.rate)
            if result["failed"]:
                sys.exit(f"{result['failed']} calls failed; lower --rate")
            found.append(result["cpu_us"])
    plain, durable = (statistics.median(found) for found in costs.values())
    print(f"{app}: {plain:.0f} µs a call, {durable:.0f} µs if durable: {durable / plain:.2f} times")
    return durable / plain


def time_sync(bench: Bench) -> float:
    """The CPU time in µs of the least that a commit can do: to write over one page and sync it, after a pause."""
    page, costs = bytes(4096), []
    with open(bench.work / "sync", "wb", buffering=0) as file:
        for _ in range(50):
            time.sleep(0.02)
            began = time.thread_time_ns()
            os.pwrite(file.fileno(), page, 0)
            os.fdatasync(file.fileno())
            costs.append((time.thread_time_ns() - began) / 1000)
    return statistics.median(costs)


def count_held() -> tuple[int, int]:
    request = urllib.request.Request(f"http://127.0.0.1:{PORT + 1}/api/v1/status",
                                     headers={"Authorization": f"Bearer {TOKEN}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        status = json.load(reply)
    return status["calls"], status["registrations"]


def time_restart(bench: Bench, args: argparse.Namespace) -> float:
    data = bench.work / "data"
    setup = replace(setup_of(bench, args.restart_app, True), data=data)
    with bench.running(setup) as first:
        first.load("register", args.held)
        first.load("hold", args.held)
        before = count_held()
    began = time.monotonic()
    with subprocess.Popen(bench.command(setup, bench.work), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
                          text=True) as server:
        try:
            assert server.stdout and any(line == "tandem ready\n" for line in server.stdout), "it did not start"
            seconds = time.monotonic() - began
            after = count_held()
        finally:
            server.kill()
    if after != before or min(after) < args.held:
        sys.exit(f"it had {before} calls and registrations before the kill, and {after} after it")
    size = sum(file.stat().st_size for file in data.glob("tandem.db*"))
    print(f"restart with {after[0]} calls and {after[1]} registrations ({size >> 20} MiB): {seconds:.2f} s")
    return seconds


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--rate", type=int, default=3000, help="calls a second; 0 for as fast as it goes")
    parser.add_argument("--jobs", type=int, help="by default 6000, or as many as come in 5 s")
    parser.add_argument("--standing", type=int, default=0, help="calls that are up meanwhile, and fill the store")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--held", type=int, default=100000, help="calls, and registrations, at the restart; or 0")
    parser.add_argument("--restart-app", choices=["proxy", "b2bua"], default="proxy")
    args = parser.parse_args()
    args.jobs = args.jobs or min(6000, 5 * args.rate) or 6000

    with prepared(args.tandem) as bench:
        ratio = max((compare_cpu(bench, args, app) for app in ("proxy", "b2bua") if args.rounds), default=0)
        print(f"a bare sync takes {time_sync(bench):.0f} µs of CPU; a call that shares none has two")
        seconds = time_restart(bench, args) if args.held else 0
    sys.exit(ratio > RATIO_AIM or seconds > RESTART_AIM)


if __name__ == "__main__":
    main()
