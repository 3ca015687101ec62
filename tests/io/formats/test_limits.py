"""Input past a limit is refused quickly, in a process whose memory is measured."""

import gzip
import re
import subprocess
import sys
import zipfile

import pytest
import xlsxwriter

import ppbatch
from ppbatch.errors import PPBatchError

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


def workbook(path, rows, *, head="", other="", prefix="", declared=2):
    """Write a column v of 1, 2, 4 with more `rows` of XML. Shared string 1 is long."""
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("data").write_column("A1", ["v", "x" * 30_000])
        book.add_worksheet("notes")
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    strings = "xl/sharedStrings.xml"
    members[strings] = members[strings].replace(b'uniqueCount="2"', b'uniqueCount="%d"' % declared)
    table = '<row r="1"><c r="A1" t="s"><v>0</v></c></row>' + "".join(
        f'<row r="{row}"><c r="A{row}"><v>{value}</v></c></row>' for row, value in [(2, 1), (3, 2), (4, 4)]
    )
    for number, cells in [(1, table + rows), (2, other)]:
        xml = f'<worksheet xmlns:x="urn:x">{head}<sheetData>{cells}</sheetData></worksheet>'
        members[f"xl/worksheets/sheet{number}.xml"] = re.sub("<(/?)", rf"<\1{prefix}", xml)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


STRAY = '<row r="1000001"><c r="AW1000001"><v>1</v></c></row>'
FAR = "1,000,001 rows and 49 columns"
SHARED = "".join(f'<row r="{row}"><c r="B{row}" t="s"><v>1</v></c></row>' for row in range(5, 20_001))
COSTLY = {
    "no dimension": ({"rows": STRAY}, FAR),
    "false dimension": ({"rows": STRAY, "head": '<dimension ref="A1:A4"/>'}, FAR),
    "prefixes": ({"rows": STRAY, "prefix": "x:"}, FAR),
    "odd reference": ({"rows": STRAY.replace('r="AW1000001"', f"r = 'aw1000001'{' ' * 999}")}, FAR),
    "no cell references": ({"rows": f'<row r="1000001">{"<c/>" * 48}<c><v>1</v></c></row>'}, FAR),
    "no row references": (
        {"rows": f"{'<row/>' * 995}<row>{'<c/>' * 9999}<c><v>1</v></c></row>"},
        "1,000 rows",
    ),
    "wide": ({"rows": '<row r="5"><c r="XFD5"><v>1</v></c></row>'}, "16,384 columns"),
    "shared strings": ({"rows": SHARED}, "20,000 rows"),
    "oddly spelled shared strings": ({"rows": SHARED.replace('"', "'")}, "20,000 rows"),
    "another sheet": ({"rows": "", "other": STRAY}, f"'notes' spans {FAR}"),
}


@pytest.mark.parametrize("case", COSTLY)
def test_a_small_workbook_that_needs_much_memory_is_refused(tmp_path, case):
    parts, said = COSTLY[case]
    with pytest.raises(PPBatchError, match=rf"{said}.*needs a memory limit of \d+MB, but the limit is 700MB"):
        ppbatch.fit(workbook(tmp_path / "a.xlsx", **parts), "v", memory_limit="700MB")


def test_a_false_count_of_strings_does_not_abort_the_process(tmp_path):
    assert ppbatch.fit(workbook(tmp_path / "a.xlsx", "", declared=5000), "v")["n"].to_list() == [3]
    with pytest.raises(PPBatchError, match="declares far more strings"):
        ppbatch.fit(workbook(tmp_path / "b.xlsx", "", declared=10**11), "v")


def test_what_is_not_read_costs_nothing(tmp_path):
    formatted = '<row r="1000001"><c r="AW1000001" s="0"/></row>'
    path = workbook(tmp_path / "a.xlsx", formatted, head='<dimension ref="A1:XFD1048576"/>', other=STRAY)
    assert ppbatch.fit(path, "v", sheet="data", memory_limit="700MB")["n"].to_list() == [3]


MEASURED_FIT = """
import re, sys, ppbatch
try:
    ppbatch.fit(sys.argv[1], "v", memory_limit="600MB")
except ppbatch.PPBatchError as error:
    limit = re.search(r"limit of (\\d+)MB", str(error))[1]
ppbatch.fit(sys.argv[1], "v", memory_limit=limit + "MB")
print(limit, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [STRAY.replace("1000001", "150000"), SHARED[: SHARED.index('<row r="6000"')], COSTLY["wide"][0]["rows"]],
    ids=["stray", "shared", "wide"],
)
def test_the_limit_that_a_refusal_names_is_kept(tmp_path, rows):
    command = [sys.executable, "-c", MEASURED_FIT, workbook(tmp_path / "a.xlsx", rows)]
    megabytes, peak_kibibytes = map(int, subprocess.check_output(command).split())
    assert peak_kibibytes * 1024 < megabytes * 1e6
