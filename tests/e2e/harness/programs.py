"""Finds the real programs that the tests run."""
import os
import shutil
from pathlib import Path

TOOLS = Path(__file__).resolve().parents[3] / ".tools"


def program(name: str) -> str:
    """The path of a program that scripts/setup has installed or unpacked. A missing one fails the test."""
    path = shutil.which(name, path=f"{TOOLS}/usr/bin:{TOOLS}/conda/bin:{os.environ['PATH']}")
    assert path, f"{name} is missing; scripts/setup gets it"
    return path
