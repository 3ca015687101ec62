"""Tables on standard output, and the summary on standard error."""

import shutil
import sys
from collections.abc import Callable, Iterable, Sequence

import polars as pl

from ppbatch.io.output.safe_csv import write_csv
from ppbatch.stats.families import FAMILIES, SCREENED_BY_DEFAULT, Family
from ppbatch.summary import Summary, cautions, groups_tested, is_of_monitor

MOST_ROWS_SHOWN = 40
_GAP = "  "
_STATUS_WORDS = {
    "constant": "constant (stuck at one value)",
    "too_few": "with too few points",
    "out_of_support": "out of the family's support",
    "at_bound": "with the shape at a bound",
    "no_estimate": "without an estimate by this method",
    "silent": "silent: a regular series stopped reporting",
    "learning": "learning: too few reference windows for a score",
    "partial": "partial: under half the usual readings",
}


def print_table(frames: Iterable[pl.DataFrame], before: Callable[[], None] = lambda: None) -> None:
    """Print the first rows on a terminal, and all of them as CSV anywhere else."""
    if not sys.stdout.isatty():
        write_csv(frames, sys.stdout.buffer)
        return
    heads, rows = [], 0
    for frame in frames:
        if rows < MOST_ROWS_SHOWN:
            heads.append(frame.head(MOST_ROWS_SHOWN - rows))
        rows += frame.height
    before()
    print_aligned(pl.concat(heads))
    if rows > MOST_ROWS_SHOWN:
        print(f"... and {rows - MOST_ROWS_SHOWN:,} more rows. Write them all with -o FILE, or pipe them.")


def print_aligned(frame: pl.DataFrame, *, in_bands: bool = True) -> None:
    """Columns that do not fit the terminal continue below, so that no number is cut."""
    from rich.cells import cell_len

    bands: list[list[list[str]]] = [[]]
    room = shutil.get_terminal_size().columns if in_bands and sys.stdout.isatty() else sys.maxsize
    for aligned in map(_aligned, frame.get_columns()):
        used = sum(cell_len(shown[0]) + len(_GAP) for shown in bands[-1])
        if len(bands[-1]) > 1 and used + cell_len(aligned[0]) > room:
            bands.append([bands[0][0]])
        bands[-1].append(aligned)
    print(
        "\n\n".join("\n".join(_GAP.join(row).rstrip() for row in zip(*band, strict=True)) for band in bands)
    )


def printed_width(columns: Sequence[pl.Series]) -> int:
    from rich.cells import cell_len

    return cell_len(_GAP.join(_aligned(column)[0] for column in columns))


def _aligned(column: pl.Series) -> list[str]:
    """The name and the cells, padded to one width."""
    from rich.cells import cell_len

    cells = [_printable(column.name), *map(_spell, column.to_list())]
    width = max(map(cell_len, cells))
    pads = [" " * (width - cell_len(cell)) for cell in cells]
    return [p + c if column.dtype.is_numeric() else c + p for p, c in zip(pads, cells, strict=True)]


def _spell(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.7g}"
    return "-" if cell is None else _printable(str(cell).lower() if isinstance(cell, bool) else str(cell))


def _printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def print_summary(summary: Summary, *, per_group: bool) -> None:
    """Unless `per_group`, the counts by status are of fits, since a group has several."""
    dropped = f", {summary.rows_dropped:,} of them dropped," if summary.rows_dropped else ""
    rows = counted(summary.rows_read, "row") + dropped
    noun = "window" if is_of_monitor(summary) else "group"
    lines = [f"{counted(summary.groups, noun)} from {rows} in {summary.seconds:.2f} s."]
    unit = noun if per_group else "fit"
    if summary.fleet_dist is not None:
        lines.append(f"The fleet's family is {summary.fleet_dist}, and every group was tested against it.")
    if is_of_monitor(summary):
        lines.append(f"{counted(summary.groups_flagged or 0, noun)} flagged.")
    elif summary.groups_flagged:
        rejected = summary.fleet_dist or "every candidate"
        lines.append(f"{counted(summary.groups_flagged, 'group')} flagged: {rejected} was rejected.")
    elif summary.groups_flagged is not None:
        lines.append("No group was flagged." if groups_tested(summary) else "No group could be tested.")
    for status, words in _STATUS_WORDS.items():
        if count := summary.groups_by_status.get(status):
            lines.append(f"{counted(count, unit)} {words}.")
    if summary.groups_untested and not is_of_monitor(summary):
        lines.append(
            f"{counted(summary.groups_untested, unit)} untested: too coarsely rounded, or under 3 points."
        )
    sys.stdout.flush()
    print("\n".join([*lines, *cautions(summary)]), file=sys.stderr)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_families() -> None:
    names: Sequence[str] = ("name", "scipy", "line", "shape", "screened")
    print_table([pl.DataFrame([*map(_describe, FAMILIES.values())], schema=names, orient="row")])
    sys.stdout.flush()
    print(
        "Fix a shape as in gamma:2, or set its range as in gamma:0.5..20. "
        "Any continuous scipy.stats family works by name.",
        file=sys.stderr,
    )


def _describe(family: Family) -> tuple[str, str, str, str | None, bool]:
    search = family.standard.search
    shape = f"{search.low:g}..{search.high:g}" if search else "from the slope" if family.logarithmic else None
    return family.name, family.scipy_name, family.paper.value, shape, family.name in SCREENED_BY_DEFAULT
