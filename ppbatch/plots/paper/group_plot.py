"""The arguments of `plot`, validated, and the group that they name, loaded and fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from ppbatch.engine.requests import Arguments, Request, fit_request
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.process import running
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.errors import PPBatchError
from ppbatch.io.typed_rows import Source
from ppbatch.job import Task, one_of
from ppbatch.options import PlotOptions, pick
from ppbatch.plots import group_keys
from ppbatch.plots.group_rows import GroupRows, open_request, read_groups
from ppbatch.plots.paper.panels import Panel, job_for, load_panel
from ppbatch.plots.wording import Row

KINDS = ("paper", "qq", "ppcc", "cdf", "sf", "chf", "pdf", "hf")


@dataclass(frozen=True)
class PlotRequest:
    fit: Request
    kind: str


@dataclass(frozen=True)
class GroupPlot:
    """All that a figure shows. The panels are in order, best first."""

    kind: str
    keys: Row
    value_name: str
    panels: list[Panel]


def plot_request(data: Any, value: Any, by: Any, given: Arguments) -> PlotRequest:
    options = pick(PlotOptions, given)
    request = fit_request(data, value, by, {**options, "p_values": True})
    resources, job = request.resources, request.job
    if (
        one_of("engine", resources["engine"], ("local", "dask")) != "local"
        or resources["scheduler"] is not None
    ):
        raise PPBatchError("A plot reads its one group on this machine. Leave out engine and scheduler.")
    if (kind := one_of("kind", options["kind"], KINDS)) == "ppcc":
        for family in job.families:
            job_for(Task.CURVE, family, job).with_curve_shapes(None)  # Refuses a family without a shape.
    return PlotRequest(request, kind)


def load_plot(request: PlotRequest, group: Any, check: Callable[[Source], object] | None = None) -> GroupPlot:
    """`check` may refuse once the input is open, before its rows are read."""
    job = request.fit.job
    with running(), Scratch(request.fit.resources["work_dir"]) as scratch:
        source = open_request(request.fit, scratch)
        if check is not None:
            check(source)
        keys, rows = _find_group(request.fit, source, group)
    panels = [
        load_panel(rows, job, family, fit, with_curve=request.kind == "ppcc")
        for family, fit in zip(job.families, rows.run(job).rows(named=True), strict=True)
    ]
    panels.sort(key=lambda panel: (panel.excuse is not None, -(panel.fit["ppcc"] or 0)))
    named_keys = keys.row(0, named=True) if keys.width else {}
    return GroupPlot(request.kind, named_keys, value_name(source, named_keys), panels)


def value_name(source: Source, keys: Row) -> str:
    return keys["variable"] if len(source.value_names) > 1 else source.value_names[0]


def _find_group(request: Request, source: Source, group: Any) -> tuple[pl.DataFrame, GroupRows]:
    if group is None:
        keys = group_keys.only_keys(source) if source.key_schema else pl.DataFrame()
    else:
        values = group_keys.given_values(group, source.key_schema)
        typed = group_keys.typed_keys(values, source.key_schema)
        if typed is not None and (rows := read_groups(request, source, typed)[0]) is not None:
            return typed, rows
        keys = group_keys.find_by_spelling(source, values, Budget.of(request.resources))
    if (keys.width and not keys.height) or (rows := read_groups(request, source, keys)[0]) is None:
        raise group_keys.no_rows()
    return keys, rows
