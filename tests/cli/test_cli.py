"""The commands, run as a user runs them."""

import contextlib
import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import ppbatch
from tests.tables import assert_same, fleet, table_of

COLUMNS = ["--value", "x", "--by", "key"]


@pytest.fixture
def table(tmp_path):
    rows = fleet(60).with_columns(c=pl.int_range(pl.len()) % 5 == 0)
    rows.write_parquet(tmp_path / "in.parquet")
    return rows


def on_terminal(folder, *arguments):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "80", "TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=theirs, stderr=theirs, env=environment
    ):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(ours, 1 << 16):
                shown += chunk
    os.close(ours)
    return shown.decode()


def test_fit_prints_csv_to_a_pipe_and_the_summary_to_standard_error(command, table):
    flags = (
        "--dist weibull,beta:2,5 --dist gamma:0.5..20 --quantiles 0.1,0.99 --censored c --positions 0.4,0.2"
    )
    done = command("fit", "in.parquet", *COLUMNS, *flags.split(), "--regression", "rry", "--min-points", "4")
    options = {"censored": "c", "positions": (0.4, 0.2), "regression": "rry", "min_points": 4}
    families = ["weibull", "beta:2,5", "gamma:0.5..20"]
    expected = ppbatch.fit(table, "x", "key", dist=families, quantiles=[0.1, 0.99], **options)
    assert_same(pl.read_csv(io.StringIO(done.stdout)), expected)
    assert f"60 groups from {table.height:,} rows" in done.stderr


@pytest.mark.slow
def test_points_streams_to_a_file(command, table, tmp_path):
    done = command("points", "in.parquet", *COLUMNS, "--dist", "weibull", "-o", "points.parquet")
    assert (done.returncode, done.stdout) == (0, "")
    assert_same(
        pl.read_parquet(tmp_path / "points.parquet"), ppbatch.points(table, "x", "key", dist="weibull")
    )


@pytest.mark.parametrize(("shift", "code"), [(0, 0), (10, 3)])
@pytest.mark.slow
def test_a_nightly_screen(command, tmp_path, shift, code):
    z = np.random.default_rng(0).normal(size=(3, 200))
    table_of([z[0], z[1] + shift * (z[2] > 0), np.ones(200)]).write_parquet(tmp_path / "in.parquet")
    done = command(
        "screen", "in.parquet", *COLUMNS, "-o", "out.csv", "--summary", "run.json", "--fail-on-flagged"
    )
    summary = json.loads((tmp_path / "run.json").read_text())
    assert done.returncode == code
    assert (summary["groups_flagged"], summary["groups_by_status"]["constant"]) == (code == 3, 1)
    assert "1 group constant" in done.stderr
    assert pl.read_csv(tmp_path / "out.csv")["flagged"].to_list() == [False, code == 3, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.parquet"], "missing.parquet"),
        (["in.parquet", "--value", "xx"], "Did you mean 'x'"),
        (["in.parquet", *COLUMNS, "--dist", "normel"], "Did you mean 'normal'"),
        (["in.parquet", *COLUMNS, "--quantiles", "B10"], "such as 0.1,0.99"),
        (["in.parquet", *COLUMNS, "-o", "in.parquet"], "also an input"),
        (["in.parquet", *COLUMNS, "c"], "write --by key,c"),
        (["in.parquet", *COLUMNS, "-o", "-"], "Leave out -o"),
        (["in.parquet", *COLUMNS, "--summary", "nowhere/run.json"], "does not exist"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_one_line_and_exit_code_two(command, table, arguments, message):
    done = command("fit", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_an_unknown_flag_gets_the_nearest(command):
    done = command("fit", "in.parquet", "--quantile", "0.5")
    assert done.returncode == 2
    assert "--quantiles" in done.stderr


@pytest.mark.slow
def test_a_terminal_gets_a_table_that_fits_and_keys_that_stay_text(table, tmp_path):
    table.with_columns(key=pl.format("\x1b[31m[bold]{}", "key")).write_parquet(tmp_path / "in.parquet")
    shown = on_terminal(tmp_path, "-m", "ppbatch", "fit", "in.parquet", *COLUMNS)
    rows = [line for line in shown.splitlines() if line.startswith(r"\x1b[31m[bold]")]
    assert len(rows) == 2 * 40
    assert max(map(len, rows)) <= 80
    assert "20 more rows" in shown


@pytest.mark.slow
def test_a_terminal_gets_one_table_of_a_screen_and_a_pipe_gets_all(command, tmp_path):
    z = np.random.default_rng(0).normal(size=(60, 200))
    z[55, :100] += 10
    z[57] = 1
    table_of(list(z)).write_parquet(tmp_path / "in.parquet")
    arguments = ["screen", "in.parquet", *COLUMNS, "--dist", "normal"]
    lines = on_terminal(tmp_path, "-m", "ppbatch", *arguments).splitlines()
    (top,) = [place for place, line in enumerate(lines) if "q_value" in line]
    assert [line.split()[:3] for line in lines[top + 1 : top + 3]] == [
        ["55", "true", "ok"],
        ["57", "false", "constant"],
    ]
    assert "20 more rows and 10 more columns" in lines[top + 41]
    piped = pl.read_csv(io.StringIO(command(*arguments).stdout))
    assert (piped["key"].to_list(), piped.width) == (list(range(60)), 17)


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_in_a_long_run(table, tmp_path):
    script = "from ppbatch.cli import main, progress_bar; progress_bar._QUIET_SECONDS = 0; main()"
    assert re.search(
        "Fitting.*100%", on_terminal(tmp_path, "-c", script, "fit", "in.parquet", *COLUMNS, "-o", "a.csv")
    )


@pytest.mark.slow
def test_a_closed_pipe_is_no_error_worth_a_traceback(tmp_path):
    fleet(5000).write_parquet(tmp_path / "in.parquet")
    line = [sys.executable, "-m", "ppbatch", "points", tmp_path / "in.parquet", *COLUMNS]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        assert run.stdout.readline().startswith(b"key,value")
        run.stdout.close()
        assert b"Error" not in run.stderr.read()


@pytest.mark.slow
def test_the_demo_finds_its_faults_and_suggests_commands_that_work(command, tmp_path):
    done = command("demo")
    rows = [line.split() for line in done.stdout.splitlines() if line.startswith("sensor-")]
    assert len([row for row in rows if row[1] != "-"]) == 12
    assert all("true" in row or "constant" in row for row in rows)
    assert (tmp_path / "ppbatch-demo" / "report.html").stat().st_size > 10_000
    suggested = re.findall(r"^  .*?ppbatch ((?:fit|plot|monitor) .*)", done.stdout, re.MULTILINE)
    assert [command(*line.split()).returncode for line in suggested] == [0, 0, 0, 0]
    assert "Found 5 of 5 planted faults" in done.stdout
    assert "pump-" in (tmp_path / "ppbatch-demo" / "monitor.html").read_text()


@pytest.mark.slow
def test_the_demo_replaces_no_file_of_the_users(command, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert command("demo", ".").returncode == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_distributions_lists_every_family(command):
    listed = pl.read_csv(io.StringIO(command("distributions").stdout))
    assert (listed.height, listed["screened"].sum()) == (26, 9)
    assert listed.filter(name="gamma")["scipy", "shape"].row(0) == ("gamma", "0.05..500")


@pytest.mark.parametrize("name", ["fit", "screen", "points", "plot"])
@pytest.mark.slow
def test_help_groups_its_options_and_shows_an_example(command, name):
    shown = command(name, "--help").stdout
    assert all(word in shown for word in ("Input", "Method", "--time-format", f"Example: ppbatch {name}"))


def test_help_and_import_load_no_heavy_library():
    script = "import sys, ppbatch.cli; print(*{'numpy', 'polars', 'numba', 'scipy'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""
    )


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_imports_only_what_it_needs(command, table, tmp_path):
    command("fit", "in.parquet", *COLUMNS)
    line = [sys.executable, "-X", "importtime", "-m", "ppbatch", "fit", "in.parquet", *COLUMNS]
    said = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    assert "compiling" not in said
    assert not re.findall(r"\| +(scipy\.stats|matplotlib|dask|pandas)$", said, re.MULTILINE)
