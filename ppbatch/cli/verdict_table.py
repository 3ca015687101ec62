"""What a terminal shows of `screen` and `monitor`: one table, with the flagged rows first."""

import re
import shutil
from collections.abc import Callable, Iterable, Sequence

import polars as pl

from ppbatch.analysis.rows.columns import result_names
from ppbatch.cli.printing import MOST_ROWS_SHOWN, counted, print_aligned, printed_width
from ppbatch.job import Task

# In order of need, since a narrow terminal loses the last. What an option asked for goes between the two.
_COLUMNS = {
    Task.SCREEN: (("flagged", "status", "dist", "q_value"), ("n", "ppcc")),
    Task.MONITOR: (("flagged", "status", "change", "score"), ("p_value", "n", "percentile_50")),
}
_ASKED_FOR = re.compile(r"(quantile|cdf)_.*|p_zero")


def print_verdicts(
    frames: Iterable[pl.DataFrame], task: Task, keys: Sequence[str], before: Callable[[], None]
) -> None:
    verdict, detail = (result_names(keys, names) for names in _COLUMNS[task])
    shown, rows = pl.DataFrame(), 0
    for frame in frames:
        leading = _leading(frame, task, keys)
        shown = _leading(pl.concat([shown, leading]), task, keys) if rows else leading
        rows += frame.height
    asked = [name for name in shown.columns[len(keys) :] if _ASKED_FOR.fullmatch(name)]
    columns = [shown[name] for name in (*keys, *verdict.values(), *asked, *detail.values())]
    room = shutil.get_terminal_size().columns
    while len(columns) > len(keys) + 1 and printed_width(columns) > room:
        columns.pop()
    before()
    print_aligned(pl.DataFrame(columns), in_bands=False)
    rest = counted(shown.width - len(columns), "more column")
    if rows > shown.height:
        rest = f"{counted(rows - shown.height, 'more row')} and {rest}"
    print(f"Flagged rows come first. Not shown: {rest}.\nWrite them all with -o FILE, or pipe them as CSV.")


def _leading(frame: pl.DataFrame, task: Task, keys: Sequence[str]) -> pl.DataFrame:
    """Flagged rows, and the rest after them: the latest windows first, or the groups that fit worst."""
    names = result_names(keys, ("flagged", "status", "q_value"))
    flagged = frame[names["flagged"]].fill_null(False)
    if task is Task.MONITOR:
        urgency = [flagged, frame["time"]]
    else:
        urgency = [flagged, frame[names["status"]] != "ok", -frame[names["q_value"]]]
    ranks = pl.DataFrame({str(place): column for place, column in enumerate(urgency)})
    order = (
        ranks.lazy()
        .with_row_index()
        .sort(ranks.columns, descending=True, nulls_last=True, maintain_order=True)
    )
    return frame[order.head(MOST_ROWS_SHOWN).collect()["index"]]
