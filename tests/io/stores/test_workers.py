"""Two dask workers read from the store, with the credentials that the run gives them."""

import polars as pl
import pytest

from ppbatch.errors import PPBatchError, RunError
from tests.engine.dask.clusters import Cluster
from tests.io.stores.server import assert_no_secret
from tests.io.stores.test_reading import assert_fits, fit, readings

pytestmark = pytest.mark.slow
ROWS = 600_000


@pytest.fixture(scope="module")
def cluster(server, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        for name in "ab":
            started.add_workers(1, AWS_EXECUTION_ENV=f"worker-{name}")
        yield started


def is_by_worker(sent):
    return sent.method == "GET" and "worker-" in sent.agent


def test_each_worker_reads_its_own_parts(bucket, cluster):
    parts = [readings(ROWS, seed) for seed in range(6)]
    for number, part in enumerate(parts):
        bucket.put(f"t/day={number}/part.parquet", part, compression="uncompressed")
    fit(bucket, f"{bucket.url}/t", engine="dask", scheduler=cluster.address, output=f"{bucket.url}/o.parquet")
    rows = [sent for sent in bucket.server.requests if sent.span and len(sent.span) > 1 << 14]
    assert all(map(is_by_worker, rows))
    assert len({sent.agent for sent in rows}) == 2
    # The first part is read twice, once to see whether its rows are clustered.
    assert bucket.bytes_read("t/") < 1.1 * 8 * ROWS * (len(parts) + 1)
    assert_fits(pl.read_parquet(bucket.get("o.parquet")), pl.concat(parts))


def test_failures_on_a_worker_are_explained_and_logged_without_secrets(bucket, cluster):
    url, on_dask = bucket.put("t.parquet", readings()), {"engine": "dask", "scheduler": cluster.address}
    bucket.server.fault = lambda sent: "deny" if is_by_worker(sent) else None
    with pytest.raises(PPBatchError, match="access is denied"):
        fit(bucket, url, **on_dask)

    def replace(sent):
        if is_by_worker(sent):
            bucket.put("t.parquet", readings(seed=1))

    bucket.server.fault = replace
    with pytest.raises(RunError, match="changed during the run"):
        fit(bucket, url, **on_dask)
    logs = "".join(log.read_text() for log in cluster.folder.glob("*.log"))
    assert "access is denied" in logs
    assert_no_secret(logs)
