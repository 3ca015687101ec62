"""Describe what programs can rely on, as plain values.

On the commit of a release, `python -m tests.release.surface tests/release/COMMIT.json` records it.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import typer

import ppbatch
from ppbatch.cli.commands import app


def signatures():
    functions = [name for name in ppbatch.__all__ if inspect.isfunction(getattr(ppbatch, name))]
    return {
        name: {
            item.name: [item.kind.name, "required" if item.default is item.empty else repr(item.default)]
            for item in inspect.signature(getattr(ppbatch, name)).parameters.values()
        }
        for name in functions
    }


def flags():
    def describe(item):
        return {
            "default": str(item.default),
            "required": item.required,
            "switch": getattr(item, "is_flag", False),
            "repeats": item.multiple or item.nargs == -1,
        }

    main = typer.main.get_command(app)
    return {
        name: {spelling: describe(item) for item in command.params for spelling in item.opts}
        for name, command in {"": main, **main.commands}.items()
    }


def units():
    # NumPy keeps this generator's stream the same in every version.
    random = np.random.RandomState(7)
    hours = 100 * random.weibull(2, 90)
    return pl.DataFrame(
        {
            "lot": np.repeat(["a", "b", "c"], 30),
            "day": pl.date_range(pl.date(2026, 1, 1), pl.date(2026, 3, 31), eager=True),
            "hours": hours,
            "rounded": 5 * (hours / 5).round() + 5,
            "running": random.rand(90) < 0.3,
            "units": random.randint(1, 4, 90),
        }
    )


def _fit_expr(data):
    lists = data.group_by("lot", maintain_order=True).agg("hours")
    return lists.select(ppbatch.fit_expr("hours", dist="weibull", quantiles=[0.1])).unnest("hours")


CALLS = {
    "fit": lambda data: ppbatch.fit(data, "hours", "lot"),
    "fit, families": lambda data: ppbatch.fit(
        data, "hours", "lot", dist=["weibull", "gamma", "gev", "logpearson3"], quantiles=[0.99], p_values=True
    ),
    "fit, fixed slopes": lambda data: ppbatch.fit(data, "hours", "lot", dist=["weibull:2", "exponential1"]),
    "fit, censored": lambda data: ppbatch.fit(
        data, "hours", "lot", dist="weibull", censored="running", count="units", regression="rry"
    ),
    "fit, left-censored": lambda data: ppbatch.fit(
        data, "hours", "lot", dist="lognormal", left_censored="running", positions="blom"
    ),
    "fit, rounded": lambda data: ppbatch.fit(data, "rounded", "lot", p_values=True, ties="average", seed=3),
    "fit, windows": lambda data: ppbatch.fit(data, ["hours", "rounded"], time="day", every="1mo"),
    "screen": lambda data: ppbatch.screen(data, "hours", "lot", quantiles=[0.5]),
    "points": lambda data: ppbatch.points(data.head(6), "hours", "lot"),
    "points, fitted": lambda data: ppbatch.points(data.head(6), "hours", dist="weibull", censored="running"),
    "ppcc_curve": lambda data: ppbatch.ppcc_curve(data, "hours", "lot", dist="weibull3", shapes=[1, 2]),
    "fit_expr": _fit_expr,
}


def result(call):
    frame = CALLS[call](units())
    return {
        "columns": [[name, str(dtype)] for name, dtype in frame.schema.items()],
        "rows": json.loads(json.dumps(frame.rows(), default=str)),
    }


def summary_fields():
    return [item.name for item in dataclasses.fields(ppbatch.Summary)]


if __name__ == "__main__":
    surface = {
        "names": ppbatch.__all__,
        "signatures": signatures(),
        "flags": flags(),
        "summary": summary_fields(),
        "results": {call: result(call) for call in CALLS},
        "positions": ppbatch.plotting_positions(5, "filliben").tolist(),
        "critical_values": {dist: ppbatch.critical_value(30, dist=dist) for dist in ("normal", "gev")},
    }
    Path(sys.argv[1]).write_text(json.dumps(surface, indent=1) + "\n")
