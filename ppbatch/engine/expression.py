"""The engine behind `fit_expr`: a list column already is a Block."""

import numpy as np
import polars as pl

from ppbatch.analysis.analyse import analyse, empty_rows
from ppbatch.analysis.block import Block
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.process import claim_process, refuse_stale_fork
from ppbatch.engine.resources.threads import for_each
from ppbatch.errors import PPBatchError
from ppbatch.job import Job
from ppbatch.options import RunOptions, pick


def fit_expression(column: pl.Expr, job: Job) -> pl.Expr:
    refuse_stale_fork()
    empty = empty_rows(pl.Schema(), job)

    def fit_lists(lists: pl.Series) -> pl.Series:
        claim_process()
        block, budget = _to_block(lists), Budget.of(pick(RunOptions, {}))
        firsts = np.searchsorted(
            block.offsets[:-1], np.arange(budget.batch_rows, len(block.values), budget.batch_rows)
        )
        bounds, frames = np.unique([0, *firsts, len(block)]).tolist(), [empty]

        def fit_part(number: int) -> list[pl.DataFrame]:
            part = block.between(bounds[number], bounds[number + 1])
            return [rows.frame for rows in analyse(part, job, budget.portion_bytes)]

        for_each(range(len(bounds) - 1), fit_part, budget.threads, frames.extend)
        return pl.concat(frames).to_struct(lists.name)

    return column.map_batches(fit_lists, return_dtype=pl.Struct(empty.schema), is_elementwise=True)


def _to_block(lists: pl.Series) -> Block:
    if isinstance(lists.dtype, pl.Array):
        lists = lists.arr.to_list()
    inner = lists.dtype.inner if isinstance(lists.dtype, pl.List) else None
    if inner is None or not (inner.is_numeric() or inner in (pl.Null, pl.Duration)):
        raise PPBatchError(
            f"fit_expr needs a column of lists of numbers, but {lists.name!r} is {lists.dtype}. "
            "Collect each group's values first, as with group_by(...).agg(...) or implode()."
        )
    lengths = lists.list.len().fill_null(0).cast(pl.Int64).to_numpy()
    values = lists.filter(lengths > 0).explode()
    if values.dtype == pl.Duration:
        values = values.dt.total_seconds(fractional=True)
    return Block(
        pl.DataFrame(), values.cast(pl.Float64).to_numpy(), np.concatenate([[0], np.cumsum(lengths)])
    )
