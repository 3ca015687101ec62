"""The arguments of `plot`, validated, and the group that they name, loaded and fitted."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from ppbatch.engine.requests import Arguments, Request, fit_request, monitor_request
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.process import running
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.errors import PPBatchError
from ppbatch.io.typed_rows import Source
from ppbatch.job import Job, Task, one_of
from ppbatch.options import HistoryOptions, MonitorOptions, PlotOptions, declared, pick
from ppbatch.plots import group_keys
from ppbatch.plots.group_rows import GroupRows, numbered, open_request, read_groups
from ppbatch.plots.paper.panels import Panel, job_for, load_panel
from ppbatch.plots.wording import Row

KINDS = ("paper", "qq", "ppcc", "cdf", "sf", "chf", "pdf", "hf", "history")
MOST_OVERLAID = 8


@dataclass(frozen=True)
class PlotRequest:
    """`run` is a fit, or for the kind history a run of `monitor`."""

    run: Request
    kind: str


@dataclass(frozen=True)
class GroupPlot:
    """All that a figure shows. The panels are in order, best first."""

    kind: str
    keys: Row
    value_name: str
    panels: list[Panel]


@dataclass(frozen=True)
class Overlay:
    """Groups that share their axes. Each has its panels in the order of `dist`."""

    groups: list[GroupPlot]


def plot_request(data: Any, value: Any, by: Any, given: Arguments) -> PlotRequest:
    options = pick(PlotOptions, given)
    kind = one_of("kind", options["kind"], KINDS)
    _refuse_other_options(kind, options)
    if kind == "history":
        return PlotRequest(monitor_request(data, value, by, pick(MonitorOptions, options)), kind)
    request = fit_request(data, value, by, {**options, "p_values": True})
    resources, job = request.resources, request.job
    if (
        one_of("engine", resources["engine"], ("local", "dask")) != "local"
        or resources["scheduler"] is not None
    ):
        raise PPBatchError("A plot reads its one group on this machine. Leave out engine and scheduler.")
    if job.confidence is not None and kind in ("ppcc", "pdf", "hf"):
        raise PPBatchError(
            f"kind={kind!r} has no confidence bounds. Use kind='paper', or leave confidence out."
        )
    if kind == "ppcc":
        if job.at:
            raise PPBatchError("kind='ppcc' has no axis of values to mark. Leave out at.")
        if job.method != "line":
            raise PPBatchError("kind='ppcc' shows how the line finds its shape. Leave out method.")
        for family in job.families:
            job_for(Task.CURVE, family, job).with_curve_shapes(None)  # Refuses a family without a shape.
    return PlotRequest(request, kind)


def _refuse_other_options(kind: str, options: Arguments) -> None:
    """A command passes every option, so one at its default counts as not given."""
    for name, option in declared(PlotOptions).items():
        given = options[name]
        if given is option.default or (isinstance(given, str | int | float) and given == option.default):
            continue
        if kind == "history" and name not in ("kind", *declared(MonitorOptions)):
            raise PPBatchError(f"{name} does not apply to kind='history', which fits nothing. Leave it out.")
        if kind != "history" and name in declared(HistoryOptions):
            raise PPBatchError(
                f"{name} applies only to kind='history' (--kind history). Add that, or leave {name} out."
            )


def load_plot(request: PlotRequest, group: Any, check: Callable[[Source], object] | None = None) -> GroupPlot:
    """`check` may refuse once the input is open, before its rows are read."""
    with _opened(request, check) as source:
        job, (keys, rows) = request.run.allowing_limits(
            source, lambda source, job: (job, _find_group(request.run, source, group))
        )
    plot = _fitted(request, job, source, keys, rows)
    plot.panels.sort(key=lambda panel: (panel.excuse is not None, -(panel.fit["ppcc"] or 0)))
    return plot


def load_overlay(
    request: PlotRequest, groups: Any, check: Callable[[Source], object] | None = None
) -> Overlay:
    if request.kind in ("ppcc", "history"):
        raise PPBatchError(f"kind={request.kind!r} shows one group. Give group instead of groups.")
    for family in request.run.job.families:
        if family.standard.search is not None and request.kind in ("paper", "qq"):
            raise PPBatchError(
                f"Each group would need its own {family.name} paper, since that depends on the shape. "
                "Fix the shape, as in 'gamma:2', or overlay with kind='cdf'."
            )
    with _opened(request, check) as source:
        given = group_keys.given_groups(groups, source.key_schema)
        if len(given) > MOST_OVERLAID:
            raise PPBatchError(f"groups names {len(given)} groups. Give at most {MOST_OVERLAID} to a plot.")
        job, found = request.run.allowing_limits(
            source, lambda source, job: (job, _find_groups(request.run, source, given))
        )
    if pl.concat([numbered(keys) for keys, _ in found]).is_duplicated().any():
        raise PPBatchError("groups names a group twice. List each once.")
    return Overlay([_fitted(request, job, source, keys, rows) for keys, rows in found])


@contextlib.contextmanager
def _opened(request: PlotRequest, check: Callable[[Source], object] | None) -> Iterator[Source]:
    with running(), Scratch(request.run.resources["work_dir"]) as scratch:
        source = open_request(request.run, scratch)
        if check is not None:
            check(source)
        request.run.storage.refuse_idle_options()
        yield source


def _fitted(request: PlotRequest, job: Job, source: Source, keys: pl.DataFrame, rows: GroupRows) -> GroupPlot:
    panels = [
        load_panel(rows, job, family, fit, with_curve=request.kind == "ppcc")
        for family, fit in zip(job.families, rows.run(job).rows(named=True), strict=True)
    ]
    named_keys = keys.row(0, named=True) if keys.width else {}
    return GroupPlot(request.kind, named_keys, value_name(source, named_keys), panels)


def value_name(source: Source, keys: Row) -> str:
    return keys["variable"] if len(source.value_names) > 1 else source.value_names[0]


def _find_groups(
    request: Request, source: Source, given: list[list[Any]]
) -> list[tuple[pl.DataFrame, GroupRows]]:
    """In one reading, but for groups that are known only by their spelling."""
    typed = [group_keys.typed_keys(values, source.key_schema) for values in given]
    known = [keys for keys in typed if keys is not None]
    read = iter(read_groups(request, source, pl.concat(known)) if known else ())
    return [
        _find_group(request, source, values) if keys is None or (rows := next(read)) is None else (keys, rows)
        for values, keys in zip(given, typed, strict=True)
    ]


def _find_group(request: Request, source: Source, group: Any) -> tuple[pl.DataFrame, GroupRows]:
    if group is None:
        keys = group_keys.only_keys(group_keys.Keys.of(source)) if source.key_schema else pl.DataFrame()
    else:
        values = group_keys.given_values(group, source.key_schema)
        typed = group_keys.typed_keys(values, source.key_schema)
        if typed is not None and (rows := read_groups(request, source, typed)[0]) is not None:
            return typed, rows
        keys = group_keys.find_by_spelling(group_keys.Keys.of(source), values, Budget.of(request.resources))
    if (keys.width and not keys.height) or (rows := read_groups(request, source, keys)[0]) is None:
        raise group_keys.no_rows()
    return keys, rows
