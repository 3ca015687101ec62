"""The engine for one machine."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ppbatch import progress
from ppbatch.engine.grouping.clustered import NotClustered, finish_at_once, stream_clustered
from ppbatch.engine.grouping.spill import group_any_order
from ppbatch.engine.grouping.stretches import Spans, Stretch, find_stretches
from ppbatch.engine.grouping.work import Work
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.resources.threads import for_each
from ppbatch.engine.results.collector import Results
from ppbatch.io.typed_rows import Source
from ppbatch.job import Job

_FEW_ROWS = 1 << 14
_COST_OF_SIMULATING = 32
# Two stretches, each with its keys and with batches in flight.
_BYTES_PER_ROW_TO_OVERLAP = 200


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
    try:
        _group(source, work)
    finally:
        work.buffers.clear()  # A traceback may keep `work` alive until the next collection of garbage.


def _group(source: Source, work: Work) -> None:
    budget = work.budget

    def survey(tasks: Sequence[Callable[[], Spans]]) -> list[Spans]:
        found: list[Spans] = []
        for_each(tasks, lambda task: task(), budget.loading_threads, found.append)
        return found

    if (stretches := find_stretches(source, budget, survey)) is None:
        group_any_order(source.pieces, source.rows, work)
        return
    done, total = 0, sum(stretch.rows for stretch in stretches)

    def finish(stretch: Stretch) -> int:
        group_any_order(stretch.pieces, stretch.rows, work, quiet=True)
        return stretch.rows

    def show(rows: int) -> None:
        nonlocal done
        progress.advance("Fitting", done := done + rows, total)

    # A second stretch fills the cores that the first leaves idle between its steps.
    largest = max(stretch.rows for stretch in stretches)
    is_roomy = budget.threads > 1 and largest * _BYTES_PER_ROW_TO_OVERLAP <= budget.held_bytes
    work = replace(work, reads_ahead=not is_roomy)
    for_each(stretches, finish, 1 + is_roomy, show)
