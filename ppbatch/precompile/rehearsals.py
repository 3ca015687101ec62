"""Small runs that between them call every kernel, with every type that it is ever given."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from ppbatch import api
from ppbatch.arrays import INTERVAL_MARKS
from ppbatch.engine.grouping.hash_split import Split

_GROUPS, _SIZE = 6, 20
_BOUNDS: dict[str, Any] = {"confidence": 0.9, "quantiles": [0.1], "at": [9.0]}


def _fleet() -> pl.DataFrame:
    rows = np.arange(_GROUPS * _SIZE)
    x = 10 * np.random.default_rng(0).weibull(3, len(rows))
    columns = {"key": rows // _SIZE, "x": x, "hidden": rows % 4 == 0, "units": 5 + rows % 3}
    return pl.DataFrame(columns | {"low": np.floor(x), "high": np.floor(x) + 1})


def _fit(value: str = "x", **options: Any) -> None:
    api.fit(_fleet(), value, "key", threads=1, **options)


def _interval_likelihood() -> None:
    _fit("low", upper="high", count="units", method="mle", p_values=True, **_BOUNDS)


def _shaped_likelihood() -> None:
    _fit(dist="gev", method="mle")


def _likelihood() -> None:
    _fit(dist="weibull", method="mle")


def _monitoring() -> None:
    rows = np.arange(2 * 12 * _SIZE)
    times = [datetime(2026, 1, 1) + timedelta(days=day) for day in (rows // (2 * _SIZE)).tolist()]
    readings = pl.DataFrame({"key": rows % 2, "time": times, "x": np.sin(rows)})
    api.monitor(readings, "x", "key", time="time", every="1d", history=8, threads=1)


def _grouping() -> None:
    # Enough rows for the ways that only large batches take.
    rows = np.arange(300_000)
    frame = pl.DataFrame({"dense": rows % 2000, "x": np.sin(rows)})
    frame = frame.with_columns(sparse=pl.col("dense") * 2**40, text=pl.col("dense").cast(pl.String))
    for by in (["dense"], ["sparse"], ["text"], ["text", "dense"]):
        api.fit(frame, "x", by, threads=1)
    # Only a spill or a cluster splits rows, and neither is small.
    split = Split.of(np.arange(4, dtype=np.uint64), 2, salt=0)
    split.rows()
    for dtype in ("u1", "u2", "u4", "u8", INTERVAL_MARKS):
        split.moved(np.zeros(4, dtype))


def _censoring() -> None:
    _fit(dist=["weibull", "gev"], censored="hidden", ties="average", p_values=True, **_BOUNDS)
    _fit(left_censored="hidden", count="units")


def _screening() -> None:
    api.screen(_fleet(), "x", "key", threads=1)
    _fit(dist="weibull:2", p_values=True)
    api.points(_fleet(), "x", "key", threads=1)


def _rounding() -> None:
    x = pl.col("x")
    for rounded in (x.round(), (x**3).round_sig_figs(1), (x.round() / 1.8).round(1)):
        # One group stays exact.
        column = pl.when(pl.col("key") > 0).then(rounded).otherwise(x)
        api.screen(_fleet().with_columns(column), "x", "key", threads=1)


def _simulated_tables() -> None:
    _fit(positions="hazen", p_values=True, **_BOUNDS)


def _lmoments_and_shaped_bounds() -> None:
    api.fit(_fleet().head(8), "x", dist="gev", method="lmoments", threads=1, **_BOUNDS)


# The longest come first, so that the processes end together.
REHEARSALS: list[Callable[[], None]] = [
    _interval_likelihood,
    _monitoring,
    _censoring,
    _shaped_likelihood,
    _likelihood,
    _rounding,
    _lmoments_and_shaped_bounds,
    _screening,
    _simulated_tables,
    _grouping,
]
