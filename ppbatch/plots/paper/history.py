"""Draw a monitored series. Each artist's gid says what it shows."""

import numpy as np
import polars as pl
from matplotlib import dates
from matplotlib.axes import Axes

from ppbatch.analysis.rows.profile import PERCENTILE_NAMES
from ppbatch.plots.paper.history_plot import HistoryPlot
from ppbatch.plots.paper.kinds import FIT_COLOUR, NEUTRAL_COLOUR, POINT_COLOUR, draw_excuse, style_axes

_BANDS = ((0, 100, 0.13, "least to greatest"), (5, 95, 0.22, "5% to 95%"), (25, 75, 0.35, "25% to 75%"))
_DATE_FORMATS = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%S.%f"]
_LARGEST_DRAWN = 1e250
_TOO_LARGE = "A value lies beyond 1e250, which no axis can reach."
_NANOSECONDS_PER_DAY = 86_400e9


def _is_too_large(rows: pl.DataFrame) -> bool:
    return bool((np.abs(rows.select(PERCENTILE_NAMES).to_numpy()) > _LARGEST_DRAWN).any())


def draw_percentiles(ax: Axes, plot: HistoryPlot) -> None:
    """Each window is a step as wide as it lasts, so that a lone one shows and a gap stays empty."""
    rows = plot.rows
    if _is_too_large(rows):
        draw_excuse(ax, _TOO_LARGE)
        return
    clock = rows["time"] if rows["time"].dtype == pl.Date else rows["time"].dt.replace_time_zone(None)
    starts = dates.date2num(clock.to_numpy())  # type: ignore[no-untyped-call]
    longest = plot.settings.every.longest_nanoseconds / _NANOSECONDS_PER_DAY
    following = np.append(starts[1:], np.inf)
    ends = np.clip(following, starts, starts + longest)
    along = np.column_stack([starts, ends, ends]).ravel()

    def steps(percent: int) -> np.ndarray:
        level = rows[f"percentile_{percent}"].to_numpy()
        return np.column_stack(
            [level, level, np.where(ends < following - longest / 2, np.nan, level)]
        ).ravel()

    for low, high, alpha, label in _BANDS:
        ax.fill_between(along, steps(low), steps(high), color=POINT_COLOUR, alpha=alpha, lw=0, label=label)
    ax.plot(along, steps(50), color=POINT_COLOUR, linewidth=1.2, label="median", gid="median")
    flagged, silent = rows["flagged"].fill_null(False), rows["status"].eq_missing("silent")
    across = ax.get_xaxis_transform()
    for name, marked, marker in ("flagged", flagged & ~silent, "v"), ("silent", silent, "X"):
        if len(at := marked.arg_true().to_numpy()):
            spans = list(zip(starts[at], (ends - starts)[at], strict=True))
            ax.broken_barh(spans, (0, 1), transform=across, color=FIT_COLOUR, alpha=0.16, lw=0, zorder=0)
            middles, top = (starts + ends)[at] / 2, np.full(len(at), 0.975)
            ax.plot(middles, top, marker, transform=across, color=FIT_COLOUR, label=name, gid=name)
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, "UTC", _DATE_FORMATS, show_offset=False))  # type: ignore[no-untyped-call]
    ax.set_xlim(starts[0] - longest / 2, ends[-1] + longest / 2)
    read = rows.select(PERCENTILE_NAMES).drop_nulls().to_numpy()
    if read.size and (reach := np.ptp(read)):
        ax.set_ylim(read.min() - 0.05 * reach, read.max() + 0.1 * reach)
    style_axes(ax)


def draw_against_usual(ax: Axes, plot: HistoryPlot) -> None:
    if plot.window is None or not plot.references.height:
        draw_excuse(ax, "No reference window to compare with.")
        return
    own, usual = np.array([plot.window[name] for name in PERCENTILE_NAMES]), plot.usual
    if np.abs([own, usual]).max() > _LARGEST_DRAWN:
        draw_excuse(ax, _TOO_LARGE)
        return
    ends = [min(own[0], usual[0]), max(own[-1], usual[-1])]
    ax.plot(ends, ends, "--", color=NEUTRAL_COLOUR, linewidth=1, label="no change", gid="unchanged")
    colour = FIT_COLOUR if plot.window["flagged"] else POINT_COLOUR
    ax.plot(usual, own, "o-", color=colour, markersize=4, linewidth=1, gid="against_usual")
    ax.set_xlabel("usual percentiles", fontsize="small")
    ax.set_ylabel("this window's", fontsize="small")
    ax.locator_params(nbins=5)
    style_axes(ax)
