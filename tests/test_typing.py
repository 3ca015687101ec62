"""What a type checker tells the author of a program that calls ppbatch."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ppbatch

ROOT = Path(ppbatch.__file__).parents[1]
RIGHT = """
import numpy as np, polars as pl, ppbatch
table: pl.DataFrame = ppbatch.fit("a.csv", "x", dist="weibull", quantiles=np.array([0.1]), where=pl.col("a"))
summary: ppbatch.Summary = ppbatch.screen("a.csv", alpha=0.01, memory_limit="2GB", output="b.parquet")
"""
WRONG = [
    'ppbatch.fit("a.csv", censord="running")',
    'ppbatch.fit("a.csv", min_points="three")',
    'ppbatch.screen("a.csv", p_values=True)',
    'ppbatch.points("a.csv", seed=1)',
    'ppbatch.plot("a.csv", kind=3)',
    'ppbatch.report("a.csv", output="r.html", alpha="low")',
    'ppbatch.fit_expr("x", threads=2)',
    'ppbatch.fit("a.csv", output="b.parquet").height',
]


def calls_with_every_default():
    for name in ppbatch.__all__:
        if inspect.isfunction(function := getattr(ppbatch, name)):
            parameters = inspect.signature(function).parameters.values()
            given = [
                f"{p.name}={'anything' if p.default is p.empty else repr(p.default)}" for p in parameters
            ]
            yield f"ppbatch.{name}({', '.join(given)})"


@pytest.mark.slow
def test_mypy_takes_every_option_and_refuses_mistakes(tmp_path):
    pytest.importorskip("mypy")
    right = [*RIGHT.splitlines(), "anything = eval('0')", *calls_with_every_default()]
    (tmp_path / "user.py").write_text("\n".join(right + WRONG))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", "user.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    faulted = {int(line) for line in re.findall(r"^user.py:(\d+): error", done.stdout, re.MULTILINE)}
    assert faulted == set(range(len(right) + 1, len(right) + len(WRONG) + 1)), done.stdout
