"""A real Redis or Sentinel, and servers that share it."""
import contextlib
import itertools
import signal
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Callable, Iterator, Optional, Sequence

from .cable import Cable
from .programs import program
from .server import Argument, Server
from .waiting import TIMEOUT, wait_until

PASSWORD = "not-for-the-log"


class Redis:
    """It keeps its port and files when it is started again. With `watches` it is a Sentinel of the master "main"."""

    def __init__(self, folder: Path, arguments: Sequence[str] = (), watches: Optional["Redis"] = None) -> None:
        folder.mkdir(parents=True)
        self.folder = folder
        self.process: Optional["subprocess.Popen[bytes]"] = None
        # Bound and not listening, it keeps the port from others, but not from a server that also reuses addresses.
        self.reservation = socket.socket()
        self.reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.reservation.bind(("127.0.0.1", 0))
        self.port: int = self.reservation.getsockname()[1]
        self.url = f"redis://:{PASSWORD}@127.0.0.1:{self.port}"
        lines = ["bind 127.0.0.1", f"port {self.port}", f"dir {folder}", f"requirepass {PASSWORD}"]
        if watches:
            lines += [f"sentinel monitor main 127.0.0.1 {watches.port} 1", f"sentinel auth-pass main {PASSWORD}",
                      "sentinel down-after-milliseconds main 3000", "sentinel failover-timeout main 3000"]
        else:
            lines += ['save ""', "appendonly yes", "appendfsync always", f"masterauth {PASSWORD}",
                      "repl-diskless-sync-delay 0"]
        (folder / "redis.conf").write_text("\n".join(lines) + "\n")
        self.arguments = [*arguments, *(["--sentinel"] if watches else [])]

    def start(self) -> "Redis":
        with open(self.folder / "log", "ab") as log:
            process = self.process = subprocess.Popen(
                [program("redis-server"), self.folder / "redis.conf", *self.arguments],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(lambda: process.poll() is not None or self.ask("PING") == "PONG", "Redis to start")
        assert process.poll() is None, (self.folder / "log").read_text()
        return self

    def url_through(self, cable: Cable) -> str:
        return f"redis://:{PASSWORD}@127.0.0.1:{cable.port}"

    def ask(self, *command: str, script: str = "") -> str:
        """The reply as redis-cli prints it; empty if there is none. A script has a command on each line."""
        return subprocess.run([program("redis-cli"), "-h", "127.0.0.1", "-p", str(self.port), *command],
                              env={"REDISCLI_AUTH": PASSWORD}, capture_output=True, text=True, errors="replace",
                              input=script, timeout=TIMEOUT).stdout.strip()

    def count(self, pattern: str) -> int:
        """The records of the collections that match, at one moment."""
        script = """local count = 0
            for _, name in ipairs(redis.call("KEYS", ARGV[1])) do count = count + redis.call("HLEN", name) end
            return count"""
        return int(self.ask("EVAL", script, "0", f"tandem:data:{pattern}"))

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None

    def close(self) -> None:
        self.kill()
        self.reservation.close()


class Cluster:
    """Its nodes are named "node1" and so on. The default lease outlasts any stall of a busy machine; the node
    with the index `frail` has a short one, for a test to kill or pause it."""

    def __init__(self, redis: Redis, start_server: Callable[..., Server], arguments: Sequence[Argument] = (),
                 lease: int = 20, url: Optional[str] = None, frail: Optional[int] = None) -> None:
        self.redis, self.frail = redis, frail
        self.start_server = start_server
        self.arguments = ["--store", url or redis.url, "--node-lease", str(lease), *arguments]
        self.nodes: list[Server] = []

    def add(self, *arguments: Argument) -> Server:
        if len(self.nodes) == self.frail:
            arguments = ("--node-lease", "5", *arguments)
        self.nodes.append(self.start_server(*self.arguments, "--node-name", f"node{len(self.nodes) + 1}", *arguments))
        return self.nodes[-1]

    def grow(self, size: int) -> "Cluster":
        while len(self.nodes) < size:
            self.add()
        self.wait_until_whole()
        return self

    @property
    def running(self) -> list[Server]:
        return [node for node in self.nodes if node.process]

    def name_of(self, node: Server) -> str:
        return f"node{self.nodes.index(node) + 1}"

    @staticmethod
    def report(node: Server) -> Any:
        return node.admin.get("cluster").expect(200).json

    def states(self, node: Server) -> dict[str, str]:
        """By name, as this node sees them."""
        return {each["name"]: each["state"] for each in self.report(node)["nodes"]}

    def everywhere(self, probe: Callable[[Server], object], what: str) -> None:
        """Waits until the probe is true of each running node."""
        for node in self.running:
            wait_until(lambda: probe(node), f"{what} on {self.name_of(node)}")

    def wait_until_whole(self) -> None:
        names = {self.name_of(node) for node in self.running}
        self.everywhere(lambda node: self.report(node)["redis"]["connected"]
                        and {name for name, state in self.states(node).items() if state == "ready"} == names,
                        "exactly the running nodes to be ready")

    def wait_until_dead(self, dead: Server) -> None:
        for node in self.running:
            if node is not dead:
                wait_until(lambda: self.states(node).get(self.name_of(dead)) == "dead", "a node to be taken for dead")

    @contextlib.contextmanager
    def paused(self, node: Server) -> Iterator[None]:
        node.signal(signal.SIGSTOP)
        try:
            yield
        finally:
            node.signal(signal.SIGCONT)


@contextlib.contextmanager
def scratch_cluster(size: int, lease: int) -> Iterator[Cluster]:
    """For a benchmark: a Redis and its nodes in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as cleanup:
        numbers = itertools.count(1)

        def start_server(*arguments: Argument) -> Server:
            server = Server(Path(folder) / f"node{next(numbers)}", arguments)
            cleanup.callback(server.close)
            return server.start()

        redis = cleanup.enter_context(contextlib.closing(Redis(Path(folder) / "redis"))).start()
        yield Cluster(redis, start_server, lease=lease).grow(size)
