#!/usr/bin/python3
"""Fills one worker with registrations and established calls, at full rate.

Each step shows the memory that it added per job, and the worker's longest pause
(pauses.c). Filling also holds 32 s of finished transactions, so the server then
rests until they are gone. Last, it takes turns at calls with an empty server.
"""
import mmap
import statistics
import time

from servers import HERE, PORT, Figures, Server, Setup, argument_parser, prepared, print_table

STEPS = 4


class Gauge:
    def __init__(self, server: Server, pause_ns: memoryview):
        self.server, self.pause_ns = server, pause_ns
        self.memory = server.memory_bytes()
        pause_ns[0] = 0

    def read(self, jobs: int = 0) -> Figures:
        """What has happened since the last reading."""
        before, self.memory = self.memory, self.server.memory_bytes()
        pause_ms, self.pause_ns[0] = self.pause_ns[0] / 1e6, 0
        added = {"bytes_per_job": round((self.memory - before) / jobs)} if jobs else {}
        return {"memory_mib": self.memory >> 20, "pause_ms": round(pause_ms, 1), **added}


def fill(gauge: Gauge, mode: str, what: str, count: int) -> dict[str, Figures]:
    rows = {}
    for step in range(1, STEPS + 1):
        result = gauge.server.load(mode, count // STEPS)
        rows[f"{count // STEPS * step:,} {what}"] = {
            "failed": result["failed"], "cpu_us": round(result["cpu_us"], 1), **gauge.read(count // STEPS)}
    return rows


def take_turns(empty: Server, gauge: Gauge, jobs: int, rounds: int) -> dict[str, Figures]:
    results = [[server.load("call", jobs) for server in (empty, gauge.server)] for _ in range(rounds)]
    rows: dict[str, Figures] = {
        name: {"failed": sum(pair[index]["failed"] for pair in results),
               "cpu_us": round(statistics.median(pair[index]["cpu_us"] for pair in results), 1),
               "against_empty": round(statistics.median(pair[index]["cpu_us"] / pair[0]["cpu_us"]
                                                        for pair in results), 2)}
        for index, name in enumerate(["calls, when empty", "calls, when full"])}
    rows["calls, when full"] |= gauge.read()
    return rows


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--server", choices=["tandem", "tandem-sqlite", "tandem-b2bua"], default="tandem")
    parser.add_argument("--registrations", type=int, default=1_000_000)
    parser.add_argument("--calls", type=int, default=500_000)
    parser.add_argument("--rest", type=int, default=35, help="seconds")
    parser.add_argument("--jobs", type=int, default=20000, help="calls in each turn")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()

    with prepared(args.tandem) as bench, open(bench.work / "pause", "w+b") as file:
        file.truncate(8)
        bench.compile("pauses.so", "-shared", "-fPIC", HERE / "pauses.c")
        watched = ["env", f"LD_PRELOAD={bench.work}/pauses.so", f"PAUSE_FILE={file.name}"]
        with bench.running(Setup(args.server, wrapper=watched)) as full:
            gauge = Gauge(full, memoryview(mmap.mmap(file.fileno(), 8)).cast("Q"))
            table = fill(gauge, "register", "registrations", args.registrations)
            table |= fill(gauge, "hold", "calls", args.calls)
            time.sleep(args.rest)
            table["at rest"] = gauge.read()
            with bench.running(Setup(args.server, port=PORT + 10)) as empty:
                table |= take_turns(empty, gauge, args.jobs, args.rounds)
    print_table(table)


if __name__ == "__main__":
    main()
