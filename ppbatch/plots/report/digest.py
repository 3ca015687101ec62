"""What the report keeps of a screen's rows as they stream by. Its size does not grow with the groups."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ppbatch.analysis.analyse import empty_rows
from ppbatch.analysis.rows.columns import result_names
from ppbatch.arrays import Ints
from ppbatch.engine.grouping.keys import copy_rows
from ppbatch.job import Job
from ppbatch.plots.group_rows import numbered

# How many groups of each verdict the table lists, in the table's order.
MOST_LISTED = {
    "flagged": 1000,
    "constant": 200,
    "passed": 200,
    "untested": 200,
    "no_estimate": 200,
    "out_of_support": 200,
    "too_few": 200,
}
P_BINS = 20
SAMPLED_FITS = 20_000
PARAMETERS = ("shape", "loc", "scale")
_WORST_FIRST = ("q_value", "p_value", "ppcc", "row")
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

_VERDICT = (
    pl.when("flagged")
    .then(pl.lit("flagged"))
    .when(pl.col("scale").is_null())
    .then("status")
    .when(pl.col("q_value").is_null())
    .then(pl.lit("untested"))
    .otherwise(pl.lit("passed"))
)


@dataclass
class FamilyDigest:
    """`sample` holds the parameters of up to SAMPLED_FITS of the groups that are not flagged."""

    flagged: int = 0
    unflagged: int = 0
    sample: pl.DataFrame = field(default_factory=pl.DataFrame)


class Digest:
    """Its rows have the keys as `key0`, `key1` and so on, and results under their usual names."""

    def __init__(self, key_schema: pl.Schema, job: Job) -> None:
        self.key_names = key_schema.names()
        self.result_names = result_names(key_schema, empty_rows(pl.Schema(), job).columns)
        self.verdicts = dict.fromkeys(MOST_LISTED, 0)
        self.families = {family.name: FamilyDigest() for family in job.families}
        self.p_counts: Ints = np.zeros(P_BINS, np.int64)
        self.flagged_p_counts: Ints = np.zeros(P_BINS, np.int64)
        self._worst: dict[str, pl.DataFrame] = {}
        self._rows_seen = 0

    def add(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Take note of a frame of results, and return it."""
        keys = numbered(pl.DataFrame([frame.get_column(name) for name in self.key_names]))
        results = [frame.get_column(spelled).alias(name) for name, spelled in self.result_names.items()]
        order = pl.Series("row", np.arange(self._rows_seen, self._rows_seen + frame.height, dtype=np.uint64))
        rows = pl.DataFrame([*keys.get_columns(), *results, order]).with_columns(verdict=_VERDICT)
        self._rows_seen += frame.height
        self._keep_worst(rows)
        self._count_p_values(rows)
        self._count_families(rows)
        return frame

    def worst(self, *verdicts: str) -> pl.DataFrame:
        """The groups kept of these verdicts, in that order, and the worst first within each."""
        return pl.concat([self._worst[verdict] for verdict in verdicts])

    def favourites(self) -> list[str]:
        """The families chosen, by most groups first. Flagged groups chose badly, and only break ties."""
        votes = {name: (used.unflagged, used.flagged) for name, used in self.families.items()}
        return sorted((name for name in votes if any(votes[name])), key=votes.__getitem__, reverse=True)

    def keys_of(self, rows: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame([rows[f"key{number}"].alias(name) for number, name in enumerate(self.key_names)])

    def _keep_worst(self, rows: pl.DataFrame) -> None:
        ranking = rows.select("verdict", *_WORST_FIRST).with_row_index()
        for verdict, most in MOST_LISTED.items():
            own = ranking.filter(verdict=verdict)
            self.verdicts[verdict] += own.height
            kept = copy_rows(rows, own.bottom_k(most, by=_WORST_FIRST)["index"].to_numpy().astype(np.int64))
            if verdict in self._worst:
                kept = pl.concat([self._worst[verdict], kept])
            self._worst[verdict] = kept.sort(_WORST_FIRST, nulls_last=True).head(most)

    def _count_p_values(self, rows: pl.DataFrame) -> None:
        tested = rows.select("p_value", "flagged").drop_nulls()
        bins = np.minimum(tested["p_value"].to_numpy() * P_BINS, P_BINS - 1).astype(np.int64)
        self.p_counts += np.bincount(bins, minlength=P_BINS)
        self.flagged_p_counts += np.bincount(bins[tested["flagged"].to_numpy()], minlength=P_BINS)

    def _count_families(self, rows: pl.DataFrame) -> None:
        # Lots follow from a row's place alone, so the sample is the same however the rows are cut up.
        lots = pl.Series("lot", rows["row"].to_numpy() * _GOLDEN)
        fits = rows.select("dist", "flagged", *PARAMETERS, lots).drop_nulls("dist")
        for (name,), own in fits.partition_by("dist", as_dict=True, include_key=False).items():
            family, unflagged = self.families[name], own.filter(~pl.col("flagged"))
            family.flagged += own.height - unflagged.height
            family.unflagged += unflagged.height
            pool = pl.concat([family.sample, unflagged]) if family.sample.width else unflagged
            family.sample = pool.bottom_k(SAMPLED_FITS, by="lot")
