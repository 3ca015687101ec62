"""Build input tables from samples, and compare result rows."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal


def table_of(samples, **columns):
    """Columns `key` and `x`, and others from lists of arrays that are parallel to the samples."""
    keys = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    return pl.DataFrame(
        {"key": keys} | {name: np.concatenate(c) for name, c in {"x": samples, **columns}.items()}
    )


def fleet(groups, seed=0, largest=60):
    random = np.random.default_rng(seed)
    return table_of([10 * random.weibull(2, n) for n in random.integers(1, largest, groups)])


def shuffled(table, seed=0):
    return table.sample(fraction=1, shuffle=True, seed=seed)


def assert_row(row, expected, tolerance=1e-9):
    """An `expected` of None stands for a group without a fit."""
    expected = expected or dict.fromkeys(["ppcc", "shape", "loc", "scale"])
    for name, number in expected.items():
        wanted = None if number is None else pytest.approx(number, rel=tolerance, abs=tolerance)
        assert row[name] == wanted, (name, row)


def assert_same(result, expected):
    assert_frame_equal(result, expected, rel_tol=1e-12, abs_tol=1e-12)
