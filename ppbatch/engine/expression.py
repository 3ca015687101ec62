"""The engine behind `fit_expr`: a list column already is a Block, and polars implodes groups into one."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ppbatch.analysis.analyse import analyse, empty_rows
from ppbatch.analysis.block import Block
from ppbatch.arrays import Ints
from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.process import claim_process, refuse_stale_fork
from ppbatch.engine.resources.threads import for_each
from ppbatch.errors import PPBatchError
from ppbatch.io.columns import holds_numbers, list_depth, sample_type
from ppbatch.io.convert.cells import to_values
from ppbatch.io.typed_rows import pack_marks
from ppbatch.job import Job
from ppbatch.options import ExpressionOptions, RunOptions, pick

_FLAG_OPTIONS = ("censored", "event", "left_censored")


def fit_expression(column: object, job: Job, options: ExpressionOptions) -> pl.Expr:
    refuse_stale_fork()
    flags = {name: given for name in _FLAG_OPTIONS if (given := options.get(name)) is not None}
    if len(flags) > 1:
        raise PPBatchError(f"Give only one of {' and '.join(flags)}.")
    values, flag = _expression("column", column), [_expression(*item) for item in flags.items()]
    option = next(iter(flags), "")
    is_condition = bool(flag) and not flag[0].meta.is_column()
    # q-values need every group at once, and polars may hand over any part of them.
    empty = empty_rows(pl.Schema(), job).drop("q_value", strict=False)

    def fit_lists(lists: Sequence[pl.Series]) -> pl.Series:
        claim_process()
        return _fit(_to_block(lists, option, is_condition), job, empty).to_struct(lists[0].name)

    def planned(inputs: Sequence[tuple[pl.Expr, pl.DataType]]) -> pl.Expr:
        _check_types([dtype for _, dtype in inputs], inputs[0][0], option)
        lists = [cells if list_depth(dtype) else cells.implode() for cells, dtype in inputs]
        # Elementwise over the lists, so polars passes many groups in a call.
        return pl.map_batches(lists, fit_lists, pl.Struct(empty.schema), is_elementwise=True)

    return pl.pipe_with_dtype([values, *flag], planned)


def _expression(name: str, given: object) -> pl.Expr:
    if not isinstance(given, str | pl.Expr):
        raise PPBatchError(
            f"fit_expr takes a column's name or a polars expression as {name}, not {type(given).__name__}. "
            "Put the cells in the frame, and name their column."
        )
    return pl.col(given) if isinstance(given, str) else given


def _check_types(types: Sequence[pl.DataType], values: pl.Expr, option: str) -> None:
    name, sample = values.meta.output_name(raise_if_undetermined=False), sample_type(types[0])
    if list_depth(types[0]) > 1 or not (holds_numbers(sample) or sample == pl.Null):
        raise PPBatchError(
            f"fit_expr needs numbers or lists of numbers, but {name!r} is {types[0]}. "
            "Name another column, or cast it."
        )
    for dtype in types[1:]:
        if not ((flag := sample_type(dtype)).is_numeric() or flag in (pl.Boolean, pl.Null)):
            raise _no_flags(option, dtype)
        if list_depth(dtype) != list_depth(types[0]):
            raise PPBatchError(
                f"{name!r} is {types[0]}, but {option} is {dtype}. Give both as lists, or neither."
            )


def _no_flags(option: str, found: object) -> PPBatchError:
    return PPBatchError(
        f"In fit_expr, {option} takes true/false or 1/0, not {found}. "
        f"Give a condition, such as {option}=pl.col('state') == 'A'."
    )


def _flattened(lists: pl.Series) -> tuple[pl.Series, Ints]:
    if isinstance(lists.dtype, pl.Array):
        lists = lists.arr.to_list()
    lengths = lists.list.len().fill_null(0).cast(pl.Int64).to_numpy()
    return (lists if lengths.all() else lists.filter(lengths > 0)).explode(), lengths


def _to_block(lists: Sequence[pl.Series], option: str, is_condition: bool) -> Block:
    """As in `fit`, a null flag drops its row, and a null condition is false."""
    cells, lengths = _flattened(lists[0])
    values, marks = to_values(cells), None
    if option:
        flags, flag_lengths = _flattened(lists[1])
        if not np.array_equal(lengths, flag_lengths):
            raise PPBatchError(
                f"{lists[0].name!r} and {option} differ in length within a group. "
                "Give a flag for each value: filter both alike, or filter the frame first."
            )
        numbers = to_values(flags)
        is_set, is_null = numbers == 1, np.isnan(numbers)
        if (others := ~(is_set | is_null | (numbers == 0))).any():
            raise _no_flags(option, flags[int(others.argmax())])
        if not is_condition and is_null.any():
            values = np.where(is_null, np.nan, values)
        marks = pack_marks(~is_set if option == "event" else is_set, None)
    return Block(pl.DataFrame(), values, np.concatenate([[0], np.cumsum(lengths)]), marks)


def _fit(block: Block, job: Job, empty: pl.DataFrame) -> pl.DataFrame:
    budget = Budget.of(pick(RunOptions, {}))
    firsts = np.searchsorted(
        block.offsets[:-1], np.arange(budget.batch_rows, len(block.values), budget.batch_rows)
    )
    bounds, frames = np.unique([0, *firsts, len(block)]).tolist(), [empty]

    def fit_part(number: int) -> list[pl.DataFrame]:
        part = block.between(bounds[number], bounds[number + 1])
        return [rows.frame[empty.columns] for rows in analyse(part, job, budget.portion_bytes)]

    for_each(range(len(bounds) - 1), fit_part, budget.threads, frames.extend)
    return pl.concat(frames)
