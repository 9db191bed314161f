"""A baresip phone, driven through its control port. It binds every interface for media, so it is for isolated tests."""
import json
import math
import socket
import struct
import subprocess
import wave
from pathlib import Path
from typing import Any

from .server import DOMAIN, Server
from .sipp import is_bound
from .waiting import TIMEOUT, wait_until

SAMPLE_RATE = 8000
CONFIG = """
net_interface 127.0.0.1
sip_listen 127.0.0.1:{port}
dns_server 127.0.0.1:53
ctrl_tcp_listen 127.0.0.1:{control_port}
audio_source aufile,{folder}/tone.wav
audio_player aubridge,speaker
audio_alert aubridge,bell
snd_path {folder}
module_path /usr/lib/baresip/modules
module g711.so
module aufile.so
module aubridge.so
module sndfile.so
module_tmp uuid.so
module_tmp account.so
module_app contact.so
module_app menu.so
module_app presence.so
module_app ctrl_tcp.so
"""


def write_tone(path: Path) -> None:
    """It must outlast the test, since baresip hangs up at the end of its source."""
    period = struct.pack("<16h", *(int(8000 * math.sin(math.tau * step / 16)) for step in range(16)))
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, SAMPLE_RATE, 0, "NONE", ""))
        file.writeframes(period * int(4 * TIMEOUT * SAMPLE_RATE / 16))


class Baresip:
    """It takes `port` and the next two. `account` is more parameters of its account; `contacts` is its address book."""

    def __init__(self, folder: Path, server: Server, user: str, port: int, transport: str = "tls",
                 password: str = "secret", account: str = "", contacts: str = "") -> None:
        folder.mkdir()
        self.folder, self.uri, self.control_port = folder, f"sip:{user}@{DOMAIN}", port + 2
        self.events: list[Any] = []
        proxy = "sip:{}:{};transport={}".format(*server.address(transport), transport)
        write_tone(folder / "tone.wav")
        (folder / "config").write_text(CONFIG.format(folder=folder, port=port, control_port=self.control_port))
        (folder / "contacts").write_text(f"{contacts}\n")
        (folder / "accounts").write_text(f'<{self.uri}>;auth_pass={password};outbound="{proxy}";regint=600{account}\n')
        self.control = socket.socket()
        self.control.settimeout(TIMEOUT)
        self.incoming = self.control.makefile("rb")
        with open(folder / "output", "wb") as output:
            self.process = subprocess.Popen(["baresip", "-4", "-s", "-f", folder], stdin=subprocess.DEVNULL,
                                            stdout=output, stderr=subprocess.STDOUT)

    def wait_until_registered(self) -> None:
        wait_until(lambda: is_bound("tcp", self.control_port), "baresip to listen")
        self.control.connect(("127.0.0.1", self.control_port))
        wait_until(lambda: "OK" in self.command("reginfo"), f"{self.uri} to register")

    def read(self) -> Any:
        """One netstring of JSON. An event is also kept for `expect`."""
        length = b""
        while (byte := self.incoming.read(1)) != b":":
            assert byte, "baresip has exited"
            length += byte
        message = json.loads(self.incoming.read(int(length) + 1)[:-1])
        if message.get("event"):
            self.events.append(message)
        return message

    def command(self, name: str, parameters: str = "") -> str:
        text = json.dumps({"command": name, "params": parameters})
        self.control.sendall(f"{len(text)}:{text},".encode())
        while not (message := self.read()).get("response"):
            pass
        assert message["ok"], message
        return str(message["data"])

    def expect(self, kind: str) -> Any:
        """The next event of this kind. Those before it are dropped."""
        while True:
            while not self.events:
                self.read()
            if (event := self.events.pop(0))["type"] == kind:
                return event

    def has_sent_ack(self) -> bool:
        """For its latest INVITE. Until then it sends no other."""
        return "ACK sip:" in self.output().rpartition("INVITE sip:")[2]

    def has_heard_the_tone(self) -> bool:
        for recording in self.folder.glob("dump-*-dec.wav"):
            samples = recording.read_bytes()[1000:]  # past the header
            if any(sample > 4000 for sample, in struct.iter_unpack("<h", samples[:len(samples) & ~1])):
                return True
        return False

    def discard_recordings(self) -> None:
        for recording in self.folder.glob("dump-*.wav"):
            recording.unlink()

    def quit(self) -> None:
        """As a user would: it unregisters first."""
        self.process.terminate()
        assert self.process.wait(TIMEOUT) == 0

    def output(self) -> str:
        """What it has printed, with every SIP message."""
        return (self.folder / "output").read_text(errors="replace")

    def close(self) -> None:
        self.incoming.close()
        self.control.close()
        self.process.kill()
        self.process.wait()
        print(f"---- baresip as {self.uri}\n{self.output()}")
