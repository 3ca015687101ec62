"""Reading through `open_source`, as an engine does, into one frame that is easy to compare."""

import pickle
import tempfile
from pathlib import Path

import polars as pl
import pytest

from ppbatch.errors import PPBatchError
from ppbatch.io.reader import open_source
from ppbatch.options import InputOptions


def no_scratch():
    raise AssertionError("This input should need no scratch folder.")


def source_of(data, value=None, by=None, *, batch_rows=100_000, only=None, scratch=no_scratch, **options):
    inputs = InputOptions(**options)
    return open_source(data, value, by, inputs, batch_rows=batch_rows, scratch=scratch, only=only)


def batches_of(source):
    """Load a copy of each piece that has been through pickle, as a worker would."""
    pieces = [pickle.loads(pickle.dumps(piece)) for piece in source.pieces]
    return [batch for piece in pieces for load in piece.batches() for batch in load()]


def read(data, value=None, by=None, **options):
    """Return the keys, then `x` with null for a dropped value, then `count` and `flag` if there are any."""
    with tempfile.TemporaryDirectory() as folder:
        source = source_of(data, value, by, scratch=lambda: Path(folder), **options)
        frames = []
        for batch in batches_of(source):
            assert batch.keys.schema == source.key_schema
            assert batch.values.flags.c_contiguous
            columns = [*batch.keys, pl.Series("x", batch.values).fill_nan(None)]
            if batch.marks is not None:
                columns += [pl.Series("count", batch.marks // 2), pl.Series("flag", batch.marks % 2 == 1)]
            frames.append(pl.DataFrame(columns))
    return pl.concat(frames) if frames else pl.DataFrame(schema={**source.key_schema, "x": pl.Float64})


def refusal(*arguments, **options):
    """Return the message of the error that reading must raise, which is one line."""
    with pytest.raises(PPBatchError) as raised:
        read(*arguments, **options)
    assert "\n" not in str(raised.value)
    return str(raised.value)
