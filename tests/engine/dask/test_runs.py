"""A scheduler and two workers give what the local engine gives."""

import datetime
import decimal
import gzip
import logging
import os
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from ppbatch import PPBatchError, progress
from ppbatch.errors import RunError
from tests.engine.dask.clusters import Cluster, wait_until

pytest.importorskip("distributed")

import dask.dataframe as dd
import pandas as pd

from ppbatch.engine.dask import exchange
from ppbatch.engine.dask.session import Session
from ppbatch.engine.dask.shards import Splitter, estimate_groups
from ppbatch.engine.dask.worker import TaskBudget
from ppbatch.io.typed_rows import Batch

pytestmark = pytest.mark.slow
FUNCTIONS = [ppbatch.fit, ppbatch.screen, ppbatch.points]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.add_workers(2)
        yield started


def fleet(groups=300, rows=9000):
    """Shuffled, with null keys, neighbouring keys that float64 would merge, and values to drop."""
    random = np.random.default_rng(1)
    sensors = pl.Series(2**53 + random.integers(0, groups, rows)).scatter(np.arange(0, rows // 3, 50), None)
    readings = random.weibull(2, rows)
    readings[::97] = np.nan
    return pl.DataFrame({"sensor": sensors, "reading": readings, "units": random.integers(1, 4, rows)})


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for number, part in enumerate([*fleet().iter_slices(1500), fleet().clear()]):
        part.write_parquet(folder / f"{number}.parquet")
    return folder


@pytest.fixture
def agrees(cluster):
    def check(function, data, value="reading", by="sensor", *, same_as=None, **options):
        found = function(data, value, by, engine="dask", scheduler=cluster.client, **options)
        expected = function(data if same_as is None else same_as, value, by, **options)
        assert_frame_equal(found, expected, rel_tol=1e-12, abs_tol=1e-12)
        return found

    return check


@pytest.fixture
def submitted(monkeypatch):
    """The names of the methods that ran as tasks."""
    names, submit = [], Session.submit

    def record(self, name, task, *arguments, **options):
        names.append(getattr(task, "func", task).__name__)
        return submit(self, name, task, *arguments, **options)

    monkeypatch.setattr(Session, "submit", record)
    return names


@pytest.fixture
def small_tasks(monkeypatch):
    """Plan as if the data were far larger than a worker."""
    monkeypatch.setattr(TaskBudget, "held_bytes", 1)
    monkeypatch.setattr(TaskBudget, "batch_rows", 1000)
    monkeypatch.setattr(exchange, "_LEAST_TASK_BYTES", 30_000)
    monkeypatch.setattr(exchange, "_MOST_PARTS", 2)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_results_equal_the_local_ones(agrees, files, function):
    assert agrees(function, files)["sensor"].n_unique() == 301


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (ppbatch.fit, {"dist": ["normal", "weibull", "chi2:4"], "quantiles": [0.9]}),
        (ppbatch.fit, {"dist": ["normal", "weibull"], "p_values": True}),
        (ppbatch.fit, {"count": "units", "ties": "average", "where": "reading > 0.2"}),
        (ppbatch.fit, {"value": ["reading", "units"]}),
        (ppbatch.fit, {"by": None}),
        (ppbatch.fit, {"by": [pl.col("sensor") % 7, "units"]}),
        (ppbatch.fit, {"where": "sensor IS NULL"}),
        (ppbatch.fit, {"where": "units > 99"}),
        (ppbatch.points, {"by": None, "dist": "weibull"}),
        (ppbatch.ppcc_curve, {"dist": "gamma", "shapes": [1, 2, 3]}),
    ],
)
def test_options_reach_the_workers(agrees, files, function, options):
    agrees(function, files, **options)


@pytest.mark.parametrize(
    "keys",
    [
        pl.Series(["a", "", None, "a key that is too long to be stored inline"]),
        pl.Series(["z", "b", None, "a"], dtype=pl.Categorical),
        pl.Series(["z", "b", "a"], dtype=pl.Enum(["z", "a", "b"])),
        pl.Series([2**64 - 1, 2**64 - 2, 0], dtype=pl.UInt64),
        pl.Series([-1, 0, 1], dtype=pl.Int8),
        pl.Series([0.5, float("nan"), None]),
        pl.Series([True, False, None]),
        pl.Series([datetime.date(1960, 1, 1), datetime.date(2030, 1, 1)]),
        pl.Series([datetime.time(1), datetime.time(2)]),
        pl.Series([0, 1, 2]).cast(pl.Datetime("ns", "Asia/Kolkata")),
        pl.Series([decimal.Decimal("1.10"), decimal.Decimal("1.11")]),
        pl.Series([{"a": 1}, {"a": None}]),
    ],
    ids=lambda keys: str(keys.dtype.base_type()),
)
def test_keys_keep_their_type_and_value(agrees, keys):
    rows = fleet(rows=120).with_columns(sensor=keys.gather(np.arange(120) % len(keys)))
    assert agrees(ppbatch.fit, rows).height == len(keys)


def test_text_files_are_read_by_the_workers(agrees, tmp_path):
    fleet().write_csv(tmp_path / "fleet.csv")
    agrees(ppbatch.fit, tmp_path / "fleet.csv")


def test_workers_skip_the_units_of_joined_files(agrees, tmp_path):
    text = b"# part\nsensor,reading\n,kN\na,1\na,2\nb,4\n" * 3
    (tmp_path / "a.csv").write_bytes(text)
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(text))
    fits = agrees(ppbatch.fit, tmp_path, drop_invalid=True)
    assert fits.select("sensor", "n", "n_dropped").rows() == [("a", 12, 0), ("b", 6, 0)]


def test_relative_paths_mean_the_clients_folder(agrees, files, monkeypatch):
    monkeypatch.chdir(files)
    agrees(ppbatch.fit, "*.parquet")


def written(table, folder, rows):
    for number, part in enumerate(table.iter_slices(rows)):
        part.write_parquet(folder / f"{number:02}.parquet")
    return folder


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(TaskBudget, "batch_rows", 1000)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (ppbatch.screen, {}),
        (ppbatch.points, {"count": "units"}),
        (ppbatch.fit, {"value": ["reading", "units"], "by": pl.col("sensor").cast(str)}),
    ],
)
def test_clustered_rows_are_not_exchanged(agrees, tmp_path, small_batches, submitted, function, options):
    # One group spans several tasks, and the keys are in no order.
    table = pl.concat([fleet(), fleet(1).drop_nulls()]).sort(pl.col("sensor").hash() % 1009, "sensor")
    agrees(function, written(table, tmp_path, 700), **options)
    assert "finish_excerpt" in submitted
    assert "read" not in submitted


@pytest.mark.parametrize("row", [0, 100, 4500], ids=["first group", "inner group", "in another task"])
@pytest.mark.parametrize("after", [3000, 8000, 9000])
def test_a_key_that_returns_is_still_one_group(agrees, tmp_path, small_batches, row, after):
    table = fleet().sort("sensor")
    agrees(ppbatch.fit, written(pl.concat([table[:after], table[row], table[after:]]), tmp_path, 700))


def test_rows_in_time_order_are_not_exchanged(agrees, tmp_path, small_batches, submitted):
    table = fleet(20, 40_000).with_columns(at=pl.datetime(2026, 1, 1) + pl.duration(minutes=pl.row_index()))
    late = pl.concat([table[1:], table[0]])
    agrees(ppbatch.screen, written(late, tmp_path, 1000), time="at", every="1d")
    assert "finish_pieces" in submitted
    assert "read" not in submitted


def test_large_buckets_are_split_again(agrees, files, small_tasks, submitted):
    agrees(ppbatch.fit, files, count="units")
    assert "split_again" in submitted


def test_splitting_ends_at_a_group_that_holds_half_the_rows(agrees, small_tasks, submitted):
    rows = fleet().with_columns(sensor=pl.when(pl.int_range(9000) % 2 == 0).then(7).otherwise("sensor"))
    assert agrees(ppbatch.fit, rows)["n"].max() > 4400
    assert "split_again" in submitted


def test_a_query_too_large_for_a_task_may_reorder_its_rows(agrees, small_tasks, submitted):
    agrees(ppbatch.fit, fleet().lazy().sort(pl.int_range(pl.len()).shuffle()))
    assert submitted.count("read_share") > 1


def test_only_small_pages_of_results_reach_the_client(cluster, files, tmp_path, monkeypatch):
    fetched, fetch = [], Session.fetch
    monkeypatch.setattr(Session, "fetch", lambda *given: fetched.append(fetch(*given)) or fetched[-1])
    on_dask = {"engine": "dask", "scheduler": cluster.client}
    ppbatch.fit(files, "reading", "units", **on_dask)
    assert sum(map(len, fetched)) < 9000 * 16 / 5
    fetched.clear()
    output = tmp_path / "points.parquet"
    summary = ppbatch.points(files, "reading", "sensor", output=output, memory_limit="1MB", **on_dask)
    assert max(map(len, fetched)) < 80_000 < sum(map(len, fetched)) / 5
    assert_frame_equal(pl.read_parquet(output), ppbatch.points(files, "reading", "sensor"))
    assert (summary.rows_read, summary.rows_dropped, summary.groups) == (9000, 93, 301)


def test_the_command_takes_an_address(cluster, files, command, tmp_path):
    line = ["screen", files, "--value", "reading", "--by", "sensor", "-o", "out.parquet"]
    done = command(*line, "--engine", "dask", "--scheduler", cluster.address)
    assert done.returncode == 0, done.stderr
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), ppbatch.screen(files, "reading", "sensor"))


def test_the_current_client_is_used_and_left_open_and_empty(cluster, files):
    def finished():
        return cluster.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = finished()
    with cluster.client.as_current():
        ppbatch.fit(files, "reading", "sensor", engine="dask")
    assert finished() > before
    wait_until(lambda: not cluster.tasks(), 10)


def test_workers_keep_polars_to_their_own_threads(agrees, cluster, files):
    agrees(ppbatch.fit, files)
    assert list(cluster.client.run(lambda: sys.modules["polars"].thread_pool_size()).values()) == [1, 1]


def test_a_workers_notice_is_given_once(cluster, files, caplog):
    with caplog.at_level(logging.WARNING, "ppbatch"):
        ppbatch.fit(files, "sensor", "units", engine="dask", scheduler=cluster.client)
    assert sum("2**53" in message for message in caplog.messages) == 1


def test_a_workers_complaint_reaches_the_user_as_itself(cluster):
    rows = fleet().with_columns(units=-pl.col("units"))
    with pytest.raises(PPBatchError) as locally:
        ppbatch.fit(rows, "reading", "sensor", count="units")
    with pytest.raises(PPBatchError) as on_dask:
        ppbatch.fit(rows, "reading", "sensor", count="units", engine="dask", scheduler=cluster.client)
    assert (on_dask.type, str(on_dask.value)) == (locally.type, str(locally.value))
    wait_until(lambda: not cluster.tasks(), 10)


def test_points_of_a_group_too_large_for_the_client_are_refused(cluster, files, tmp_path):
    options = {"output": tmp_path / "out.csv", "memory_limit": "1MB", "scheduler": cluster.client}
    with pytest.raises(PPBatchError, match=r"Group units=\d has [\d,]+ values and needs a memory limit"):
        ppbatch.points(files, "reading", "units", engine="dask", **options)


def test_threads_cannot_change_a_running_cluster(cluster, files):
    with pytest.raises(PPBatchError, match="--nthreads"):
        ppbatch.fit(files, "reading", "sensor", engine="dask", scheduler=cluster.address, threads=2)


def test_standard_input_is_refused(cluster, command):
    done = command("fit", "-", "--engine", "dask", "--scheduler", cluster.address, input="x\n1\n2\n4\n")
    assert done.returncode == 2
    assert done.stderr.startswith("ppbatch: The dask workers cannot read this input")


def dask_fleet():
    """Its first and third partitions are empty."""
    rows = fleet().to_pandas(use_pyarrow_extension_array=True)
    parts = [rows[:0], rows[:4000], rows[:0], rows[4000:]]
    return dd.from_map(lambda number: parts[number], range(4), meta=rows[:0])


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_dask_frame_stays_on_the_workers(agrees, function, submitted):
    def on_a_worker(partition):
        from distributed import get_worker

        return get_worker() and partition

    frame = dask_fleet()
    agrees(function, frame.map_partitions(on_a_worker, meta=frame.dtypes.to_dict()), same_as=fleet())
    assert submitted.count("read_partition") == 4


def test_the_local_engine_takes_a_dask_frame():
    assert_frame_equal(
        ppbatch.fit(dask_fleet(), "reading", "sensor"), ppbatch.fit(fleet(), "reading", "sensor")
    )


def test_a_dask_frame_may_be_indexed_empty_or_a_series(agrees):
    rows = fleet().drop_nulls().to_pandas()
    frame = dd.from_pandas(rows, 3)
    agrees(ppbatch.fit, frame.set_index("sensor"), same_as=rows)
    agrees(ppbatch.fit, frame[frame.units > 99], same_as=rows[:0])
    agrees(ppbatch.fit, frame.reading, by=None, same_as=rows)


def test_a_persisted_frame_outlives_the_run(agrees, cluster):
    frame = cluster.client.persist(dask_fleet())
    agrees(ppbatch.fit, frame, same_as=fleet())
    assert len(cluster.client.compute(frame).result()) == 9000


def test_a_report_draws_the_groups_of_a_dask_frame(cluster, tmp_path):
    rows, pages = fleet(3, 300).to_pandas(use_pyarrow_extension_array=True), []
    on_dask = {"engine": "dask", "scheduler": cluster.client}
    for data, options in (rows, {}), (cluster.client.persist(dd.from_pandas(rows, 2)), on_dask):
        ppbatch.report(data, "reading", "sensor", output=tmp_path / "report.html", dist="normal", **options)
        pages.append((tmp_path / "report.html").read_text())
    assert pages[1].count("<img") == pages[0].count("<img") >= 3


def test_partitions_must_agree_on_a_keys_type(cluster):
    parts = [pd.DataFrame({"k": [key] * 3, "x": [1.0, 2.0, 4.0]}) for key in (1, 1.5)]
    frame = dd.from_map(lambda number: parts[number], range(2), meta=parts[0][:0])
    with pytest.raises(PPBatchError, match=r"'k' is Int64 in one partition .* and Float64 in another"):
        ppbatch.fit(frame, "x", "k", engine="dask", scheduler=cluster.client)


def test_a_failing_partition_fails_the_run(cluster):
    frame = dd.from_map(lambda number: 1 / number, [0], meta=pd.DataFrame({"x": [1.0]})[:0])
    with pytest.raises(RunError, match="ZeroDivisionError: division by zero"):
        ppbatch.fit(frame, engine="dask", scheduler=cluster.client)


@pytest.mark.parametrize(
    ("function", "stage"), list(zip(FUNCTIONS, ["Reading", "Fitting", "Fitting"], strict=True))
)
def test_a_worker_may_be_killed_mid_run(agrees, cluster, files, small_tasks, monkeypatch, function, stage):
    monkeypatch.setattr(exchange, "_LEAST_TASK_BYTES", 100_000 if function is ppbatch.points else 30_000)
    victim, held = next(worker for worker in cluster.processes[1:] if worker.poll() is None), []

    def kill_once_it_holds_rows(reached, *_):
        if reached == stage and victim.poll() is None:
            stored = cluster.client.run(lambda dask_worker: (os.getpid(), len(dask_worker.data)))
            if dict(stored.values())[victim.pid]:
                held.append(stage)
                cluster.remove(victim)

    token = progress.listener.set(kill_once_it_holds_rows)
    try:
        agrees(function, files)
    finally:
        progress.listener.reset(token)
        if held:
            cluster.add_workers(1)
    assert held


@pytest.mark.parametrize("groups", [40, 100_000])
def test_groups_are_estimated_from_overlapping_tasks(groups):
    splitters = [Splitter(1, 0), Splitter(1, 0)]
    for splitter, keys in zip(
        splitters, [np.arange(groups * 3 // 4), np.arange(groups // 4, groups)], strict=True
    ):
        splitter.add(Batch(pl.DataFrame({"key": keys}), np.zeros(len(keys))))
    assert estimate_groups(splitter.sketch for splitter in splitters) == pytest.approx(groups, rel=0.2)
