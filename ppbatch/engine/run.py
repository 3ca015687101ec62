"""A run from start to end: open the input, hand it to an engine, deliver the result."""

import functools
import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from ppbatch import progress
from ppbatch.analysis.analyse import empty_rows
from ppbatch.analysis.lines import STATUS_NAMES
from ppbatch.analysis.rows.votes import elect
from ppbatch.analysis.tally import Tally
from ppbatch.engine.local import is_small, run_locally
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.engine.monitoring.stored import MONITOR_FORMAT_VERSION, open_past
from ppbatch.engine.requests import Request
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.process import running
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.resources.threads import made_ahead, on_this_thread
from ppbatch.engine.results.collector import Results
from ppbatch.engine.results.verdicts import Verdicts
from ppbatch.errors import PPBatchError, reason
from ppbatch.io.convert.lookalike_keys import tell_of_lookalike_keys
from ppbatch.io.output.atomic import check_output
from ppbatch.io.output.tables import write_table
from ppbatch.io.typed_rows import LimitFound, Source
from ppbatch.job import Job, Task, one_of
from ppbatch.options import FilePath
from ppbatch.summary import Summary, cautions
from ppbatch.version import __version__

if TYPE_CHECKING:
    from ppbatch.engine.dask.engine import DaskEngine
    from ppbatch.engine.monitoring.judging import Judging

FORMAT_VERSION = 1

Consumer = Callable[[Iterator[pl.DataFrame]], None]


def run_to_frame(request: Request, *, quiet: bool = False) -> pl.DataFrame:
    frames: list[pl.DataFrame] = []
    summary = run(request, lambda _: frames.extend, bounded=False)
    if not quiet:
        with_notices(summary)
    return frames[0]


def run_to_file(request: Request, output: FilePath) -> Summary:
    return with_notices(run(request, lambda source: file_writer(request, source, output)))


def with_notices(summary: Summary) -> Summary:
    """Tell a Python caller what the command prints below its counts."""
    for caution in cautions(summary):
        progress.notify(caution)
    return summary


def file_writer(request: Request, source: Source, output: FilePath) -> Consumer:
    path = check_output(output, source.files, storage=request.storage)
    record = {"format_version": FORMAT_VERSION, "version": __version__, "options": request.describe()}
    if (settings := request.monitoring) is not None:
        options = request.describe() | settings.describe(source) | {"alpha": settings.alpha}
        record |= {"format": "monitor", "format_version": MONITOR_FORMAT_VERSION, "options": options}
    return lambda frames: write_table(frames, path, {"ppbatch": json.dumps(record)})


def run(request: Request, prepare: Callable[[Source], Consumer], *, bounded: bool = True) -> Summary:
    """Run a request. `prepare` may refuse before the work starts; what it returns gets at least one frame.

    Unless `bounded`, the result stays in memory and comes as one frame.
    """
    started, resources = time.perf_counter(), request.resources
    on_dask = one_of("engine", resources["engine"], ("local", "dask")) == "dask"
    if resources["scheduler"] is not None and not on_dask:
        raise PPBatchError("scheduler applies only to the dask engine. Add engine='dask' (--engine dask).")
    budget = Budget.of(resources)
    with running(), Scratch(resources["work_dir"]) as scratch, ExitStack() as stack:
        with _engine(request, budget, scratch, on_dask) as engine:
            source = request.open(budget.batch_rows, scratch) if engine is None else engine.open()
            if engine is None and request.monitoring is None and is_small(source, request.job):
                budget = replace(budget, threads=1)
                stack.enter_context(on_this_thread())
            judging = (
                None if request.monitoring is None else _judging(request.monitoring, source, budget, scratch)
            )

            def analysed(source: Source, job: Job) -> Results:
                results = Results(job, source.key_schema, scratch, budget.result_bytes if bounded else None)
                try:
                    if engine is None:
                        run_locally(source, job, budget, scratch, results)
                    else:
                        engine.run(source, job, results, bounded)
                except LimitFound:
                    results.clear()
                    raise
                return results

            def attempt(source: Source, job: Job) -> tuple[Consumer, Job, str | None, Results]:
                consume, fleet_dist = prepare(source), None
                request.storage.refuse_idle_options()
                if job.select == "fleet":
                    job, fleet_dist = _with_fleet_family(job, functools.partial(analysed, source))
                return consume, job, fleet_dist, analysed(source, job)

            consume, job, fleet_dist, results = request.allowing_limits(source, attempt)
            if not results.tally.rows:
                request.tell_if_no_row_met(source)
        tell_of_lookalike_keys(source.key_schema, results.unordered)
        verdicts = None if job.p_values is None else Verdicts(job, source.key_schema, results, budget)
        if judging is not None:
            judging.judge(results)
            frames = judging.frames()
        elif results.tally.groups:
            frames = results.ordered(budget.threads)
        else:
            frames = iter([empty_rows(source.key_schema, job)])
        with made_ahead(frames, budget.threads) as frames:
            consume(frames if verdicts is None else map(verdicts, frames))
    flagged = verdicts.flagged if verdicts is not None and job.task is Task.SCREEN else None
    summary = _summarise(results.tally, job, flagged, time.perf_counter() - started)
    return replace(summary, fleet_dist=fleet_dist) if judging is None else judging.summarise(summary)


def _with_fleet_family(job: Job, analysed: Callable[[Job], Results]) -> tuple[Job, str | None]:
    """The job with the one family that the groups vote for, and its name if any could vote."""
    if len(job.families) == 1:
        return job, job.families[0].name
    results = analysed(replace(job, task=Task.VOTE, method="line", ties="sequential"))
    family = elect(results.tally.votes, job.families)
    results.clear()
    return replace(job, families=(family or job.families[0],)), family.name if family else None


def _judging(settings: Monitoring, source: Source, budget: Budget, scratch: Scratch) -> "Judging":
    from ppbatch.engine.monitoring.judging import Judging

    past = open_past(settings, source, scratch)
    return Judging(settings, source.key_schema, past, budget, scratch)


def _engine(
    request: Request, budget: Budget, scratch: Scratch, on_dask: bool
) -> "AbstractContextManager[DaskEngine | None]":
    if not on_dask:
        return nullcontext()
    if not threading.main_thread().is_alive():
        raise PPBatchError(
            "dask cannot work once the main thread has ended. Join this thread, or use the local engine."
        )
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise PPBatchError(
            f"The dask engine needs dask, which cannot be imported: {reason(error)}. "
            'In the ppbatch folder, run: pip install ".[dask]"'
        ) from error
    from ppbatch.engine.dask.engine import dask_engine

    return dask_engine(request, budget, scratch)


def _summarise(tally: Tally, job: Job, flagged: int | None, seconds: float) -> Summary:
    statuses = dict(zip(STATUS_NAMES, tally.statuses.tolist(), strict=True))
    if job.method == "line":
        del statuses["no_estimate"]
    return Summary(
        rows_read=tally.rows,
        rows_dropped=tally.rows_dropped,
        groups=tally.groups,
        groups_by_status=statuses,
        groups_flagged=flagged,
        groups_untested=None if job.p_values is None else tally.untested,
        seconds=seconds,
        fits_excluding_data=tally.excluding,
    )
