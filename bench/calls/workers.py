#!/usr/bin/python3
"""Measures two workers behind one trunk, beside one worker.

All calls come from one UDP socket, so one worker reads them and hands half to
the other. With fewer than three cores the workers share one with callgen.
"""
from servers import Bench, Figures, Setup, argument_parser, prepared, print_table, summary


def measure(bench: Bench, workers: int, jobs: int) -> Figures:
    with bench.running(Setup("tandem", workers=workers)) as server:
        result = server.load("call", jobs)
        busy = [server.cpu_us(f"tandem-sip-{index}") for index in range(workers)]
    return {"failed": result["failed"], "call_cpu_us": result["cpu_us"], "calls_per_s": result["per_second"],
            "least_share": min(busy) / sum(busy)}


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--jobs", type=int, default=30000)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    with prepared(args.tandem) as bench:
        rounds = [[measure(bench, workers, args.jobs) for workers in (1, 2)] for _ in range(args.rounds)]
    for results in rounds:
        for result in results:
            result["against_one"] = result["call_cpu_us"] / results[0]["call_cpu_us"]
    print_table({name: summary([results[i] for results in rounds]) for i, name in enumerate(["one", "two"])})


if __name__ == "__main__":
    main()
