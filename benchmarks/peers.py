"""Other ways to get a table of normal fits from a file. They import nothing from ppbatch.

Each gives the keys, `ppcc`, `loc` and `scale`, at Filliben's positions, which are SciPy's.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

Peer = Callable[[Path, Sequence[str]], pl.DataFrame]
# A matrix of this many values stays in the cache from its gather to its last product.
_VALUES_PER_MATRIX = 1 << 17


def normal_scores(n: int) -> np.ndarray:
    p = (np.arange(1, n + 1) - 0.3175) / (n + 0.365)
    p[-1] = 0.5 ** (1 / n)
    p[0] = 1 - p[-1]
    return ndtri(p)


def _glob(path: Path) -> str:
    return str(path / "*.parquet" if path.is_dir() else path)


def read(path: Path, keys: Sequence[str]) -> pl.DataFrame:
    return pl.read_parquet(_glob(path), columns=[*keys, "reading"])


def _fit_matrices(keys: pl.DataFrame, values: np.ndarray, sizes: np.ndarray) -> pl.DataFrame:
    """NumPy on all cores: a matrix per group size, sorted along its rows, times the scores."""
    starts, found = np.cumsum(sizes) - sizes, np.empty((3, len(sizes)))
    order = np.argsort(sizes.astype(np.uint16) if sizes.max() < 2**16 else sizes, kind="stable")

    def fit(members: np.ndarray) -> None:
        n = sizes[members[0]]
        scores, windows = normal_scores(n), sliding_window_view(values, n)
        step, squares = max(_VALUES_PER_MATRIX // n, 1), scores @ scores
        for first in range(0, len(members), step):
            some = members[first : first + step]
            x = windows[starts[some]]
            x.sort(axis=1)
            mean = x @ np.full(n, 1 / n)
            x -= mean[:, None]
            dot = x @ scores
            with np.errstate(invalid="ignore"):
                found[:, some] = dot / np.sqrt(np.einsum("ij,ij->i", x, x) * squares), mean, dot / squares

    by_size = np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1)
    tasks = [part for members in by_size for part in np.array_split(members, len(members) // 200_000 + 1)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(fit, tasks))
    return keys.with_columns(ppcc=found[0], loc=found[1], scale=found[2])


def expert_run_lengths(path: Path, keys: Sequence[str]) -> pl.DataFrame:
    """Takes on trust that each group's rows are together."""
    frame = read(path, keys)
    runs = frame.select(pl.col(keys[0]).rle()).unnest(keys[0])
    sizes = runs["len"].to_numpy().astype(np.int64)
    return _fit_matrices(runs.select(pl.col("value").alias(keys[0])), frame["reading"].to_numpy(), sizes)


def _fit_lists(lists: pl.DataFrame) -> pl.DataFrame:
    sizes = lists["reading"].list.len().to_numpy().astype(np.int64)
    return _fit_matrices(lists.drop("reading"), lists["reading"].explode().to_numpy(), sizes)


def expert_polars_lists(path: Path, keys: Sequence[str]) -> pl.DataFrame:
    return _fit_lists(pl.scan_parquet(_glob(path)).group_by(keys).agg("reading").collect())


def _duckdb() -> Any:
    import duckdb

    # Without a temporary folder, a query that does not fit in memory fails and cannot fill the disk.
    database = duckdb.connect(config={"preserve_insertion_order": False, "temp_directory": ""})
    database.execute("set enable_progress_bar = false")
    return database


def expert_duckdb_lists(path: Path, keys: Sequence[str]) -> pl.DataFrame:
    query = f"select {', '.join(keys)}, list(reading) as reading from read_parquet(?) group by all"
    with _duckdb() as database:
        return _fit_lists(database.sql(query, params=[_glob(path)]).pl())


def _score_table(sizes: Sequence[int]) -> pl.DataFrame:
    ranks = np.concatenate([np.arange(1, n + 1) for n in sizes])
    scores = np.concatenate([normal_scores(n) for n in sizes])
    return pl.DataFrame({"n": np.repeat(sizes, sizes), "rank": ranks, "q": scores})


def duckdb_windows(path: Path, keys: Sequence[str]) -> pl.DataFrame:
    by = ", ".join(keys)
    with _duckdb() as database:
        database.from_parquet(_glob(path)).create_view("fleet")
        sizes = [n for (n,) in database.sql(f"select distinct count(*) from fleet group by {by}").fetchall()]
        database.register("scores", _score_table(sizes).to_arrow())
        return database.sql(f"""
            select {by}, corr(reading, q) as ppcc, avg(reading) as loc, regr_slope(reading, q) as scale
            from (
                select *, row_number() over own as rank, count(*) over own as n from fleet
                window own as (
                    partition by {by} order by reading
                    rows between unbounded preceding and unbounded following
                )
            ) join scores using (n, rank) group by all
        """).pl()


def polars_lists(path: Path, keys: Sequence[str]) -> pl.DataFrame:
    return polars_fits(pl.scan_parquet(_glob(path)), keys)


def polars_fits(rows: pl.LazyFrame, keys: Sequence[str]) -> pl.DataFrame:
    lists = rows.group_by(keys).agg("reading").collect()
    lists = lists.with_columns(pl.col("reading").list.sort(), n=pl.col("reading").list.len().cast(pl.Int64))
    scores = _score_table(lists["n"].unique().to_list()).group_by("n").agg("q")
    x, q = pl.col("reading"), pl.col("q")
    fits = (
        lists.lazy().drop(keys).with_row_index().join(scores.lazy(), on="n").explode("reading", "q")
        .group_by("index").agg(ppcc=pl.corr(x, q), loc=x.mean(), scale=(x * q).sum() / (q * q).sum())
        .sort("index").drop("index").collect()
    )  # fmt: skip
    return lists.select(keys).hstack(fits)


def scipy_loop(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Rows of ppcc, loc and scale."""
    from scipy.stats import probplot

    return np.array([probplot(sample)[1][::-1] for sample in samples])


def duckdb_daily_moments(path: Path) -> pl.DataFrame:
    """No fit: the least that anyone computes by sensor and day."""
    query = """
        select sensor, date_trunc('day', time) as time, avg(reading) as mean, stddev(reading) as deviation
        from read_parquet(?) group by all
    """
    with _duckdb() as database:
        return database.sql(query, params=[_glob(path)]).pl()


def polars_moments(path: Path) -> pl.DataFrame:
    reading = pl.col("reading")
    return (
        pl.scan_parquet(path).group_by("sensor").agg(mean=reading.mean(), deviation=reading.std()).collect()
    )
