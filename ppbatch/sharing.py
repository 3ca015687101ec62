"""How the work on one large group spreads over the threads that an engine has to spare."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from ppbatch import progress

Item = TypeVar("Item")

# Fewer values than this are not worth a thread.
LEAST_SHARE = 1 << 17


class Helpers(NamedTuple):
    threads: int
    for_each: Callable[[Iterable[Any], Callable[[Any], None]], None]


helpers: ContextVar[Helpers | None] = ContextVar("ppbatch_helpers", default=None)


def shares(values: int) -> int:
    """Among how many threads to divide the work on this many values."""
    lent = helpers.get()
    return 1 if lent is None else max(min(lent.threads, values // LEAST_SHARE), 1)


def share_out(items: list[Item], work: Callable[[Item], None]) -> None:
    """Call `work` on each item, in any order."""
    if len(items) > 1 and (lent := helpers.get()) is not None:
        lent.for_each(items, work)
        return
    for item in items:
        progress.checkpoint()
        work(item)
