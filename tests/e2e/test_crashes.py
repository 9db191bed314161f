"""What a real server keeps through kill -9, a full disk and a damaged store."""
import contextlib
import resource
import sqlite3
import threading

import pytest

from harness import ROOT, wait_until
from harness.traffic import Line, Ordeal, switch


@pytest.mark.isolated  # so that nobody takes its port between two runs
def test_fifty_kills_under_load_lose_nothing_that_was_acknowledged(start_server):
    server = start_server("--listen", "udp:127.0.0.1:5060")
    with contextlib.closing(Ordeal(server, seed=1)) as ordeal:
        totals = ordeal.run(kills=50, work=30)
    print(totals)
    assert min(totals[kind] for kind in ("deploys", "users", "registrations", "transfers", "calls")) >= 5
    assert " ERROR " not in server.log.upper()


@pytest.mark.threaded
@pytest.mark.isolated
def test_calls_outlive_an_orderly_restart_with_other_workers(start_server):
    server = start_server("--listen", "udp:127.0.0.1:5060")
    server.deploy("switch", switch())
    with contextlib.closing(Line(server, threading.Event(), seed=2)) as line:
        for workers in 4, 1, 3:
            for _ in range(8):
                line.place_call()
            server.env["TANDEM_WORKERS"] = str(workers)
            server.restart()
            assert len(server.admin.items("calls")) == len(line.calls)
            line.end_calls(keep=4)
        line.end_calls()
    server.restart()
    assert server.admin.items("calls") == []


def transfer(server):
    return server.http.post("/bank/transfer", {"from": "a", "to": "b", "amount": 1}).status


def balance(server, name):
    return server.http.get(f"/bank/accounts/{name}").expect(200).json["balance"]


def test_a_full_disk_refuses_new_work_lets_calls_end_and_recovers(start_server):
    server = start_server("--deploy", ROOT / "apps/bank")
    server.deploy("switch", switch())
    with contextlib.closing(Line(server, threading.Event(), seed=3)) as line:
        for _ in range(4):
            line.place_call()
        assert transfer(server) == 200
        full = (server.data / "tandem.db-wal").stat().st_size
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (full, resource.RLIM_INFINITY))
        assert [transfer(server) for _ in range(3)] == [503] * 3
        server.wait_for_log("the disk is full or failing; durable apps take no new work")
        assert server.admin.metrics()["tandem_store_failing"] == 1
        assert line.caller.transact("INVITE", "sip:answer@example.test").status == 503
        line.end_calls()

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_until(lambda: transfer(server) == 200, "the store to be written again")
    server.kill()
    server.start()
    # The transfer that met the full disk first was made, though nobody was told so.
    assert (balance(server, "a"), balance(server, "b")) == (-3, 3)
    assert server.admin.items("calls") == []


def test_a_damaged_object_is_named_and_left_as_it_is(start_server):
    server = start_server("--deploy", ROOT / "apps/bank")
    assert transfer(server) == 200
    server.stop()
    with contextlib.closing(sqlite3.connect(server.data / "tandem.db", isolation_level=None)) as store:
        store.execute("UPDATE records SET value = substr(value, 1, 6) WHERE key = CAST('account:a' AS BLOB)")
        before = store.execute("SELECT * FROM records").fetchall()
        with pytest.raises(AssertionError, match='record "account:a" in "objects/bank/0" is damaged'):
            server.start()
        assert store.execute("SELECT * FROM records").fetchall() == before
        store.execute("DELETE FROM records WHERE key = CAST('account:a' AS BLOB)")
    server.start()
    assert balance(server, "b") == 1
