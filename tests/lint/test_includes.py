"""Includes point one way, from a layer to those below it."""
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

# What each layer sits on. It may include those layers, and whatever they may include.
BELOW = {
    "tandem": [],
    "base": ["tandem"],
    "sync": ["base"],
    "store": ["base"],
    "exec": ["sync"],
    "cluster": ["store", "exec"],
    "message": ["base"],
    "transport": ["message", "exec"],
    "ws": ["transport"],
    "sim": ["transport"],
    "trace": ["transport"],
    "transaction": ["trace"],
    "session": ["transaction", "cluster"],
    "media": ["transport"],
    "call": ["media", "session"],
    "service": ["call"],
    "router": ["call"],
    "app": ["service", "router"],
    "api": ["app"],
    "http": ["api"],
    "kit": ["http", "lua", "sim"],
    "cli": ["kit", "ws"],
    "main.c": ["cli"],
}

# The Lua binding is written on the public API, like any native app.
LUA_MAY_INCLUDE = ("lua/", "tandem/", "base/", "app/runtime.h")


def reachable(layer):
    return {layer}.union(*(reachable(lower) for lower in BELOW.get(layer, [])))


def may_include(layer, header):
    if layer == "lua":
        return header.startswith(LUA_MAY_INCLUDE)
    return ".." not in header and header.split("/")[0] in reachable(layer)


def includes():
    """Every include of a header of ours, as (layer, header, place)."""
    for path in sorted(path for folder in ("server", "http", "ws") for path in ROOT.glob(f"{folder}/**/*.[ch]")):
        name = str(path.relative_to(ROOT))
        layer = re.sub(r"^server/(include/)?", "", name).split("/")[0]
        for number, line in enumerate(path.read_text().splitlines(), 1):
            match = re.match(r'\s*#\s*include\s*(["<])([^">]+)', line)
            if match and (match[1] == '"' or match[2].split("/")[0] in {"lua", *BELOW}):
                yield layer, match[2], f"{name}:{number}"


def test_no_include_points_the_wrong_way():
    found = list(includes())
    assert {layer for layer, _, _ in found} >= {"base", "session", "tandem"}
    assert [f"{place} includes {header}" for layer, header, place in found if not may_include(layer, header)] == []


@pytest.mark.parametrize("layer, header", [
    ("base", "message/uri.h"),
    ("store", "message/uri.h"),
    ("exec", "session/activity.h"),
    ("transaction", "sim/sim.h"),
    ("router", "service/users.h"),
    ("lua", "call/container.h"),
    ("tandem", "base/slice.h"),
    ("message", "base/../call/container.h"),
    ("unlisted", "base/slice.h"),
])
def test_a_wrong_include_is_noticed(layer, header):
    assert not may_include(layer, header)
