"""Nodes on a real Redis: what they share, how a call finds its node, and what happens when Redis is away."""
import concurrent.futures
import signal
import subprocess

import pytest

from certificates import Pair
from harness import BINARY, DOMAIN, ROOT, TIMEOUT, Admin, connect, run_tandem, wait_until
from harness.cluster import PASSWORD, Cluster
from harness.server import environment

PBX = ROOT / "apps/pbx"

BRIDGE = """
local app = require "tandem"
local location = require "tandem.location"
app.on("REGISTER", function(req) location.save(req) end)
app.on("INVITE", function(req) req:bridge(location.lookup(req.uri)) end)
"""
PROXY = BRIDGE.replace("bridge(location.lookup(req.uri))", "proxy(location.lookup(req.uri), { record_route = true })")


def greeter(word):
    return f'local app = require "tandem"\napp.http("GET", "/", function() return 200, "{word}" end)'


def says(name, word):
    return lambda node: node.http.get(f"/{name}/").body == word.encode()


def revisions(node, name):
    return [version["revision"] for version in node.admin.items(f"apps/{name}/versions")]


def count_everywhere(cluster, path, count):
    cluster.everywhere(lambda node: len(node.admin.items(path)) == count, f"{count} {path}")


def start_pbx(start_cluster, size, *arguments, **options):
    cluster = start_cluster(size, "--deploy", PBX, *arguments, **options)
    for user in "alice", "bob":
        cluster.nodes[0].add_user(user, "secret")
    count_everywhere(cluster, "users", 2)
    return cluster


def test_a_server_on_its_own_is_no_cluster(server):
    assert server.admin.get("cluster").expect(200).json == {"clustered": False, "nodes": []}


def test_nodes_see_each_other_come_and_go_and_never_show_the_password(start_cluster):
    cluster = start_cluster(3, frail=2)
    first, second, third = cluster.nodes
    report = cluster.report(first)
    assert [(node["name"], node["self"]) for node in report["nodes"]] == [
        ("node1", True), ("node2", False), ("node3", False)]
    assert report["nodes"][1]["sip"] == "tcp:%s:%d" % second.address("tcp")
    assert report["redis"]["url"] == f"redis://127.0.0.1:{cluster.redis.port}" and report["redis"]["warnings"] == []
    assert first.admin.get("status").json["store"] == "redis"

    second.stop()
    third.kill()
    wait_until(lambda: cluster.states(first) == {"node1": "ready", "node3": "dead"}, "one to leave and one to die")
    third.start()
    cluster.wait_until_whole()
    wait_until(lambda: len(cluster.report(first)["nodes"]) == 2, "the dead node to give way to its namesake")
    assert PASSWORD not in first.log + first.output + str(cluster.report(first))


def test_two_nodes_with_one_address_are_warned_of(start_cluster):
    cluster = start_cluster(2, "--node-address", "udp:127.0.0.1:9")
    assert cluster.report(cluster.nodes[0])["nodes"][1]["sip"] == "udp:127.0.0.1:9"
    cluster.nodes[0].wait_for_log("the node node2 has the same address")


def test_a_redis_that_cannot_be_used_is_named_without_its_password(start_redis, start_server):
    redis = start_redis()
    place = f"127.0.0.1:{redis.port}"

    def refusal(url):
        with pytest.raises(AssertionError) as failure:
            start_server("--store", url)
        assert "hunter2" not in str(failure.value) and PASSWORD not in str(failure.value)
        return str(failure.value)

    assert "wants a password" in refusal(f"redis://{place}")
    assert "password is wrong" in refusal(f"redis://:hunter2@{place}")
    redis.ask("HSET", "tandem:store", "format", "99")
    assert "format 99, from a newer Tandem" in refusal(redis.url)
    redis.kill()
    assert f"Redis at {place} is away" in refusal(redis.url)
    for url in "redis://hunter2@localhost", "redis://:hunter2@localhost:x", "rediss://:hunter2@localhost":
        result = run_tandem("serve", "--store", url)
        assert result.returncode and "Redis" in result.stderr and "hunter2" not in result.stderr


def test_settings_of_redis_that_lose_data_are_warned_of_and_lost_data_is_not_followed(start_redis, start_server):
    redis = start_redis("--appendonly", "no", "--appendfsync", "everysec", "--maxmemory-policy", "allkeys-lru")
    cluster = Cluster(redis, start_server).grow(1)
    node = cluster.nodes[0]
    for setting in "appendonly yes", "appendfsync always", "maxmemory-policy noeviction":
        node.wait_for_log(setting)
    assert len(cluster.report(node)["redis"]["warnings"]) == 3

    node.deploy("hello", greeter("one"))
    redis.kill()
    redis.start()
    node.wait_for_log("has lost the data")
    assert says("hello", "one")(node)


def test_apps_router_settings_and_users_reach_every_node(start_cluster):
    cluster = start_cluster(2)
    first, second = cluster.nodes
    first.deploy("hello", greeter("one"))
    cluster.everywhere(says("hello", "one"), "the deploy")
    second.deploy("hello", greeter("two"))
    cluster.everywhere(says("hello", "two"), "the second deploy")
    first.admin.post("apps/hello/rollback").expect(200)
    cluster.everywhere(says("hello", "one"), "the rollback")

    first.deploy("tuned", {"app.json": '{"name": "tuned", "params": {"word": "plain"}}',
                           "main.lua": greeter("x").replace('"x"', "app.params.word")})
    second.admin.put("apps/tuned/params", {"word": "set"}).expect(200)
    cluster.everywhere(says("tuned", "set"), "the parameters")

    for path, setting in [("negotiator", {"name": "ordered"}), ("apps/hello/negotiator", {"name": "gatekeeper"}),
                          ("execution", {"model": "pool"})]:
        first.admin.put(path, setting).expect(200)
        cluster.everywhere(lambda node: node.admin.get(path).json == setting, path)
    second.admin.put("router", 'INVITE: ("hello", "DAR:From", "ORIGINATING", "", "NO_ROUTE", "0")',
                     "text/plain").expect(200)
    router = second.admin.get("router").json
    cluster.everywhere(lambda node: node.admin.get("router").json == router, "the router")

    first.add_user("alice", "secret")
    second.admin.put(f"users/alice@{DOMAIN}", {"roles": ["boss"]}).expect(200)
    cluster.everywhere(lambda node: [user["roles"] for user in node.admin.items("users")] == [["boss"]], "the role")

    late = cluster.add()
    assert says("hello", "one")(late) and late.admin.get("router").json == router
    late.admin.delete(f"users/alice@{DOMAIN}").expect(200, 204)
    late.admin.delete("apps/hello").expect(200, 204)
    count_everywhere(cluster, "users", 0)
    count_everywhere(cluster, "apps", 1)


def test_a_node_that_has_yet_to_hear_of_an_app_or_a_certificate_takes_a_change_to_it(start_cluster, tmp_path):
    cluster = start_cluster(2)
    first, second = cluster.nodes
    changes = [("PUT", "apps/hello/params", "{}"), ("PUT", "apps/hello/negotiator", '{"name": "ordered"}'),
               ("DELETE", "certificates/sip", None)]
    connections = [second.admin.connect() for _ in changes]
    with cluster.paused(second):
        first.deploy("hello", greeter("one"))
        first.admin.put("certificates/sip", Pair(tmp_path, "sip.a.test").body).expect(201)
        for connection, (method, path, body) in zip(connections, changes):
            connection.request(method, f"/api/v1/{path}", body, second.admin.headers)
    assert [connection.getresponse().status for connection in connections] == [200, 200, 204]
    second.admin.put("apps/absent/params", {}).expect(404)


def test_deploys_at_the_same_time_on_different_nodes_lose_none(start_cluster):
    cluster = start_cluster(3)

    def deploy_thrice(number):
        return {cluster.nodes[number].deploy("hello", greeter(f"{number}.{turn}"))["revision"]: f"{number}.{turn}"
                for turn in range(3)}

    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        words = {revision: word for made in pool.map(deploy_thrice, range(3)) for revision, word in made.items()}
    assert sorted(words) == list(range(1, 10))
    cluster.everywhere(says("hello", words[9]), "the last deploy")
    cluster.everywhere(lambda node: revisions(node, "hello") == list(range(9, 0, -1)), "the whole history")


def test_registrations_of_one_address_on_different_nodes_lose_none(start_cluster, phone):
    cluster = start_cluster(2)
    cluster.nodes[0].deploy("bridge", BRIDGE)
    cluster.nodes[1].wait_for_log("revision 1 is active")
    phones = [phone(cluster.nodes[number % 2], "bob", "tcp") for number in range(12)]
    requests = [each.request("REGISTER", f"sip:{DOMAIN}") for each in phones]
    for each, request in zip(phones, requests):
        each.expect_response(request, 200)
    count_everywhere(cluster, "registrations", 12)

    phones[0].close()
    phones[1].register(expires=0)
    count_everywhere(cluster, "registrations", 10)


def test_a_challenge_of_one_node_is_answered_on_another_once(start_cluster, phone):
    cluster = start_pbx(start_cluster, 2)
    alice = phone(cluster.nodes[1], "alice", password="secret")
    request = alice.request("REGISTER", f"sip:{DOMAIN}")
    challenge = alice.expect_response(request, 401)
    alice.server = cluster.nodes[0]
    answer = alice.answer_challenge(request, challenge)
    alice.expect_response(answer, 200)
    alice.expect_response(alice.send(answer.update({"Via": alice.via(), "CSeq": "3 REGISTER"})), 401)


@pytest.mark.parametrize("app", ["proxy", "bridge"])
def test_a_call_reaches_a_client_through_the_node_that_has_its_flow(start_cluster, phone, app):
    cluster = start_cluster(2)
    first, second = cluster.nodes
    first.deploy(app, BRIDGE if app == "bridge" else PROXY)
    second.wait_for_log("revision 1 is active")
    alice = phone(first, "alice")
    for transport in "ws", "tls", "udp":
        bob = phone(second, "bob", transport)
        bob.contact = f"sip:bob@behind-nat.invalid;transport={transport}"
        bob.register()
        count_everywhere(cluster, "registrations", 1)
        for who_hangs_up in 0, 1:
            sides = connect(alice, bob)
            for one, other in sides, sides[::-1]:
                again = one.request("INVITE", body=one.initial_request.body)
                other.phone.reply(other.expect_request("INVITE"), 200, body=other.response.body)
                one.phone.expect_response(again, 200)
                one.acknowledge(again)
                other.expect_request("ACK")
            sides[who_hangs_up].hang_up(sides[1 - who_hangs_up])
        bob.register(expires=0)
        count_everywhere(cluster, "registrations", 0)
    count_everywhere(cluster, "calls", 0)


def test_a_request_inside_a_dialog_may_come_to_any_node(start_cluster, phone):
    cluster = start_pbx(start_cluster, 2)
    first, second = cluster.nodes
    alice, bob = (phone(first, user, password="secret") for user in ("alice", "bob"))
    bob.register()
    placed, answered = connect(alice, bob)
    alice.server = second
    placed.hang_up(answered)
    count_everywhere(cluster, "calls", 0)

    first.deploy("pbx", BRIDGE)
    alice.server, alice.password = first, None
    placed, answered = connect(alice, bob)
    bob.server = second
    answered.hang_up(placed)
    count_everywhere(cluster, "calls", 0)


def test_a_call_follows_a_client_that_connects_to_another_node(start_cluster, phone):
    cluster = start_cluster(2)
    first, second = cluster.nodes
    first.deploy("proxy", PROXY)
    second.wait_for_log("revision 1 is active")
    alice, bob, moved = phone(first, "alice"), phone(first, "bob", "ws"), phone(second, "bob", "ws")
    bob.register()
    placed, answered = connect(alice, bob)
    bob.close()
    wait_until(lambda: not first.admin.items("registrations"), "the connection's end")
    moved.contact, answered.phone = bob.contact, moved
    moved.register()
    count_everywhere(cluster, "registrations", 1)
    placed.hang_up(answered)
    count_everywhere(cluster, "calls", 0)


def test_a_client_whose_connection_has_died_with_its_node_is_not_called(start_cluster, phone):
    cluster = start_pbx(start_cluster, 2, frail=1)
    first, second = cluster.nodes
    alice, bob = phone(first, "alice", password="secret"), phone(second, "bob", "tcp", password="secret")
    bob.register()
    count_everywhere(cluster, "registrations", 1)
    second.kill()
    cluster.wait_until_dead(second)
    alice.expect_response(alice.invite(bob.uri), 480)


@pytest.mark.threaded
@pytest.mark.isolated  # so that nobody takes its port between two runs
@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_a_node_that_restarts_drops_the_registrations_on_its_former_connections(start_cluster, phone, ending):
    cluster = start_cluster(1)
    other = cluster.nodes[0]
    node = cluster.add(*(f"--listen={name}:127.0.0.1:{port}"
                         for name, port in [("udp", 5060), ("tcp", 5060), ("tls", 5061), ("ws", 5062)]))
    other.deploy("proxy", PROXY)
    node.wait_for_log("revision 1 is active")
    clients = {name: phone(node, name, name) for name in ("udp", "tcp", "tls", "ws")}
    clients["elsewhere"] = phone(other, "ws", "ws")
    for client in clients.values():
        client.register()
    count_everywhere(cluster, "registrations", 5)

    getattr(node, ending)()
    node.start()
    left = {clients["udp"].contact, clients["elsewhere"].contact}
    cluster.everywhere(lambda each: {item["contact"] for item in each.admin.items("registrations")} == left,
                       "the registrations that are left")
    for alice in (phone(each, "alice") for each in cluster.nodes):
        for name in "tcp", "tls":
            alice.expect_response(alice.invite(clients[name].uri), 480)


def test_an_undeploy_by_force_ends_the_calls_on_every_node(start_cluster, phone):
    cluster = start_pbx(start_cluster, 2)
    alice, bob = (phone(cluster.nodes[0], user, password="secret") for user in ("alice", "bob"))
    bob.register()
    placed, _ = connect(alice, bob)
    cluster.nodes[1].admin.delete("apps/pbx?force=true").expect(200, 204)
    placed.expect_request("BYE")


def test_while_redis_is_away_calls_go_on_and_changes_get_503(start_cluster, phone):
    cluster = start_pbx(start_cluster, 2)
    first, second = cluster.nodes
    alice, bob = phone(first, "alice", password="secret"), phone(second, "bob", "tcp", password="secret")
    bob.register()
    count_everywhere(cluster, "registrations", 1)
    placed, answered = connect(alice, bob)

    cluster.redis.kill()
    cluster.everywhere(lambda node: not cluster.report(node)["redis"]["connected"], "the loss to be noticed")
    assert alice.register(status=503)["Retry-After"]
    first.admin.put(f"users/carol@{DOMAIN}", {"password": "secret"}).expect(503)
    first.admin.put("apps/hello", greeter("one"), "text/x-lua").expect(503)
    placed.hang_up(answered)

    cluster.redis.start()
    cluster.wait_until_whole()
    alice.register()
    first.deploy("hello", greeter("two"))
    cluster.everywhere(says("hello", "two"), "the deploy")
    placed, answered = connect(alice, bob)
    answered.hang_up(placed)


def test_a_redis_that_hangs_or_is_full_counts_as_away(start_cluster):
    cluster = start_cluster(1, frail=0)
    node, redis = cluster.nodes[0], cluster.redis

    def add_user():
        return node.admin.put(f"users/alice@{DOMAIN}", {"password": "secret"})

    redis.process.send_signal(signal.SIGSTOP)
    assert "does not answer" in add_user().expect(503).json["detail"]
    redis.process.send_signal(signal.SIGCONT)
    wait_until(lambda: add_user().status in (200, 201), "Redis to be used again")

    redis.ask("CONFIG", "SET", "maxmemory", "1")
    add_user().expect(503)
    node.wait_for_log("OOM")
    redis.ask("CONFIG", "SET", "maxmemory", "0")
    wait_until(lambda: add_user().status == 200, "Redis to be used again")


def test_a_node_that_cannot_start_a_version_says_so_and_keeps_the_one_that_it_had(start_cluster):
    cluster = start_cluster(1)
    first, second = cluster.nodes[0], cluster.add("--domain", "other.test")
    first.deploy("hello", greeter("one"))
    cluster.everywhere(says("hello", "one"), "the deploy")
    first.deploy("hello", greeter("two") + f"""
        app.on_event("start", function()
          assert(app.request("OPTIONS", {{ to = "sip:a@a.invalid" }}).from.uri.host == "{DOMAIN}", "not here")
        end)""")
    second.wait_for_log("cannot follow")
    assert "not here" in str(second.admin.get("apps/hello").json["error"]) and says("hello", "one")(second)
    assert second.deploy("hello", greeter("three"))["revision"] == 3
    assert "error" not in second.admin.get("apps/hello").json
    cluster.everywhere(says("hello", "three"), "the next deploy")


def test_a_node_that_has_missed_changes_reads_everything_again(start_cluster, phone):
    cluster = start_pbx(start_cluster, 2, frail=1)
    first, second = cluster.nodes
    alice, bob = (phone(first, user, password="secret") for user in ("alice", "bob"))
    alice.register()
    count_everywhere(cluster, "registrations", 1)
    with cluster.paused(second):
        cluster.wait_until_dead(second)
        bob.register()
        alice.register(expires=0)
        first.admin.delete(f"users/alice@{DOMAIN}").expect(200, 204)
        first.add_user("carol", "secret")
        first.deploy("hello", greeter("one"))
        cluster.redis.ask("XTRIM", "tandem:changes", "MAXLEN", "1")
    cluster.wait_until_whole()
    cluster.everywhere(says("hello", "one"), "the deploy")
    for path in "users", "registrations":
        wanted = [item["id"] for item in first.admin.items(path)]
        wait_until(lambda: [item["id"] for item in second.admin.items(path)] == wanted, f"the {path}")


def test_nodes_follow_sentinel_to_the_new_master(start_redis, start_server):
    master = start_redis("--min-replicas-to-write", "1")
    replica = start_redis("--replicaof", "127.0.0.1", str(master.port))
    wait_until(lambda: "state=online" in master.ask("INFO", "replication"), "the replica")
    sentinel = start_redis(watches=master)
    wait_until(lambda: "master-link-status\nok" in sentinel.ask("SENTINEL", "replicas", "main"), "Sentinel to see it")
    closed = start_redis()
    closed.kill()
    url = f"redis+sentinel://:{PASSWORD}@127.0.0.1:{closed.port},127.0.0.1:{sentinel.port}/main"
    cluster = Cluster(master, start_server, url=url).grow(2)
    first, second = cluster.nodes
    first.deploy("hello", greeter("one"))

    master.kill()
    # A Sentinel that has been stalled for 2 s does nothing for the next 30.
    wait_until(lambda: str(replica.port) in sentinel.ask("SENTINEL", "get-master-addr-by-name", "main").split(),
               "the failover", 4 * TIMEOUT)
    cluster.everywhere(lambda node: cluster.report(node)["redis"]["address"] == f"127.0.0.1:{replica.port}", "the move")
    cluster.wait_until_whole()
    assert second.deploy("hello", greeter("two"))["revision"] == 2
    cluster.everywhere(says("hello", "two"), "the deploy")
    first.wait_for_log("min-replicas-to-write 1")


@pytest.mark.isolated
def test_the_script_runs_three_nodes_and_stops_them(tmp_path):
    variables = {"CLUSTER_DATA": str(tmp_path), "TEST_BINARY": str(BINARY), "TANDEM_DNS": "127.0.0.1"}
    output = tmp_path / "output"
    with output.open("w") as file:
        script = subprocess.Popen([ROOT / "scripts/cluster"], env=environment(variables), stdout=file)
    try:
        wait_until(lambda: "cluster ready\n" in output.read_text() or script.poll() is not None, "the script",
                   4 * TIMEOUT)
        assert script.poll() is None
        admin = Admin(("127.0.0.1", 5133), (tmp_path / "admin-token").read_text().strip())
        wait_until(lambda: [node["state"] for node in admin.get("cluster").json["nodes"]] == ["ready"] * 3, "the nodes")
        wait_until(lambda: len(admin.items("users")) == 2, "the users")
    finally:
        script.terminate()
        status = script.wait(TIMEOUT)
    assert status == 0
    assert "ready to exit" in (tmp_path / "redis/log").read_text()


def test_a_node_watches_a_connection_over_ipv6_whose_flow_has_the_longest_name(start_cluster, phone):
    node, = start_cluster(1).nodes
    node.deploy("watcher", """
        local app = require "tandem"
        app.on("MESSAGE", function(req) req:reply(200, { headers = { Flow = req.flow } }) end)
        app.on_event("flow_closed", function(event) app.log.info("closed " .. event.flow) end)""")
    alice = phone(node, "alice", "tcp", ipv6=True)
    response = alice.transact("MESSAGE", alice.uri)
    assert response.status == 200
    alice.close()
    node.wait_for_log(f"closed {response['Flow']}")


def test_a_registration_whose_connection_closes_before_it_is_stored_stays_on_no_node(start_cluster, phone):
    cluster = start_cluster(2)
    first = cluster.nodes[0]
    first.deploy("bridge", BRIDGE + """
        app.on("MESSAGE", function(req) req:reply(200, { headers = { Flow = req.flow } }) end)
        app.on_event("flow_closed", function() app.log.info("it has closed") end)""")
    bob = phone(first, "bob", "tcp")
    cluster.redis.process.send_signal(signal.SIGSTOP)
    register = bob.request("REGISTER", f"sip:{DOMAIN}")
    assert bob.transact("MESSAGE", bob.uri, {"Call-ID": register["Call-ID"]}).status == 200  # on the same worker
    bob.close()
    first.wait_for_log("it has closed")  # the admin API may be waiting for Redis
    cluster.redis.process.send_signal(signal.SIGCONT)
    phone(first, "carol").register()
    cluster.everywhere(lambda node: [each["user"] for each in node.admin.items("registrations")] == [f"carol@{DOMAIN}"],
                       "carol's registration alone")
