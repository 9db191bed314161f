#!/usr/bin/python3
"""HTTP requests a second on a Lua handler that writes to its HTTP session, beside a bare libmicrohttpd server.

wrk sends both the same requests, with the cookies of 1,000 sessions in turn. The servers take turns, and the median of
the rounds counts. Exits with 1 below half of the bare server's rate."""
import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import Server  # noqa: E402
from harness.programs import program  # noqa: E402

AIM = 0.5
SESSIONS = 1000
APP = """
require("tandem").http("GET", "/visits", function(req)
  local data = req.http_session.data
  data.visits = (data.visits or 0) + 1
  return 200, { visits = data.visits }
end)
"""
SCRIPT = """
local cookies, requests, turn = { %s }, {}, 0
function init()
  for i, cookie in ipairs(cookies) do requests[i] = wrk.format("GET", "/bench/visits", { Cookie = cookie }) end
end
function request()
  turn = turn %% #requests + 1
  return requests[turn]
end
"""


def load(port: int, script: Path, options: argparse.Namespace) -> tuple[int, float]:
    """How many requests were answered, and how many a second."""
    report = subprocess.run([program("wrk"), "-t1", f"-c{options.connections}", f"-d{options.seconds}s", "-s", script,
                             f"http://127.0.0.1:{port}"], check=True, capture_output=True, text=True).stdout
    found = re.search(r"(\d+) requests in.*Requests/sec: +([\d.]+)", report, re.DOTALL)
    if not found or "Non-2xx" in report or "Socket errors" in report:
        sys.exit(f"requests failed:\n{report}")
    return int(found[1]), float(found[2])


def compare(server: Server, bare_port: int, options: argparse.Namespace) -> float:
    server.deploy("bench", APP)
    cookies = [server.http.get("/bench/visits").headers["Set-Cookie"].split(";")[0] for _ in range(SESSIONS)]
    script = server.folder / "load.lua"
    script.write_text(SCRIPT % ", ".join(f'"{cookie}"' for cookie in cookies))
    answered, ratios = 0, []
    for _ in range(options.rounds):
        bare = load(bare_port, script, options)[1]
        count, ours = load(server.address("http")[1], script, options)
        answered += count
        ratios.append(ours / bare)
        print(f"bare {bare:8.0f}/s   Tandem {ours:8.0f}/s   ratio {ours / bare:.2f}", flush=True)
    counted = sum(server.http.request("GET", "/bench/visits", headers={"Cookie": cookie}).json["visits"] - 2
                  for cookie in cookies)
    if counted < answered:
        sys.exit(f"{answered} requests were answered, but the sessions have counted only {counted}")
    return statistics.median(ratios)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--connections", type=int, default=64)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["cc", "-O2", "-o", f"{folder}/bare", HERE / "bare.c", "-lmicrohttpd"], check=True)
        server = Server(Path(folder) / "tandem")
        with subprocess.Popen([f"{folder}/bare"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as bare:
            assert bare.stdout
            try:
                ratio = compare(server.start(), int(bare.stdout.readline()), options)
            finally:
                server.close()
    print(f"median ratio {ratio:.2f}; the aim is {AIM}")
    return int(ratio < AIM)


if __name__ == "__main__":
    sys.exit(main())
