"""Help, and command lines written as other tools take them."""

import re
import shlex

import pytest
from typer.testing import CliRunner

from ppbatch import PPBatchError
from ppbatch.cli.commands import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("in.csv", "ts"):
        (tmp_path / name).write_text("k,t,x\na,1,1\na,1,2\na,1,4\n")
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


@pytest.mark.parametrize("name", ["", "fit", "screen", "monitor", "points", "plot", "demo", "distributions"])
def test_help_shows_no_python_type(run, name):
    shown = run(f"{name} --help").output
    assert "Show this message" in shown
    assert not re.search(r"<\w|BOOLEAN", shown)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit in.csv --by k t --value x", "no file 't'. If it belongs to --by, write --by k,t,"),
        ("screen --by=k t in.csv", "write --by k,t,"),
        ("monitor in.csv --by k, t, meta.site", "write --by k,t,meta.site,"),
        ("points in.csv --value x t", "write --value x,t,"),
        ("fit in.csv --dist normal gamma:0.5..20", "write --dist normal,gamma:0.5..20,"),
        ("fit in.csv --quantiles 0.1 0.9", "write --quantiles 0.1,0.9,"),
        ("fit in.csv --where x = 3", "whole condition in double quotes"),
        ("fit in.csv --memory-limit 2 GB", "write --memory-limit '2 GB'"),
        ("fit in.csv --p-values true", "--p-values is a switch"),
        ("plot in.csv --group a 1 -o a.png", "write --group a --group 1"),
        ("fit in.csv --by k other.csv", "The file other.csv does not exist"),
        ("fit --by k readings", "The file readings does not exist"),
        ("fit in.csv --value x -o -", "not standard output. Leave out -o"),
        ("fit in.csv --value x -o /dev/stdout", "not standard output. Leave out -o"),
        ("fit in.csv --value x --summary -", "ends in .json, not standard output. Name a file"),
        ("screen in.csv --value x --report -", "not standard output. Name a file"),
        ("plot in.csv --value x -o -", "not standard output. Name a file"),
    ],
)
def test_a_slip_names_its_remedy(run, line, message):
    with pytest.raises(PPBatchError, match=re.escape(message)):
        run(line)


def test_a_file_may_follow_a_flag(run):
    assert "1 group from 6 rows" in run("fit in.csv --value x --by k ts").output
