"""The engine for one machine."""

from ppbatch.engine.budget import Budget
from ppbatch.engine.clustered import NotClustered, stream_clustered
from ppbatch.engine.results import Results
from ppbatch.engine.scratch import Scratch
from ppbatch.engine.spill import group_any_order
from ppbatch.engine.work import Work
from ppbatch.io.batch import Source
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
