"""Cached kernels, and our hold on numba's private parts."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ppbatch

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
