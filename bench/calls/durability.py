#!/usr/bin/python3
"""What durability costs: CPU per call against the same app without it, and the time to start again after kill -9.

The server has one worker on CPU 0 and SQLite in a temporary folder; its CPU counts all threads, the store's too. Calls
come at a fixed rate, because commits are shared by time. Exits with 1 if a durable call costs more than twice the
other, or the restart takes more than 5 s.
"""
import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from compare import HERE, PORT, Command, callgen, running, timed

RATIO_AIM, RESTART_AIM = 2, 5
TOKEN = "only-for-this-benchmark"


def command(work: Path, tandem: Path, app: str, is_durable: bool) -> Command:
    folder = shutil.copytree(HERE / f"{app}-app", work / f"{app}-{is_durable}", dirs_exist_ok=True)
    (folder / "app.json").write_text(json.dumps({"name": "bench", "durable": is_durable}))
    return ["env", f"TANDEM_ADMIN_TOKEN={TOKEN}", tandem, "serve", "--listen", f"udp:127.0.0.1:{PORT}",
            "--workers", "1", "--domain", "bench.test", "--admin", f"127.0.0.1:{PORT + 1}",
            "--http", f"127.0.0.1:{PORT + 2}", "--data", work / "data", "--deploy", folder]


def compare_cpu(work: Path, args: argparse.Namespace, app: str) -> float:
    costs: dict[bool, list[float]] = {False: [], True: []}
    for _ in range(args.rounds):
        for is_durable, found in costs.items():
            result = timed(work, "tandem", command(work, args.tandem, app, is_durable), "call", args.jobs, args.rate)
            if result["failed"]:
                sys.exit(f"{result['failed']} calls failed; lower --rate")
            found.append(result["cpu_us"])
    plain, durable = (statistics.median(found) for found in costs.values())
    print(f"{app}: {plain:.0f} µs a call, {durable:.0f} µs if durable: {durable / plain:.2f} times")
    return durable / plain


def count_held() -> tuple[int, int]:
    request = urllib.request.Request(f"http://127.0.0.1:{PORT + 1}/api/v1/status",
                                     headers={"Authorization": f"Bearer {TOKEN}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        status = json.load(reply)
    return status["calls"], status["registrations"]


def time_restart(work: Path, args: argparse.Namespace) -> float:
    serve = command(work, args.tandem, args.restart_app, True)
    with running(work, "tandem", serve):
        callgen(work, "tandem", "register", args.held, 0)
        callgen(work, "tandem", "hold", args.held, args.fill_rate)
        before = count_held()
    began = time.monotonic()
    with subprocess.Popen(["taskset", "-c", "0", *serve], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
                          text=True) as server:
        try:
            assert server.stdout and any(line == "tandem ready\n" for line in server.stdout), "it did not start"
            seconds = time.monotonic() - began
            after = count_held()
        finally:
            server.kill()
    if after != before or min(after) < args.held:
        sys.exit(f"it had {before} calls and registrations before the kill, and {after} after it")
    size = sum(file.stat().st_size for file in (work / "data").glob("tandem.db*"))
    print(f"restart with {after[0]} calls and {after[1]} registrations ({size >> 20} MiB): {seconds:.2f} s")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tandem", type=lambda p: Path(p).resolve(), default=HERE.parents[1] / "build/tandem")
    parser.add_argument("--rate", type=int, default=3000, help="calls a second")
    parser.add_argument("--jobs", type=int, default=6000)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--held", type=int, default=100000, help="calls, and registrations, at the restart; or 0")
    parser.add_argument("--fill-rate", type=int, default=0, help="of those calls; 0 for as fast as it goes")
    parser.add_argument("--restart-app", choices=["proxy", "b2bua"], default="proxy")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        subprocess.run(["gcc", "-O2", "-w", "-D_GNU_SOURCE", "-o", work / "callgen", HERE / "callgen.c"], check=True)
        ratio = max((compare_cpu(work, args, app) for app in ("proxy", "b2bua") if args.rounds), default=0)
        seconds = time_restart(work, args) if args.held else 0
    sys.exit(ratio > RATIO_AIM or seconds > RESTART_AIM)


if __name__ == "__main__":
    main()
