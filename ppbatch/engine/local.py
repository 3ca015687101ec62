"""The engine for one machine."""

from collections.abc import Callable, Sequence

from ppbatch import progress
from ppbatch.engine.grouping.clustered import NotClustered, finish_at_once, stream_clustered
from ppbatch.engine.grouping.spill import group_any_order
from ppbatch.engine.grouping.stretches import Spans, find_stretches
from ppbatch.engine.grouping.work import Work
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.resources.threads import for_each
from ppbatch.engine.results.collector import Results
from ppbatch.io.typed_rows import Source
from ppbatch.job import Job

_FEW_ROWS = 1 << 14
_COST_OF_SIMULATING = 32


def is_small(source: Source, job: Job) -> bool:
    """Whether the rows are in memory, and so few that threads would cost more than they save."""
    most = _FEW_ROWS if job.p_values is None and job.confidence is None else _FEW_ROWS // _COST_OF_SIMULATING
    return source.listing is None and source.rows is not None and source.rows <= most


def run_locally(source: Source, job: Job, budget: Budget, scratch: Scratch, results: Results) -> None:
    """Try streaming first: shuffled input shows itself within a batch, so the attempt costs little."""
    work = Work(job, source.key_schema, budget, scratch, results.add)
    try:
        (finish_at_once if is_small(source, job) else stream_clustered)(source.pieces, source.rows, work)
    except NotClustered:
        results.clear()
    else:
        return

    def survey(tasks: Sequence[Callable[[], Spans]]) -> list[Spans]:
        found: list[Spans] = []
        for_each(tasks, lambda task: task(), budget.loading_threads, found.append)
        return found

    if (stretches := find_stretches(source, budget, survey)) is None:
        group_any_order(source.pieces, source.rows, work)
        return
    done, total = 0, sum(stretch.rows for stretch in stretches)
    for stretch in stretches:
        group_any_order(stretch.pieces, stretch.rows, work, quiet=True)
        progress.advance("Fitting", done := done + stretch.rows, total)
