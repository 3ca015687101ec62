"""The arguments of each public function, validated into a Request."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from ppbatch import progress
from ppbatch.engine.monitoring.past_files import make_room
from ppbatch.engine.monitoring.settings import Monitoring
from ppbatch.engine.resources.budget import Budget
from ppbatch.errors import PPBatchError
from ppbatch.io.locations import Storage
from ppbatch.io.raw_rows import Notices
from ppbatch.io.reader import open_source
from ppbatch.io.typed_rows import LimitFound, Limits, Source
from ppbatch.job import Job, PValues, Task, censored_sides, one_of, probability
from ppbatch.options import (
    CurveOptions,
    EstimatorOptions,
    FitOptions,
    MethodOptions,
    MonitorOptions,
    PointsOptions,
    RunOptions,
    SampleOptions,
    ScreenOptions,
    pick,
)
from ppbatch.stats.families import SCREENED_BY_DEFAULT, Family
from ppbatch.stats.family_specs import resolve_families

Arguments = Mapping[str, Any]
_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True, eq=False)
class Request:
    """A job and the data to run it on. `only` is a frame of the keys to keep."""

    data: Any
    value: Any
    by: Any
    job: Job
    inputs: SampleOptions
    resources: RunOptions
    only: pl.DataFrame | None = None
    monitoring: Monitoring | None = None
    notices: Notices = field(default_factory=Notices)
    storage: Storage = field(default_factory=Storage)

    def open(self, batch_rows: int, scratch: Callable[[], Path]) -> Source:
        return open_source(
            self.data,
            self.value,
            self.by,
            self.inputs,
            batch_rows=batch_rows,
            scratch=scratch,
            only=self.only,
            client=self.client,
            notices=self.notices,
            is_sent=self.resources["scheduler"] is not None,
            memory_limit=Budget.of(self.resources).limit,
            storage=self.storage,
        )

    def job_for(self, limits: Limits) -> Job:
        """The job for a source whose values may be written as limits."""
        if not limits:
            return self.job
        if self.monitoring is not None:
            raise PPBatchError(
                "monitor takes no censoring. Write the limit as a plain number, or drop such readings with "
                "drop_invalid (--drop-invalid)."
            )
        return self.job.with_censoring(*self._sides(limits))

    def _sides(self, limits: Limits) -> tuple[bool, bool]:
        left, right = censored_sides(self.inputs)
        return left or Limits.BELOW in limits, right or Limits.ABOVE in limits

    def allowing_limits(self, source: Source, attempt: Callable[[Source, Job], _Outcome]) -> _Outcome:
        """Read the source by `attempt`, anew whenever a limit such as <0.5 shows censoring on a new side."""
        job = self.job_for(source.limits)
        while True:
            try:
                return attempt(source, job)
            except LimitFound as found:
                if found.side in source.limits:
                    raise
                source, told = source.with_limits(source.limits | found.side), str(found)
            try:
                job = self.job_for(source.limits)
                if is_two_sided := all(self._sides(source.limits)):
                    _check_intervals(job)
            except PPBatchError as error:
                raise PPBatchError(f"{told} {error}") from None
            both = " With censoring on both sides, the units are taken as intervals." * is_two_sided
            progress.notify(f"{told} Every such cell is read so.{both}")

    def tell_if_no_row_met(self, source: Source) -> None:
        """Called when a run got no rows, which `only` may explain as well."""
        if self.only is not None:
            return
        where = self.describe().get("where")
        if not where or not source.has_rows():
            progress.notify("The input has no rows. Check the step that made it.")
        else:
            shown = " AND ".join(f"({item})" for item in where) if isinstance(where, list) else where
            progress.notify(f"No row meets the condition {' '.join(shown.split())}. Check where (--where).")

    @property
    def client(self) -> Any:
        """The user's dask client, unless the scheduler is only an address."""
        return self.resources["scheduler"] if hasattr(self.resources["scheduler"], "get") else None

    def describe(self) -> dict[str, Any]:
        """The options that shape the result, as plain values."""
        described = {"value": self.value, "by": self.by, **self.job.describe()}
        described |= {
            name: setting
            for name, setting in self.inputs.items()
            if setting is not None and setting is not False
        }
        return dict(json.loads(json.dumps(described, default=str)))


def fit_request(data: Any, value: Any, by: Any, given: Arguments) -> Request:
    return _request(data, value, by, fit_job(given), given)


def fit_job(given: Arguments) -> Job:
    options = pick(FitOptions, given)
    job = _job(Task.FIT, resolve_families(options["dist"]), given).with_readings(options)
    if not isinstance(options["p_values"], bool):
        raise PPBatchError(f"p_values={options['p_values']!r} is not understood. Give True or False.")
    settings = PValues.of(options)
    job = replace(job, seed=settings.seed)
    if options["p_values"]:
        job = replace(job, p_values=settings)
    elif settings.resolution is not None:
        raise PPBatchError(
            "resolution affects only p-values. Add p_values=True (--p-values), or leave it out."
        )
    return job


def screen_request(data: Any, value: Any, by: Any, given: Arguments) -> Request:
    options = pick(ScreenOptions, given)
    dist, select = options["dist"], one_of("select", options["select"], ("simplest", "ppcc", "aic", "fleet"))
    by_likelihood = str(options["method"]).lower() == "mle"
    if dist is None:
        # A gamma with a free threshold has no maximum of likelihood.
        dist = ["gamma2" if by_likelihood and name == "gamma" else name for name in SCREENED_BY_DEFAULT]
    if select == "aic" and not by_likelihood:
        raise PPBatchError(
            "select='aic' compares likelihoods. Add method='mle' (--method mle), or use select='simplest'."
        )
    job = replace(
        _job(Task.SCREEN, resolve_families(dist), options),
        p_values=(settings := PValues.of(options)),
        seed=settings.seed,
        alpha=probability("alpha", options["alpha"]),
        select=select,
    )
    return _request(data, value, by, job.with_readings(options), options)


def points_request(data: Any, value: Any, by: Any, given: Arguments) -> Request:
    dist, defaults = pick(PointsOptions, given)["dist"], pick(MethodOptions, {})
    job = _job(Task.POINTS, [] if dist is None else [one_family(dist, "points")], given)
    if dist is None and (job.regression, job.min_points) != (defaults["regression"], defaults["min_points"]):
        raise PPBatchError(
            "regression and min_points affect only a fitted line. Add dist, or leave them out."
        )
    return _request(data, value, by, job, given)


def curve_request(data: Any, value: Any, by: Any, dist: Any, given: Arguments) -> Request:
    job = _job(Task.CURVE, [one_family(dist, "ppcc_curve", any_range=True)], given)
    return _request(data, value, by, job.with_curve_shapes(pick(CurveOptions, given)["shapes"]), given)


def monitor_request(data: Any, value: Any, by: Any, given: Arguments, output: Any = None) -> Request:
    """`output` may lie in the past, and is then no part of it."""
    request = _request(data, value, by, _job(Task.MONITOR, [], {}), given)
    settings = Monitoring.of(pick(MonitorOptions, given), output, request.storage)
    make_room(settings.past, output)
    return replace(request, monitoring=settings)


def one_family(dist: Any, function: str, *, any_range: bool = False) -> Family:
    families = resolve_families(dist, any_range=any_range)
    if len(families) > 1:
        raise PPBatchError(
            f"{function} takes one distribution, but dist names {len(families)}. Call it for each."
        )
    return families[0]


def _job(task: Task, families: Sequence[Family], options: Arguments) -> Job:
    return Job.of(task, families, pick(EstimatorOptions, options), pick(SampleOptions, options))


def _request(data: Any, value: Any, by: Any, job: Job, options: Arguments) -> Request:
    if options.get("upper") is not None:
        _check_intervals(job)
    resources = pick(RunOptions, options)
    storage = Storage(resources.pop("storage_options"), resources["work_dir"])
    return Request(data, value, by, job, pick(SampleOptions, options), resources, storage=storage)


def _check_intervals(job: Job) -> None:
    if job.p_values is not None and job.p_values.resolution is not None:
        raise PPBatchError(
            "With upper, or limits on both sides, each row's ends say how it was rounded. "
            "Leave out resolution."
        )
    if job.confidence is not None and job.method == "line":
        progress.notify(
            'A line through intervals has no bounds, so they are null. Use method="mle" (--method mle).'
        )
