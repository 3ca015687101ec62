"""What release d853df5 offered still works, and what it stored still opens. Never record these anew."""

import json
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import ppbatch
from tests.release import surface

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "d853df5.json").read_text())
STORED = HERE / "results-format-1.parquet"


def test_names_stay_public():
    assert set(RELEASED["names"]) <= set(ppbatch.__all__)
    assert issubclass(ppbatch.PPBatchError, ValueError)


@pytest.mark.parametrize("function", RELEASED["signatures"])
def test_arguments_keep_their_kind_default_and_place(function):
    released, today = RELEASED["signatures"][function], surface.signatures()[function]
    assert {name: today.get(name) for name in released} == released
    positional = [name for name, (kind, _) in released.items() if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(today)[: len(positional)] == positional
    assert [name for name in today.keys() - released if today[name][1] == "required"] == []


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_flags_keep_their_meaning(name):
    released, today = RELEASED["flags"][name], surface.flags()[name]
    for spelling, was in released.items():
        # A flag may come to be repeatable.
        assert today[spelling] == was | {"repeats": was["repeats"] or today[spelling]["repeats"]}, spelling
    assert [spelling for spelling in today.keys() - released if today[spelling]["required"]] == []


@pytest.mark.parametrize("call", RELEASED["results"])
def test_columns_and_seeded_answers(call):
    released, today = RELEASED["results"][call], surface.result(call)
    assert today["columns"] == released["columns"]
    # A searched shape is found to about the square root of the precision of r.
    assert today["rows"] == [
        [pytest.approx(cell, rel=1e-6, abs=1e-9) if isinstance(cell, float) else cell for cell in row]
        for row in released["rows"]
    ]


def test_positions_and_critical_values():
    assert ppbatch.plotting_positions(5, "filliben").tolist() == pytest.approx(RELEASED["positions"])
    for dist, critical in RELEASED["critical_values"].items():
        assert ppbatch.critical_value(30, dist=dist) == pytest.approx(critical, abs=1e-9)


def test_the_summary_gains_fields_only_at_its_end():
    fields = RELEASED["summary"]
    assert surface.summary_fields()[: len(fields)] == fields
    assert ppbatch.Summary(9, 1, 2, {"ok": 2}, None, None, 0.5).seconds == 0.5


@pytest.mark.slow
def test_exit_codes_and_the_summary_file(command, tmp_path):
    (tmp_path / "x.csv").write_text("x\n" + "".join(f"{i / 97 + 50 * (i > 57)}\n" for i in range(60)))
    screen = ["screen", "x.csv", "--dist", "normal"]
    assert command(*screen, "--summary", "s.json").returncode == 0
    summary = json.loads((tmp_path / "s.json").read_text())
    assert list(summary)[: len(RELEASED["summary"])] == RELEASED["summary"]
    assert summary["groups_by_status"] == {
        "ok": 1,
        "at_bound": 0,
        "too_few": 0,
        "constant": 0,
        "out_of_support": 0,
    }
    assert command(*screen, "--fail-on-flagged").returncode == 3
    assert command("fit", "absent.csv").returncode == 2
    assert command("fit", "--no-such-flag").returncode == 2


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_failed_run_exits_with_1(command, tmp_path):
    (tmp_path / "x.csv").write_text("x\n1\n2\n4\n")
    with open("/dev/full", "w") as full:
        assert command("fit", "x.csv", stdout=full).returncode == 1


def test_a_stored_result_opens_whole_and_is_written_alike_today(tmp_path):
    stored, released = pl.read_parquet(STORED), RELEASED["results"]["screen"]
    assert [[name, str(dtype)] for name, dtype in stored.schema.items()] == released["columns"]
    assert [list(row) for row in stored.rows()] == released["rows"]
    assert ppbatch.fit(STORED, "ppcc")["n"].to_list() == [3]

    ppbatch.screen(surface.units(), "hours", "lot", quantiles=[0.5], output=tmp_path / "today.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "today.parquet"), stored, rel_tol=1e-6)
    was, now = (
        json.loads(pq.read_metadata(path).metadata[b"ppbatch"])
        for path in (STORED, tmp_path / "today.parquet")
    )
    assert was["format_version"] == now["format_version"] == 1
    assert was["options"] == now["options"]
