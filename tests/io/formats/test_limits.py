"""Input past a limit is refused quickly, in a process whose memory is measured."""

import gzip
import subprocess
import sys
import zipfile

import pytest
import xlsxwriter

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")

CAPPED_READER = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
from ppbatch.errors import PPBatchError
from tests.io.reading import batches_of, source_of
for path in sys.argv[1:]:
    try:
        batches_of(source_of(path, "v"))
    except PPBatchError as error:
        print(error)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def test_oversized_input_is_refused_within_a_cap_on_memory_and_time(tmp_path, pytestconfig):
    (tmp_path / "line.csv").write_bytes(b"v\n" + b"1\n" * 200_000 + b"9" * (20 << 20))
    (tmp_path / "bomb.csv.gz").write_bytes(
        gzip.compress(b"v\n" + b"1\n" * 200_000) + gzip.compress(b"9" * (1 << 20)) * 4096
    )
    with xlsxwriter.Workbook(tmp_path / "sparse.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["v", 1])
        sheet.write("XFD1048576", 1)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.infolist()[0].file_size = 3 << 30
    names = ["line.csv", "bomb.csv.gz", "sparse.xlsx", "bomb.xlsx"]
    command = [sys.executable, "-c", CAPPED_READER, *(tmp_path / name for name in names)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=30, check=True, cwd=pytestconfig.rootpath
    )
    *messages, peak_kilobytes = done.stdout.splitlines()
    for name, message in zip(names, messages, strict=True):
        assert name in message
        assert "limit" in message
    assert int(peak_kilobytes) < 500_000
