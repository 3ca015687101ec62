"""ppbatch inside other programs: threads, forks, signals, closed streams and ulimits."""

import os
import pty
import re
import signal
import subprocess
import sys
import textwrap

import numpy as np
import polars as pl
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]
COMMAND = f"{sys.executable} -m ppbatch"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.csv").write_text("x\n1\n2\n3\n6\n")


def shell(line, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(["bash", "-c", line], text=True, timeout=120, **streams)


def script(code, before=""):
    with open("script.py", "w") as file:
        file.write(textwrap.dedent(code))
    done = shell(f"{before} {sys.executable} script.py")
    assert "Traceback" not in done.stderr, done.stderr
    return done


def test_overlapping_runs_leave_the_process_as_it_was():
    done = script("""
        import copy, ctypes, faulthandler, logging, os, signal, threading
        import dask, distributed, polars, ppbatch

        def action(number):
            found = ctypes.create_string_buffer(256)
            ctypes.CDLL(None).sigaction(number, None, found)
            return found.raw[:8], found.raw[136:140]

        def state():
            names = "ppbatch distributed distributed.client distributed.worker distributed.scheduler"
            logs = [(g.level, g.filters[:], g.handlers[:]) for g in map(logging.getLogger, names.split())]
            return logs, action(2), action(15), dict(os.environ), copy.deepcopy(dask.config.config)

        faulthandler.register(signal.SIGTERM)
        before = state()
        ppbatch.fit("small.csv")
        fit = lambda: ppbatch.fit("small.csv", engine="dask")
        threads = [threading.Thread(target=fit) for _ in range(3)]
        [thread.start() for thread in threads], [thread.join() for thread in threads]
        print([(old, new) for old, new in zip(before, state()) if old != new])
    """)
    assert done.stdout == "[]\n"


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ("import polars", "3.0"),
        ("ppbatch.fit('small.csv')", "spawn"),
        ("import polars; polars.read_csv('small.csv').sort('x')", "spawn"),
    ],
)
def test_a_forked_child_works_or_names_spawn(first, expected):
    done = script(f"""
        import multiprocessing, ppbatch
        {first}
        def child():
            try:
                return round(ppbatch.fit("small.csv")["loc"][0], 6)
            except ppbatch.PPBatchError as error:
                return error
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(child).get(100))
    """)
    assert expected in done.stdout


def test_a_thread_may_outlive_the_main_one():
    script("""
        import threading, ppbatch
        def late():
            threading.main_thread().join()
            ppbatch.fit("small.csv", output="fits.parquet", threads=2)
        threading.Thread(target=late).start()
    """)
    assert pl.read_parquet("fits.parquet")["loc"][0] == pytest.approx(3)


def test_sigterm_ends_process_1():
    if shell("unshare -Urpf true").returncode:
        pytest.skip("needs a PID namespace")
    code = """
        import os, signal
        from ppbatch.engine.resources.process import running
        with running():
            try:
                signal.raise_signal(signal.SIGTERM)
            finally:
                print(os.getpid(), flush=True)
    """
    done = script(code, before="unshare -Urpf")
    assert (done.returncode, done.stdout) == (143, "1\n")


def test_sigterm_leaves_the_cursor_visible():
    with open("script.py", "w") as file:
        file.write(
            "import signal\nfrom ppbatch.cli import main, progress_bar\nfrom ppbatch.engine import run\n"
            "progress_bar._QUIET_SECONDS = 0\n"
            "run.run_locally = lambda *_: (run.progress.advance('Reading', 1, 2), signal.raise_signal(15))\n"
            "main()"
        )
    screen, terminal = pty.openpty()
    done = shell(f"TERM=xterm exec {sys.executable} script.py fit small.csv", stderr=terminal)
    os.close(terminal)
    shown = os.read(screen, 1 << 16)
    os.close(screen)
    assert done.returncode == -signal.SIGTERM
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")


@pytest.mark.parametrize("arguments", ["--version", "fit small.csv"])
def test_a_closed_output_is_no_traceback(arguments):
    done = shell(f"{COMMAND} {arguments} >&-")
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("ppbatch: Standard output is closed"), done.stderr
    reader, writer = os.pipe()
    os.close(reader)
    done = shell(f"{COMMAND} {arguments}", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, "")


def test_a_run_to_a_file_needs_no_streams():
    assert shell(f"{COMMAND} fit small.csv -o fits.csv <&- >&- 2>&-").returncode == 0
    assert pl.read_csv("fits.csv")["loc"][0] == pytest.approx(3)


def test_a_pdf_that_cannot_be_written_is_one_line():
    done = shell(f"ulimit -f 4; {COMMAND} plot small.csv -o plot.pdf")
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "Cannot write" in done.stderr
    assert os.listdir() == ["small.csv"]


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_the_ulimit_that_a_refusal_names_is_enough(flag):
    rng, rows = np.random.default_rng(0), 4_000_000
    pl.DataFrame({"g": rng.integers(0, 100_000, rows), "x": rng.random(rows)}).write_parquet("big.parquet")
    fit = f"{COMMAND} fit big.parquet --value x --by g -o fits.parquet"
    refusal = shell(f"ulimit {flag} 300000; {fit}").stderr
    needed = re.fullmatch(rf"ppbatch: ulimit {flag} 300000 .* at least (\d+)\.\n", refusal)[1]
    done = shell(f"ulimit {flag} {needed}; {fit}")
    assert done.returncode == 0, done.stderr
    assert pl.read_parquet("fits.parquet")["n"].sum() == rows
