#!/usr/bin/python3
"""Measures Tandem beside Kamailio and the bare-socket floor, in one run.

Each server has one worker on CPU 0; callgen runs on CPU 1. A call is INVITE,
180, 200, ACK, BYE, 200 through a record-routing proxy with a location lookup.
Workloads: call and register saturate the server; paced offers 1,000 calls/s;
memory (200 s a server) gives bytes per established
call and per binding. Kamailio's memory is faulted in before it is timed.
Needs gcc and the Debian packages kamailio and kamailio-lua-modules.
"""
import argparse
import contextlib
import json
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
PORT = 15060
PACED_RATE = 1000
WARM_S, WEIGH_S = 40, 60

Command = list[str | Path]
Figures = dict[str, float]


def server_commands(work: Path, tandem: Path) -> dict[str, Command]:
    kamailio: Command = [
        "/usr/sbin/kamailio", "-f", HERE / "kamailio.cfg", "-w", HERE, "-Y", work, "-DD", "-E", "-m", "2048",
        "-M", "32", "-x", "tlsf", "-X", "tlsf", "-l", f"udp:127.0.0.1:{PORT}", "-A", "WORKERS=1"]
    serve: Command = [
        tandem, "serve", "--listen", f"udp:127.0.0.1:{PORT}", "--workers", "1", "--domain", "bench.test",
        "--admin", f"127.0.0.1:{PORT + 1}", "--http", f"127.0.0.1:{PORT + 2}", "--data", work / "data"]
    return {
        "floor": [work / "floor", str(PORT)],
        "kamailio": kamailio,
        "kamailio-lua": kamailio + ["-A", "LUA"],
        "kamailio-no-dialog": kamailio + ["-A", "NO_DIALOG"],
        "tandem": serve + ["--store", "memory", "--deploy", HERE / "proxy-app"],
        "tandem-sqlite": serve + ["--deploy", HERE / "proxy-app"],
        "tandem-b2bua": serve + ["--store", "memory", "--deploy", HERE / "b2bua-app"],
    }


def process_group(leader: int) -> Iterator[Path]:
    for proc in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if os.getpgid(int(proc.name)) == leader:
                yield proc


def cpu_us(leader: int) -> float:
    return sum(int(stat.read_text().split()[0])
               for proc in process_group(leader) for stat in proc.glob("task/*/schedstat")) / 1000


def memory_bytes(leader: int) -> int:
    return 1024 * sum(int(re.findall(r"^Pss:\s+(\d+)", (proc / "smaps_rollup").read_text(), re.M)[0])
                      for proc in process_group(leader))


@contextlib.contextmanager
def running(work: Path, name: str, command: Command) -> Iterator[int]:
    subprocess.run(["rm", "-rf", work / "data"], check=True)
    with open(work / "server.log", "w") as log:
        server = subprocess.Popen(["taskset", "-c", "0", *command], stdout=log, stderr=log, start_new_session=True)
    try:
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.wait(0.3)
            sys.exit(f"{name} did not start:\n{(work / 'server.log').read_text()}")
        callgen(work, name, "call", 200, 0)
        yield server.pid
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()
        time.sleep(0.5)


def callgen(work: Path, name: str, mode: str, jobs: int, rate: int) -> Figures:
    bare = ["bare"] if name == "floor" else []
    result: Figures = json.loads(subprocess.check_output(
        ["taskset", "-c", "1", work / "callgen", mode, str(PORT), str(jobs), str(rate), *bare]))
    result["failed"] = jobs - min(result["done"], jobs if mode == "register" else result["acks"])
    return result


def timed(work: Path, name: str, command: Command, mode: str, jobs: int, rate: int) -> Figures:
    prefault: Command = ["-A", "PREFAULT"] if name.startswith("kamailio") else []
    with running(work, name, command + prefault) as server:
        before = cpu_us(server)
        result = callgen(work, name, mode, jobs, rate)
        result["cpu_us"] = (cpu_us(server) - before) / jobs
    result["per_second"] = result["done"] / result["seconds"]
    return result


def weighed(work: Path, name: str, command: Command) -> Figures:
    """Growth under steady arrivals, once transactions expire as fast as they are made."""
    result: Figures = {"failed": 0}
    for mode, column in ("hold", "call_bytes"), ("register", "binding_bytes"):
        with running(work, name, command) as server:
            sizes = []
            for seconds in WARM_S, WEIGH_S:
                result["failed"] += callgen(work, name, mode, seconds * PACED_RATE, PACED_RATE)["failed"]
                sizes.append(memory_bytes(server))
        result[column] = (sizes[1] - sizes[0]) / (WEIGH_S * PACED_RATE)
    return result


def measure(work: Path, name: str, command: Command, jobs: int, workloads: list[str]) -> Figures:
    row: Figures = {"failed": 0}
    plans: dict[str, tuple[Callable[[], Figures], dict[str, str]]] = {
        "call": (lambda: timed(work, name, command, "call", jobs, 0),
                 {"call_cpu_us": "cpu_us", "calls_per_s": "per_second"}),
        "register": (lambda: timed(work, name, command, "register", 2 * jobs, 0), {"register_cpu_us": "cpu_us"}),
        "paced": (lambda: timed(work, name, command, "call", 3 * PACED_RATE, PACED_RATE),
                  {"setup_p50_us": "p50_us", "setup_p99_us": "p99_us"}),
        "memory": (lambda: weighed(work, name, command),
                   {"call_bytes": "call_bytes", "binding_bytes": "binding_bytes"}),
    }
    for run, columns in (plans[workload] for workload in workloads):
        result = run()
        row["failed"] += result["failed"]
        row.update({column: result[key] for column, key in columns.items()})
    return row


def summary(column: str, values: list[float]) -> float:
    return round(sum(values) if column == "failed" else statistics.median(values), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tandem", type=lambda p: Path(p).resolve(), default=HERE.parents[1] / "build/tandem",
                        help="the built binary")
    parser.add_argument("--only", help="servers, separated by commas")
    parser.add_argument("--workloads", default="call,register,paced")
    parser.add_argument("--jobs", type=int, default=30000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for tool in "callgen", "floor":
            subprocess.run(["gcc", "-O2", "-w", "-D_GNU_SOURCE", "-o", work / tool, HERE / f"{tool}.c"], check=True)
        commands = {name: command for name, command in server_commands(work, args.tandem).items()
                    if not args.only or name in args.only.split(",")}
        rounds = [{name: measure(work, name, command, args.jobs, args.workloads.split(","))
                   for name, command in commands.items()} for _ in range(args.rounds)]

    table = {name: {column: summary(column, [r[name][column] for r in rounds]) for column in rounds[0][name]}
             for name in commands}
    if args.json:
        print(json.dumps(table))
        return
    columns = list(next(iter(table.values())))
    print(f"{'':20}" + "".join(f"{column:>17}" for column in columns))
    for name, row in table.items():
        print(f"{name:20}" + "".join(f"{row[column]:>17}" for column in columns))


if __name__ == "__main__":
    main()
