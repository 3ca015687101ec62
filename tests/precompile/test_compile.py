"""After `ppbatch compile`, nothing compiles. These tests copy from the run's own cache of kernels."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ppbatch
from ppbatch.precompile.run import compile_kernels

pytestmark = pytest.mark.slow

PACKAGE = Path(ppbatch.__file__).parent
SMALL_KERNEL = "hash_split.list_rows.*.nbc"
REMEDY = "Add a call that reaches it to ppbatch/precompile/rehearsals.py."


@pytest.fixture(scope="module")
def codes():
    return compile_kernels()


class Install:
    """A copy of the package at another path, with just the code that `ppbatch compile` made."""

    def __init__(self, folder, codes, as_a_user):
        self.root, self.home, self.work = folder / "install", folder / "home", folder / "work"
        shutil.copytree(PACKAGE, self.root / "ppbatch", ignore=shutil.ignore_patterns("*.nb[ci]*"))
        for code in codes:
            cache = self.root.joinpath(*code.kernel.split(".")[:-2], "__pycache__")
            cache.mkdir(exist_ok=True)
            shutil.copy(code.file, cache)
        self.home.mkdir()
        self.work.mkdir()
        self._python = [*as_a_user, sys.executable]

    def set_mode(self, mode):
        for path in [self.root, *self.root.rglob("*")]:
            path.chmod(mode)

    def run(self, *arguments, **settings):
        places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "PPBATCH_CACHE_DIR"], self.home)
        places |= {"PYTHONPATH": self.root, "NUMBA_CACHE_DIR": ""} | settings
        environment = os.environ | {name: str(place) for name, place in places.items()}
        line = [*self._python, *arguments]
        return subprocess.run(line, cwd=self.work, env=environment, capture_output=True, text=True)


@pytest.fixture
def install(tmp_path, codes, as_a_user):
    yield (made := Install(tmp_path, codes, as_a_user))
    made.set_mode(0o755)


def test_every_kernel_is_compiled(codes):
    declared = {
        ".".join([*path.relative_to(PACKAGE.parent).with_suffix("").parts, node.name])
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.FunctionDef)
        and any("kernel" in ast.unparse(decorator) for decorator in node.decorator_list)
    }
    assert declared ^ {code.kernel for code in codes} == set(), REMEDY


def test_varied_calls_compile_nothing_from_a_read_only_install(install):
    install.set_mode(0o555)
    script = shutil.copy(Path(__file__).with_name("varied_calls.py"), install.work)
    done = install.run(script, NUMBA_CACHE_DIR=install.work / "empty")
    assert done.returncode == 0, done.stderr
    assert done.stdout == "", f"Pass the types that other calls pass. Or: {REMEDY}"
    assert "compiling" not in done.stderr  # This hears dask's workers too.


def test_a_user_who_cannot_write_the_install_gets_a_cache_or_an_error(install):
    (missing,) = install.root.rglob(SMALL_KERNEL)
    missing.unlink()
    install.set_mode(0o555)
    homeless = install.run("-m", "ppbatch", "compile", HOME=install.root, XDG_CACHE_HOME=install.root)
    assert (homeless.returncode, homeless.stdout) == (1, "")
    assert "cannot be kept" in homeless.stderr
    assert "NUMBA_CACHE_DIR" in homeless.stderr

    done = install.run("-m", "ppbatch", "compile", "--timings")
    assert done.returncode == 0, done.stderr
    (kept,) = install.home.rglob("*.nbc")
    assert kept.name == missing.name
    for said in ("hash_split.list_rows", "Compiled 1 of", f"{kept.parents[1]}, for this user", install.root):
        assert str(said) in done.stdout
    imports = "import numpy; from ppbatch.engine.grouping.hash_split import Split"
    done = install.run("-c", f"{imports}; print(Split(numpy.uint32([1, 0]), 0).rows())")
    assert (done.stdout, done.stderr) == ("[1 0]\n", "")
