"""Fixtures. A server that exits uncleanly, or whose sanitizer reports anything, fails the test that started it."""
import contextlib
import itertools

import pytest

from harness import ROOT, Phone, Server


@pytest.fixture
def start_server(tmp_path):
    """start_server(*flags, env={...}) gives a running server with a data folder of its own."""
    numbers = itertools.count(1)
    with contextlib.ExitStack() as cleanup:
        def start(*arguments, **options):
            server = Server(tmp_path / f"server{next(numbers)}", arguments, **options)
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
def phone():
    """phone(server, "alice", "tcp", ipv6=True, password="secret") gives a Phone."""
    with contextlib.ExitStack() as cleanup:
        yield lambda *arguments, **options: cleanup.enter_context(contextlib.closing(Phone(*arguments, **options)))
