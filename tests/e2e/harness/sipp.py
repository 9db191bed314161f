"""SIPp processes. They take fixed ports, so they are for isolated tests."""
import csv
import signal
import subprocess
from pathlib import Path
from typing import Sequence

from .server import DOMAIN, Server
from .waiting import TIMEOUT, wait_until


def is_bound(transport: str, port: int) -> bool:
    sockets = Path(f"/proc/net/{transport}").read_text().splitlines()[1:]
    return any(line.split()[1].endswith(f":{port:04X}") for line in sockets)


class Sipp:
    """One scenario, played a number of times against a server."""

    def __init__(self, folder: Path, scenario: Path, server: Server, port: int, transport: str = "udp",
                 calls: int = 1, arguments: Sequence[str] = ()) -> None:
        folder.mkdir()
        self.folder, self.calls = folder, calls
        command = ["sipp", "{}:{}".format(*server.address(transport)), "-sf", str(scenario), "-m", str(calls),
                   "-t", {"udp": "u1", "tcp": "t1"}[transport], "-i", "127.0.0.1", "-p", str(port),
                   "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-key", "domain", DOMAIN, "-nostdin",
                   "-recv_timeout", str(int(TIMEOUT * 500)), "-trace_stat", "-stf", "statistics.csv",
                   "-trace_err", "-error_file", "errors", *arguments]
        if calls == 1:
            command += ["-trace_msg", "-message_file", "messages"]
        with open(folder / "output", "wb") as output:
            self.process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.STDOUT)
        wait_until(lambda: is_bound(transport, port) or self.process.poll() is not None, "SIPp to listen")

    @property
    def log(self) -> str:
        files = (self.folder / name for name in ("output", "messages", "errors"))
        return "\n".join(file.read_text(errors="replace")[-20000:] for file in files if file.exists())

    def outcome(self) -> tuple[int, int]:
        """Waits for the end, and gives the calls that have succeeded and those that have failed."""
        assert self.process.wait(4 * TIMEOUT) == 0, f"SIPp failed as {self.folder.name}"
        with open(self.folder / "statistics.csv") as file:
            *_, totals = csv.DictReader(file, delimiter=";")
        return int(totals["SuccessfulCall(C)"]), int(totals["FailedCall(C)"])

    def finish(self) -> None:
        """Waits for the end. Every call must have succeeded."""
        assert self.outcome() == (self.calls, 0)

    def stop(self) -> None:
        """Makes no more calls. Each so far must succeed."""
        self.process.send_signal(signal.SIGUSR1)
        succeeded, failed = self.outcome()
        assert succeeded and not failed

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        print(f"---- SIPp as {self.folder.name}\n{self.log}")
