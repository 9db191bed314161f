"""Spin searches every schedule of three activities on three locks for a breach of exclusion, a deadlock, and a fair
schedule on which one activity waits for ever."""
import re
import subprocess
from itertools import combinations
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parent
NEGOTIATORS = ["ordered", "gatekeeper", "szumo"]

BREACH = "assertion violated exclusion"
DEADLOCK = "assertion violated no_deadlock"
STARVATION = "acceptance cycle"


def run(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=280)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def verify(folder, first, second, *defines, optimise="-O1"):
    defines = [f"FIRST={first.upper()}", f"SECOND={second.upper()}", *defines]
    run(folder, "spin", "-a", *(f"-D{define}" for define in defines), FOLDER / "activities.pml")
    run(folder, "gcc", optimise, "-w", "-DNOREDUCE", "-o", "pan", "pan.c")
    return run(folder, "./pan", "-a", "-f", "-n", "-m500000", "-w21")


def assert_sound(report):
    assert "errors: 0" in report, report
    assert "too small" not in report and "not completed" not in report, report
    assert int(re.search(r"(\d+) states, stored", report)[1]) > 10000, report


@pytest.mark.parametrize("name", NEGOTIATORS)
def test_a_negotiator_excludes_and_neither_deadlocks_nor_starves(tmp_path, name):
    assert_sound(verify(tmp_path, name, name, "READERS=1"))


# With readers, each of these takes half a minute.
@pytest.mark.parametrize("first, second", combinations(NEGOTIATORS, 2))
def test_so_does_a_swap(tmp_path, first, second):
    assert_sound(verify(tmp_path, first, second, "READERS=0"))


@pytest.mark.parametrize("first, second, fault, verdict", [
    ("szumo", "szumo", "KEPT_LOCK_IS_TAKEN", BREACH),
    ("ordered", "ordered", "KEEPER_WAITS_FOR_COLLECTOR", DEADLOCK),
    ("gatekeeper", "gatekeeper", "KEEPER_STOPS_AT_GATE", DEADLOCK),
    ("ordered", "szumo", "KEEPER_INHERITS_NOTHING", DEADLOCK),
    ("szumo", "szumo", "PASSES_WITHOUT_LIMIT", STARVATION),
])
def test_a_broken_variant_is_caught(tmp_path, first, second, fault, verdict):
    assert verdict in verify(tmp_path, first, second, "READERS=0", f"BROKEN_{fault}", optimise="-O0")
