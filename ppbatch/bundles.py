"""Join small neighbours, since every task and every batch has a fixed cost."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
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


def shares(items: Sequence[Item], count: int) -> list[Sequence[Item]]:
    """Cut into at most `count` runs of about equal length, none of them empty."""
    edges = sorted({len(items) * number // count for number in range(count + 1)})
    return [items[start:stop] for start, stop in itertools.pairwise(edges)]
