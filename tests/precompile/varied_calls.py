"""Calls as users make them, unlike the rehearsals. Prints the kernels that had to be compiled."""

import importlib.util
import itertools
import sys
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl

import ppbatch
from ppbatch.stats.families import FAMILIES

GROUPS, SIZE = 7, 30
BOUNDS = {"confidence": 0.95, "quantiles": [0.01, 0.5], "at": [3, 40.5]}
RANDOM = np.random.default_rng(5)
ROWS = np.arange(GROUPS * SIZE)
FLEET = pl.DataFrame(
    {
        "unit": ROWS % GROUPS,
        "x": RANDOM.gamma(4, 5, len(ROWS)),
        "flag": RANDOM.random(len(ROWS)) < 0.3,
        "units": RANDOM.integers(1, 9, len(ROWS), dtype=np.int16),
    }
).with_columns(low=pl.col("x") // 5 * 5 + 1, high=pl.col("x") // 5 * 5 + 6)


def methods():
    samples = [{}, {"censored": "flag"}, {"left_censored": "flag", "count": "units"}, {"upper": "high"}]
    for sample, method in itertools.product(samples, ["line", "mle", "lmoments"]):
        value, fitted = "low" if "upper" in sample else "x", []
        for dist in [*FAMILIES, "weibull:2", "gamma:3", "gamma:1..20"]:
            try:
                ppbatch.fit(FLEET.head(GROUPS * 12), value, "unit", dist=dist, method=method, **sample)
            except ppbatch.PPBatchError:
                continue  # Not every method serves every family and kind of sample.
            fitted.append(dist)
        assert fitted or method == "lmoments", (sample, method)
        if fitted:
            ppbatch.screen(FLEET, value, "unit", method=method, seed=2**63 + 1, **sample)
            # Complete samples of a searched shape would simulate for seconds.
            dists = ["weibull:2", "lognormal", *(["gev"] if sample else [])]
            for rows in (FLEET.head(12), FLEET.head(GROUPS * 12)):
                by = "unit" if len(rows) > 12 else None
                ppbatch.fit(rows, value, by, dist=dists, method=method, p_values=True, **sample, **BOUNDS)
    ppbatch.fit(FLEET.head(10), "x", dist="pearson3", **BOUNDS)
    for ties, positions in zip(["average", "highest", "collapse"], [0, (0, 1), "filliben"], strict=True):
        ppbatch.fit(FLEET, "low", "unit", ties=ties, positions=positions, regression="rry", p_values=True)
        ppbatch.points(FLEET, "low", "unit", ties=ties, dist="weibull", count="units")
    ppbatch.points(FLEET, "x", "unit", left_censored="flag", positions=0)
    ppbatch.screen(FLEET, "x", "unit", method="mle", select="aic")
    ppbatch.screen(FLEET, "x", "unit", select="fleet", zeros="mass")
    ppbatch.screen(FLEET, "low", "unit", dist="normal", resolution=5)
    ppbatch.ppcc_curve(FLEET, "x", "unit", dist="gamma", shapes=[1, 2])
    ppbatch.critical_value(12, positions="blom")
    FLEET.group_by("unit").agg(ppbatch.fit_expr("x", dist="weibull", censored="flag", p_values=True))


def values():
    x = pl.col("x")
    for column in (x.cast(pl.Float32), x.cast(pl.UInt8), x.round_sig_figs(2), (x.round() / 1.8).round(1)):
        ppbatch.screen(FLEET.with_columns(column), "x", "unit")
    array = RANDOM.gamma(3, size=9000)
    for data in (array, array[:100:2], array[:50].astype(np.float32), [1, 2, 4, 9]):
        ppbatch.fit(data, dist=["weibull", "gev"], p_values=True)
    ppbatch.fit(RANDOM.gamma(3, size=1_100_000), dist="weibull", p_values=True, threads=2)
    ppbatch.fit(FLEET.clear(), "x", "unit", dist=["normal", "gev"], p_values=True, **BOUNDS)


def keys():
    key = pl.col("key")
    frame = pl.DataFrame({"key": RANDOM.integers(0, 3000, 40_000), "x": RANDOM.gamma(4, 5, 40_000)})
    frame = frame.with_columns(high=pl.col("x") + 1)
    kinds = [
        [key.cast(pl.Int16), (key % 3).cast(pl.Int8).alias("small")],
        [key * 10**12],
        [key / 7, (key % 2 == 0).alias("even")],
        [key.cast(pl.Date)],
        [pl.when(key > 5).then(key)],
        [pl.format("a rather long name {}", key)],
        [key.cast(pl.String).cast(pl.Categorical)],
    ]
    for columns in kinds:
        keyed, by = frame.with_columns(columns), frame.select(columns).columns
        ppbatch.fit(keyed, "x", by)
        ppbatch.fit(keyed.sort(by), "x", by)
        ppbatch.fit(keyed, "x", by, memory_limit="2MB", output="spilled.parquet")
    many = pl.concat([frame] * 8).with_columns(name=(key % 50).cast(pl.String), day=(key % 9).cast(pl.Date))
    for by in (["name"], ["name", "day"]):
        ppbatch.fit(many, "x", by)
    ppbatch.fit(frame, "x", "key", upper="high", memory_limit="2MB")
    if importlib.util.find_spec("distributed"):
        frame.with_columns(key.cast(pl.String)).write_parquet("rows.parquet", row_group_size=10_000)
        ppbatch.screen("rows.parquet", "x", "key", dist="weibull", engine="dask", threads=1)


def windows_and_plots():
    rows = np.arange(5 * 20 * 48)
    times = [datetime(2026, 3, 1) + timedelta(minutes=6 * row) for row in rows.tolist()]
    readings = pl.DataFrame({"pump": (rows % 5).astype(str), "at": times, "x": RANDOM.normal(size=len(rows))})
    watched = {"time": "at", "every": "1d"}
    ppbatch.monitor(readings, "x", "pump", **watched, peers="all", output="past.parquet")
    later = readings.head(200).with_columns(pl.col("at") + timedelta(days=20))
    ppbatch.monitor(later, "x", "pump", **watched, peers="all", past="past.parquet")
    ppbatch.monitor(readings, "x", time="at", every="6h", season="1d")
    ppbatch.monitor(readings, "x", "pump", **watched, baseline=[date(2026, 3, 1), date(2026, 3, 12)])
    ppbatch.fit(readings, "x", "pump", **watched)
    ppbatch.plot(readings, "x", "pump", group="1", kind="history", **watched)
    for kind in ("paper", "qq", "ppcc", "cdf", "pdf", "hf"):
        ppbatch.plot(FLEET, "x", "unit", group=1, dist="gamma", kind=kind, censored="flag")
    ppbatch.plot(FLEET, "x", "unit", group=1, dist="weibull", censored="flag", confidence=0.9)
    ppbatch.report(FLEET.head(GROUPS * 10), "x", "unit", output="report.html")


if __name__ == "__main__":
    for calls in (methods, values, keys, windows_and_plots):
        calls()
    for name, module in list(sys.modules.items()):
        for member in vars(module).values() if name.startswith("ppbatch.kernels.") else ():
            if hasattr(member, "compiled") and member.compiled.stats.cache_misses:
                print(name, member.__name__, *member.compiled.stats.cache_misses)
