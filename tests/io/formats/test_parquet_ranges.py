"""Row groups are ruled out by their ranges. The reference is the condition applied to their rows."""

import datetime
import io

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest

from ppbatch.io.formats.parquet_ranges import may_meet, ranges_of

GROUP_ROWS, GROUPS = 10, 12
NEW_YEAR = datetime.datetime(2026, 1, 1)


def table():
    steps = pl.Series(np.arange(GROUP_ROWS * GROUPS) + np.random.default_rng(0).integers(-4, 5, 120))
    step = pl.lit(steps.scatter([5, *range(100, 110)], None))
    time = NEW_YEAR + pl.duration(hours=6 * step)
    return pl.select(
        i=step,
        u=step.abs().cast(pl.UInt64) + pl.lit(2**63 - 60, pl.UInt64),
        f=pl.when(step == 33).then(float("nan")).otherwise(step / 10).cast(pl.Float32),
        s=pl.format("é'{}", step + 200),
        c=pl.format("c{}", step + 200).cast(pl.Categorical),
        b=step > 50,
        d=time.dt.date(),
        t=time.dt.cast_time_unit("ns"),
        z=time.dt.replace_time_zone("Asia/Tokyo"),
        money=step.cast(pl.Decimal(9, 2)),
    )


PRUNING = [
    *("i < 20", "20 >= i", "i = 47", "i > 46.5", "i BETWEEN 30 AND 41", "i NOT BETWEEN 20 AND 90"),
    *("i IN (3, 77, 1000)", "i < 5 OR i > 90", "i > 60 AND i % 2 = 0", "f < 3.3", "s = 'é''247'"),
    *("s IN ('é''247', 'x')", "c = 'c247'", "b = true", "d = '2026-01-09'", "d > DATE '2026-01-20'"),
    *("t >= '2026-01-11'", "t < '2026-01-11 06:00:00'", "z <= '2026-01-11'", "z > '2026-01-10 18:00:00'"),
    *("f <= 4.7", "i BETWEEN -4.5 AND 20.5"),
    "t BETWEEN '2026-01-05' AND '2026-01-09'",
    pl.col("u") >= pl.lit(2**63 + 10, pl.UInt64),
    pl.col("i").is_between(30, 41, "none"),
    pl.col("t") < datetime.date(2026, 1, 9),
    pl.col("c").is_in(["c247"]),
    pl.col("d").is_in([datetime.date(2026, 1, 9)]),
]
OTHERS = [
    *("i <> 47", "NOT i < 20", "i NOT IN (3)", "i IS NULL", "-i > -20", "i < f", "i < 5 OR f IS NULL"),
    *(
        "f = 4.7",
        "f > 9",
        "money > 50",
        "s LIKE '%7'",
        "i IN (1.0, 50.0)",
        "d IN ('2026-01-09')",
        "1 = 1",
        "i & 1 = 1",
    ),
    pl.col("i").is_in([3, None], nulls_equal=True),
    pl.col("f").is_in([float("nan")]),
    pl.col("f") == float("nan"),
    pl.col("i").map_batches(lambda cells: cells > 50, pl.Boolean, is_elementwise=True),
    pl.col("b"),
]


def judged(condition, **settings):
    rows = table()
    if settings:
        pq.write_table(rows.to_arrow(), stream := io.BytesIO(), row_group_size=GROUP_ROWS, **settings)
    else:
        rows.write_parquet(stream := io.BytesIO(), row_group_size=GROUP_ROWS)
    metadata = pq.read_metadata(stream)
    ranges = {name: ranges_of(metadata, name, dtype) for name, dtype in rows.schema.items()}
    is_sql = isinstance(condition, str)
    kept = may_meet([pl.sql_expr(condition) if is_sql else condition], ranges, rows.schema, GROUPS)
    met = [
        bool(len(part.sql(f"SELECT * FROM self WHERE {condition}") if is_sql else part.filter(condition)))
        for part in rows.iter_slices(GROUP_ROWS)
    ]
    assert any(met)
    assert all(is_kept for is_kept, is_met in zip(kept, met, strict=True) if is_met)
    return sum(kept) - sum(met), sum(kept)


@pytest.mark.parametrize("settings", [{}, {"write_statistics": True}], ids=["polars", "pyarrow"])
@pytest.mark.parametrize("condition", PRUNING, ids=str)
def test_few_needless_row_groups_are_kept(condition, settings):
    needless, kept = judged(condition, **settings)
    assert needless <= 3
    assert kept < GROUPS


@pytest.mark.parametrize("condition", OTHERS, ids=range(len(OTHERS)))
def test_no_needed_row_group_is_lost(condition):
    assert judged(condition, write_statistics=True)[0] >= 0


def test_without_statistics_all_are_kept():
    assert {judged(condition, write_statistics=False)[1] for condition in PRUNING} == {GROUPS}
