"""A real rtpengine, in userspace and on loopback. Its ports are fixed, so it is for isolated tests."""
import itertools
import socket
import subprocess
from pathlib import Path
from typing import Any

from .programs import program
from .sipp import is_bound
from .waiting import TIMEOUT, wait_until

PORT = 2223
MEDIA_PORTS = range(30000, 30400)


def decode(data: bytes, start: int = 0) -> tuple[Any, int]:
    """The bencoded value at `start`, and where it ends."""
    kind = data[start:start + 1]
    if kind == b"i":
        end = data.index(b"e", start)
        return int(data[start + 1:end]), end + 1
    if kind in (b"l", b"d"):
        items, start = [], start + 1
        while data[start:start + 1] != b"e":
            item, start = decode(data, start)
            items.append(item)
        return items if kind == b"l" else dict(zip(items[::2], items[1::2])), start + 1
    colon = data.index(b":", start)
    end = colon + 1 + int(data[start:colon])
    return data[colon + 1:end].decode(errors="replace"), end


class Rtpengine:
    """Give a server `"--rtpengine", rtpengine.address`."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self.folder, self.address = folder, f"127.0.0.1:{PORT}"
        self.cookies = itertools.count()
        with open(folder / "output", "wb") as output:
            self.process = subprocess.Popen(
                [program("rtpengine"), "--config-file=none", "--table=-1", "--foreground", "--log-stderr",
                 "--interface=127.0.0.1", f"--listen-ng={self.address}", "--num-threads=2",
                 f"--port-min={MEDIA_PORTS[0]}", f"--port-max={MEDIA_PORTS[-1]}"],
                stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT)

    def wait_until_ready(self) -> None:
        wait_until(lambda: is_bound("udp", PORT), "rtpengine to listen")
        assert self.command("ping")["result"] == "pong"

    def command(self, name: str, **arguments: str) -> Any:
        """An underscore in the name of an argument stands for a hyphen."""
        words = ["command", name]
        words += [word for key, value in arguments.items() for word in (key.replace("_", "-"), value)]
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
            control.settimeout(TIMEOUT)
            control.connect(("127.0.0.1", PORT))
            control.send(f"test{next(self.cookies)} d{''.join(f'{len(word)}:{word}' for word in words)}e".encode())
            return decode(control.recv(65535).split(b" ", 1)[1])[0]

    def calls(self) -> list[str]:
        """The ids of the calls that it holds. Each begins with its SIP Call-ID."""
        return list(self.command("list")["calls"])

    def packets(self, call: str) -> dict[str, int]:
        """How many RTP packets it has had from "caller" and from "callee"."""
        tags = self.command("query", call_id=call).get("tags", {})
        return {tag: sum(media["streams"][0]["stats"]["packets"] for media in party["medias"])
                for tag, party in tags.items()}

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        print(f"---- rtpengine\n{(self.folder / 'output').read_text(errors='replace')}")
