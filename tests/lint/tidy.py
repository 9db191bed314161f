"""Runs clang-tidy on every file that a build folder compiles, one process a core, and prints only the findings."""
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def check(build: str, source: str) -> bool:
    result = subprocess.run(["clang-tidy", "--quiet", "-p", build, source], capture_output=True, text=True)
    if result.returncode != 0:
        print(result.stdout or result.stderr, end="", flush=True)
    return result.returncode == 0


def main(build: str) -> int:
    entries = json.loads(Path(build, "compile_commands.json").read_text())
    sources = sorted({entry["file"] for entry in entries if Path(entry["file"]).parent.name != "embedded"})  # generated
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        clean = sum(pool.map(lambda source: check(build, source), sources))
    print(f"clang-tidy: {clean} of {len(sources)} files are clean")
    return 0 if clean == len(sources) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
