"""What the benchmarks of this folder share: building the tools, and starting, loading and measuring a server."""
import argparse
import contextlib
import json
import os
import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PORT = 15060
TOKEN = "the-token-of-a-benchmark"
USERS = 500  # as in callgen.c

KAMAILIOS: dict[str, list[str]] = {"kamailio": [], "kamailio-lua": ["LUA"], "kamailio-no-dialog": ["NO_DIALOG"]}
TANDEMS = {"tandem": ["proxy-app"], "tandem-sqlite": ["proxy-app"], "tandem-b2bua": ["b2bua-app"],
           "tandem-c": ["c-app"], "tandem-chain": ["hop-1", "hop-2", "hop-3", "proxy-app"]}
NAMES = ["floor", *KAMAILIOS, *TANDEMS]

Command = list[str | Path]
Figures = dict[str, float]


@dataclass(frozen=True)
class Setup:
    name: str
    transport: str = "udp"
    digest: bool = False
    workers: int = 1
    port: int = PORT
    timed: bool = True  # it then has CPU 0 to itself, if it has one worker, and callgen has CPU 1
    app: str = ""  # in place of the usual ones
    data: Path | None = None  # by default it goes with the server
    flags: Sequence[str | Path] = ()
    wrapper: Sequence[str | Path] = ()


@dataclass
class Server:
    setup: Setup
    work: Path
    pid: int

    def processes(self) -> Iterator[Path]:
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if os.getpgid(int(process.name)) == self.pid:
                    yield process

    def cpu_us(self, thread: str = "") -> float:
        return sum(int((task / "schedstat").read_text().split()[0]) for process in self.processes()
                   for task in process.glob("task/*") if (task / "comm").read_text().startswith(thread)) / 1000

    def memory_bytes(self) -> int:
        return 1024 * sum(int(re.findall(r"^Pss:\s+(\d+)", (process / "smaps_rollup").read_text(), re.M)[0])
                          for process in self.processes())

    def load(self, mode: str, jobs: int, rate: int = 0) -> Figures:
        """Runs callgen, and adds to its figures the jobs that failed and the server's CPU time for each."""
        setup = self.setup
        words = {setup.transport: True, "bare": setup.name == "floor", "digest": setup.digest,
                 "gentle": not setup.timed}
        said = [word for word, holds in words.items() if holds]
        pin = ["taskset", "-c", "1"] if setup.timed else []
        before = self.cpu_us()
        command: Command = [*pin, self.work / "callgen", mode, str(setup.port), str(jobs), str(rate), *said]
        result: Figures = json.loads(subprocess.check_output(command))
        result["cpu_us"] = (self.cpu_us() - before) / jobs
        result["failed"] = jobs - min(result["done"], jobs if mode == "register" else result["acks"])
        result["per_second"] = result["done"] / max(result["seconds"], 0.001)
        return result


@dataclass
class Bench:
    work: Path
    tandem: Path

    def compile(self, output: str, *arguments: str | Path) -> None:
        subprocess.run(["gcc", "-O2", "-w", "-D_GNU_SOURCE", "-o", self.work / output, *arguments], check=True)

    def build(self) -> None:
        for app in HERE.glob("*-app"):
            shutil.copytree(app, self.work / app.name)
        for hop in TANDEMS["tandem-chain"][:-1]:
            shutil.copytree(HERE / "hop-app", self.work / hop)
            (self.work / hop / "app.json").write_text(json.dumps({"name": hop, "main": "main.lua", "priority": 1}))
        self.compile("callgen", HERE / "callgen.c", HERE / "line.c", "-lssl", "-lcrypto")
        self.compile("floor", HERE / "floor.c")
        self.compile("c-app/app.so", "-shared", "-fPIC", f"-I{ROOT}/server/include", HERE / "c-app/app.c")
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                        "-subj", "/CN=bench.test", "-keyout", self.work / "key.pem", "-out", self.work / "cert.pem"],
                       check=True, capture_output=True)

    def kamailio_command(self, setup: Setup, folder: Path) -> Command:
        switches = {"PREFAULT": setup.timed, "DIGEST": setup.digest, "STREAM": setup.transport != "udp",
                    "TLS": setup.transport == "tls", "WS": setup.transport == "ws"}
        defines = [*KAMAILIOS[setup.name], *(name for name, is_on in switches.items() if is_on),
                   f"WORKERS={setup.workers}", f'CERTIFICATE="{self.work}/cert.pem"', f'KEY="{self.work}/key.pem"']
        return ["/usr/sbin/kamailio", "-f", HERE / "kamailio.cfg", "-w", HERE, "-Y", folder, "-DD", "-E", "-m", "2048",
                "-M", "32", "-x", "tlsf", "-X", "tlsf",
                "-l", f"{setup.transport.replace('ws', 'tcp')}:127.0.0.1:{setup.port}", *(f"-A{d}" for d in defines)]

    def tandem_command(self, setup: Setup, folder: Path) -> Command:
        apps = [setup.app] if setup.app else ["digest-app"] if setup.digest else TANDEMS[setup.name]
        return [self.tandem, "serve", "--listen", f"{setup.transport}:127.0.0.1:{setup.port}",
                "--workers", str(setup.workers), "--domain", "bench.test", "--data", setup.data or folder / "data",
                "--admin", f"127.0.0.1:{setup.port + 1}", "--admin-token", TOKEN,
                "--http", f"127.0.0.1:{setup.port + 2}", "--cert", self.work / "cert.pem",
                "--key", self.work / "key.pem", "--store", "sqlite" if setup.name == "tandem-sqlite" else "memory",
                *(f"--deploy={self.work / app}" for app in apps)]

    def command(self, setup: Setup, folder: Path) -> Command:
        pin = ["taskset", "-c", "0"] if setup.timed and setup.workers == 1 else []
        server: Command = [self.work / "floor", str(setup.port)]
        if setup.name != "floor":
            server = (self.tandem_command if setup.name in TANDEMS else self.kamailio_command)(setup, folder)
        return [*pin, *setup.wrapper, *server, *setup.flags]

    @contextlib.contextmanager
    def running(self, setup: Setup) -> Iterator[Server]:
        """A server that has done its first jobs."""
        with tempfile.TemporaryDirectory(dir=self.work) as folder, open(f"{folder}/log", "w") as log:
            process = subprocess.Popen(self.command(setup, Path(folder)), stdout=log, stderr=log,
                                       start_new_session=True)
            server = Server(setup, self.work, process.pid)
            try:
                while not is_up(setup, Path(log.name)):
                    if process.poll() is not None:
                        sys.exit(f"{setup.name} did not start:\n{Path(log.name).read_text()}")
                    time.sleep(0.05)
                if setup.digest and setup.name in TANDEMS:
                    add_users(setup.port + 1)
                server.load("register" if setup.digest else "call", 200)
                yield server
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
                while is_listening(setup):
                    time.sleep(0.05)


def is_listening(setup: Setup) -> bool:
    table, state = ("udp", "07") if setup.transport == "udp" else ("tcp", "0A")
    return f"0100007F:{setup.port:04X} 00000000:0000 {state}" in Path("/proc/net", table).read_text()


def is_up(setup: Setup, log: Path) -> bool:
    return "tandem ready" in log.read_text() if setup.name in TANDEMS else is_listening(setup)


def add_users(admin_port: int) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for number in range(USERS):
        opener.open(urllib.request.Request(
            f"http://127.0.0.1:{admin_port}/api/v1/users/u{number}@bench.test", b'{"password": "secret"}',
            {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}, method="PUT")).close()


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tandem", type=lambda p: Path(p).resolve(), default=ROOT / "build/tandem",
                        help="the built binary")
    return parser


@contextlib.contextmanager
def prepared(tandem: Path) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), tandem)
        bench.build()
        yield bench


def summary(results: list[Figures]) -> Figures:
    """Of several rounds: all their failures, and the median of every other figure."""
    columns = {column: [other[column] for other in results if column in other]
               for result in results for column in result}
    return {column: sum(values) if column == "failed" else round(statistics.median(values), 2)
            for column, values in columns.items()}


def print_table(table: Mapping[str, Figures]) -> None:
    columns = list({column: None for row in table.values() for column in row})
    width = max(map(len, table)) + 2
    print(" " * width + "".join(f"{column:>17}" for column in columns))
    for name, row in table.items():
        print(name.ljust(width) + "".join(f"{row[c]:>17.6g}" if c in row else " " * 17 for c in columns))
