"""The report's table of the worst groups."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from ppbatch.engine.results.ordering import key_order
from ppbatch.job import Job
from ppbatch.plots import wording
from ppbatch.plots.report.digest import MOST_LISTED, PARAMETERS, Digest
from ppbatch.plots.wording import Row

VERDICT_WORDS = {
    "flagged": "flagged",
    "constant": "stuck",
    "passed": "not flagged",
    "untested": "untested",
    "no_estimate": "no estimate",
    "out_of_support": "out of support",
    "too_few": "too few",
}
# Shared among a row's keys, so that no key can make the page large.
_KEY_LETTERS_PER_ROW, _LEAST_KEY_LETTERS = 120, 24


@dataclass(frozen=True)
class Cell:
    """`order` is the cell's rank in its column, or None where the cell is empty."""

    text: str
    order: int | None


@dataclass(frozen=True)
class TableColumn:
    """`kind` is key, verdict, text or number."""

    heading: str
    kind: str
    cells: list[Cell]


@dataclass(frozen=True)
class GroupTable:
    columns: list[TableColumn]
    rows: list[int]
    verdicts: list[str]


def group_table(digest: Digest, job: Job) -> GroupTable:
    listed = digest.worst(*MOST_LISTED)
    fits, families = listed.rows(named=True), {family.name: family for family in job.families}

    def column(name: str, spell: Callable[[Row], str], kind: str = "number") -> TableColumn:
        cells = [
            Cell("", None) if rank is None else Cell(spell(fit), rank)
            for fit, rank in zip(fits, listed[name].rank("dense"), strict=True)
        ]
        return TableColumn(wording.printable(digest.result_names[name]), kind, cells)

    def plain(name: str, spell: Callable[[float], str], kind: str = "number") -> TableColumn:
        return column(name, lambda fit: spell(fit[name]), kind)

    def parameter(name: str) -> TableColumn:
        return column(name, lambda fit: wording.spell_parameter(name, fit, families[fit["dist"]]))

    verdicts = listed["verdict"].to_list()
    verdict_cells = [Cell(VERDICT_WORDS[verdict], list(MOST_LISTED).index(verdict)) for verdict in verdicts]
    counts = ["n", *(name for name in ("n_censored", "n_dropped") if listed[name].sum())]
    ends = () if job.confidence is None else ("low", "high")
    parameter_bounds = [f"{name}_{end}" for name in PARAMETERS for end in ends]
    columns = [
        *(key_column(keys, len(digest.key_names)) for keys in digest.keys_of(listed).get_columns()),
        TableColumn("verdict", "verdict", verdict_cells),
        plain("dist", str, "text"),
        *(plain(name, "{:,}".format) for name in counts),
        plain("ppcc", wording.spell_ppcc),
        *(plain(name, wording.spell_probability) for name in ("p_value", "q_value")),
        *(parameter(name) for name in PARAMETERS if listed[name].count()),
        *(column(name, _quantile(name)) for name in parameter_bounds if listed[name].count()),
        *(plain(name, wording.spell_number) for name in ("p_zero", "aic") if name in digest.result_names),
        *(column(name, _quantile(name)) for name in digest.result_names if name.startswith("quantile_")),
        *(plain(name, wording.spell_number) for name in digest.result_names if name.startswith("cdf_")),
    ]
    return GroupTable(columns, listed["row"].to_list(), verdicts)


def _quantile(name: str) -> Callable[[Row], str]:
    return lambda fit: wording.spell_number(
        fit[name], wording.digits_to_resolve(fit[name], fit["scale"] or 0)
    )


def key_column(keys: pl.Series, key_count: int) -> TableColumn:
    """Ranked here, so that the page sorts dates, numbers and text as the results are sorted."""
    most = max(_KEY_LETTERS_PER_ROW // key_count, _LEAST_KEY_LETTERS)
    values, ranks = keys.to_list(), np.zeros(len(keys), np.int64)
    texts = [wording.spell_key(value) for value in values]
    order = key_order(keys.rechunk().to_frame())
    for before, index in itertools.pairwise(order):
        ranks[index] = ranks[before] + (texts[index] != texts[before])
    cells = [
        Cell(wording.shorten(text, most), rank) for text, rank in zip(texts, ranks.tolist(), strict=True)
    ]
    return TableColumn(wording.shorten(wording.printable(keys.name), most), "key", cells)
