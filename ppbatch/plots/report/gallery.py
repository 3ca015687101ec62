"""The report's probability plots of the worst groups."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import matplotlib.style
import polars as pl
from matplotlib.figure import Figure

from ppbatch import progress
from ppbatch.engine.requests import Request
from ppbatch.engine.resources.budget import Budget
from ppbatch.errors import PPBatchError, RunError
from ppbatch.io.typed_rows import Source
from ppbatch.job import Job, Task
from ppbatch.plots.group_rows import BYTES_PER_ROW, GroupRows, TooManyRows, read_groups
from ppbatch.plots.paper.group_plot import value_name
from ppbatch.plots.paper.kinds import draw_panel
from ppbatch.plots.paper.panels import Panel, load_panel
from ppbatch.plots.report.digest import Digest
from ppbatch.plots.wording import (
    Row,
    printable,
    shorten,
    spell_evidence,
    spell_keys,
    spell_parameters,
    spell_readings,
)
from ppbatch.stats.families import Family

MOST_PLOTS = 24
# Twice the size shown, for sharp screens. Unlike an SVG, a PNG does not grow with the points.
_INCHES, _DOTS_PER_INCH = (3.6, 2.7), 200
# Fixed margins draw in half the time that a fitted layout takes.
_AXES_BOX = 0.16, 0.09, 0.79, 0.89
LONGEST_KEY = 80


@dataclass(frozen=True)
class Card:
    """Users' text stays outside the picture, for the browser to set. `png` is in base64.

    `nearest` is the family in the screen's table, where the plot is on another's paper.
    """

    row: int
    verdict: str
    keys: list[str]
    value_name: str
    family: str
    nearest: str | None
    parameters: str
    evidence: str
    notes: list[str]
    censored: bool
    png: str | None


def draw_gallery(request: Request, source: Source, digest: Digest) -> list[Card]:
    drawn = digest.worst("flagged", "passed", "untested").drop_nulls("dist").head(MOST_PLOTS)
    families = {family.name: family for family in request.job.families}
    favourites = [families[name] for name in digest.favourites()]
    job, cards = request.job_for(source.limits), list[Card]()
    for turn in _turns(drawn, Budget.of(request.resources).group_bytes // BYTES_PER_ROW):
        keys = digest.keys_of(turn)
        try:
            groups = read_groups(request, source, keys)
        except TooManyRows:
            groups = [None] * turn.height
        for number, (screened, rows) in enumerate(zip(turn.rows(named=True), groups, strict=True)):
            progress.advance("Drawing", len(cards), drawn.height)
            named_keys, chosen = (
                keys.row(number, named=True) if keys.width else {},
                families[screened["dist"]],
            )
            panel = _load(rows, job, chosen, screened, favourites if screened["flagged"] else ())
            family, fit = (chosen, screened) if panel is None else (panel.family, panel.fit)
            cards.append(
                Card(
                    screened["row"],
                    screened["verdict"],
                    spell_keys(named_keys, LONGEST_KEY) or ["All rows"],
                    shorten(printable(value_name(source, named_keys)), LONGEST_KEY),
                    family.name,
                    None if family is chosen else chosen.name,
                    spell_parameters(fit, family),
                    spell_evidence(fit),
                    spell_readings(fit, request.job.at) + ([] if panel is None else panel.cautions),
                    fit["n_censored"] > 0,
                    None if panel is None else _picture(panel),
                )
            )
    return cards


def _turns(drawn: pl.DataFrame, most_rows: int) -> Iterator[pl.DataFrame]:
    """As many groups at a time as fit in memory, which is usually all."""
    first = held = 0
    for number, size in enumerate(drawn["n"] + drawn["n_dropped"]):
        if number > first and held + size > most_rows:
            yield drawn[first:number]
            first, held = number, 0
        held += size
    if drawn.height:
        yield drawn[first:]


def _load(
    rows: GroupRows | None, job: Job, chosen: Family, screened: Row, preferred: Sequence[Family]
) -> Panel | None:
    """The group on the first of the `preferred` papers that can show it, or else on that of its own choice.

    None for a group that could be screened, but whose points need more memory than is allowed.
    """
    if rows is None:
        return None
    try:
        for family in preferred:
            if family is chosen:
                break
            fit = rows.run(replace(job, task=Task.FIT, families=(family,))).row(0, named=True)
            if fit["scale"] is not None:
                return load_panel(rows, job, family, fit)
        return load_panel(rows, job, chosen, screened)
    except RunError:
        raise
    except PPBatchError:
        return None


def _picture(panel: Panel) -> str:
    def draw(figure: Figure) -> None:
        ax = figure.add_axes(_AXES_BOX)
        draw_panel(ax, panel, "paper", "")
        ax.yaxis.label.set_fontsize("small")

    return picture(_INCHES, draw)


def picture(inches: tuple[float, float], draw: Callable[[Figure], None]) -> str:
    """A PNG in base64."""
    png = io.BytesIO()
    # The page has its own colours, whatever style the user's plots have.
    with matplotlib.style.context("default"):
        draw(figure := Figure(inches))
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return base64.b64encode(png.getvalue()).decode()
