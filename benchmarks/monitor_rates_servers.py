"""`monitor` beside other rules, on server metrics with labelled incidents."""

import datetime
import importlib
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import stats

import ppbatch
from benchmarks.measure import print_table

SERIES, KEYS = ["server", "metric"], ["server", "metric", "time"]
HISTORY, ALPHAS = 28, (0.05, 0.01)
# The other rules take milliseconds a window, so they get every anomalous window and this many healthy ones.
MOST_HEALTHY = 4000
_PERCENTS = [0, 1, 5, 25, 50, 75, 95, 99, 100]


class Verdicts(NamedTuple):
    """How unusual a rule finds each window, and whether it flags it at each of its levels."""

    rank: np.ndarray
    flags: list[np.ndarray]


def read(folder: Path) -> pl.DataFrame:
    return pl.read_parquet(folder / "real" / "asd_server_metrics.parquet").cast({"value": pl.Float64})


def windows_of(readings: pl.DataFrame, every: str) -> pl.DataFrame:
    """A row per window. `truth` is true if anomalous, false if healthy, and otherwise null."""
    healthy = pl.col("labelled").all() & ~pl.col("incident").any()
    truth = pl.when(pl.col("anomalous").any()).then(True).when(healthy).then(False)
    return readings.group_by(*SERIES, pl.col("time").dt.truncate(every)).agg("value", truth=truth).sort(KEYS)


def results(function: Callable[..., Any], readings: pl.DataFrame, every: str, **options: Any) -> pl.DataFrame:
    return function(readings, "value", SERIES, time="time", every=every, **options)


def monitored(readings: pl.DataFrame, every: str) -> pl.DataFrame:
    """The results of the healthy and the anomalous windows, with their `truth`."""
    rows = results(ppbatch.monitor, readings, every, season=None if every == "1d" else "1d")
    return beside(windows_of(readings, every).drop_nulls("truth"), rows)


def beside(windows: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    return windows.select(*KEYS, "truth").join(rows, on=KEYS, how="left", maintain_order="left")


def auc(rank: np.ndarray, truth: np.ndarray) -> float:
    """The chance that an anomalous window outranks a healthy one. A tie counts half."""
    return stats.mannwhitneyu(rank[truth], rank[~truth]).statistic / (truth.sum() * (~truth).sum())


def by_p_value(p_values: Any) -> Verdicts:
    """A window without a p-value is not flagged."""
    p_values = np.nan_to_num(np.asarray(p_values, float), nan=1)
    return Verdicts(-p_values, [p_values <= alpha for alpha in ALPHAS])


def monitor_verdicts(rows: pl.DataFrame) -> Iterator[tuple[str, Verdicts]]:
    verdicts = by_p_value(rows["p_value"])
    yield "`monitor`, by score", verdicts._replace(rank=rows["score"].fill_null(0).to_numpy())
    yield "`monitor`, by p-value", verdicts


def evidently_verdicts(pairs: list[tuple[np.ndarray, np.ndarray]]) -> Iterator[tuple[str, Verdicts]]:
    os.environ["DO_NOT_TRACK"] = "1"
    try:
        version = importlib.import_module("evidently").__version__
    except ImportError as error:
        yield f"Evidently was not run: {error}", Verdicts(np.empty(0), [])
        return
    registry = importlib.import_module("evidently.legacy.calculations.stattests")
    numerical = importlib.import_module("evidently.legacy.core").ColumnType.Numerical
    series = importlib.import_module("pandas").Series
    ranks, flags = [], []
    for now, before in pairs:
        samples = series(before), series(now)
        test = registry.get_stattest(*samples, numerical, None)
        outcome = test(*samples, numerical, None)
        # It chooses a test for each window: some give a distance, and the others a p-value.
        is_distance = test.name in ("wasserstein", "jensenshannon")
        ranks.append(outcome.drift_score if is_distance else -outcome.drift_score)
        flags.append(outcome.drifted)
    yield f"Evidently {version}, default test", Verdicts(np.nan_to_num(ranks, nan=-1), [np.array(flags)])


def distances(table: np.ndarray) -> np.ndarray:
    """Of the last row from the median of the others: the root mean square, in mean absolute deviations."""
    departures = np.nan_to_num(table - np.nanmedian(table[:-1], axis=0))
    units = np.maximum(1.25 * np.abs(departures[:-1]).mean(axis=0), 1e-9)
    return np.sqrt(np.mean((departures[-1] / units) ** 2))


def other_verdicts(
    readings: pl.DataFrame, every: str, chosen: pl.DataFrame
) -> Iterator[tuple[str, Verdicts]]:
    """Each rule has the references that `monitor` has: the same time of day on the last 28 days."""
    screened = beside(chosen, results(ppbatch.screen, readings, every))
    flags = [screened["flagged"].fill_null(False).to_numpy()]
    yield "`screen`, nine families", by_p_value(screened["p_value"])._replace(flags=flags)

    windows = windows_of(readings, every)
    place = {key: at for at, key in enumerate(windows.select(KEYS).rows())}
    lags = [datetime.timedelta(days) for days in range(HISTORY, -1, -1)]
    spans = [
        [place[key] for lag in lags if (key := (server, metric, time - lag)) in place]
        for server, metric, time in chosen.select(KEYS).rows()
    ]
    samples = np.split(
        windows["value"].explode().to_numpy(), np.cumsum(windows["value"].list.len().to_numpy())[:-1]
    )
    pairs = [(samples[span[-1]], np.concatenate([samples[at] for at in span[:-1]])) for span in spans]
    yield "Two-sample Kolmogorov-Smirnov", by_p_value([stats.ks_2samp(*pair).pvalue for pair in pairs])

    means = windows["value"].list.mean().to_numpy()
    sigmas = np.array(
        [abs(means[s[-1]] - means[s[:-1]].mean()) / max(means[s[:-1]].std(ddof=1), 1e-9) for s in spans]
    )
    yield "The window's mean, 3 sigma", Verdicts(sigmas, [sigmas > 3])
    yield from evidently_verdicts(pairs)

    tables = {
        "loc, scale and PPCC": beside(windows, results(ppbatch.fit, readings, every))["loc", "scale", "ppcc"],
        "the percentiles": beside(windows, results(ppbatch.monitor, readings, every))[
            [f"percentile_{percent}" for percent in _PERCENTS]
        ],
    }
    for name, frame in tables.items():
        table = frame.to_numpy()
        yield (
            f"Distance of {name} from their medians",
            Verdicts(np.array([distances(table[span]) for span in spans]), []),
        )


def row(name: str, verdicts: Verdicts, windows: pl.DataFrame) -> list[str]:
    truth = windows["truth"].to_numpy()
    shares = ("; ".join(f"{flags[side].mean():.1%}" for flags in verdicts.flags) for side in (~truth, truth))
    return [name, f"{auc(verdicts.rank, truth):.3f}" if len(verdicts.rank) else "", *shares]


def print_servers(folder: Path) -> None:
    readings = read(folder)
    for every, title in (("1d", "By day"), ("1h", "By hour")):
        rows = monitored(readings, every)
        healthy, anomalous = rows.filter(~pl.col("truth")), rows.filter("truth")
        chosen = pl.concat([anomalous, healthy.sample(min(len(healthy), MOST_HEALTHY), seed=0)])
        print(f"{title}: {len(healthy):,} healthy and {len(anomalous):,} anomalous windows\n")
        table = [row(*rule, chosen) for rule in monitor_verdicts(chosen)]
        if len(chosen) < len(rows):
            table[:0] = [
                row(f"{name}, all windows", verdicts, rows) for name, verdicts in monitor_verdicts(rows)
            ]
        with warnings.catch_warnings(
            action="ignore", category=RuntimeWarning
        ):  # Constant windows raise many.
            table += [row(*rule, chosen) for rule in other_verdicts(readings, every, chosen)]
        print_table([title, "AUC", "Healthy flagged at 0.05; 0.01", "Anomalous flagged"], table)
