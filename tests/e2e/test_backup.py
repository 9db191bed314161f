"""tandem backup and tandem restore."""
import contextlib
import json
import sqlite3
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from harness import BINARY, ROOT, TIMEOUT, run_tandem, wait_until
from harness.cable import Cable
from harness.traffic import Line, switch


def users_of(server):
    return {user["id"] for user in server.admin.get("users?limit=1000").expect(200).json["items"]}


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def backup(pbx, tmp_path):
    assert pbx.command("backup", tmp_path / "backup.db").returncode == 0
    return tmp_path / "backup.db"


def test_a_backup_of_a_running_server_starts_another_one(pbx, phone, start_server, tmp_path):
    phone(pbx, "bob", "udp", password="secret").register()
    file = tmp_path / "it's a backup"
    assert json.loads(pbx.command("backup", file, "--json").stdout) == {"backup": str(file)}
    assert file.stat().st_mode & 0o777 == 0o600
    assert run_tandem("restore", file, "--data", tmp_path / "elsewhere").returncode == 0

    second = start_server(env={"TANDEM_DATA": str(tmp_path / "elsewhere"), "TANDEM_ADMIN_TOKEN": "second"})
    assert users_of(second) == {"alice@example.test", "bob@example.test"}
    assert second.admin.get("registrations").json["total"] == 1
    phone(second, "alice", "udp", password="secret").register()


def test_a_backup_under_writes_is_of_one_moment(server, tmp_path):
    added, is_done = [], threading.Event()

    def add_users():
        while not is_done.is_set():
            server.add_user(f"user{len(added):04}", "secret")
            added.append(True)

    server.add_user("first", "secret")
    writer = threading.Thread(target=add_users)
    writer.start()
    try:
        for number in range(3):
            acknowledged = len(added)
            assert server.command("backup", tmp_path / f"{number}.db").returncode == 0
            with contextlib.closing(sqlite3.connect(tmp_path / f"{number}.db")) as copy:
                keys = [key for key, in copy.execute("SELECT key FROM records WHERE collection = 'users' ORDER BY 1")]
            assert keys[1:] == [b"user%04d@example.test" % i for i in range(len(keys) - 1)]
            assert len(keys) > acknowledged
    finally:
        is_done.set()
        writer.join()


def test_a_restore_keeps_the_store_that_it_replaces(pbx, backup):
    pbx.add_user("carol", "secret")
    assert "another server is using" in pbx.command("restore", backup, "--force").stderr
    pbx.kill()
    assert "--force" in pbx.command("restore", backup).stderr
    former = json.loads(pbx.command("restore", backup, "--force", "--json").stdout)["former_store"]
    assert "carol@example.test" not in users_of(pbx.start())
    pbx.stop()

    assert pbx.command("restore", f"{former}/tandem.db", "--force").returncode == 0
    assert "carol@example.test" in users_of(pbx.start())


def make_newer(file):
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize("spoil, cause", [
    (lambda file: file.write_bytes(file.read_bytes()[:5000]), "is damaged"),
    (lambda file: file.write_text("notes\n" * 1000), "is damaged"),
    (lambda file: file.write_bytes(b""), "is not a Tandem store"),
    (lambda file: file.unlink(), "No such file"),
    (make_newer, "has format 99, from a newer Tandem")])
def test_a_bad_backup_is_refused_and_changes_nothing(pbx, backup, spoil, cause):
    pbx.stop()
    spoil(backup)
    before = files_in(pbx.data)
    result = pbx.command("restore", backup, "--force")
    assert result.returncode == 1 and cause in result.stderr and str(backup) in result.stderr
    assert files_in(pbx.data) | {"admin-address": b""} == before | {"admin-address": b""}


def test_a_backup_replaces_nothing_by_mistake(pbx, backup, tmp_path):
    assert "--force replaces it" in pbx.command("backup", backup).stderr
    assert "is the store itself" in pbx.command("backup", pbx.data / "tandem.db", "--force").stderr
    assert "there is no store" in run_tandem("backup", tmp_path / "x", "--data", tmp_path / "nowhere").stderr
    assert "keeps nothing" in pbx.command("backup", tmp_path / "x", "--store", "memory").stderr
    assert pbx.command("backup", backup, "--force").returncode == 0


def test_a_backup_that_finds_no_room_leaves_the_former_one(pbx, tmp_path):
    (tmp_path / "backups").mkdir()
    file = tmp_path / "backups/last.db"
    file.write_text("former")
    result = subprocess.run(["prlimit", "--fsize=4096", BINARY, "backup", file, "--force", "--data", pbx.data],
                            capture_output=True, text=True)
    assert result.returncode == 1 and "the disk is full" in result.stderr
    assert files_in(file.parent) == {"last.db": b"former"}


ROOMS = {"app.json": b'{"durable": true}', "main.lua": b"""
local app, sync = require "tandem", require "tandem.sync"
app.http("POST", "/:key", function(req)
  local room = app.session(req.params.key)
  sync.acquire(room)
  room.data.count = (room.data.count or 0) + 1
  if req.json.lasts then room:extend(req.json.lasts) end
  if req.json.set then room:timer(req.json.set, { after = 3000, info = { room = room, list = { 1.5, "a" } } }) end
  if req.json.cancel then room:cancel_timer(req.json.cancel) end
  local count, timers = room.data.count, {}
  for i, timer in ipairs(room.timers) do timers[i] = timer.name end
  table.sort(timers)
  if req.json.close then room:invalidate() end
  return 200, { count, table.concat(timers) }
end)
for _, name in ipairs { "a", "b", "c", "d" } do app.on_timer(name, function() end) end
"""}


def visit(server, **orders):
    """How often the room has been visited, and the names of its timers."""
    return server.http.post("/rooms/hall", {"visit": True, **orders}).expect(200).json


def test_a_store_moves_into_a_cluster_and_back(pbx, phone, start_server, start_redis, tmp_path):
    def transfer(server):
        order = {"from": "a", "to": "b", "amount": 5}
        return server.http.post("/bank/transfer", order).expect(200).json["balance"]

    pbx.deploy("bank", ROOT / "apps/bank")
    pbx.deploy("rooms", ROOMS)
    phone(pbx, "bob", password="secret").register()
    first = transfer(pbx)
    visit(pbx, set="a", lasts=5000)
    assert visit(pbx, set="b") == [2, "ab"]
    url = start_redis().url
    assert "has no Tandem store" in run_tandem("backup", tmp_path / "none.db", "--store", url).stderr
    assert pbx.command("backup", tmp_path / "alone.db").returncode == 0
    assert run_tandem("restore", tmp_path / "alone.db", "--store", url).returncode == 0
    assert "has a store" in run_tandem("restore", tmp_path / "alone.db", "--store", url, "--force").stderr

    node = start_server("--store", url)
    node.wait_for_log("took over")
    assert node.admin.get("registrations").json["total"] == 1 and transfer(node) == first - 5
    assert visit(node, set="c") == [3, "abc"]
    other = start_server("--store", url)
    visit(other, cancel="a")
    assert visit(other, set="d") == [5, "d"]
    node.add_user("carol", "secret")
    phone(node, "carol", "tcp", password="secret").register()
    assert node.command("backup", tmp_path / "cluster.db", "--store", url).returncode == 0
    pbx.stop()
    assert pbx.command("restore", tmp_path / "cluster.db", "--force").returncode == 0
    assert "carol@example.test" in users_of(pbx.start()) and transfer(pbx) == first - 10
    assert "bob@example.test" in [each["user"] for each in pbx.admin.items("registrations")]
    assert visit(pbx, close=True) == [6, "bcd"]
    wait_until(lambda: not pbx.admin.get("status").json["sessions"], "the room to go")
    pbx.restart()
    assert visit(pbx) == [1, ""]


def test_a_cluster_is_backed_up_from_a_replica_while_that_has_its_master(start_server, start_redis, tmp_path):
    master = start_redis()
    start_server("--store", master.url).add_user("carol", "secret")
    replica = start_redis("--replicaof", "127.0.0.1", str(master.port))
    wait_until(lambda: "master_link_status:up" in replica.ask("INFO", "replication"), "the replica")
    assert run_tandem("backup", tmp_path / "backup.db", "--store", replica.url).returncode == 0
    assert run_tandem("restore", tmp_path / "backup.db", "--data", tmp_path / "data").returncode == 0
    restored = start_server(env={"TANDEM_DATA": str(tmp_path / "data"), "TANDEM_ADMIN_TOKEN": "token"})
    assert [user["id"] for user in restored.admin.items("users")] == ["carol@example.test"]

    master.kill()
    wait_until(lambda: "master_link_status:down" in replica.ask("INFO", "replication"), "the replica to notice")
    assert "has lost its master" in run_tandem("backup", tmp_path / "stale.db", "--store", replica.url).stderr


@pytest.mark.isolated  # so that nobody takes its port between two runs
def test_calls_move_into_a_cluster_and_back(server, start_server, start_redis, tmp_path):
    url = start_redis().url
    server.deploy("switch", switch())
    server.env["TANDEM_LISTEN"] = "udp:%s:%d" % server.address("udp")
    with contextlib.closing(Line(server, threading.Event(), seed=3)) as line:
        for _ in range(12):
            line.place_call()
        server.kill()
        assert server.command("backup", tmp_path / "alone.db").returncode == 0
        assert run_tandem("restore", tmp_path / "alone.db", "--store", url).returncode == 0
        server.env["TANDEM_STORE"] = url
        server.start()
        assert line.end_calls(keep=6) == 6
        for _ in range(6):
            line.place_call()
        server.kill()
        assert server.command("backup", tmp_path / "cluster.db").returncode == 0
        del server.env["TANDEM_STORE"]
        assert server.command("restore", tmp_path / "cluster.db", "--force").returncode == 0
        server.start()
        assert line.end_calls() == 12
    wait_until(lambda: not server.admin.items("calls"), "the calls to be gone")


def test_a_commit_that_takes_redis_longer_than_the_lease_is_waited_for(start_redis, tmp_path):
    redis, count, lease = start_redis(), 200_000, 5
    with contextlib.closing(sqlite3.connect(tmp_path / "large.db")) as file, file:
        file.executescript((ROOT / "tests/fixtures/store-format-1.sql").read_text())
        file.executemany("INSERT INTO records VALUES ('many', ?, x'01')", ((b"%06d" % i,) for i in range(count)))
    with ThreadPoolExecutor() as pool, contextlib.closing(Cable(redis.port)) as cable:
        cable.stall_at(f"\n{count - 1}\r")
        restore = pool.submit(run_tandem, "restore", tmp_path / "large.db", "--store", redis.url_through(cable),
                              env={"TANDEM_NODE_LEASE": str(lease)}, seconds=4 * TIMEOUT)
        wait_until(lambda: cable.stalled.is_set() or restore.done(), "the commit", 4 * TIMEOUT)
        wait([restore], timeout=lease + 1)
        cable.resume()
        result = restore.result()
    assert result.returncode == 0 and cable.stalled.is_set(), result.stderr
    assert redis.ask("HLEN", "tandem:data:many") == str(count)


def test_a_call_that_several_nodes_have_stored_is_restored_with_all_their_visits(start_redis, tmp_path):
    redis = start_redis()
    redis.ask(script="""HSET tandem:store format 1
        SADD tandem:collections calls@a.0 calls@b.0
        HSET tandem:data:calls@a.0 shared "\\x01A" own "\\x01C"
        HSET tandem:data:calls@b.0 shared "\\x01B"
        """)
    assert run_tandem("backup", tmp_path / "cluster.db", "--store", redis.url).returncode == 0
    assert run_tandem("restore", tmp_path / "cluster.db", "--data", tmp_path / "data").returncode == 0
    with contextlib.closing(sqlite3.connect(tmp_path / "data/tandem.db")) as store:
        calls = dict(store.execute("SELECT key, value FROM records WHERE collection = 'calls'"))
    assert calls in [{b"own": b"\x01C", b"shared": both} for both in (b"\x01AB", b"\x01BA")]
