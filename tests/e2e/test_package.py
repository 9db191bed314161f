"""A fresh clone builds, installs, and makes a Debian package that installs. A call goes through each result."""
import configparser
import json
import shlex
import shutil
import socket
import subprocess

import pytest

from harness import ROOT, TIMEOUT, connect
from harness.programs import program

pytestmark = pytest.mark.packaged


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout[-4000:] + result.stderr[-4000:]
    return result


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    run("git", "clone", "--quiet", ROOT, folder)
    run(folder / "scripts/package")
    return folder


@pytest.fixture
def call_through(start_server, phone):
    def call(command, **env):
        server = start_server(program=command, env=env)
        for user in "alice", "bob":
            server.add_user(user, "secret")
        alice, bob = (phone(server, user, password="secret") for user in ("alice", "bob"))
        bob.register()
        placed, answered = connect(alice, bob)
        placed.hang_up(answered)
        return server
    return call


def dpkg(root, *arguments):
    run("unshare", "--map-root-user", "dpkg", f"--root={root}", f"--log={root}/log", "--force-script-chrootless",
        "--force-bad-path", *arguments)


@pytest.fixture
def root(clone, tmp_path):
    """A system that has this one's packages, as far as dpkg knows, and then ours."""
    root = tmp_path / "root"
    for folder in "etc", "var/lib/dpkg/info", "var/lib/dpkg/updates":
        (root / folder).mkdir(parents=True)
    shutil.copy("/var/lib/dpkg/status", root / "var/lib/dpkg")
    (root / "var/lib/dpkg/info/format").write_text("1\n")
    for name in "passwd", "group":
        (root / "etc" / name).touch()
    package, = clone.glob("build/tandem_*.deb")
    dpkg(root, "--install", package)
    return root


def test_a_call_goes_through_the_build_of_a_fresh_clone(clone, call_through):
    call_through([clone / "build/tandem", "serve", "--deploy", clone / "apps/pbx"])


def test_a_call_goes_through_what_cmake_installs(clone, call_through, tmp_path):
    run("cmake", "--install", clone / "build/release", "--prefix", tmp_path / "opt")
    call_through([tmp_path / "opt/bin/tandem", "serve", "--deploy", tmp_path / "opt/share/tandem/apps/pbx"])


def test_a_call_goes_through_the_packages_service(root, call_through, tmp_path):
    """Its command line and its config file, with every path moved below the root."""
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(root / "lib/systemd/system/tandem.service")
    assert f"{unit['Service']['User']}:" in (root / "etc/passwd").read_text()
    config = root / "etc/tandem/tandem.json"
    config.write_text(config.read_text().replace('"/', f'"{root}/'))
    command = [f"{root}{word}" if word[0] == "/" else word for word in shlex.split(unit["Service"]["ExecStart"])]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        supervisor.bind(f"\0{tmp_path}"[:100])
        supervisor.settimeout(TIMEOUT)
        server = call_through(command, NOTIFY_SOCKET=f"@{tmp_path}"[:100])
        assert supervisor.recv(100) == b"READY=1"
    assert b"Find a call" in server.admin.get("/ui/assets/main.js").expect(200).body


def test_the_package_has_every_bundled_app_and_the_headers_to_build_one(root, tmp_path):
    apps = {app.name: app for app in (root / "usr/share/tandem/apps").iterdir()}
    assert set(apps) == {path.parent.name for path in ROOT.glob("apps/*/app.json")}
    run("cmake", "-S", apps["redirect"], "-B", tmp_path / "built", f"-DCMAKE_PREFIX_PATH={root}/usr")
    run("cmake", "--build", tmp_path / "built")
    apps["redirect"], = root.glob("usr/lib/**/tandem/redirect")
    for app in *apps.values(), tmp_path / "built/redirect":
        assert json.loads(run(root / "usr/bin/tandem", "check", "--json", app).stdout)["warnings"] == []
    for page in ROOT.glob("apps/*/src"):
        assert (apps[page.parent.name] / "web/dist/main.js").stat().st_size


def test_the_manual_page_has_every_command_and_setting(root):
    page = run(program("man"), "--warnings", "--ascii", "--nh", "--local-file", root / "usr/share/man/man1/tandem.1.gz")
    assert page.stderr == ""
    for command in [], ["serve"], ["user", "add"]:
        lines = run(root / "usr/bin/tandem", *command, "--help").stdout.splitlines()
        terms = [line.split("  ")[1] for line in lines if line.startswith("  ")]
        assert terms and [term for term in terms if term not in " ".join(page.stdout.split())] == []


def test_systemd_accepts_the_unit(root):
    unit = root / "tandem.service"
    unit.write_text((root / "lib/systemd/system/tandem.service").read_text().replace("=/usr/", f"={root}/usr/"))
    assert "tandem.service" not in run(program("systemd-analyze"), "verify", "--man=no", unit).stderr


def test_an_upgrade_keeps_the_settings_and_a_purge_keeps_the_data(root, clone):
    (root / "etc/tandem/tandem.json").write_text("{}")
    (root / "var/lib/tandem").mkdir()
    (root / "var/lib/tandem/tandem.db").touch()
    dpkg(root, "--install", *clone.glob("build/tandem_*.deb"))
    assert (root / "etc/tandem/tandem.json").read_text() == "{}"
    dpkg(root, "--purge", "tandem")
    assert not (root / "usr/bin/tandem").exists() and (root / "var/lib/tandem/tandem.db").exists()
