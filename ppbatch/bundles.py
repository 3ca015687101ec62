"""Join small neighbours, since every task and every batch has a fixed cost."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def bundles(items: Iterable[Item], size: Callable[[Item], float], limit: float) -> Iterator[list[Item]]:
    """Join neighbours for as long as their sizes add up to no more than `limit`."""
    bundle: list[Item] = []
    total = 0.0
    for item in items:
        if bundle and total + size(item) > limit:
            yield bundle
            bundle, total = [], 0.0
        bundle.append(item)
        total += size(item)
    if bundle:
        yield bundle
