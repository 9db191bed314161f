#!/usr/bin/python3
"""Measures what tracing adds to a call's CPU time, in one run.

Servers with tracing off, on, and on with call records take turns at the same
calls, as in compare.py. The rings are filled before they are timed, as they are
in service. Metrics cannot be turned off, so every server counts them.
--instructions counts those under callgrind instead.
"""
import statistics

from count import count_instructions
from servers import Bench, Setup, argument_parser, prepared

RING_CALLS = 5000  # more than the default rings hold


def variants(bench: Bench, name: str) -> dict[str, Setup]:
    return {"off": Setup(name, flags=["--trace-memory", "0"]), "on": Setup(name),
            "on, with records": Setup(name, flags=["--call-records", bench.work / "calls.jsonl"])}


def time_calls(bench: Bench, setup: Setup, jobs: int) -> float:
    with bench.running(setup) as server:
        server.load("call", min(jobs, RING_CALLS))
        result = server.load("call", jobs)
    assert not result["failed"], f"{result['failed']} calls failed"
    return result["cpu_us"]


def count_calls(bench: Bench, setup: Setup, jobs: int) -> float:
    return count_instructions(bench, setup, "call", jobs, bench.work / "callgrind")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--server", choices=["tandem", "tandem-b2bua"], default="tandem")
    parser.add_argument("--jobs", type=int, help="calls in each round; 20,000, or 1,000 under callgrind")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--instructions", action="store_true")
    args = parser.parse_args()
    measure, jobs, rounds, unit = ((count_calls, args.jobs or 1000, 1, "instructions") if args.instructions
                                   else (time_calls, args.jobs or 20000, args.rounds, "CPU µs"))

    with prepared(args.tandem) as bench:
        setups = variants(bench, args.server)
        results = [{name: measure(bench, setup, jobs) for name, setup in setups.items()} for _ in range(rounds)]

    print(f"{'tracing':20}{unit + ' per call':>24}{'ratio to off':>16}")
    for name in setups:
        ratio = statistics.median(result[name] / result["off"] for result in results)
        print(f"{name:20}{statistics.median(result[name] for result in results):>24.1f}{ratio:>16.3f}")


if __name__ == "__main__":
    main()
