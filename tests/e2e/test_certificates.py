"""Certificates: putting, choosing and renewing them, and HTTPS on the admin port."""
import contextlib
import itertools
import json
import os
import re
import signal
import ssl
from pathlib import Path

import pytest

from certificates import Pair, shown, trusting_all
from harness import Admin, run_tandem, wait_until
from samples import ANSWERER, SERVICE

SECURE = ("tls", "wss", "https", "admin")
EVERYWHERE = {"TANDEM_ADMIN": "https://127.0.0.1:0", "TANDEM_HTTPS": "127.0.0.1:0"}


def secure_admin(server):
    return Admin(server.address("admin"), server.admin.token, tls=trusting_all())


def shown_everywhere(server, host=None, context=None):
    [fingerprint] = {shown(server.address(kind), host, context) for kind in SECURE}
    return fingerprint


@pytest.mark.threaded
def test_each_secure_port_shows_the_certificate_of_the_host_that_is_asked_for(start_server, tmp_path):
    own, exact, wildcard = (Pair(tmp_path, *hosts) for hosts in (
        ["own.test"], ["sip.a.test", "URI:sip:domain.test"], ["*.a.test", "own.test"]))
    server = start_server("--cert", own.certificate, "--key", own.key, env=EVERYWHERE)
    secure_admin(server).put("certificates/exact", exact.body).expect(201)
    secure_admin(server).put("certificates/wildcard", "".join(wildcard.body.values())).expect(201)
    for _ in "before a restart", "after it":
        for host, pair in [("SIP.A.test", exact), ("domain.test", exact), ("www.a.test", wildcard), ("a.test", own),
                           ("x.y.a.test", own), ("own.test", wildcard), (None, own)]:
            assert shown_everywhere(server, host) == pair.fingerprint, host
        server.restart()
    secure_admin(server).delete("certificates/exact").expect(204)
    assert shown_everywhere(server, "sip.a.test") == wildcard.fingerprint
    server.restart()
    assert [each["name"] for each in secure_admin(server).items("certificates")] == ["configured", "wildcard"]


def test_any_certificate_beats_the_generated_one_and_the_default_beats_all(server, tmp_path):
    def fallback():
        [marked] = [each for each in server.admin.items("certificates") if each["fallback"]]
        assert shown(server.address("tls")) == shown(server.address("tls"), "other.org") == marked["fingerprint"]
        return marked["name"]

    generated = server.admin.get("certificates/configured").json
    assert (fallback(), generated["source"], generated["self_signed"]) == ("configured", "generated", True)
    server.admin.put("certificates/site", Pair(tmp_path, "*.test").body).expect(201)
    assert fallback() == "site" and shown(server.address("tls"), "example.test") != generated["fingerprint"]
    assert shown(server.address("tls"), "localhost") == generated["fingerprint"]
    default = server.admin.put("certificates/default", Pair(tmp_path, "other.example").body).expect(201).json
    assert fallback() == "default" and shown(server.address("tls"), "localhost") == default["fingerprint"]


def test_a_chain_is_shown_whole_and_the_key_never(start_server, tmp_path):
    root = Pair(tmp_path)
    middle = Pair(tmp_path, issuer=root)
    leaf = Pair(tmp_path, "sip.test", "IP:127.0.0.1", issuer=middle, key=["rsa:2048"])
    chain = leaf.body["certificate"] + middle.body["certificate"]
    server = start_server(env=EVERYWHERE)
    admin = secure_admin(server)
    put = admin.put("certificates/sip", (leaf.body["key"] + chain).replace("\n", "\r\n"), "application/x-pem-file")
    assert put.expect(201).json == admin.get("certificates/sip").json
    assert [put.json[key] for key in ("hosts", "key", "self_signed", "fingerprint", "pem")] == [
        ["sip.test", "127.0.0.1"], "RSA 2048", False, leaf.fingerprint, chain]
    assert shown_everywhere(server, "sip.test", ssl.create_default_context(cafile=root.certificate)) == leaf.fingerprint
    told = "".join(admin.get(path).body.decode() for path in ("certificates", "certificates/sip", "changes"))
    assert "PRIVATE" not in told + server.log


def test_a_bad_certificate_is_refused_and_changes_nothing(server, tmp_path):
    good, other = Pair(tmp_path, "a.test"), Pair(tmp_path, "a.test")
    server.admin.put("certificates/default", good.body).expect(201)
    damaged = good.body["certificate"].replace("MII", "AAA", 1)
    for body, cause in [({**good.body, "key": other.body["key"]}, "does not belong"),
                        ({**good.body, "key": ""}, "no private key"),
                        ({**good.body, "certificate": damaged}, "damaged"),
                        (Pair(tmp_path, "a.test", days=-1).body, "expired at"),
                        (Pair(tmp_path, "a.test", key=["rsa:512"]).body, "too small"),
                        ({**good.body, "certificate": good.body["certificate"] + other.body["certificate"]}, "issued"),
                        ({"certificate": "x"}, '"key"'), ({"certifcate": "x"}, 'did you mean "certificate"'),
                        ("", "no certificate"), (b"\x30\x82\x01\x00\x81", "PEM")]:
        assert cause in server.admin.put("certificates/default", body).expect(422).json["detail"]
    for name in "a%20b", ".a", "x" * 65:
        server.admin.put(f"certificates/{name}", good.body).expect(422)
    server.admin.put("certificates/configured", good.body).expect(409)
    server.admin.delete("certificates/configured").expect(409)
    assert server.admin.put("certificates/default?dry_run=true", other.body).json["fingerprint"] == other.fingerprint
    server.restart()
    assert shown(server.address("tls")) == good.fingerprint


def test_sighup_gives_up_no_good_certificate_for_an_expired_one(start_server, tmp_path):
    good, expired = Pair(tmp_path, "a.test"), Pair(tmp_path, "a.test", days=-1)
    server = start_server("--cert", good.certificate, "--key", good.key, "--store", "memory")
    named = server.admin.put("certificates/b", Pair(tmp_path, "b.test").body).expect(201).json
    expired.certificate.replace(good.certificate)
    expired.key.replace(good.key)
    server.signal(signal.SIGHUP)
    server.wait_for_log("kept the old certificate: the certificate expired at")
    assert shown(server.address("tls")) == good.fingerprint
    assert shown(server.address("tls"), "b.test") == named["fingerprint"]


def test_each_node_of_a_cluster_shows_a_certificate_that_one_was_given(start_cluster, tmp_path):
    cluster, pair = start_cluster(2), Pair(tmp_path, "a.test")
    cluster.nodes[0].admin.put("certificates/a", pair.body).expect(201)
    cluster.everywhere(lambda node: shown(node.address("tls")) == pair.fingerprint, "the certificate")
    cluster.nodes[1].admin.delete("certificates/a").expect(204)
    cluster.everywhere(lambda node: shown(node.address("tls")) != pair.fingerprint, "the certificate to go")


def resident_kilobytes(server):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1])


@pytest.mark.smoke
@pytest.mark.parametrize("by", ["api", "signal"])
def test_a_hundred_renewals_drop_no_connection_and_memory_stays_flat(start_server, phone, tmp_path, by):
    # With so many names, a certificate that stayed in memory would cost more than 40 KB.
    pairs = [Pair(tmp_path, *(f"host-{number}.of-a-very-long-name.test" for number in range(600))) for _ in range(2)]
    both = tmp_path / "both.pem"
    both.write_text("".join(pairs[1].body.values()))
    reuse = ":".join([os.environ.get("ASAN_OPTIONS", ""), "quarantine_size_mb=0", "thread_local_quarantine_size_kb=0",
                      "detect_stack_use_after_return=0"])  # ASan's own stores would grow
    server = start_server("--cert", both, "--key", both, env={**EVERYWHERE, "ASAN_OPTIONS": reuse})
    admin = secure_admin(server)

    def renew(times):
        for pair, kind in zip(pairs * (times // 2), itertools.cycle(SECURE)):
            if by == "api":
                admin.put("certificates/default", pair.body).expect(200, 201)
            else:
                both.write_text("".join(pair.body.values()))
                server.signal(signal.SIGHUP)
                wait_until(lambda: shown(server.address("tls")) == pair.fingerprint, "the renewal")
            assert shown(server.address(kind)) == pair.fingerprint
            for connection in kept:
                connection.request("GET", "/healthz")
                connection.getresponse().read()

    admin.put("apps/answerer", ANSWERER, "text/x-lua").expect(201)
    calls = [each.confirm(each.invite(SERVICE)) for each in (phone(server, "a", "tls"), phone(server, "b", "wss"))]
    with contextlib.ExitStack() as cleanup:
        clients = Admin(server.address("https"), None, tls=admin.tls), admin
        kept = [cleanup.enter_context(contextlib.closing(client.connect())) for client in clients]
        renew(20)
        sockets, before = [connection.sock for connection in kept], resident_kilobytes(server)
        renew(100)
        growth = resident_kilobytes(server) - before
        print(f"resident memory grew by {growth} KB")
        assert growth < 2000
        assert all(sockets) and [connection.sock for connection in kept] == sockets
    for call in calls:
        call.hang_up()


def test_commands_reach_an_https_admin_port_and_check_who_it_is(start_server, tmp_path):
    server = start_server(env={"TANDEM_ADMIN": "https://127.0.0.1:0", "TANDEM_LISTEN": "udp:127.0.0.1:0"})
    authority, stranger = Pair(tmp_path), Pair(tmp_path)
    pair = Pair(tmp_path, "localhost", issuer=authority)
    with pytest.raises(OSError):
        server.admin.get("status")
    assert "Secure" in secure_admin(server).post("login").headers["Set-Cookie"]

    assert "does not belong" in server.command("certificate", "add", "a", "--cert", pair.certificate,
                                               "--key", stranger.key).stderr
    added = server.command("certificate", "add", "default", "--cert", pair.certificate, "--key", pair.key)
    assert pair.fingerprint in added.stdout, added.stderr
    listed = run_tandem("certificate", "list", "--data", server.data, "--search", "API", "--json")
    assert [each["name"] for each in json.loads(listed.stdout)["items"]] == ["default"]

    def from_afar(host, *flags):
        return run_tandem("status", "--admin", f"https://{host}:{server.address('admin')[1]}", *flags,
                          env={"TANDEM_ADMIN_TOKEN": server.admin.token}, cwd=tmp_path)

    assert from_afar("localhost", "--ca-file", authority.certificate).returncode == 0
    for refused in (from_afar("localhost"), from_afar("localhost", "--ca-file", stranger.certificate),
                    from_afar("127.0.0.1", "--ca-file", authority.certificate)):
        assert refused.returncode == 1 and "--ca-file" in refused.stderr
    assert server.command("certificate", "remove", "default").returncode == 0
    assert shown(server.address("admin"), "localhost") != pair.fingerprint
