#!/usr/bin/python3
"""Measures Tandem beside Kamailio and the bare-socket floor, in one run.

Each server has one worker on CPU 0; callgen runs on CPU 1. A call is INVITE,
180, 200, ACK, BYE, 200 through a record-routing proxy with a location lookup.
Kamailio's memory is faulted in before it is timed. Workloads:

  call, register   saturate the server over UDP
  tcp, tls, ws     calls, with one connection for each of the two phones
  digest           REGISTER, 401, REGISTER, 200
  paced            offers 1,000 calls/s, for the set-up time
  minute           calls at full rate for --seconds, so that expiry is paid for
  memory           bytes per established call and per binding (100 s)

Needs gcc, and the Debian packages kamailio and kamailio-{lua,tls,websocket}-modules.
"""
import json
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

from servers import NAMES, PORT, Bench, Figures, Setup, argument_parser, prepared, print_table, summary

WORKLOADS = ["call", "register", "tcp", "tls", "ws", "digest", "paced", "minute", "memory"]
PACED_RATE = 1000
WARM_S = 40  # by then transactions expire as fast as they are made
# Two seconds after a server has ended, a virtual machine hands its memory back to the host. Kamailio's 2 GB take up to
# half a second, with stalls that would be the next server's 99th percentile.
SETTLE_S = 3


def timed(bench: Bench, name: str, workload: str, jobs: int) -> Figures:
    setup = Setup(name, transport=workload if workload in ("tcp", "tls", "ws") else "udp", digest=workload == "digest")
    if name == "floor" and setup != Setup(name):
        return {}
    if workload == "paced":
        time.sleep(SETTLE_S)
    with bench.running(setup) as server:
        if workload == "paced":
            result = server.load("call", min(jobs, 3 * PACED_RATE), PACED_RATE)
            return {"failed": result["failed"], "setup_p50_us": result["p50_us"], "setup_p99_us": result["p99_us"]}
        result = server.load("register", 2 * jobs) if workload in ("register", "digest") else server.load("call", jobs)
    rate = {"calls_per_s": result["per_second"]} if workload == "call" else {}
    return {"failed": result["failed"], f"{workload}_cpu_us": result["cpu_us"], **rate}


def sustained(bench: Bench, name: str, jobs: int, seconds: int) -> Figures:
    with bench.running(Setup(name)) as server:
        end = time.monotonic() + seconds
        results = [server.load("call", jobs)]
        while time.monotonic() < end:
            results.append(server.load("call", jobs))
        return {"failed": sum(result["failed"] for result in results),
                "minute_cpu_us": statistics.mean(result["cpu_us"] for result in results),
                "minute_calls": len(results) * jobs}


def weighed(bench: Bench, setup: Setup, mode: str, seconds: int) -> Figures:
    """Growth under steady arrivals."""
    with bench.running(setup) as server:
        failed = server.load(mode, WARM_S * PACED_RATE, PACED_RATE)["failed"]
        before = server.memory_bytes()
        failed += server.load(mode, seconds * PACED_RATE, PACED_RATE)["failed"]
        growth = (server.memory_bytes() - before) / (seconds * PACED_RATE)
    return {"failed": failed, "call_bytes" if mode == "hold" else "binding_bytes": growth}


def weigh_all(bench: Bench, names: list[str], seconds: int) -> list[tuple[str, Figures]]:
    """At once, since nothing here is timed."""
    runs = [(name, mode) for name in names if name != "floor" for mode in ("hold", "register")]
    with ThreadPoolExecutor(len(runs) + 1) as pool:
        futures = [(name, pool.submit(weighed, bench, Setup(name, port=PORT + 10 * i, timed=False), mode, seconds))
                   for i, (name, mode) in enumerate(runs)]
    return [(name, future.result()) for name, future in futures]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--only", default="floor,kamailio,tandem,tandem-sqlite,tandem-b2bua",
                        help=f"servers, separated by commas, of {', '.join(NAMES)}")
    parser.add_argument("--workloads", default="call,register,paced")
    parser.add_argument("--jobs", type=int, default=30000, help="calls in each round; twice as many REGISTERs")
    parser.add_argument("--rounds", type=int, default=3, help="minute and memory have one")
    parser.add_argument("--seconds", type=int, default=60, help="of minute and memory")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    names, workloads = args.only.split(","), args.workloads.split(",")
    if unknown := {*names} - {*NAMES} | {*workloads} - {*WORKLOADS}:
        parser.error(f"unknown: {', '.join(unknown)}")

    with prepared(args.tandem) as bench:
        results = [(name, timed(bench, name, workload, args.jobs)) for _ in range(args.rounds)
                   for workload in workloads if workload not in ("minute", "memory") for name in names]
        if "minute" in workloads:
            results += [(name, sustained(bench, name, args.jobs, args.seconds)) for name in names]
        if "memory" in workloads:
            results += weigh_all(bench, names, args.seconds)

    table = {name: summary([result for owner, result in results if owner == name]) for name in names}
    if args.json:
        print(json.dumps(table))
    else:
        print_table(table)


if __name__ == "__main__":
    main()
