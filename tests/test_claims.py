"""Scratch folders and temporary outputs on mounts whose locks are missing, or local to a host."""

import contextlib
import errno
import os
import shutil
import time

import pytest

from ppbatch import claims
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.io.output.atomic import atomic_file, check_output

fcntl = pytest.importorskip("fcntl")


@contextlib.contextmanager
def running(folder):
    """Hold a scratch file and a temporary output, as a run does."""
    with Scratch(folder) as scratch, atomic_file(check_output(folder / "out.csv", [])) as temporary:
        files = [scratch() / "rows", temporary]
        for file in files:
            file.write_text("rows")
        yield files


def left_after_a_run(folder):
    with running(folder):
        pass
    assert (folder / "out.csv").read_text() == "rows"
    return len(list(folder.iterdir())) - 1


@pytest.fixture
def unlocked(tmp_path):
    """Make a run's three entries with their locks free: it is dead, or its locks are out of sight."""

    def make():
        (tmp_path / "own").mkdir()
        with running(tmp_path / "own"):
            return shutil.copytree(tmp_path / "own", tmp_path / "shared")

    return make


def age(paths, days):
    for path in paths:
        os.utime(path, (time.time() - days * 86400,) * 2)


def be(monkeypatch, host, file_system):
    monkeypatch.setattr(claims, "_host", lambda: host)
    monkeypatch.setattr(claims, "_file_system", lambda _: file_system)


@pytest.mark.parametrize("code", ["ENOLCK", "ENOTSUP", "ENOSYS", "EINVAL", "always granted"])
def test_runs_work_and_spare_each_other_without_locks(tmp_path, monkeypatch, code):
    def flock(*_):
        if hasattr(errno, code):
            raise OSError(getattr(errno, code), code)

    monkeypatch.setattr(fcntl, "flock", flock)
    with running(tmp_path) as files:
        assert left_after_a_run(tmp_path) == 3
        assert all(file.exists() for file in files)
    assert left_after_a_run(tmp_path) == 0


@pytest.mark.parametrize(
    ("owner", "visitor", "left"),
    [
        (("a", "nfs"), ("a", "nfs"), 0),
        (("a", "nfs"), ("b", "nfs"), 3),
        (("client", "nfs"), ("server", "ext4"), 3),
        (("server", "ext4"), ("client", "nfs"), 3),
        (("before a restart", "ext4"), ("after it", "ext4"), 0),
    ],
)
def test_a_free_lock_counts_only_within_its_reach(unlocked, monkeypatch, owner, visitor, left):
    be(monkeypatch, *owner)
    folder = unlocked()
    be(monkeypatch, *visitor)
    assert left_after_a_run(folder) == left


def test_another_hosts_files_go_once_all_have_long_been_idle(unlocked, monkeypatch):
    be(monkeypatch, "a", "nfs")
    folder = unlocked()
    be(monkeypatch, "b", "nfs")
    age(folder.rglob("*.lock"), 31)
    assert left_after_a_run(folder) == 3
    age(folder.rglob("*"), 31)
    assert left_after_a_run(folder) == 0


def test_a_held_lock_protects_files_of_any_age(tmp_path, monkeypatch):
    with running(tmp_path):
        age(tmp_path.rglob("*"), 400)
        assert left_after_a_run(tmp_path) == 3
        be(monkeypatch, "b", "nfs")
        assert left_after_a_run(tmp_path) == 3
