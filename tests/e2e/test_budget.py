"""What a call and a registration may cost in the optimised build: counts on the simulator, which no load can change.

The budgets are 5 to 8% above what gcc 12 gives on x86-64. Raise one only for work that every call needs, and lower it
after a gain. The instructions include the simulator's, and SQLite's for a registration.
"""
import platform
import re
import subprocess

import pytest

from harness import ROOT
from harness.programs import program

pytestmark = pytest.mark.release

INSTRUCTION_JOBS = 200
MEMORY_JOBS = 8192  # enough to fill the simulator's own record first


def run(app, mode, jobs, wrapper=()):
    return subprocess.run([*wrapper, ROOT / "build/bench_budget", ROOT / "bench/calls" / app, mode, str(jobs)],
                          check=True, capture_output=True, text=True, timeout=600)


def check(cost, budget):
    assert cost <= budget, f"{cost:,.0f} is over the budget"
    assert cost > budget / 2, f"{cost:,.0f} is so far under the budget that one of them must be wrong"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the budgets count x86-64 instructions")
@pytest.mark.parametrize("app, mode, budget", [
    ("proxy-app", "call", 117_000), ("b2bua-app", "call", 132_000), ("proxy-app", "register", 59_000)])
def test_a_job_stays_within_its_instructions(app, mode, budget, tmp_path):
    callgrind = [program("valgrind"), "--tool=callgrind", "--collect-atstart=no",
                 f"--callgrind-out-file={tmp_path}/profile"]
    report = run(app, mode, INSTRUCTION_JOBS, callgrind).stderr
    check(int(re.search(r"Collected : (\d+)", report)[1]) / INSTRUCTION_JOBS, budget)


@pytest.mark.parametrize("app, mode, budget", [
    ("proxy-app", "hold", 1_150), ("b2bua-app", "hold", 2_600), ("proxy-app", "register", 530)])
def test_an_established_call_and_a_registration_stay_within_their_bytes(app, mode, budget):
    check(int(run(app, mode, MEMORY_JOBS).stdout), budget)
