"""Runs each test that is marked `isolated` in a network namespace of its own, which has only the loopback interface.

Real clients bind every interface and ask DNS, and torture messages name hosts on the Internet; from there, none of
that gets out. The test also has every port to itself. A user namespace lets anyone do this, not only root.
"""
import os
import socket
import subprocess
import sys

import pytest

INSIDE = "TEST_IS_ISOLATED"
ENTER = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


class IsolatedTest(pytest.Item):
    """Stands in for a test, which a second pytest runs, fixtures and all."""

    def runtest(self) -> None:
        command = [*ENTER, sys.executable, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", "-p", "no:xdist",
                   self.nodeid]
        result = subprocess.run(command, cwd=self.config.rootpath, env={**os.environ, INSIDE: "1"}, text=True,
                                errors="replace", stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        if result.returncode != 0:
            pytest.fail(result.stdout, pytrace=False)

    def reportinfo(self) -> tuple["os.PathLike[str]", int, str]:
        return self.path, 0, self.name


def isolate(item: pytest.Item) -> pytest.Item:
    """What to run for a collected test."""
    if not item.get_closest_marker("isolated"):
        return item
    if INSIDE in os.environ:
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "the namespace has a way out"
        return item
    assert item.parent
    stand_in: pytest.Item = IsolatedTest.from_parent(item.parent, name=item.name)
    stand_in.own_markers = item.own_markers
    return stand_in
