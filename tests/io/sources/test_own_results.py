import polars as pl
import pytest

import ppbatch
from ppbatch.analysis.analyse import empty_rows
from ppbatch.engine import requests
from ppbatch.io.output.tables import write_table
from ppbatch.io.sources.own_results import is_own_result

DATA = pl.DataFrame({"k": [1, 2] * 10, "v": [float(number**2) for number in range(20)]})
FIT = {"value": "v", "by": "k", "dist": "normal"}
JOBS = {
    "fit": requests.fit_request([1], None, None, {"dist": "normal", "p_values": True, "quantiles": [0.1]}),
    "screen": requests.screen_request([1], None, None, {}),
    "points": requests.points_request([1], None, None, {}),
    "line": requests.points_request([1], None, None, {"dist": "normal"}),
    "curve": requests.curve_request([1], None, None, "weibull_min", {}),
}


def save(path):
    (DATA.write_parquet if path.suffix == ".parquet" else DATA.write_csv)(path)
    return path


@pytest.mark.parametrize("pattern", ["", "*", "*.{suffix}"])
@pytest.mark.parametrize("output", ["fits.parquet", "fits.csv"])
@pytest.mark.parametrize("suffix", ["parquet", "csv", "txt"])
def test_a_run_into_its_own_folder_can_be_repeated(tmp_path, caplog, suffix, output, pattern):
    save(tmp_path / f"data.{suffix}")
    for _ in range(2):
        summary = ppbatch.fit(tmp_path / pattern.format(suffix=suffix), **FIT, output=tmp_path / output)
        assert summary.rows_read == 20
    assert (f"{output}: results of ppbatch" in caplog.text) == ("." not in pattern or output.endswith(suffix))


@pytest.mark.parametrize("task", JOBS)
@pytest.mark.parametrize("name", ["r.csv", "r.PQ"])
@pytest.mark.parametrize("keys", [[], ["shape", "n", "value", "a,b"], [f"key{at}" for at in range(300)]])
def test_every_kind_of_result_is_known(tmp_path, task, name, keys):
    rows = empty_rows(pl.Schema(dict.fromkeys(keys, pl.Int64)), JOBS[task].job)
    write_table([rows], tmp_path / name, {"ppbatch": "{}"})
    assert is_own_result(str(tmp_path / name))


def test_data_that_mentions_us_is_data(tmp_path):
    table = pl.DataFrame({"ppbatch": ["ppbatch"], "ppcc": [0.9], "shape": [1]})
    table.write_parquet(tmp_path / "t.parquet", metadata={"tool": "ppbatch"})
    table.write_csv(tmp_path / "t.csv")
    assert not any(is_own_result(str(path)) for path in tmp_path.iterdir())


@pytest.mark.parametrize("name", ["fits.parquet", "fits.csv"])
def test_results_are_data_when_named_or_alone(tmp_path, name):
    ppbatch.fit(DATA, **FIT, output=tmp_path / name)
    (tmp_path / "notes.md").write_text("Fits")
    assert ppbatch.fit(tmp_path, value="loc", dist="normal")["n"].item() == 2
    with pytest.raises(ppbatch.PPBatchError, match="also an input"):
        ppbatch.fit(tmp_path, value="loc", dist="normal", output=tmp_path / name)
    save(tmp_path / "data.csv")
    assert ppbatch.fit(tmp_path / name, value="loc", dist="normal")["n"].item() == 2


@pytest.mark.parametrize("output", ["a.parquet", "skipped.csv"])
def test_an_output_never_replaces_data_of_the_folder(tmp_path, output):
    before = {name: save(tmp_path / name).read_bytes() for name in ("a.parquet", "b.parquet", "skipped.csv")}
    with pytest.raises(ppbatch.PPBatchError, match="also an input"):
        ppbatch.fit(tmp_path, **FIT, output=tmp_path / output)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
