"""Real runs that are interrupted, killed, short of disk or not alone."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from tests.engine.dask.clusters import Cluster, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

# The promise is about two seconds. The margin is for a busy machine; the runs would take far longer.
STOPPING_SECONDS = 6
PREVIOUS = "the last night's result\n"
COLUMNS = ["--value", "reading", "--by", "sensor"]


def readings(groups, rows):
    random = np.random.default_rng(1)
    columns = {"sensor": random.integers(0, groups, rows), "reading": random.weibull(2, rows)}
    return pl.DataFrame(columns | {"running": random.random(rows) < 0.3})


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "large.parquet"
    readings(60_000, 3_000_000).write_parquet(path, row_group_size=100_000)
    return path


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "small.parquet"
    readings(2000, 100_000).write_parquet(path)
    return path


class Night:
    """Runs that write to one output, where a previous result lies, and share a work folder."""

    def __init__(self, folder):
        self.work, self.output = folder / "work", folder / "results" / "out.csv"
        self.work.mkdir()
        self.output.parent.mkdir()
        self.output.write_text(PREVIOUS)
        self.processes = []

    def start(self, function, data, *flags, before=(), prelude="", cwd=None, **environment):
        # A test runner in the background may have passed on that SIGINT is to be ignored.
        script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{prelude}\n"
        line = [*before, sys.executable, "-c", script + "from ppbatch.cli import main; main()"]
        line += [function, data, *COLUMNS, "--work-dir", self.work, "-o", self.output, *flags]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        environment = {**os.environ, **environment}
        self.processes.append(
            subprocess.Popen(list(map(str, line)), env=environment, cwd=cwd, text=True, **pipes)
        )
        return self.processes[-1]

    def reach(self, process, condition):
        def reached():
            assert process.poll() is None, process.communicate()
            with contextlib.suppress(FileNotFoundError):
                return condition()

        wait_until(reached)

    def is_spilling(self):
        return any(path.stat().st_size for path in self.work.glob("*/tmp*"))

    def is_writing(self):
        return any(path.stat().st_size for path in self.output.parent.glob(".*.tmp"))

    def leftovers(self):
        return [*self.work.iterdir(), *(set(self.output.parent.iterdir()) - {self.output})]

    def stop(self, process, number):
        process.send_signal(number)
        process.wait(STOPPING_SECONDS)
        _, errors = process.communicate()
        assert process.returncode == (128 + number if number == signal.SIGINT else -number)
        assert not complaints(errors)
        self.assert_untouched()

    def assert_untouched(self):
        assert not self.leftovers()
        assert self.output.read_text() == PREVIOUS


@pytest.fixture
def night(tmp_path):
    night = Night(tmp_path)
    yield night
    for process in night.processes:
        with process:
            process.kill()


def complaints(errors):
    return [line for line in errors.splitlines() if line and not line.startswith("ppbatch is compiling")]


def finish(process, code=0):
    _, errors = process.communicate(timeout=300)
    assert process.returncode == code, errors
    assert "Traceback" not in errors
    return errors


def assert_fitted(output, data):
    expected = ppbatch.fit(data, "reading", "sensor")
    assert_frame_equal(pl.read_csv(output, schema=expected.schema), expected, rel_tol=1e-12)


def files_limited_to(size):
    """A write beyond the limit fails as one to a full disk does."""
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"


def announcing(stage, path):
    """Have the run create a file once it reaches a stage."""
    return (
        "from ppbatch import progress\n"
        f"progress.advance = lambda stage, *_: stage == {stage!r} and open({str(path)!r}, 'w').close()"
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("moment", ["is_spilling", "is_writing"])
@pytest.mark.slow
def test_a_signal_stops_the_run_and_leaves_nothing(night, large, moment, number):
    process = night.start("points", large, "--memory-limit", "100MB")
    night.reach(process, getattr(night, moment))
    night.stop(process, number)


@pytest.mark.slow
def test_ctrl_c_stops_a_simulation(night, small, tmp_path):
    flags = ["--dist", "gamma,t", "--positions", "hazen"]
    prelude = announcing("Simulating", tmp_path / "reached") + "\nprogress.notify = id"
    process = night.start(
        "screen", small, *flags, prelude=prelude, PPBATCH_CACHE_DIR=str(tmp_path / "tables")
    )
    night.reach(process, (tmp_path / "reached").exists)
    night.stop(process, signal.SIGINT)


@pytest.mark.parametrize(("engine", "number"), [("local", signal.SIGINT), ("dask", signal.SIGTERM)])
@pytest.mark.slow
def test_a_signal_does_not_wait_for_a_step_without_checkpoints(night, small, tmp_path, engine, number):
    prelude = f"""
import time
from ppbatch.engine.grouping.work import Work
Work.finish = lambda *_: (open({str(tmp_path / "reached")!r}, "w").close(), time.sleep(60))
"""
    if engine == "dask":
        pytest.importorskip("distributed")
    process = night.start("fit", small, "--engine", engine, prelude=prelude)
    night.reach(process, (tmp_path / "reached").exists)
    night.stop(process, number)


@pytest.mark.slow
def test_ctrl_c_stops_a_run_that_waits_for_standard_input(night):
    process = night.start("fit", "-")
    night.reach(process, lambda: any(night.work.iterdir()))
    time.sleep(0.3)
    night.stop(process, signal.SIGINT)


@pytest.mark.slow
def test_ctrl_c_stops_the_compiler(night, small, tmp_path):
    cache = tmp_path / "kernels"
    process = night.start("screen", small, NUMBA_CACHE_DIR=str(cache))
    night.reach(process, lambda: any(cache.rglob("sort.*.nbc")))
    night.stop(process, signal.SIGINT)
    assert not any(cache.rglob("shapes.*.nbc"))


@pytest.mark.slow
def test_ctrl_c_stops_its_own_dask_cluster(night, large, tmp_path):
    pytest.importorskip("distributed")
    process = night.start(
        "screen", large, "--engine", "dask", prelude=announcing("Reading", tmp_path / "reached")
    )
    night.reach(process, (tmp_path / "reached").exists)
    time.sleep(0.5)
    night.stop(process, signal.SIGINT)


@pytest.mark.slow
def test_ctrl_c_frees_the_workers_of_a_cluster(night, large, tmp_path):
    pytest.importorskip("distributed")
    with Cluster(tmp_path) as cluster:
        cluster.add_workers(1)

        def running():
            (keys,) = cluster.client.run(lambda dask_worker: list(dask_worker.active_keys)).values()
            return str(keys)

        flags = ["--dist", "gamma,t,pearson3", "--censored", "running"]
        process = night.start("fit", large, *flags, "--engine", "dask", "--scheduler", cluster.address)
        night.reach(process, lambda: "finish" in running())
        night.stop(process, signal.SIGINT)
        wait_until(lambda: running() == "[]" and not cluster.tasks(), STOPPING_SECONDS)


@pytest.mark.slow
def test_after_sigkill_the_output_is_intact_and_a_rerun_clears_up(night, large, small):
    process = night.start("points", large, "--memory-limit", "100MB")
    night.reach(process, night.is_writing)
    process.kill()
    process.wait()
    assert night.output.read_text() == PREVIOUS
    assert night.is_spilling() and night.is_writing()
    finish(night.start("fit", small))
    assert not night.leftovers()
    assert_fitted(night.output, small)


@pytest.mark.slow
def test_a_run_leaves_the_files_of_a_living_one_alone(night, large, small):
    first = night.start("fit", large, "--memory-limit", "100MB")
    night.reach(first, night.is_spilling)
    first.send_signal(signal.SIGSTOP)
    finish(night.start("fit", small))
    assert night.is_spilling()
    first.send_signal(signal.SIGCONT)
    finish(first)
    assert not night.leftovers()
    assert_fitted(night.output, large)


@pytest.mark.parametrize(
    ("flags", "start"),
    [
        ([], "ppbatch: Cannot write {output}"),
        (["--memory-limit", "2MB"], "ppbatch: Cannot write temporary files"),
    ],
)
@pytest.mark.slow
def test_a_full_disk_gives_one_line(night, small, flags, start):
    (line,) = complaints(finish(night.start("fit", small, *flags, prelude=files_limited_to(10_000)), code=1))
    assert line.startswith(start.format(output=night.output))
    night.assert_untouched()


def test_a_full_disk_gives_one_line_for_parquet(night, small):
    flags = ["-o", night.output.with_suffix(".parquet")]
    (line,) = complaints(finish(night.start("fit", small, *flags, prelude=files_limited_to(10_000)), code=1))
    assert "Free some space" in line
    night.assert_untouched()


@pytest.mark.parametrize("locked", ["output", "folder", "work"])
@pytest.mark.slow
def test_an_unwritable_place_is_refused_before_the_work(night, small, as_a_user, tmp_path, locked):
    {"output": night.output, "folder": night.output.parent, "work": night.work}[locked].chmod(0o555)
    process = night.start("fit", small, before=as_a_user, prelude=announcing("Reading", tmp_path / "reached"))
    (line,) = complaints(finish(process, code=2))
    assert str(night.work if locked == "work" else night.output) in line
    assert not (tmp_path / "reached").exists()
    night.assert_untouched()


@pytest.mark.slow
def test_two_runs_share_a_cold_kernel_cache_and_a_third_mends_it(night, small, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    outputs = [night.output, tmp_path / "other.csv"]
    for process in [night.start("fit", small, "-o", output, **cache) for output in outputs]:
        finish(process)
    for output in outputs:
        assert_fitted(output, small)
    assert "compiling" not in finish(night.start("fit", small, **cache))
    for pattern in ("*count_parts*.nbc", "*find_runs*.nbc"):
        (damaged,) = (tmp_path / "kernels").rglob(pattern)
        os.truncate(damaged, 40)
    assert "compiling" in finish(night.start("fit", small, **cache))
    assert_fitted(night.output, small)
    assert not night.leftovers()


@pytest.mark.slow
def test_a_read_only_install_with_an_unwritable_home_works(night, small, as_a_user, tmp_path):
    install = tmp_path / "install"
    shutil.copytree(
        Path(ppbatch.__file__).parent, install / "ppbatch", ignore=shutil.ignore_patterns("__pycache__")
    )
    contents = sorted(install.rglob("*"))
    for path in [install, *contents]:
        path.chmod(0o555)
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PPBATCH_CACHE_DIR"], str(install))
    try:
        assert "compiling" in finish(night.start("fit", small, before=as_a_user, cwd=install, **places))
    finally:
        for path in [install, *contents]:
            path.chmod(0o755)
    assert sorted(install.rglob("*")) == contents
    assert_fitted(night.output, small)
