"""A Redis store of each format that has been released. tests/sim/store_format_test.c has those of SQLite."""
import pytest

from harness import ROOT, run_tandem, wait_until


@pytest.mark.parametrize("is_restored", [False, True], ids=["in a cluster", "restored into SQLite"])
def test_a_server_starts_on_a_redis_store_of_format_1(start_redis, start_server, tmp_path, is_restored):
    redis = start_redis()
    lines = (ROOT / "tests/fixtures/store-format-1.redis").read_text().splitlines(keepends=True)
    assert "ERR" not in redis.ask(script="".join(line for line in lines if not line.startswith("#")))
    if is_restored:
        assert run_tandem("backup", tmp_path / "backup.db", "--store", redis.url).returncode == 0
        assert run_tandem("restore", tmp_path / "backup.db", "--data", tmp_path / "data").returncode == 0
    server = start_server(env={"TANDEM_DATA": str(tmp_path / "data"), "TANDEM_ADMIN_TOKEN": "token",
                               "TANDEM_STORE": "sqlite" if is_restored else redis.url})

    server.wait_for_log("rang first")
    server.wait_for_log("rang second")
    wait_until(lambda: server.http.get("/kept/visitors").json == [3], "the sessions of both estates")
    assert server.http.post("/kept/count", {"set": False}).expect(200).json == [4, 4]
    assert "rang replaced" not in server.log
    assert [app["name"] for app in server.admin.items("apps")] == ["kept"]
    assert [user["id"] for user in server.admin.items("users")] == ["alice@example.test"]
    assert server.admin.get("execution").json["model"] == "pool"
    assert "sip.a.test" in str(server.admin.get("certificates/site").expect(200).json)
    assert "/api/v1/apps/former?force=true" in [change["path"] for change in server.admin.items("changes")]
