"""A real server process. Everything that it binds or asks is on loopback."""
import os
import re
import shutil
import signal
import socket
import subprocess
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence, Union

from .admin import Admin
from .archives import Files, read_folder, zip_of
from .waiting import TIMEOUT, wait_until

ROOT = Path(__file__).resolve().parents[3]
BINARY = ROOT / os.environ.get("TEST_BINARY", "build/asan/tandem")
DOMAIN = "example.test"
TRANSPORTS = ("udp", "tcp", "tls", "ws", "wss")
MODELS = ("reactors", "pool", "threads", "staged", "auto")
SANITIZER_REPORT = re.compile(r"\w+Sanitizer|runtime error:")

Argument = Union[str, Path]
Variables = Mapping[str, Optional[str]]


def environment(variables: Variables) -> dict[str, str]:
    """Ours without any TANDEM_* variable, and then the given ones. None leaves one out."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("TANDEM_")}
    return inherited | {name: value for name, value in variables.items() if value is not None}


def run_tandem(*arguments: Argument, env: Optional[Variables] = None, stdin: str = "",
               cwd: Optional[Path] = None, seconds: float = TIMEOUT) -> "subprocess.CompletedProcess[str]":
    """Runs a command to its end."""
    result = subprocess.run([BINARY, *arguments], env=environment(env or {}), input=stdin, cwd=cwd,
                            capture_output=True, text=True, errors="replace", timeout=seconds)
    assert result.returncode >= 0 and not SANITIZER_REPORT.search(result.stderr), result.stderr
    return result


def describe_threads(pid: int) -> str:
    """Where a process that hangs is: its stacks if there is gdb, or else what each thread waits in."""
    if shutil.which("gdb"):
        return subprocess.run(["gdb", "-p", str(pid), "-batch", "-ex", "thread apply all backtrace 16"],
                              capture_output=True, text=True, errors="replace", timeout=4 * TIMEOUT).stdout
    return "\n".join(f"{(task / 'comm').read_text().strip()}: {(task / 'wchan').read_text()}"
                     for task in Path(f"/proc/{pid}/task").iterdir())


class Server:
    """Our defaults are TANDEM_* variables, so that a flag in `arguments` or an entry in `env` replaces one."""

    def __init__(self, folder: Path, arguments: Sequence[Argument] = (), env: Optional[Variables] = None,
                 program: Sequence[Argument] = (BINARY, "serve")) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.data = folder / "data"
        self.arguments = list(arguments)
        self.program = program
        self.process: Optional["subprocess.Popen[bytes]"] = None
        self.addresses: list[tuple[str, str, int]] = []

        # A socket that is connected to itself keeps its port, and the kernel refuses what others send there.
        self.dead_dns = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.dead_dns.bind(("127.0.0.1", 0))
        self.dead_dns.connect(self.dead_dns.getsockname())

        self.env: dict[str, Optional[str]] = {
            "TANDEM_DATA": str(self.data),
            "TANDEM_LISTEN": ",".join(f"{name}:{host}:0" for host in ("127.0.0.1", "[::1]") for name in TRANSPORTS),
            "TANDEM_ADMIN": "127.0.0.1:0",
            "TANDEM_HTTP": "127.0.0.1:0",
            "TANDEM_DNS": f"127.0.0.1:{self.dead_dns.getsockname()[1]}",
            "TANDEM_DOMAIN": DOMAIN,
            "TANDEM_WORKERS": "2",
            "TANDEM_DRAIN_TIMEOUT": "0",
            **(env or {}),
        }

    @property
    def output(self) -> str:
        """The standard output of this run."""
        return (self.folder / "stdout").read_text(errors="replace")

    @property
    def log(self) -> str:
        """The standard error of all runs."""
        return (self.folder / "stderr").read_text(errors="replace")

    def start(self) -> "Server":
        with open(self.folder / "stdout", "wb") as output, open(self.folder / "stderr", "ab") as log:
            process = self.process = subprocess.Popen([*self.program, *self.arguments], env=environment(self.env),
                                                      stdin=subprocess.DEVNULL, stdout=output, stderr=log)
        wait_until(lambda: "tandem ready\n" in self.output or process.poll() is not None, "the server to start")
        if process.poll() is not None:
            self.process = None
            raise AssertionError(f"the server exited with {process.returncode}:\n{self.log}")
        self.addresses = [(kind, host, int(port)) for kind, host, port
                          in re.findall(r"^listening +(\w+) +\[?([^\s\]]+)\]?:(\d+)", self.output, re.MULTILINE)]
        return self

    def signal(self, number: int) -> None:
        assert self.process
        self.process.send_signal(number)

    def wait(self, expected: int = 0) -> None:
        """Waits for the exit, which must be clean."""
        assert self.process
        process, self.process = self.process, None
        try:
            process.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            threads = describe_threads(process.pid)
            process.kill()
            process.wait()
            raise AssertionError(f"the server did not exit:\n{self.log}\n{threads}") from None
        assert process.returncode == expected, f"the server exited with {process.returncode}:\n{self.log}"
        assert not SANITIZER_REPORT.search(self.log), self.log

    def stop(self) -> None:
        self.signal(signal.SIGTERM)
        self.wait()

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait(-signal.SIGKILL)

    def restart(self) -> None:
        """On the same data, and on new ports."""
        self.stop()
        self.start()

    def close(self) -> None:
        with self.dead_dns:
            if self.process:
                self.stop()

    def address(self, kind: str, ipv6: bool = False) -> tuple[str, int]:
        """Of the first listener of a transport, or of "http" or "admin"."""
        return next((host, port) for name, host, port in self.addresses if name == kind and (":" in host) == ipv6)

    @property
    def admin(self) -> Admin:
        token = self.env.get("TANDEM_ADMIN_TOKEN") or (self.data / "admin-token").read_text().strip()
        return Admin(self.address("admin"), token)

    @property
    def http(self) -> Admin:
        return Admin(self.address("http"), None)

    def command(self, *arguments: Argument, stdin: str = "") -> "subprocess.CompletedProcess[str]":
        """Runs a client command with this server's variables."""
        return run_tandem(*arguments, env=self.env, stdin=stdin)

    def deploy(self, name: str, app: Union[str, Path, Files]) -> Any:
        """Deploys Lua source, a folder or a mapping of files, and returns the server's description of the app."""
        if isinstance(app, str):
            reply = self.admin.put(f"apps/{name}", app, "text/x-lua")
        else:
            files = read_folder(app) if isinstance(app, Path) else app
            reply = self.admin.put(f"apps/{name}", zip_of(files), "application/zip")
        return reply.expect(200, 201).json

    def add_user(self, user: str, password: str, roles: Sequence[str] = ()) -> None:
        address = user if "@" in user else f"{user}@{DOMAIN}"
        self.admin.put(f"users/{address}", {"password": password, "roles": list(roles)}).expect(200, 201)

    def wait_for_log(self, text: str) -> None:
        wait_until(lambda: text in self.log, f"{text!r} in the log")
