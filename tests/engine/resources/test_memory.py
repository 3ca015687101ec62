"""Runs that exceed the memory limit, and the limits of containers."""

import os
import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import ppbatch
from benchmarks.workloads import fleet_file
from ppbatch import PPBatchError
from ppbatch.engine.resources.budget import available_memory, parse_size, usable_cores
from tests.tables import assert_same, fleet, shuffled, table_of

RUNS = {
    "fit": (ppbatch.fit, {"dist": ["normal", "weibull"], "p_values": True}),
    "censored": (ppbatch.fit, {"dist": "weibull", "censored": "c"}),
    "screen": (ppbatch.screen, {"dist": ["normal", "uniform"]}),
    "points": (ppbatch.points, {"dist": "normal"}),
}


@pytest.mark.parametrize("layout", ["clustered", "descending", "shuffled", "text"])
@pytest.mark.parametrize("run", RUNS)
@pytest.mark.slow
def test_input_and_results_beyond_the_limit(run, layout, tmp_path):
    table = fleet(4000, largest=30).with_columns(c=pl.int_range(pl.len()) % 4 == 0)
    if layout == "text":
        table = table.with_columns(key=pl.when(pl.col("key") != 7).then(pl.format("sensor-number-{}", "key")))
    rows = table if layout == "clustered" else table.reverse() if layout == "descending" else shuffled(table)
    (function, options), output = RUNS[run], tmp_path / "out.parquet"
    summary = function(rows, "x", "key", output=output, memory_limit="3MB", work_dir=tmp_path, **options)
    assert_same(pl.read_parquet(output), function(table, "x", "key", **options))
    assert (summary.rows_read, summary.groups) == (table.height, 4000)
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.parametrize("arrange", [lambda table: table, shuffled], ids=["clustered", "shuffled"])
def test_a_group_too_large_is_named_with_a_limit_that_would_do(arrange):
    random = np.random.default_rng(0)
    table = arrange(table_of([*random.normal(size=(1000, 50)), random.normal(size=50_000)]))
    with pytest.raises(PPBatchError, match="key=1000 has 50,000 values") as refusal:
        ppbatch.fit(table, "x", "key", memory_limit="2MB")
    (enough,) = re.findall(r"limit of (\d+MB)", str(refusal.value))
    assert_same(ppbatch.fit(table, "x", "key", memory_limit=enough), ppbatch.fit(table, "x", "key"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(("function", "groups"), [("fit", 400_000), ("screen", 400_000), ("points", 100_000)])
@pytest.mark.slow
def test_resident_memory_stays_within_the_limit(function, groups, tmp_path_factory, tmp_path):
    folder = tmp_path_factory.getbasetemp() / "fleets"
    script = f"""
import sys, ppbatch
from benchmarks.measure import peak_bytes
ppbatch.{function}(sys.argv[1], "reading", "sensor", output=sys.argv[2], memory_limit=sys.argv[3])
print(peak_bytes())
"""
    # The small run compiles, so that the measured one does not.
    for size, limit in ((2000, "2MB"), (groups, "600MB")):
        arguments = [fleet_file(folder, "shuffled", size), tmp_path / "out.parquet", limit]
        peak = int(
            subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, check=True).stdout
        )
    assert peak < 1.1 * 600e6


def write_files(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/pod/job\n",
            "sys/fs/cgroup/pod/job/memory.max": "max\n",
            "sys/fs/cgroup/pod/memory.max": "300000000\n",
            "sys/fs/cgroup/pod/memory.stat": "anon 100000000\nfile 150000000\n",
            "sys/fs/cgroup/pod/job/cpu.max": "50000 100000\n",
        },
        {
            "proc/self/cgroup": "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "300000000\n",
            "sys/fs/cgroup/memory/memory.stat": "total_cache 5\ntotal_rss 100000000\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "100000\n",
            "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_the_defaults_respect_a_container(files, tmp_path):
    write_files(tmp_path, files)
    assert (available_memory(tmp_path), usable_cores(tmp_path)) == (200_000_000, 1)


def test_the_default_threads_respect_affinity(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 3, 5}, raising=False)
    assert usable_cores(tmp_path) == 3


def test_sizes():
    assert [*map(parse_size, ["2GB", "1.5 gib", "500M", 2e9])] == [2 * 10**9, 3 * 2**29, 5 * 10**8, 2 * 10**9]
