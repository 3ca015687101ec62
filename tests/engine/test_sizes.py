"""The routes for very few rows and for one very large group agree with the general one."""

import threading

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ppbatch
from ppbatch import PPBatchError, sharing
from ppbatch.analysis.block import Block
from ppbatch.engine import local
from ppbatch.engine.grouping.work import Work
from ppbatch.engine.requests import fit_job
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.io import reader
from ppbatch.kernels.fitting.sort import sort_groups
from ppbatch.stats import sample_tables
from tests.tables import assert_same, fleet, shuffled

READINGS = np.random.default_rng(0).weibull(2, 50) + 1
SAMPLES = {
    "floats": READINGS,
    "strided": READINGS[::-2],
    "float32": READINGS.astype(np.float32),
    "big-endian": READINGS.astype(">f8"),
    "bytes": (READINGS * 50).astype(np.uint8),
    "list": [1, 2.5, 4, 9.25],
    "tuple": (3, 1, 2, 7),
    "gaps": np.array([np.nan, 1, np.inf, 2, -np.inf, 5, 3]),
    "fills": np.append(READINGS, [-9999, -9999]),
    "rounded integers": [2**53 + 1, 2**54 + 1, 2**55 + 1],
    "huge integers": [10**30, 1, 5],
    "masked": np.ma.masked_greater(READINGS, 2),
    "flags": [True, False, True],
    "with none": [1.0, None, 2.0, 4.0],
    "constant": np.ones(5),
    "one": [1.0],
    "empty": [],
}
CALLS = {
    "fit": (ppbatch.fit, {"dist": ["normal", "exponential"], "quantiles": 0.1}),
    "points": (ppbatch.points, {}),
    "missing": (ppbatch.fit, {"missing": -9999}),
    "where": (ppbatch.fit, {"where": "value > 2"}),
    "no such column": (ppbatch.fit, {"value": "other"}),
    "idle option": (ppbatch.fit, {"separator": ";"}),
    "bad option": (ppbatch.fit, {"drop_invalid": 0}),
    "bad threads": (ppbatch.fit, {"threads": 0}),
}


def take_general_route(monkeypatch):
    monkeypatch.setattr(reader, "bare_sample", lambda *_: None)
    monkeypatch.setattr(local, "_FEW_ROWS", -1)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_short_sample_gets_the_same_answers_notices_and_errors(sample, call, monkeypatch, caplog):
    function, options = CALLS[call]

    def outcome():
        caplog.clear()
        try:
            found = function(SAMPLES[sample], **options)
        except PPBatchError as error:
            return str(error)
        return found.schema, found.rows(), [text for text in caplog.messages if "compiling" not in text]

    short = outcome()
    take_general_route(monkeypatch)
    assert short == outcome()


@pytest.mark.parametrize("arrange", [lambda table: table, pl.DataFrame.reverse, shuffled])
@pytest.mark.parametrize("value", ["x", ["x", "y"]])
def test_a_small_table_needs_no_thread(arrange, value, monkeypatch):
    table = arrange(fleet(40, largest=30).with_columns(y=-pl.col("x")))
    with monkeypatch.context() as patch:
        patch.delattr(threading.Thread, "start")
        small = ppbatch.fit(table, value, "key")
    take_general_route(monkeypatch)
    assert_frame_equal(small, ppbatch.fit(table, value, "key"), check_exact=True)


def test_a_result_does_not_follow_later_changes_to_the_array():
    values = np.arange(300.0)
    points = ppbatch.points(values)
    values[:] = 0
    assert points["value"].to_list() == list(range(300))


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("share_finite", [1, 0.9, 0.2, 0])
def test_sorting_in_shares(threads, share_finite, monkeypatch):
    random = np.random.default_rng(threads)
    values = random.normal(size=5003).round(1)
    lost = random.random(len(values)) >= share_finite
    values[lost] = random.choice([np.nan, np.inf, -np.inf], lost.sum())
    monkeypatch.setattr(sharing, "LEAST_SHARE", 100)
    token = sharing.helpers.set(sharing.Helpers(threads, lambda items, work: list(map(work, items[::-1]))))
    try:
        ordered, (length,) = sort_groups(values, np.array([0, len(values)]))
    finally:
        sharing.helpers.reset(token)
    assert ordered[:length].tolist() == sorted(values[~lost])


@pytest.mark.parametrize("threads", [1, 3])
def test_one_large_group_uses_the_threads_given(threads, monkeypatch):
    values, used, fill = np.random.default_rng(1).normal(5, 2, 400_001), set(), sample_tables._fill
    together = threading.Barrier(threads, timeout=60)

    def watched(*arguments):
        used.add(threading.get_ident())
        together.wait()
        fill(*arguments)

    monkeypatch.setattr(sample_tables, "_fill", watched)
    monkeypatch.setattr(sample_tables, "_cache", {})
    found = ppbatch.fit(values, positions="filliben", threads=threads)
    assert len(used) == threads
    assert found.select("scale", "loc", "ppcc").row(0) == pytest.approx(stats.probplot(values)[1], rel=1e-12)


def test_points_in_long_columns_agree_with_those_in_short_ones():
    table = pl.DataFrame(
        {"key": np.arange(600_000) // 60, "x": np.random.default_rng(2).normal(size=600_000).round(1)}
    )
    assert_same(ppbatch.points(table, "x", "key")[120:240], ppbatch.points(table[120:240], "x", "key"))


def test_a_large_group_does_not_wait_for_busy_cores():
    job, emitted = fit_job({}), []
    work = Work(job, pl.Schema(), Budget(2, 10**9), Scratch(None), lambda _, rows: emitted.append(rows.frame))
    values = np.random.default_rng(3).normal(size=300_000)
    with work._cores, work._cores:
        work.finish_with_help(Block(pl.DataFrame(), values, np.array([0, len(values)])), 0)
    assert emitted[0]["loc"][0] == pytest.approx(values.mean(), abs=1e-12)
