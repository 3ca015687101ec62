"""Ask the system once for a burst of small runs, each of which takes less time than the asking."""

import functools
import time
from collections.abc import Callable, Hashable
from typing import TypeVar

Answer = TypeVar("Answer")

_FRESH_SECONDS = 0.1


def recent(ask: Callable[..., Answer], *arguments: Hashable) -> Answer:
    """`ask(*arguments)`, or what it gave a moment ago."""
    return _kept(time.monotonic() // _FRESH_SECONDS, ask, *arguments)


@functools.lru_cache(maxsize=8)
def _kept(_moment: float, ask: Callable[..., Answer], *arguments: Hashable) -> Answer:
    return ask(*arguments)
