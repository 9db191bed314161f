#!/usr/bin/python3
"""Transfers on three nodes while, at random moments, one is killed or paused past its lease, or Redis is killed.

Prints how long the transfers stood still each time. Exits with 1 unless every node ends with exact balances."""
import argparse
import itertools
import os
import random
import sys
import time
from pathlib import Path
from typing import Callable

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests/e2e"))
os.environ.setdefault("TEST_BINARY", "build/tandem")

from harness import Server  # noqa: E402
from harness.bank import Tellers, audited_bank  # noqa: E402
from harness.cluster import Cluster, scratch_cluster  # noqa: E402


def kill_node(cluster: Cluster, node: Server) -> None:
    node.kill()
    node.start()


def pause_node(cluster: Cluster, node: Server) -> None:
    with cluster.paused(node):
        cluster.wait_until_dead(node)


def kill_redis(cluster: Cluster, node: Server) -> None:
    cluster.redis.kill()
    cluster.redis.start()


def torment(cluster: Cluster, options: argparse.Namespace) -> None:
    cluster.nodes[0].deploy("bank", audited_bank())
    cluster.everywhere(lambda node: node.http.get("/bank/accounts/a").status == 200, "the bank")
    choices = random.Random(options.seed)
    failures: list[Callable[[Cluster, Server], None]] = [kill_node, pause_node, kill_redis]
    with Tellers(cluster.nodes, options.clients) as tellers:
        for _, fail in zip(range(options.rounds), itertools.cycle(failures)):
            tellers.wait_for(choices.randint(20, 200))
            start = time.monotonic()
            fail(cluster, choices.choice(cluster.nodes))
            tellers.wait_for(options.clients + 1)
            print(f"{fail.__name__:10}  transfers went on after {time.monotonic() - start:.2f} s", flush=True)
    cluster.wait_until_whole()
    tellers.audit(cluster.nodes)
    print(f"exact on every node after {len(tellers.made)} transfers, and {len(tellers.in_doubt)} refused or cut off")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--lease", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with scratch_cluster(3, options.lease) as cluster:
        torment(cluster, options)


if __name__ == "__main__":
    main()
