#!/usr/bin/python3
"""Requests a second under each execution model, as a ratio to the best, for each kind of handler and for a mix.

One server with two workers answers over one TCP connection on loopback, with 64 requests outstanding. The models take
turns, and the median of the rounds counts. Exits with 1 if `auto` is more than 15 % behind anywhere."""
import argparse
import itertools
import os
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Iterator, Sequence

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import DOMAIN, MODELS, ROOT, TIMEOUT, Server  # noqa: E402

WINDOW = 64
AUTO_AIM = 0.85
MIX = [b"SHORT"] * 85 + [b"LONG", b"COMPUTING", b"BLOCKING"] * 5
LOADS = {"short": [b"SHORT"], "long": [b"LONG"], "computing": [b"COMPUTING"], "blocking": [b"BLOCKING"],
         "mix": random.Random(1).sample(MIX, len(MIX))}
REQUEST = ("%s sip:bench@{0} SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1:9;branch=z9hG4bK%d\r\nMax-Forwards: 70\r\n"
           "From: <sip:load@{0}>;tag=1\r\nTo: <sip:bench@{0}>\r\nCall-ID: %d\r\nCSeq: 1 %s\r\n"
           "Content-Length: 0\r\n\r\n").format(DOMAIN).encode()


class Client:
    def __init__(self, server: Server) -> None:
        self.socket = socket.create_connection(server.address("tcp"), TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.numbers = itertools.count()
        self.rest = b""

    def send(self, methods: Iterator[bytes], count: int) -> None:
        self.socket.sendall(b"".join([REQUEST % (method, number, number, method) for method, number
                                      in zip(itertools.islice(methods, count), self.numbers)]))

    def receive(self) -> int:
        """How many requests have been answered."""
        data = self.socket.recv(1 << 20)
        if not data:
            sys.exit("the server closed the connection")
        whole, end, self.rest = (self.rest + data).rpartition(b"\r\n\r\n")
        count = whole.count(b"SIP/2.0 200 ")
        if count != (whole + end).count(b"\r\n\r\n"):
            sys.exit(f"a request failed:\n{whole.decode()}")
        return count

    def measure(self, load: Sequence[bytes], seconds: float) -> float:
        """Requests a second, from the first that is sent to the last that is answered."""
        methods, answered, start = itertools.cycle(load), 0, time.monotonic()
        self.send(methods, WINDOW)
        while time.monotonic() - start < seconds:
            count = self.receive()
            answered += count
            self.send(methods, count)
        outstanding = WINDOW
        while outstanding:
            outstanding -= self.receive()
        return (answered + WINDOW) / (time.monotonic() - start)


def deploy(server: Server, folder: Path) -> None:
    library = folder / "app.so"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", f"-I{ROOT}/server/include", "-o", library, HERE / "blocking.c"],
                   check=True)
    server.deploy("blocking", {"app.json": '{"main": "app.so"}', "app.so": library.read_bytes()})
    server.deploy("handlers", (HERE / "handlers.lua").read_text())


def compare(server: Server, client: Client, load: Sequence[bytes], options: argparse.Namespace) -> dict[str, float]:
    rates: dict[str, list[float]] = {model: [] for model in MODELS}
    for _, model in itertools.product(range(options.rounds), MODELS):
        server.admin.put("execution", {"model": model}).expect(200)
        client.measure(load, options.seconds / 5)  # threads and interpreters are made, and `auto` learns
        rates[model].append(client.measure(load, options.seconds))
    return {model: statistics.median(rates[model]) for model in MODELS}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.3, help="of one measurement")
    parser.add_argument("--rounds", type=int, default=4)
    options = parser.parse_args()
    behind = []
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), ["--allow-native", "--store", "memory"])
        try:
            deploy(server.start(), Path(folder))
            client = Client(server)
            print(f"{'':10}" + "".join(f"{model:>10}" for model in MODELS) + f"{'best, /s':>12}")
            for name, load in LOADS.items():
                rates = compare(server, client, load, options)
                best = max(rates.values())
                print(f"{name:10}" + "".join(f"{rate / best:10.2f}" for rate in rates.values()) + f"{best:12.0f}",
                      flush=True)
                behind += [name] if rates["auto"] < AUTO_AIM * best else []
        finally:
            server.close()
    print(f"auto is more than 15 % behind on: {', '.join(behind)}" if behind else "auto is within 15 % on each")
    return 1 if behind else 0


if __name__ == "__main__":
    sys.exit(main())
