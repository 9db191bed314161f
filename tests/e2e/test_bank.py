"""Transfers stay exact while all that can be swapped is swapped."""
import itertools
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import ROOT, read_folder

ACCOUNTS = "abcde"
CLIENTS = 8
NEGOTIATORS = "szumo", "ordered", "gatekeeper"
MODELS = "reactors", "pool", "threads", "staged", "auto"
CREDIT = b"  to.data.balance = (to.data.balance or 0) + amount\n"

# The bundled handler holds its accounts for microseconds. This one waits between reading and writing, so that nearly
# every transfer competes, and any lapse in exclusion loses an update.
SLOW_CREDIT = b"  local had = to.data.balance or 0\n  app.sleep(0.002)\n  to.data.balance = had + amount\n"


def transfer_until(stop, http, seed):
    choices, moved, count = random.Random(seed), Counter(), 0
    while not stop.is_set():
        payer, payee, amount = choices.choice(ACCOUNTS), choices.choice(ACCOUNTS), choices.randint(1, 1000)
        http.post("/bank/transfer", {"from": payer, "to": payee, "amount": amount}).expect(200)
        http.get(f"/bank/accounts/{payee}").expect(200)
        moved[payer] -= amount
        moved[payee] += amount
        count += 1
    return moved, count


@pytest.mark.threaded
def test_balances_are_exact_while_negotiator_model_and_version_are_swapped(server):
    bundled = read_folder(ROOT / "apps/bank")
    assert CREDIT in bundled["main.lua"]
    versions = bundled, {**bundled, "main.lua": bundled["main.lua"].replace(CREDIT, SLOW_CREDIT)}
    server.deploy("bank", bundled)

    stop = threading.Event()
    with ThreadPoolExecutor(CLIENTS + 1) as threads:
        clients = [threads.submit(transfer_until, stop, server.http, seed) for seed in range(CLIENTS)]
        try:
            # 3, 5 and 2 have no common factor, so 30 rounds meet every combination.
            rounds = zip(range(30), itertools.cycle(NEGOTIATORS), itertools.cycle(MODELS), itertools.cycle(versions))
            for _, negotiator, model, version in rounds:
                tenth_of_a_second = threads.submit(stop.wait, 0.1)
                server.admin.put("apps/bank/negotiator", {"name": negotiator}).expect(200)
                server.admin.put("execution", {"model": model}).expect(200)
                server.deploy("bank", version)
                tenth_of_a_second.result()
        finally:
            stop.set()
        results = [client.result() for client in clients]

    assert all(count > 0 for _, count in results)
    for account in ACCOUNTS:
        expected = sum(moved[account] for moved, _ in results)
        assert server.http.get(f"/bank/accounts/{account}").expect(200).json == {"balance": expected}
    metrics = server.admin.metrics()
    assert metrics['tandem_lock_hold_seconds_count{app="bank",state="Transferring"}'] == sum(n for _, n in results)
    assert metrics['tandem_lock_wait_seconds_count{app="bank",state="Transferring"}'] > 0
    assert metrics["tandem_thread_steps_total"] > 0
    assert "ERROR" not in server.log.upper()
