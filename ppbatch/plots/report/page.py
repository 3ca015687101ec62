"""Fill the report's template."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from ppbatch.engine.requests import Request
from ppbatch.io.typed_rows import Source
from ppbatch.job import Job
from ppbatch.plots.paper.band import BAND_LEVEL
from ppbatch.plots.report.digest import SAMPLED_FITS, Digest
from ppbatch.plots.report.gallery import Card
from ppbatch.plots.report.group_table import VERDICT_WORDS, group_table
from ppbatch.plots.report.spreads import parameter_spreads
from ppbatch.plots.wording import BY_METHOD, printable, shorten, spell_count
from ppbatch.summary import Summary, cautions
from ppbatch.version import __version__

_LONGEST_SETTING, _LONGEST_TITLE = 600, 100
# These follow from the kind of report.
_IMPLIED_OPTIONS = ("function", "p_values")


def render_page(request: Request, summary: Summary, source: Source, fields: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ppbatch.plots.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": spell_count, "thousands": "{:,}".format, "share_of": _share_of}
    function = "screen" if request.monitoring is None else "monitor"
    return environment.get_template(f"{function}.html").render(
        fields,
        function=function,
        subject=_subject(source),
        summary=summary,
        cautions=cautions(summary),
        alpha=(request.monitoring or request.job).alpha,
        options=_options(request, source),
        version=__version__,
        written=datetime.datetime.now(datetime.UTC),
    )


def describe_screen(job: Job, digest: Digest, cards: Sequence[Card]) -> dict[str, Any]:
    by_use = sorted(digest.families.items(), key=lambda item: -item[1].flagged - item[1].unflagged)
    families = {family.name: family for family in job.families}
    return {
        "verdicts": digest.verdicts,
        "verdict_words": VERDICT_WORDS,
        "families": by_use,
        "p_counts": digest.p_counts.tolist(),
        "flagged_p_counts": digest.flagged_p_counts.tolist(),
        "spreads": [
            (name, used.unflagged, parameter_spreads(families[name], used.sample))
            for name, used in by_use
            if used.unflagged
        ],
        "sampled_fits": SAMPLED_FITS,
        "table": group_table(digest, job),
        "cards": cards,
        "by_method": BY_METHOD[job.method],
        "band_level": job.confidence or BAND_LEVEL,
        "band_name": "pointwise band" if job.confidence is None else "confidence bounds",
    }


def _subject(source: Source) -> str:
    values, keys = ", ".join(source.value_names), ", ".join(source.key_schema)
    return shorten(printable(f"{values} by {keys}" if keys else values), _LONGEST_TITLE)


def _options(request: Request, source: Source) -> dict[str, str]:
    given = {"data": _describe_data(request.data), **request.describe(), "value": list(source.value_names)}
    if (settings := request.monitoring) is not None:
        given |= settings.describe(source) | {"alpha": settings.alpha}
        given["past"] = None if settings.past is None else _describe_data(settings.past)
    spelled = {
        name: ", ".join(map(str, setting)) if isinstance(setting, list) else str(setting)
        for name, setting in given.items()
        if name not in _IMPLIED_OPTIONS and setting not in (None, [])
    }
    return {name: shorten(printable(text), _LONGEST_SETTING) for name, text in spelled.items()}


def _describe_data(data: Any) -> str:
    items = data if isinstance(data, list | tuple) else [data]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        return f"{type(data).__name__} in memory"
    return ", ".join("standard input" if item == "-" else os.fspath(item) for item in items)


def _share_of(count: int, total: int) -> str:
    """A percentage that never rounds a few to none, or nearly all to all."""
    percent = 100 * count / max(total, 1)
    if 0 < percent < 0.1:
        return "<0.1%"
    return ">99.9%" if 99.9 < percent < 100 else f"{percent:.1f}%"
