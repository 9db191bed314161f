"""A brief, seeded run of every fuzz target."""
import subprocess
from pathlib import Path

import pytest

from fuzz import command

TARGETS = sorted(path.name.removesuffix("_fuzz.c") for path in Path(__file__).parent.glob("*_fuzz.c"))
# These make a whole node for each input.
SLOW = {"traffic", "patterns", "web", "records"}


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_and_their_mutations_break_nothing(name, tmp_path):
    runs = 1000 if name in SLOW else 20000
    result = subprocess.run([*command(name, tmp_path / "corpus"), "-seed=1", f"-runs={runs}"], capture_output=True,
                            text=True, errors="replace")
    assert result.returncode == 0, result.stderr[-8000:]
    assert f"Done {runs} runs" in result.stderr
