"""What the report of `monitor` shows. Its size does not grow with the series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from ppbatch import progress
from ppbatch.plots import wording
from ppbatch.plots.paper.history import draw_against_usual, draw_percentiles
from ppbatch.plots.paper.history_plot import HistoryPlot
from ppbatch.plots.paper.monitored import Monitored, gather
from ppbatch.plots.report.gallery import LONGEST_KEY, picture
from ppbatch.plots.report.group_table import Cell, GroupTable, TableColumn, key_column

# Silent series have no score to rank by, so they have places of their own.
_MOST_LISTED, _MOST_DRAWN = {"ok": 1000, "silent": 200}, {"ok": 12, "silent": 3}
_STATUSES = ("ok", "learning", "partial", "silent")
# A window is thin beside the fullest of so many.
_RECENT_WINDOWS = 28
_INCHES = 10.8, 2.7
_PERCENTILES_BOX, _USUAL_BOX = (0.06, 0.16, 0.64, 0.81), (0.78, 0.16, 0.21, 0.81)


@dataclass(frozen=True)
class HistoryCard:
    """Users' text stays outside the picture, for the browser to set. `png` is in base64."""

    row: int
    keys: list[str]
    value_name: str
    change: str
    time: str
    window: str
    usual: str
    png: str


def describe_changes(monitored: Monitored) -> dict[str, Any]:
    """The fields of the template. Flags are listed from the day that ends with the last full window."""
    if not len(times := monitored.times.tail(monitored.span)):
        return {"windows": [], "latest": None, "earlier": [], "later": [], "table": None, "cards": []}
    counts = _count(monitored, times)
    reporting = counts["ok"] + counts["learning"]
    latest = (2 * reporting >= reporting.tail(_RECENT_WINDOWS).max()).arg_true()[-1]
    slots = monitored.settings.every.slots(times)
    first = int((slots > slots[latest] - monitored.per_day).argmax())
    listed = _worst(monitored, times[first:], times.to_physical()[latest])
    windows = [row | {"time": wording.spell_key(row["time"])} for row in counts.rows(named=True)]
    return {
        "windows": windows,
        "latest": windows[latest],
        "earlier": windows[first:latest],
        "later": windows[latest + 1 :],
        "table": _table(monitored, listed) if listed.height else None,
        "cards": _cards(monitored, listed, times),
    }


def _count(monitored: Monitored, times: pl.Series) -> pl.DataFrame:
    tallies = {name: (pl.col("status") == name).sum() for name in _STATUSES}
    tallies |= {"flagged": pl.col("flagged").sum(), "series": pl.len()}
    counts = [gather(rows.group_by("time").agg(**tallies)) for rows in monitored.rows_at(times)]
    return pl.concat(counts).sort("time").cast(dict.fromkeys(tallies, pl.Int64))


def _worst(monitored: Monitored, times: pl.Series, latest: int) -> pl.DataFrame:
    """The flags of stragglers, which follow the `latest` full window, come last."""
    order = [pl.col("time").to_physical() > latest, -pl.col("score").fill_null(0), "time", *monitored.keys]
    flagged = pl.concat(monitored.rows_at(times)).filter("flagged")
    kept = [
        gather(flagged.filter(status=status).bottom_k(most, by=order)).sort(order, nulls_last=True)
        for status, most in _MOST_LISTED.items()
    ]
    return pl.concat(kept).with_row_index("row")


def _table(monitored: Monitored, listed: pl.DataFrame) -> GroupTable:
    def column(name: str, spell: Callable[[Any], str], kind: str = "number") -> TableColumn:
        pairs = zip(listed[name], listed[name].rank("dense"), strict=True)
        return TableColumn(name, kind, [Cell("" if rank is None else spell(x), rank) for x, rank in pairs])

    names = zip(monitored.keys, monitored.schema, strict=True)
    columns = [
        *(key_column(listed[key].alias(name), len(monitored.keys)) for key, name in names),
        column("change", str, "verdict"),
        column("time", wording.spell_key, "text"),
        column("score", wording.spell_number),
        column("p_value", wording.spell_probability),
        column("n", "{:,}".format),
        *(column(f"percentile_{percent}", wording.spell_number) for percent in (5, 50, 95)),
    ]
    verdicts = ["flagged" if status == "ok" else status for status in listed["status"]]
    return GroupTable(columns, listed["row"].to_list(), verdicts)


def _cards(monitored: Monitored, listed: pl.DataFrame, times: pl.Series) -> list[HistoryCard]:
    worst = listed.unique([*monitored.keys, "status"], keep="first", maintain_order=True)
    drawn = pl.concat([worst.filter(status=status).head(most) for status, most in _MOST_DRAWN.items()])
    if not drawn.height:
        return []
    cards: list[HistoryCard] = []
    histories = monitored.series(drawn.select(monitored.keys or "row"))
    for row, time, rows in zip(drawn.rows(named=True), drawn["time"].to_physical(), histories, strict=True):
        progress.advance("Drawing", len(cards), drawn.height)
        plot = HistoryPlot.of(monitored, rows, times, time)
        cards.append(
            HistoryCard(
                row["row"],
                wording.spell_keys(plot.keys, LONGEST_KEY) or ["All rows"],
                wording.shorten(wording.printable(plot.value_name), LONGEST_KEY),
                row["change"],
                wording.spell_key(row["time"]),
                plot.spell_window(),
                plot.spell_usual(),
                _picture(plot),
            )
        )
    return cards


def _picture(plot: HistoryPlot) -> str:
    def draw(figure: Figure) -> None:
        draw_percentiles(figure.add_axes(_PERCENTILES_BOX), plot)
        draw_against_usual(figure.add_axes(_USUAL_BOX), plot)

    return picture(_INCHES, draw)
