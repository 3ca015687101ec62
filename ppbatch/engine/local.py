"""The engine for one machine."""

from ppbatch.engine.grouping.clustered import NotClustered, stream_clustered
from ppbatch.engine.grouping.spill import group_any_order
from ppbatch.engine.grouping.work import Work
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.results.collector import Results
from ppbatch.io.typed_rows import Source
from ppbatch.job import Job


def run_locally(source: Source, job: Job, budget: Budget, scratch: Scratch, results: Results) -> None:
    """Try streaming first: shuffled input shows itself within a batch, so the attempt costs little."""
    work = Work(job, source.key_schema, budget, scratch, results.add)
    try:
        stream_clustered(source.pieces, source.rows, work)
    except NotClustered:
        results.clear()
    else:
        return
    group_any_order(source.pieces, source.rows, work)
