#!/usr/bin/python3
"""Counts the instructions that Tandem spends on a job outside the kernel, under callgrind.

Unlike a time, that hardly depends on what else the machine does. All threads
count. Needs the Debian package valgrind.
"""
import re
import subprocess
from dataclasses import replace
from pathlib import Path

from servers import Bench, Setup, argument_parser, prepared, print_table

JOBS = {"proxied": (Setup("tandem"), "call"), "bridged": (Setup("tandem-b2bua"), "call"),
        "c": (Setup("tandem-c"), "call"), "chain": (Setup("tandem-chain"), "call"),
        "tcp": (Setup("tandem", "tcp"), "call"), "tls": (Setup("tandem", "tls"), "call"),
        "ws": (Setup("tandem", "ws"), "call"), "register": (Setup("tandem"), "register"),
        "sqlite": (Setup("tandem-sqlite"), "register"), "digest": (Setup("tandem", digest=True), "register")}


def count_instructions(bench: Bench, setup: Setup, mode: str, jobs: int, profile: Path) -> float:
    """Per job. The profile is left in PROFILE.1, for callgrind_annotate."""
    wrapper = ["valgrind", "--tool=callgrind", f"--callgrind-out-file={profile}"]
    with bench.running(replace(setup, timed=False, wrapper=wrapper)) as server:
        subprocess.run(["callgrind_control", "--zero", str(server.pid)], check=True, capture_output=True)
        assert not server.load(mode, jobs)["failed"], "jobs failed"
        subprocess.run(["callgrind_control", "--dump", str(server.pid)], check=True, capture_output=True)
    return int(re.findall(r"^(?:summary|totals): (\d+)", Path(f"{profile}.1").read_text(), re.M)[0]) / jobs


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("kinds", nargs="*", default=list(JOBS), help=f"of {', '.join(JOBS)}; by default all")
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--profiles", type=Path, help="a folder that gets KIND.1, for callgrind_annotate")
    args = parser.parse_args()
    if unknown := {*args.kinds} - {*JOBS}:
        parser.error(f"unknown: {', '.join(unknown)}")
    with prepared(args.tandem) as bench:
        print_table({kind: {"instructions": round(count_instructions(
            bench, *JOBS[kind], args.jobs, (args.profiles or bench.work) / kind))} for kind in args.kinds})


if __name__ == "__main__":
    main()
