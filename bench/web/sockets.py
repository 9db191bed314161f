#!/usr/bin/python3
"""The server's memory for each registered WebSocket client.

Each client is a user of its own. It logs in over HTTP, opens the socket with its cookie and the headers of a browser,
and registers with apps/pbx. What counts is the growth of the server's resident memory since its start: with the users,
and without the kernel's sockets. Exits with 1 above 20 KB."""
import argparse
import contextlib
import http.client
import json
import os
import re
import resource
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import DOMAIN, ROOT, Phone, Server  # noqa: E402

AIM = 20_000
BROWSER = {"Pragma": "no-cache", "Cache-Control": "no-cache", "Accept-Encoding": "gzip, deflate, br, zstd",
           "Accept-Language": "en-US,en;q=0.9",
           "Sec-WebSocket-Extensions": "permessage-deflate; client_max_window_bits",
           "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0"}


def resident(server: Server) -> int:
    assert server.process
    return int(re.findall(r"Rss: +(\d+)", Path(f"/proc/{server.process.pid}/smaps_rollup").read_text())[0]) * 1024


def log_in(server: Server, users: list[str]) -> list[str]:
    """Adds the users, and returns their cookies."""
    admin, web = (http.client.HTTPConnection(*server.address(kind)) for kind in ("admin", "http"))
    token, cookies = server.admin.token, []
    for user in users:
        admin.request("PUT", f"/api/v1/users/{user}@{DOMAIN}", json.dumps({"password": "secret"}),
                      {"Authorization": f"Bearer {token}"})
        admin.getresponse().read()
        web.request("POST", "/.tandem/login", json.dumps({"user": user, "password": "secret"}))
        reply = web.getresponse()
        reply.read()
        cookies.append(reply.headers["Set-Cookie"].split(";")[0])
    admin.close()
    web.close()
    return cookies


def measure(server: Server, transport: str, count: int) -> float:
    users = [f"user{number}" for number in range(count)]
    before = resident(server)
    cookies = log_in(server, users)
    page = {**BROWSER, "Origin": "http://%s:%d" % server.address("http")}
    with contextlib.ExitStack() as stack:
        for user, cookie in zip(users, cookies):
            phone = Phone(server, user, transport, handshake={**page, "Cookie": cookie})
            stack.callback(phone.close)
            phone.register(3600)
        after = resident(server)
        registered = server.admin.get("registrations?limit=1").json["total"]
        if registered != count:
            sys.exit(f"only {registered} clients are registered")
    return (after - before) / count


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=10_000)
    parser.add_argument("--transport", choices=("ws", "wss"), default="ws")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), ["--store", "memory", "--log-level", "warning", "--deploy", ROOT / "apps/pbx"])
        try:
            size = measure(server.start(), options.transport, options.clients)
        finally:
            server.close()
    print(f"{options.clients} clients on {options.transport}: {size / 1000:.1f} KB each; the aim is {AIM // 1000}")
    return int(size > AIM)


if __name__ == "__main__":
    sys.exit(main())
