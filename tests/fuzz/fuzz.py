#!/usr/bin/python3
"""Runs a fuzz target of build/fuzz: fuzz.py NAME [libFuzzer's options, such as -max_total_time=900].

Its corpus grows in build/fuzz/corpus/NAME, and an input that fails is saved beside that folder."""
import subprocess
import sys
from pathlib import Path

from seeds import ROOT, SEEDS

BUILD = ROOT / "build/fuzz"


def command(name: str, corpus: Path) -> list[str]:
    """Writes the seeds into the corpus, and gives the command that runs the target on it."""
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS[name]()):
        (corpus / f"seed-{number}").write_bytes(seed.encode() if isinstance(seed, str) else seed)
    return [str(BUILD / f"tests/fuzz/{name}_fuzz"), str(corpus), f"-artifact_prefix={corpus}-", "-max_len=8192",
            "-timeout=120", "-print_final_stats=1"]


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in SEEDS:
        sys.exit(f"{__doc__}\nThe targets: {', '.join(SEEDS)}")
    sys.exit(subprocess.run(command(sys.argv[1], BUILD / "corpus" / sys.argv[1]) + sys.argv[2:]).returncode)
