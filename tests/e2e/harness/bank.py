"""Transfers on apps/bank from many clients, and the proof that the balances are what they must be."""
import http.client
import itertools
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Sequence

from .archives import Files, read_folder
from .server import ROOT, Server
from .waiting import wait_until

ACCOUNTS = "abcd"
CREDIT = b"  to.data.balance = (to.data.balance or 0) + amount\n"

# It waits between reading and writing, so that any lapse in exclusion loses an update. And the payer's account notes
# each client's latest transfer, which tells afterwards whether one that was never answered has been made.
AUDITED_CREDIT = b"""  local had = to.data.balance or 0
  app.sleep(0.002)
  to.data.balance = had + amount
  if order.client then from.data[order.client] = order.number end
"""
LATEST = b"""
app.http("GET", "/latest/:name/:client", function(req)
  local payer = account(req.params.name)
  sync.bind("account", payer)
  sync.enter("Auditing")
  return 200, { number = payer.data[req.params.client] or 0 }
end)
"""


def audited_bank() -> Files:
    source = (ROOT / "apps/bank/main.lua").read_bytes()
    assert CREDIT in source
    return {**read_folder(ROOT / "apps/bank"), "main.lua": source.replace(CREDIT, AUDITED_CREDIT) + LATEST}


class Tellers:
    """Clients that move money between a few accounts, each through the nodes in turn, until the block is left."""

    def __init__(self, nodes: Sequence[Server], clients: int = 6, name: str = "client") -> None:
        self.nodes, self.clients, self.name = nodes, clients, name
        self.stop = threading.Event()
        self.made: list[dict[str, Any]] = []
        self.in_doubt: list[dict[str, Any]] = []  # refused or cut off, so made either whole or not at all

    def __enter__(self) -> "Tellers":
        self.pool = ThreadPoolExecutor(self.clients)
        self.runs = [self.pool.submit(self.work, seed) for seed in range(self.clients)]
        return self

    def __exit__(self, *failure: object) -> None:
        self.stop.set()
        self.pool.shutdown()
        for run in self.runs:
            run.result()

    def work(self, seed: int) -> None:
        choices, client = random.Random(seed), f"{self.name}-{seed}-0"
        for number in itertools.takewhile(lambda _: not self.stop.is_set(), itertools.count(1)):
            payer, payee = choices.sample(ACCOUNTS, 2)
            order = {"from": payer, "to": payee, "amount": choices.randint(1, 1000), "client": client, "number": number}
            try:
                reply = self.nodes[(seed + number) % len(self.nodes)].http.post("/bank/transfer", order)
                is_made = reply.expect(200, 503).status == 200
            except ConnectionRefusedError:
                continue
            except (OSError, http.client.HTTPException):
                is_made = False
            (self.made if is_made else self.in_doubt).append(order)
            if not is_made:
                client = f"{self.name}-{seed}-{number}"  # so that no later transfer overwrites its note
                self.stop.wait(0.05)

    def wait_for(self, count: int) -> None:
        """Until so many more transfers have been made, at whatever pace."""
        before = len(self.made)
        for goal in range(before + 1, before + count + 1):
            wait_until(lambda: len(self.made) >= goal or any(run.done() for run in self.runs), "another transfer")

    def audit(self, nodes: Sequence[Server], *others: "Tellers") -> None:
        """Every node must show exactly the balances that these transfers and the others' add up to."""
        def was_made(order: dict[str, Any]) -> bool:
            path = f"/bank/latest/{order['from']}/{order['client']}"
            return bool(nodes[0].http.get(path).expect(200).json["number"] == order["number"])

        balances: "Counter[str]" = Counter()
        for tellers in self, *others:
            for order in [*tellers.made, *filter(was_made, tellers.in_doubt)]:
                balances[order["from"]] -= order["amount"]
                balances[order["to"]] += order["amount"]
        for node in nodes:
            shown = {name: node.http.get(f"/bank/accounts/{name}").expect(200).json["balance"] for name in ACCOUNTS}
            assert shown == {name: balances[name] for name in ACCOUNTS}
