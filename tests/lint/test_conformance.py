"""docs/conformance.md has every row, and names only tests that exist."""
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/conformance.md").read_text()
ROW_COUNTS = {"T": 9, "M": 4, "H": 4, "S": 10, "P": 6, "U": 6, "L": 1, "R": 9, "A": 3, "D": 2, "W": 3}
# A C test counts where its main lists it, as in cmocka_unit_test(name).
DEFINITIONS = {".c": r"_test\w*\(\s*(\w+)[,)]", ".py": r"^def (test_\w+)\(",
               ".lua": r'^(?:function cases\.|t\.test\(")([^"(]+)'}
FILES = [path for pattern in ("tests/**/*.*", "apps/*/test/*.*") for path in ROOT.glob(pattern)]


def rows():
    """The cells of each row of the tables, whose last column is the tests."""
    lines = [line for line in PAGE.splitlines() if line.startswith("| ") and not line.endswith("| Tests |")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def faults(cell):
    """A cell names a file by the end of its path, then tests of that file, and so on, each in backticks."""
    groups = re.split(r"`([\w/]+\.\w+)`", cell)
    if len(groups) == 1 or groups[0]:
        yield f"no file at the start of {cell!r}"
    for name, rest in zip(groups[1::2], groups[2::2]):
        paths = [path for path in FILES if str(path).endswith(f"/{name}")]
        if len(paths) != 1:
            yield f"{len(paths)} files are named {name}"
            continue
        defined = re.findall(DEFINITIONS[paths[0].suffix], paths[0].read_text(), re.MULTILINE)
        tests = re.findall(r"`([^`]*)`", rest) or ["any that is named"]
        yield from (f"{name} has no test {test}" for test in tests if test not in defined)


def test_every_row_names_tests_that_exist():
    assert [fault for row in rows() for fault in faults(row[-1])] == []


def test_no_row_is_missing():
    labels = [row[0] for row in rows() if re.fullmatch(r"[A-Z]\.\d+", row[0])]
    expected = [f"{part}.{number + 1}" for part, count in ROW_COUNTS.items() for number in range(count)]
    assert [label for label in labels if label[0] in ROW_COUNTS] == expected


@pytest.mark.parametrize("cell", ["", "`a_router_can_be_an_app`", "`chain_test.c`", "`chain_test.c`: `a_router`",
                                  "`gone_test.c`: `a_router_can_be_an_app`", "`message_test.c`: `main`"])
def test_a_wrong_name_is_noticed(cell):
    assert list(faults(cell))
