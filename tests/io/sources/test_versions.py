import gzip
import os
import shutil
import sys
from types import SimpleNamespace

import polars as pl
import pytest

import ppbatch
from ppbatch.engine.requests import fit_request
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.io.reader import open_source
from ppbatch.plots.group_rows import open_request, read_groups
from tests.io.reading import batches_of, no_scratch, source_of

WRITERS = {
    "t.parquet": lambda table, path: table.write_parquet(
        path, row_group_size=100, compression="uncompressed"
    ),
    "t.arrow": pl.DataFrame.write_ipc,
    "t.arrows": pl.DataFrame.write_ipc_stream,
    "t.csv": pl.DataFrame.write_csv,
    "t.jsonl": pl.DataFrame.write_ndjson,
    "t.csv.gz": lambda table, path: path.write_bytes(gzip.compress(table.write_csv().encode(), 0, mtime=0)),
}
every_format = pytest.mark.parametrize("name", WRITERS)


def write(path, value, name=None):
    WRITERS[name or path.name](pl.DataFrame({"k": [1, 2] * 200, "v": value}), path)
    # An old date, so that a rewrite shows however coarse the clock is.
    os.utime(path, (value, value))
    return path


def replace(path, value=2.5):
    os.replace(write(path.with_name("new"), value, path.name), path)


CHANGES = {
    "replaced": replace,
    "rewritten": lambda path: write(path, 2.5),
    "emptied": lambda path: path.write_bytes(b""),
    "deleted": os.unlink,
}


@every_format
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("batch_rows", [100, 100_000])
def test_a_change_after_opening_is_refused(tmp_path, name, change, batch_rows):
    write(tmp_path / f"a{name}", 1.5, name)
    path = write(tmp_path / name, 1.5)
    source = source_of(tmp_path, "v", "k", batch_rows=batch_rows)
    assert sum(map(len, batches_of(source))) == 800
    CHANGES[change](path)
    with pytest.raises(ppbatch.PPBatchError, match=f"/{name} (changed during|any more)"):
        batches_of(source)


@every_format
def test_a_change_just_before_a_batch_is_loaded_is_refused(tmp_path, name):
    path = write(tmp_path / name, 1.5)
    load = next(source_of(path, "v", "k", batch_rows=100).pieces[-1].batches())
    replace(path)
    with pytest.raises(ppbatch.PPBatchError, match="changed during the run"):
        load()


@every_format
@pytest.mark.parametrize("most_bytes", [1 << 28, 100])
def test_a_worker_may_have_a_faithful_copy_and_no_other(tmp_path, monkeypatch, name, most_bytes):
    monkeypatch.setattr("ppbatch.io.sources.versions._MOST_BYTES_DIGESTED", most_bytes)
    path = write(tmp_path / name, 1.5)
    source = open_source(path, "v", "k", {}, batch_rows=100, scratch=no_scratch, is_sent=True)
    worker = SimpleNamespace(address="tcp://node7:1")
    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(get_worker=lambda: worker))
    os.replace(shutil.copy(path, tmp_path / "copy"), path)
    assert sum(batch.values.sum() for batch in batches_of(source)) == 600
    replace(path)
    with pytest.raises(ppbatch.PPBatchError, match=f"{name} on the dask worker tcp://node7:1 is not"):
        batches_of(source)


@every_format
def test_a_second_read_keeps_to_the_files_and_versions_of_the_first(tmp_path, name):
    path, keys = write(tmp_path / name, 1.5), pl.DataFrame({"k": [1]})
    request = fit_request(tmp_path, "v", "k", {"dist": "normal"})
    with Scratch(None) as scratch:
        source = open_request(request, scratch)
        write(tmp_path / f"later{name}", 3.5, name)
        assert read_groups(request, source, keys)[0].frame["value"].to_list() == [1.5] * 200
        replace(path)
        with pytest.raises(ppbatch.PPBatchError, match=f"{name} changed during the run"):
            read_groups(request, source, keys)


@pytest.mark.slow
@pytest.mark.parametrize("value", [1.5, 2.5])
def test_copies_on_a_real_worker(tmp_path, monkeypatch, value):
    from tests.engine.dask.clusters import Cluster

    path = write(tmp_path / "t.parquet", 1.5)

    def open_and_swap(*arguments, **options):
        source = open_source(*arguments, **options)
        replace(path, value)
        return source

    monkeypatch.setattr("ppbatch.engine.requests.open_source", open_and_swap)
    with Cluster(tmp_path) as cluster:
        cluster.add_workers(1)
        options = {"value": "v", "by": "k", "dist": "normal", "engine": "dask", "scheduler": cluster.address}
        if value == 1.5:
            assert ppbatch.fit(path, **options)["n"].to_list() == [200, 200]
        else:
            with pytest.raises(ppbatch.PPBatchError, match=r"t\.parquet on the dask worker \w+://"):
                ppbatch.fit(path, **options)
