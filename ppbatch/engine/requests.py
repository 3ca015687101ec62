"""The arguments of each public function, validated into a Request."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import polars as pl

from ppbatch.errors import PPBatchError
from ppbatch.io.reader import open_source
from ppbatch.io.typed_rows import Source
from ppbatch.job import Job, PValues, Task, one_of, probability
from ppbatch.options import InputOptions, MethodOptions, PValueOptions, RunOptions, pick
from ppbatch.stats.families import SCREENED_BY_DEFAULT, Family
from ppbatch.stats.family_specs import resolve_families

Arguments = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Request:
    """A job and the data to run it on. `only` is a frame of the keys to keep."""

    data: Any
    value: Any
    by: Any
    job: Job
    inputs: InputOptions
    resources: RunOptions
    only: pl.DataFrame | None = None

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
        )

    @property
    def client(self) -> Any:
        """The user's dask client, unless the scheduler is only an address."""
        return self.resources.scheduler if hasattr(self.resources.scheduler, "get") else None

    def describe(self) -> dict[str, Any]:
        """The options that shape the result, as plain values."""
        given = {item.name: getattr(self.inputs, item.name) for item in fields(self.inputs)}
        described = {"value": self.value, "by": self.by, **self.job.describe()}
        described |= {
            name: setting for name, setting in given.items() if setting is not None and setting is not False
        }
        return dict(json.loads(json.dumps(described, default=str)))


def fit_request(
    data: Any, value: Any, by: Any, dist: Any, p_values: bool, quantiles: Any, **options: Any
) -> Request:
    job = fit_job(dist, quantiles, options)
    if not isinstance(p_values, bool):
        raise PPBatchError(f"p_values={p_values!r} is not understood. Give True or False.")
    settings = PValues.of(pick(PValueOptions, options))
    if p_values:
        job = replace(job, p_values=settings)
    elif settings.resolution is not None:
        raise PPBatchError(
            "resolution affects only p-values. Add p_values=True (--p-values), or leave it out."
        )
    return _request(data, value, by, job, options)


def fit_job(dist: Any, quantiles: Any, options: Arguments) -> Job:
    return _job(Task.FIT, resolve_families(dist), options).with_quantiles(quantiles)


def screen_request(
    data: Any, value: Any, by: Any, dist: Any, alpha: float, select: str, quantiles: Any, **options: Any
) -> Request:
    job = replace(
        _job(Task.SCREEN, resolve_families(SCREENED_BY_DEFAULT if dist is None else dist), options),
        p_values=PValues.of(pick(PValueOptions, options)),
        alpha=probability("alpha", alpha),
        select=one_of("select", select, ("simplest", "ppcc")),
    )
    return _request(data, value, by, job.with_quantiles(quantiles), options)


def points_request(data: Any, value: Any, by: Any, dist: Any, **options: Any) -> Request:
    job = _job(Task.POINTS, [] if dist is None else [one_family(dist, "points")], options)
    defaults = MethodOptions()
    if dist is None and (job.regression, job.min_points) != (defaults.regression, defaults.min_points):
        raise PPBatchError(
            "regression and min_points affect only a fitted line. Add dist, or leave them out."
        )
    return _request(data, value, by, job, options)


def curve_request(data: Any, value: Any, by: Any, dist: Any, shapes: Any, **options: Any) -> Request:
    job = _job(Task.CURVE, [one_family(dist, "ppcc_curve", any_range=True)], options)
    return _request(data, value, by, job.with_curve_shapes(shapes), options)


def one_family(dist: Any, function: str, *, any_range: bool = False) -> Family:
    families = resolve_families(dist, any_range=any_range)
    if len(families) > 1:
        raise PPBatchError(
            f"{function} takes one distribution, but dist names {len(families)}. Call it for each."
        )
    return families[0]


def _job(task: Task, families: Sequence[Family], options: Arguments) -> Job:
    return Job.of(task, families, pick(MethodOptions, options), pick(InputOptions, options))


def _request(data: Any, value: Any, by: Any, job: Job, options: Arguments) -> Request:
    return Request(data, value, by, job, pick(InputOptions, options), pick(RunOptions, options))
