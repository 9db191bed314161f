"""A brief, seeded run of every fuzz target."""
import subprocess
from pathlib import Path

import pytest

from fuzz import command
from seeds import SEEDS

TARGETS = sorted(path.name.removesuffix("_fuzz.c") for path in Path(__file__).parent.glob("*_fuzz.c"))
# These make a whole node for each input.
SLOW = {"traffic", "patterns", "web", "records"}
# Compared values include addresses, and a reload goes by the clock: either would make each run try other inputs.
REPEATABLE = ["-seed=1", "-use_cmp=0", "-use_memmem=0", "-reload=0"]


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_and_their_mutations_break_nothing(name, tmp_path):
    runs = 1000 if name in SLOW else 20000
    result = subprocess.run([*command(name, tmp_path / "corpus"), *REPEATABLE, f"-runs={runs}"], capture_output=True,
                            text=True, errors="replace")
    assert result.returncode == 0, result.stderr[-8000:]
    assert f"Done {runs} runs" in result.stderr


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_are_the_same_each_time(name, monkeypatch):
    seeds = list(SEEDS[name]())
    monkeypatch.setattr("time.time", lambda: 1e9)
    assert list(SEEDS[name]()) == seeds
