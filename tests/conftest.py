import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_table_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PPBATCH_CACHE_DIR", str(tmp_path_factory.mktemp("table-cache")))
        yield


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("PPBATCH_REFERENCE_DATA")
    if not folder:
        pytest.skip("PPBATCH_REFERENCE_DATA does not name the folder of outside data")
    return Path(folder)


@pytest.fixture
def command(tmp_path):
    """Run ppbatch as a user does, in the test's own folder."""

    def run(*arguments, **settings):
        line = [sys.executable, "-m", "ppbatch", *map(str, arguments)]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.run(line, cwd=tmp_path, text=True, timeout=600, **streams | settings)

    return run


@pytest.fixture(scope="module")
def as_a_user():
    """Root may write anywhere, unless the process gives that right up."""
    if os.geteuid():
        return []
    line = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if not shutil.which("setpriv") or subprocess.run([*line, "true"], capture_output=True).returncode:
        pytest.skip("root cannot give up its right to write anywhere")
    return line
