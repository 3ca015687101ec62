from types import SimpleNamespace

import polars as pl
import pyarrow.parquet as pq
import pytest

from ppbatch.io.formats.parquet_footer import Footers

ALIKE = [
    pl.DataFrame({"a": [[1.0]]}),
    pl.DataFrame({"b": [[1.0]]}),
    pl.DataFrame({"a": [{"x": 1}]}),
    pl.DataFrame({"b": [{"x": 1}]}),
    pl.DataFrame({"a": ["x"]}),
    pl.DataFrame({"a": [b"x"]}),
    pl.DataFrame({"a": [1]}, {"a": pl.Datetime("ms")}),
    pl.DataFrame({"a": [1]}, {"a": pl.Datetime("us")}),
]
TOLD_APART_BY_ARROW_SCHEMA = [
    pl.DataFrame({"a": ["x"]}, {"a": pl.Enum(["x", "y"])}),
    pl.DataFrame({"a": ["x"]}, {"a": pl.Enum(["y", "x"])}),
    pl.DataFrame({"a": [1]}, {"a": pl.Int128}),
    pl.DataFrame({"a": [1]}, {"a": pl.UInt128}),
]


def write_bare(frame, path):
    pq.write_table(frame.to_arrow(), path, store_schema=False)


@pytest.mark.parametrize(
    ("frames", "write"),
    [(ALIKE, write_bare), (ALIKE + TOLD_APART_BY_ARROW_SCHEMA, pl.DataFrame.write_parquet)],
)
def test_each_file_has_its_own_schema_and_rows(tmp_path, frames, write):
    footers = Footers()
    for rows, frame in enumerate(frames * 2, 1):
        write(pl.concat([frame] * rows), path := tmp_path / f"{rows}.parquet")
        file = SimpleNamespace(path=str(path), name=path.name, size=path.stat().st_size)
        assert footers.describe(file)[:3] == (frame.schema, rows, False)
