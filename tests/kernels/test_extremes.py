"""Extreme sizes, counts and magnitudes. `.ci/run` repeats these with numba's bounds checks on."""

import faulthandler
import itertools
import os

import numpy as np
import polars as pl
import pytest

import ppbatch
from ppbatch.kernels.fitting import piecewise, ranks
from ppbatch.kernels.goodness import null
from tests import naive

LARGEST, LEAST = np.finfo(float).max, 5e-324
TIES = ["sequential", "average", "highest", "collapse"]
SIDES = ["censored", "left_censored"]
FAMILIES = ["normal", "weibull", "weibull:2", "exponential1", "uniform", "gev"]
checked = pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="bounds checks are off")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(autouse=True)
def endless_loops_end_the_run():
    """No signal handler runs inside a kernel."""
    faulthandler.dump_traceback_later(600, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


@checked
def test_the_checks_reach_a_kernel():
    # The short arrays here are views of longer ones, so unchecked code fails the test and harms nothing.
    with pytest.raises(IndexError):
        ranks.tally_units(np.ones(9)[:2], np.full(9, 2), np.array([0, 3]), np.empty((3, 1), np.int64))


@checked
def test_the_checks_reach_an_inlined_function():
    def rank(weights):
        offsets, lengths = np.array([0, 3, 3]), np.array([3, 0])
        ranks.johnson_ranks(np.arange(3.0), offsets, lengths, weights, np.array([3]), np.empty((3, 3)))

    rank(np.ones(3, np.int64))
    with pytest.raises(IndexError):
        rank(np.ones(3, np.int64)[:2])


def extreme_samples(random):
    for n in (1, 2, 3, 7, 9, 40, 300):
        z = random.normal(size=n).clip(-3, 3)
        whole = np.rint(3 * z)
        for unit in (LEAST, 1e-320, 6e-309, 1e-308, 1e-300, 1e-160, 1.0, 1e160, 1e300, 1e306):
            yield from (z * unit, whole * unit, (whole + 10) * unit, np.rint(whole * 1.8 + 20) * unit)
        for level in (1e-308, 1.0, -1e15, 1e308):
            yield level + whole * np.spacing(level)
        yield whole / 9 * LARGEST
        yield np.abs(whole) / 9 * LARGEST
        yield np.exp(random.uniform(-744, 709, n)).repeat(2)
        edges = [-LARGEST, -1e308, -1.0, -LEAST, -0.0, 0.0, LEAST, 1.0, 1e308, LARGEST, np.inf, np.nan]
        for kinds in (1, 2, 2, 3, 3, 5, 12):
            yield random.choice(random.choice(edges, kinds, replace=False), n)


def extreme_table(seed):
    random = np.random.default_rng(seed)
    samples = list(extreme_samples(random))
    x, group = np.concatenate(samples), np.repeat(np.arange(len(samples)), [len(s) for s in samples])
    flag = (
        random.random(len(x)) < random.choice([0, 0.1, 0.5, 1], len(samples), p=[0.2, 0.4, 0.3, 0.1])[group]
    )
    count = random.choice([0, 1, 1, 1, 3], len(x))
    huge = (flag | ~np.isfinite(x)) & (random.random(len(samples)) < 0.3)[group]
    count[huge] = (2**53 - 2000) // np.bincount(group, huge).astype(int)[group[huge]]
    return pl.DataFrame({"group": group, "x": x, "flag": flag, "count": count})


def assert_sound(result):
    for name, column in result.select(pl.col(pl.Float64)).to_dict().items():
        assert column.is_finite().all(), result.filter(~pl.col(name).is_finite()).row(0, named=True)
        if name in ("p_value", "q_value", "cdf"):
            assert column.is_between(0, 1).all(), name
    if "scale" in result.columns:
        fitted = result["status"].cast(pl.String).is_in(["ok", "at_bound"])
        assert (result["scale"].is_not_null() == fitted).all()
        assert (result["scale"] > 0).all()
        assert (result["ppcc"].abs() <= 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("resolution", ["auto", LEAST, 1.0, 1e300, LARGEST])
def test_any_magnitude_with_any_step(resolution):
    options = {"dist": FAMILIES, "p_values": True, "resolution": resolution, "quantiles": [1e-300, 0.5]}
    fits = ppbatch.fit(extreme_table(0), "x", "group", **options)
    assert_sound(fits)
    assert fits["p_value"].count() > 0 or resolution == LARGEST


@pytest.mark.slow
@pytest.mark.parametrize(("side", "ties"), list(itertools.product(SIDES, TIES)))
def test_any_magnitude_with_any_count(side, ties):
    table = extreme_table(TIES.index(ties))
    options = {side: "flag", "count": "count", "ties": ties}
    positions = ["benard", "hazen", "modal", "larsen" if side == "left_censored" else "exact"]
    options["positions"] = positions[TIES.index(ties)]
    fits = ppbatch.fit(table, "x", "group", dist=FAMILIES, **options)
    assert_sound(fits)
    assert_sound(ppbatch.points(table, "x", "group", dist="normal", **options))
    assert_sound(ppbatch.ppcc_curve(table, "x", "group", dist="gev", shapes=[-1, 0.5], **options))
    del options["positions"]  # Others would have their p-value tables simulated first.
    some = table.filter(pl.col("group") % 7 == TIES.index(ties))
    assert_sound(ppbatch.fit(some, "x", "group", dist=FAMILIES, p_values=True, **options))

    expected = {group: [0, 0, 0] for group in table["group"]}
    for group, x, flag, count in table.iter_rows():
        usable = bool(np.isfinite(x))
        for kind, counts in enumerate((usable, usable and flag, not usable)):
            expected[group][kind] += count * counts
    assert {row[0]: list(row[1:]) for row in fits["group", "n", "n_censored", "n_dropped"].rows()} == expected


@pytest.mark.slow
@pytest.mark.parametrize("select", ["simplest", "ppcc"])
def test_screening_any_magnitude(select):
    assert_sound(ppbatch.screen(extreme_table(5), "x", "group", select=select))


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("power", [-1040, -1000, -530, 530, 1015])
def test_a_power_of_two_scales_the_naive_line(power, ties):
    random = np.random.default_rng(3)
    x, flag = np.rint(random.normal(50, 9, 60)), random.random(60) < 0.3
    table = pl.DataFrame({"x": np.ldexp(x, power), "flag": flag})
    fit = ppbatch.fit(table, "x", censored="flag", ties=ties).row(0, named=True)
    line = naive.line(*naive.points(x, flag, ties=ties), "normal")
    found = [fit["ppcc"], *np.ldexp([fit["loc"], fit["scale"]], -power)]
    assert found == pytest.approx([line["ppcc"], line["loc"], line["scale"]], rel=1e-9)


@pytest.mark.parametrize("power", [-1000, -530, 530, 1015])
def test_rounded_true_samples_pass_at_any_magnitude(power):
    x = np.ldexp(np.rint(np.random.default_rng(4).normal(50, 4, (400, 100))), power)
    fits = ppbatch.fit(x, p_values=True)
    assert fits["p_value"].null_count() == 0
    assert 0.02 < (fits["p_value"] < 0.05).mean() < 0.09


def failures_after(censored_units):
    flag = np.arange(5001) == 0
    return pl.DataFrame({"x": np.arange(5001.0), "flag": flag, "count": np.where(flag, censored_units, 1)})


@pytest.mark.parametrize("side", SIDES)
def test_every_unit_counts_toward_the_limit(side):
    options = {side: "flag", "count": "count"}
    fit = ppbatch.fit(failures_after(2**53 - 5000), "x", **options)
    assert fit["n", "n_censored"].row(0) == (2**53, 2**53 - 5000)
    for censored in (2**53 - 4999, 2**53):
        with pytest.raises(ppbatch.PPBatchError, match=f"has {censored + 5000:,} units"):
            ppbatch.fit(failures_after(censored), "x", **options)


def test_failures_after_a_huge_withdrawal_share_the_ranks_evenly():
    points = ppbatch.points(failures_after(2**53 - 5000), "x", censored="flag", count="count")
    np.testing.assert_allclose(points["rank"], np.arange(1, 5001) * (2**53 / 5001), rtol=1e-11)


@pytest.mark.parametrize(("x", "flag"), [(1.0, False), (1.0, True), (np.nan, False)])
def test_counts_that_would_wrap_to_zero_are_refused(x, flag):
    table = pl.DataFrame({"x": [x] * 2048, "flag": flag, "count": 2**53})
    with pytest.raises(ppbatch.PPBatchError, match="has at least"):
        ppbatch.fit(table, "x", censored="flag", count="count")


def test_positions_that_floats_cannot_part_are_untested():
    options = {"left_censored": "flag", "count": "count", "p_values": True}
    assert ppbatch.fit(failures_after(2**52).head(30), "x", **options)["p_value"][0] is None
    assert ppbatch.fit(failures_after(2**30).head(30), "x", **options)["p_value"][0] is not None


def test_any_bits_find_a_segment_of_the_table():
    p = np.random.default_rng(5).integers(0, 2**64, 5000, np.uint64).view(float)
    p[:6] = np.nan, -np.nan, np.inf, -np.inf, -0.0, LEAST
    table, q = np.zeros((64, piecewise.TERMS, 1)), np.empty(len(p))
    table[:, 0] = 7
    piecewise.evaluate_all(table, p, q)
    assert (q == 7).all()


def test_thinned_ranks_fit_their_buffer_at_any_size():
    indices, weights = np.empty(4000, np.int64), np.empty(4000)
    for n in [*range(1, 700), *np.geomspace(700, 2**40, 500).astype(int).tolist()]:
        count = null.thin(n, indices, weights)
        assert count <= null.MOST_SIMULATED_RANKS
        assert weights[:count].sum() == n
        assert (np.diff(indices[:count], prepend=-1, append=n) > 0).all()
