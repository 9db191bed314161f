#!/usr/bin/python3
"""The long form of tests/e2e/test_crashes.py: kills a server at random moments under load.

After each kill it checks that every acknowledged deploy, user, registration and transfer is there, that no transfer is
half done, and that established calls can be re-invited and hung up. Any lapse ends it with a traceback.
"""
import argparse
import contextlib
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests/e2e"))

from harness import Server  # noqa: E402
from harness.traffic import Ordeal  # noqa: E402

PORT = 15070


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tandem", type=lambda p: Path(p).resolve(), default=ROOT / "build/tandem")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--work", type=int, default=150, help="the most acknowledgements between two kills")
    parser.add_argument("--seed", type=int, default=int(time.time()))
    args = parser.parse_args()

    print(f"seed {args.seed}")
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), ["--listen", f"udp:127.0.0.1:{PORT}"], program=[args.tandem, "serve"])
        with contextlib.closing(server), contextlib.closing(Ordeal(server.start(), args.seed)) as ordeal:
            totals = ordeal.run(args.kills, args.work)
    print(f"{args.kills} kills lost none of " + ", ".join(f"{count} {kind}" for kind, count in sorted(totals.items())))


if __name__ == "__main__":
    main()
