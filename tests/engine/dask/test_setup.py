"""The cluster that ppbatch starts itself, and clusters that are missing, wrong or lost."""

import os
import re
import socket
import subprocess
import sys

import numpy as np
import polars as pl
import psutil
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from ppbatch import PPBatchError, progress
from ppbatch.errors import RunError
from tests.engine.dask.clusters import LOOPBACK, Cluster, wait_until

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

READINGS = np.random.default_rng(2).normal(size=(200, 20))


@pytest.fixture
def impatient():
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        yield


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture
def listening():
    """Set a function to be called as the run makes progress."""
    yield progress.listener.set
    progress.listener.set(None)


def listeners():
    connections = psutil.Process().net_connections()
    return {connection.laddr for connection in connections if connection.status == psutil.CONN_LISTEN}


def test_its_own_cluster_keeps_to_loopback_and_the_given_resources(tmp_path, listening):
    before, seen = listeners(), []

    def look(*_):
        (worker,) = (each for each in distributed.Worker._instances if each.status.name == "running")
        resources = worker.state.nthreads, worker.memory_manager.memory_limit
        seen.append((listeners() - before, resources, worker.local_directory))

    listening(look)
    polars_threads = os.environ.get("POLARS_MAX_THREADS")
    found = ppbatch.fit(READINGS, engine="dask", threads=3, memory_limit="900MB", work_dir=tmp_path)
    listening(None)
    assert os.environ.get("POLARS_MAX_THREADS") == polars_threads
    assert_frame_equal(found, ppbatch.fit(READINGS))
    addresses, resources, folder = seen[0]
    assert {address.ip for address in addresses} == {LOOPBACK}
    assert 8787 not in {address.port for address in addresses}
    assert resources == (3, 900_000_000)
    assert folder.startswith(str(tmp_path))
    assert listeners() == before
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_its_own_cluster_spills_and_names_a_group_that_is_too_large():
    rows = pl.DataFrame({"key": np.arange(300_000) % 3000, "x": np.random.default_rng(3).random(300_000)})
    options = {"engine": "dask", "threads": 1}
    assert_frame_equal(
        ppbatch.fit(rows, "x", "key", memory_limit="20MB", **options), ppbatch.fit(rows, "x", "key")
    )
    rows = rows.with_columns(pl.col("key").clip(0, 5))
    with pytest.raises(
        PPBatchError, match=r"Group key=5 has 299,500 values .* Raise memory_limit"
    ) as refusal:
        ppbatch.fit(rows, "x", "key", memory_limit="20MB", **options)
    enough = re.search(r"with (\d+MB)", str(refusal.value))[1]
    assert ppbatch.fit(rows, "x", "key", memory_limit=enough, **options)["n"].max() == 299_500


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_may_read_standard_input(tmp_path):
    (tmp_path / "script.py").write_text(
        "import ppbatch\nprint(ppbatch.fit('-', engine='dask')['n'].item())\n"
    )
    line = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(line, input="x\n1\n2\n4\n", capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "3\n")
    assert all(line.startswith("ppbatch is compiling") for line in done.stderr.splitlines())


@pytest.mark.slow
def test_without_dask_all_else_works_and_the_message_says_how_to_install_it():
    script = """
import sys
sys.modules["dask"] = sys.modules["distributed"] = sys.modules["cloudpickle"] = None
import ppbatch
print(ppbatch.fit([1, 2, 4])["status"].item())
try:
    ppbatch.fit([1, 2, 4], engine="dask")
except ppbatch.PPBatchError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    status, message = done.stdout.splitlines()
    assert status == "ok"
    assert message.endswith('pip install ".[dask]"')


@pytest.mark.slow
def test_an_unreachable_scheduler_gives_one_line(command, tmp_path):
    (tmp_path / "x.csv").write_text("x\n1\n2\n4\n")
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        environment = {**os.environ, "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "0.3s"}
        done = command("fit", "x.csv", "--engine", "dask", "--scheduler", address, env=environment)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"ppbatch: Cannot reach a dask scheduler at {address}")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "dask", "scheduler": 8786}, "is not understood"),
        ({"engine": "dask", "scheduler": ""}, "is not understood"),
        ({"engine": "dask", "scheduler": f"nonsense://{LOOPBACK}:1"}, "Cannot reach"),
        ({"scheduler": f"tcp://{LOOPBACK}:1"}, "only to the dask engine"),
    ],
)
def test_a_wrong_scheduler_is_refused(options, message):
    with pytest.raises(PPBatchError, match=message):
        ppbatch.fit(READINGS, **options)


@pytest.mark.slow
def test_a_closed_client_is_refused(scheduler):
    with distributed.Client(scheduler.address, set_as_default=False) as client:
        pass
    with pytest.raises(PPBatchError, match="client is closed"):
        ppbatch.fit(READINGS, engine="dask", scheduler=client)


@pytest.mark.slow
def test_a_cluster_without_workers_is_refused(scheduler, impatient):
    with pytest.raises(PPBatchError, match="no workers for 1 s") as refusal:
        ppbatch.fit(READINGS, engine="dask", scheduler=scheduler.address)
    assert refusal.type is PPBatchError
    wait_until(lambda: not scheduler.tasks(), 10)


@pytest.mark.slow
def test_workers_with_other_software_are_refused(scheduler):
    def pretend(name, version):
        import sys
        import types

        sys.modules[name] = version and types.SimpleNamespace(__version__=version)

    (worker,) = scheduler.add_workers(1)
    try:
        for name, version, message in [
            ("ppbatch", None, f"has no ppbatch, but this run needs ppbatch {ppbatch.__version__}"),
            ("ppbatch", "0.0.1", f"has ppbatch 0.0.1, but this run needs ppbatch {ppbatch.__version__}"),
            ("polars", "1.0.0", f"has polars 1.0.0, but this run needs polars {pl.__version__}"),
        ]:
            scheduler.client.run(pretend, "ppbatch", ppbatch.__version__)
            scheduler.client.run(pretend, name, version)
            with pytest.raises(PPBatchError, match=f"worker tcp://{LOOPBACK}.* {message}") as refusal:
                ppbatch.fit(READINGS, engine="dask", scheduler=scheduler.client)
            assert refusal.type is PPBatchError
    finally:
        scheduler.remove(worker)


@pytest.mark.slow
def test_an_oversubscribed_worker_is_pointed_out_and_losing_it_fails_the_run(
    scheduler, listening, impatient, caplog
):
    (worker,) = scheduler.add_workers(1, POLARS_MAX_THREADS="2")
    listening(lambda *_: scheduler.remove(worker))
    with pytest.raises(RunError, match="no workers"):
        ppbatch.fit(READINGS, engine="dask", scheduler=scheduler.client)
    assert any("POLARS_MAX_THREADS" in message for message in caplog.messages)
    assert not scheduler.client.run_on_scheduler(lambda: "ppbatch" in sys.modules)


@pytest.mark.slow
def test_a_worker_that_stays_paused_fails_the_run(scheduler, impatient):
    (worker,) = scheduler.add_workers(1, DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="0.001")
    try:
        with pytest.raises(PPBatchError, match="paused for lack of memory"):
            ppbatch.fit(READINGS, engine="dask", scheduler=scheduler.client)
    finally:
        scheduler.remove(worker)


@pytest.mark.slow
def test_losing_the_scheduler_fails_the_run(tmp_path, listening):
    with Cluster(tmp_path) as cluster:
        cluster.add_workers(1)
        cluster.client.close()
        listening(lambda *_: cluster.scheduler.kill())
        with pytest.raises(RunError, match=f"dask scheduler at {cluster.address}"):
            ppbatch.fit(READINGS, engine="dask", scheduler=cluster.address)


@pytest.mark.slow
def test_the_benchmark_runs(tmp_path):
    line = ["-m", "benchmarks.dask_cluster", "--groups", "100", "--folder", tmp_path]
    root = os.path.dirname(os.path.dirname(ppbatch.__file__))
    done = subprocess.run([sys.executable, *line], cwd=root, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("x |") == 4
