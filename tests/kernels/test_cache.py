"""Cached kernels, and our hold on numba's private parts."""

import ast
import functools
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ppbatch
from ppbatch.kernels.machine.stamps import sources_of

PACKAGE = Path(ppbatch.__file__).parent
HEAD = "from ppbatch.kernels.machine.compile import inlined, kernel\n"


@pytest.mark.slow
def test_editing_a_called_kernel_invalidates_its_callers(tmp_path, monkeypatch):
    shutil.copytree(PACKAGE, tmp_path / "ppbatch", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    kernels = tmp_path / "ppbatch" / "kernels"
    (kernels / "fitting" / "caller.py").write_text(
        HEAD
        + "from ppbatch.kernels.machine.callee import times\n@kernel\ndef call(x):\n    return times(x)\n"
    )

    def answer_with(factor):
        callee = f"@inlined\ndef times(x):\n    return {factor} * x\n"
        (kernels / "machine" / "callee.py").write_text(HEAD + callee)
        script = "from ppbatch.kernels.fitting.caller import call; print(call(7))"
        done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
        return done.stdout.strip(), "compiling" in done.stderr

    assert [answer_with(factor) for factor in (2, 2, 3)] == [("14", True), ("14", False), ("21", True)]


def test_one_module_holds_the_private_names_of_numba():
    private = re.compile(r"numba\.core|from numba import .*core|\b_nrt\b|\._cache\b|make_array|cgutils")
    users = [path.name for path in PACKAGE.rglob("*.py") if private.search(path.read_text())]
    assert users == ["numba_private.py"]


def test_a_stamp_covers_what_a_parser_finds_imported():
    def imported(path):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, "stamps do not follow relative imports"
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    is_module = (PACKAGE.parent / f"{name.replace('.', '/')}.py").exists()
                    yield name if is_module else node.module

    @functools.cache
    def needed(path):
        ours = [name for name in imported(path) if name.split(".")[0] == "ppbatch"]
        return {path}.union(*(needed(Path(importlib.util.find_spec(name).origin)) for name in ours))

    for path in (PACKAGE / "kernels").rglob("*.py"):
        assert sources_of(path) == needed(path)
    assert PACKAGE / "kernels/goodness/null.py" not in sources_of(PACKAGE / "kernels/fitting/sort.py")


def run(folder, script, factor=2):
    """Run a script beside a module whose code differs only in a constant, which numba's own key ignores."""
    (folder / "scaling.py").write_text(f"{HEAD}@kernel\ndef scale(x):\n    return {factor} * x\n")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}
    environment["PYTHONPATH"] = str(PACKAGE.parent)
    line = [sys.executable, "-B", "-c", f"from scaling import scale\n{script}"]
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout.strip(), "compiling" in done.stderr


@pytest.mark.slow
def test_a_death_while_saving_revives_no_old_code_and_old_files_go(tmp_path):
    assert run(tmp_path, "print(scale(7), scale(0.5))") == ("14 1.0", True)
    old = list(tmp_path.rglob("*.nbc"))
    old.append(shutil.copy(old[0], old[0].with_name("removed_module.f-1.py311.nbi")))
    dying = "import os\nos.replace = lambda a, b: os._exit(1) if b.endswith('.nbc') else os.rename(a, b)\n"
    assert run(tmp_path, dying + "print(scale(7))", factor=3) == ("", True)
    assert run(tmp_path, "print(scale(7))", factor=3) == ("21", True)
    assert not any(map(os.path.exists, old))


@pytest.mark.slow
def test_the_cache_needs_no_locks_and_outlasts_a_full_disk_and_damage(tmp_path):
    pytest.importorskip("fcntl")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert run(tmp_path, full + "print(scale(7))") == ("14", True)
    assert not list(tmp_path.rglob("*.nb*"))
    lockless = "import fcntl; fcntl.flock = fcntl.lockf = None; print(scale(7))"
    assert [run(tmp_path, lockless) for _ in range(2)] == [("14", True), ("14", False)]
    (code,) = tmp_path.rglob("*.nbc")
    content = code.read_bytes()
    code.write_bytes(content[:500] + bytes(100) + content[600:])
    assert run(tmp_path, lockless) == ("14", True)


CALLERS_CODE = """
import threading, numba, numpy as np
from numba.core import event
from numba.experimental import jitclass
from ppbatch import progress

scale(np.ones(2))
assert not any(event._registered.values())
progress.stop_request.set(threading.Event())
progress.stop_request.get().set()

@jitclass([("x", numba.float64)])
class Box:
    def __init__(self, x):
        self.x = x

added = numba.vectorize(["f8(f8, f8)"])(lambda a, b: a + b)
summed = numba.njit(lambda a: np.sort(a)[1:].sum())
print(Box(1.5).x, added(1.0, 2.0), summed(np.arange(4.0)), numba.typed.List([5])[0], end=" ")
try:
    scale(1)
except progress.Stopped:
    print("stopped", any(event._registered.values()))
"""


@pytest.mark.slow
def test_the_callers_own_numba_code_is_left_alone_with_a_cold_or_warm_cache(tmp_path):
    for _ in range(2):
        assert run(tmp_path, CALLERS_CODE)[0] == "1.5 3.0 6.0 5 stopped False"
