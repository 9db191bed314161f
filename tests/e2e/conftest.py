"""Fixtures. A server that exits uncleanly, or whose sanitizer reports anything, fails the test that started it."""
import contextlib
import itertools
import os

import pytest

from harness import MODELS, ROOT, Phone, Server
from harness.baresip import Baresip
from harness.browser import Browser
from harness.cluster import Cluster, Redis
from harness.isolation import isolate
from harness.rtpengine import Rtpengine
from harness.sipp import Sipp


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items[:] = map(isolate, items)


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("every_model"):
        metafunc.parametrize("model", [pytest.param(name, marks=[pytest.mark.threaded] if name == "pool" else [])
                                       for name in MODELS])


@pytest.fixture
def model():
    """The execution model of the test's servers; None for the default."""
    return os.environ.get("TEST_EXECUTION")


@pytest.fixture
def start_server(tmp_path, model):
    """start_server(*flags, env={...}) gives a running server with a data folder of its own."""
    numbers = itertools.count(1)
    with contextlib.ExitStack() as cleanup:
        def start(*arguments, env=None, **options):
            env = {"TANDEM_EXECUTION": model, **(env or {})}
            server = Server(tmp_path / f"server{next(numbers)}", arguments, env, **options)
            cleanup.callback(lambda: print(server.log))  # pytest shows it if the test fails
            cleanup.callback(server.close)
            return server.start()
        yield start


@pytest.fixture
def server(start_server):
    """No apps, two workers, and every transport on 127.0.0.1 and ::1."""
    return start_server()


@pytest.fixture
def pbx(start_server):
    """A server with apps/pbx and the users alice and bob, whose password is "secret"."""
    server = start_server("--deploy", ROOT / "apps/pbx")
    for user in "alice", "bob":
        server.add_user(user, "secret")
    return server


@pytest.fixture
def start_redis(tmp_path):
    """start_redis("--appendonly", "no") gives a running Redis that has a password, and keeps what it confirms."""
    numbers = itertools.count(1)
    with contextlib.ExitStack() as cleanup:
        yield lambda *arguments, **options: cleanup.enter_context(
            contextlib.closing(Redis(tmp_path / f"redis{next(numbers)}", arguments, **options))).start()


@pytest.fixture
def start_cluster(start_redis, start_server):
    """start_cluster(3, "--deploy", folder, lease=2) gives a Cluster whose nodes know of each other."""
    def start(size, *arguments, **options):
        return Cluster(start_redis(), start_server, arguments, **options).grow(size)
    return start


@pytest.fixture
def phone():
    """phone(server, "alice", "tcp", ipv6=True, password="secret") gives a Phone."""
    with contextlib.ExitStack() as cleanup:
        yield lambda *arguments, **options: cleanup.enter_context(contextlib.closing(Phone(*arguments, **options)))


@pytest.fixture
def browser():
    """browser.open(url) gives a Page in Chromium."""
    with contextlib.closing(Browser()) as started:
        yield started


@pytest.fixture
def sipp(tmp_path):
    """sipp("alice", scenario_file, server, port, transport="tcp", calls=10) gives a running Sipp."""
    with contextlib.ExitStack() as cleanup:
        yield lambda name, *arguments, **options: cleanup.enter_context(
            contextlib.closing(Sipp(tmp_path / name, *arguments, **options)))


@pytest.fixture
def baresip(tmp_path):
    """baresip(server, "alice") gives a Baresip that has registered."""
    ports = itertools.count(5100, 10)
    with contextlib.ExitStack() as cleanup:
        def start(server, user, **options):
            started = Baresip(tmp_path / user, server, user, next(ports), **options)
            cleanup.callback(started.close)
            started.wait_until_registered()
            return started
        yield start


@pytest.fixture
def rtpengine(tmp_path):
    """A running Rtpengine, for an isolated test."""
    with contextlib.closing(Rtpengine(tmp_path / "rtpengine")) as started:
        started.wait_until_ready()
        yield started
