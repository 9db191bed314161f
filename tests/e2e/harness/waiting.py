"""Waiting for a condition, in place of sleeping."""
import time
from typing import Callable, Iterable, Iterator, Optional, TypeVar

# Seconds. Only a failing test waits this long, so it can suit a busy machine and a sanitizer.
TIMEOUT = 30.0

Result = TypeVar("Result")


def wait_until(probe: Callable[[], Optional[Result]], what: str, seconds: float = TIMEOUT) -> Result:
    """The first true value that the probe gives."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def lines_of(stream: Iterable[bytes], seconds: float = 4 * TIMEOUT) -> Iterator[bytes]:
    """For a stream of events, whose socket never times out, since a silent one gets comments."""
    deadline = time.monotonic() + seconds
    for line in stream:
        assert time.monotonic() < deadline, "gave up waiting for an event"
        yield line
