"""Finding the group to plot, and refusing mistakes."""

import datetime
import re
import zoneinfo
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from typer.testing import CliRunner

import ppbatch
from ppbatch import PPBatchError
from ppbatch.cli.commands import app
from tests.plots.drawn import coordinates

VALUES = np.array([1.0, 2.0, 4.0, 8.0])
PARIS = zoneinfo.ZoneInfo("Europe/Paris")


def table(keys):
    """Group number g holds VALUES + 100 g."""
    rows = np.repeat(np.arange(len(keys)), len(VALUES))
    return pl.DataFrame(keys)[rows].with_columns(x=np.tile(VALUES, len(keys)) + 100 * rows)


def group_drawn(*arguments, **options):
    x = coordinates(ppbatch.plot(*arguments, **options).axes[0], "points")[0]
    assert_array_equal(x % 100, VALUES)
    return x[0] // 100


FLEET = table(pl.Series("sensor", [f"sensor-{number:03}" for number in range(300)]))


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        (pl.Series(["7", "007", "07"]), "007"),
        (pl.Series(["a", None, "b"]), "null"),
        (pl.Series([None, "null"]), "null"),
        (pl.Series(["a", ""]), ""),
        (pl.Series(["a", "b"], dtype=pl.Categorical), "b"),
        (pl.Series(["a", "b"], dtype=pl.Enum(["b", "a"])), "b"),
        (pl.Series([2**63, 2**63 + 1], dtype=pl.UInt64), str(2**63 + 1)),
        (pl.Series([0, None]), "null"),
        (pl.Series([0.2, 0.1], dtype=pl.Float32), "0.1"),
        (pl.Series([0.2, np.nan]), "nan"),
        (pl.Series([True, False]), "false"),
        (pl.Series([Decimal("1.25"), Decimal("1.50")]), "1.5"),
        (pl.Series([datetime.date(2024, 3, day) for day in (1, 2)]), "2024-03-02"),
        (pl.Series([datetime.datetime(2024, 3, day, tzinfo=PARIS) for day in (1, 2)]), "2024-03-02"),
        (pl.Series([datetime.time(hour) for hour in (1, 2)]), "02:00:00"),
        (pl.Series([datetime.timedelta(hours=hours) for hours in (1, 2)]), "2:00:00"),
        (pl.Series([[1], [1, 2]]), "[1, 2]"),
    ],
    ids=lambda given: str(given.dtype) if isinstance(given, pl.Series) else given,
)
def test_a_key_of_any_type_is_found_by_value_and_by_text(keys, text):
    data = table(keys.alias("key"))
    assert group_drawn(data, "x", "key", group=(keys.to_list()[1],)) == 1
    assert group_drawn(data, "x", "key", group=text) == 1


def test_keys_go_in_the_order_by_time_variable(tmp_path):
    days = [datetime.datetime(2024, 3, day, 9) for day in (1, 2, 1, 2)]
    data = table(pl.DataFrame({"n": [1, 1, 2, 2], "at": days})).with_columns(y=pl.col("x") + 1000)
    data.write_parquet(tmp_path / "data.parquet")
    options = {"time": "at", "every": "1d", "group": (np.int64(2), "2024-03-01", "y")}
    assert group_drawn(tmp_path / "data.parquet", ["x", "y"], "n", **options) == 12
    assert ppbatch.plot(data, ["x", "y"], "n", **options).axes[0].get_xlabel() == "y"


@pytest.mark.parametrize("name", ["value", "ppcc", "group", "count", "*", "^a$", "key0"])
def test_a_key_may_have_any_name(name):
    assert group_drawn(table(pl.Series(name, ["a", "b"])), "x", name, group="b") == 1


def test_arrays_expressions_streams_and_where():
    assert group_drawn(np.array([VALUES, VALUES + 100]), group=1) == 1
    assert group_drawn(FLEET.lazy(), "x", pl.col("sensor").str.tail(3).cast(int), group=17) == 17
    assert group_drawn(FLEET, "x", "sensor", where="sensor = 'sensor-020'") == 20
    arrow = FLEET.to_arrow()
    stream = pa.RecordBatchReader.from_batches(arrow.schema, arrow.to_batches(100))
    assert group_drawn(stream, "x", "sensor", group="sensor-299") == 299


def test_other_groups_are_filtered_out_before_their_values_are_read():
    data = pl.DataFrame({"key": ["a"] * 4 + ["b"], "x": [*VALUES, 0.0], "units": [1, 1, 1, 1, -1]})
    with pytest.raises(PPBatchError):
        ppbatch.fit(data, "x", "key", count="units")
    assert group_drawn(data, "x", "key", group="a", count="units") == 0


@pytest.mark.parametrize(
    ("data", "arguments", "words"),
    [
        (FLEET, {"group": "Sensor_217"}, "No group has sensor = 'Sensor_217'. Did you mean 'sensor-217', "),
        (
            table(pl.Series("sensor", [500, 7, 90, 9])),
            {"group": 7.5},
            "Did you mean '7', '9', '90' or '500'?",
        ),
        (table(pl.Series("sensor", [1, 2])), {"group": "one"}, "Did you mean '1' or '2'?"),
        (FLEET, {}, "Choose it with group (--group), such as 'sensor-000', 'sensor-001' or 'sensor-002'."),
        (FLEET, {"group": ("a", "b")}, "a value for each key (sensor) but has 2"),
        (FLEET, {"group": {"sensor": "sensor-001"}}, "No group has sensor ="),
        (FLEET, {"by": None, "group": "a"}, "Add by"),
        (FLEET, {"where": "x < 0"}, "no rows to plot"),
        (FLEET, {"where": "x < 0", "group": "a"}, "no rows to plot"),
        (FLEET, {"where": "x < 0", "by": None}, "no rows to plot"),
        (FLEET, {"kind": "papre"}, "Did you mean 'paper'"),
        (FLEET, {"kind": "ppcc"}, "'normal' has no shape to vary"),
        (FLEET, {"engine": "dask"}, "Leave out engine"),
        (FLEET, {"ax": "left"}, "ax must be one matplotlib Axes"),
        (FLEET, {"ax": Figure().add_subplot(), "dist": ["normal", "gev"]}, "ax holds one panel"),
        (FLEET, {"output": "plot.png"}, "Unknown option of plot"),
        (pl.DataFrame({"sensor": 1, "x": np.arange(1e5)}), {"memory_limit": "1MB"}, "Raise memory_limit"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_mistake_gets_one_line_with_the_remedy(data, arguments, words):
    with pytest.raises(PPBatchError, match=re.escape(words)) as caught:
        ppbatch.plot(data, "x", **{"by": "sensor", **arguments})
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_command_writes_the_format_that_the_output_names(tmp_path, monkeypatch, name, start):
    monkeypatch.chdir(tmp_path)
    table(pl.DataFrame({"site": ["a,b", "c"], "unit": [1, 2]})).write_csv("data.csv")
    line = ["plot", "data.csv", "--by", "site,unit", "--group", "a,b", "--group", "1", "-o", name]
    done = CliRunner().invoke(app, line)
    assert (done.exit_code, done.stdout) == (0, ""), done.exception
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", name}
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.slow
def test_the_command_names_the_nearest_keys_and_writes_nothing(command, tmp_path):
    done = command(
        "plot", "-", "--by", "sensor", "--group", "sensr-123", "-o", "a.png", input=FLEET.write_csv()
    )
    assert done.returncode == 2
    assert done.stderr.startswith("ppbatch: No group has sensor = 'sensr-123'. Did you mean 'sensor-123'")
    assert not list(tmp_path.iterdir())
