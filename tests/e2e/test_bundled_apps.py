"""Each bundled app's own tests, as `tandem test` runs them."""
import subprocess

import pytest

from harness import BINARY, ROOT
from harness.server import environment

APPS = sorted(path.parent for path in ROOT.glob("apps/*/app.json"))


@pytest.mark.parametrize("folder", APPS, ids=[folder.name for folder in APPS])
def test_a_bundled_app_passes_its_tests(folder):
    if not (folder / "main.lua").exists():
        folder = BINARY.parent / "apps" / folder.name  # a native app, as it was built
    result = subprocess.run([BINARY, "test", folder], env=environment({}), capture_output=True, text=True, timeout=600)
    assert result.returncode == 0 and not result.stderr, result.stdout + result.stderr
