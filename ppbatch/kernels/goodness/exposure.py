"""Count the part that censored units play in the gaps between failures."""

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import kernel


@kernel
def add_exposure(
    failed: Floats,
    hidden: Floats,
    weights: Ints,
    starts: Ints,
    lengths: Ints,
    from_top: bool,
    out_units: Floats,
) -> None:
    """To each failure's units at risk, add those censored since the one before, by their share of the gap.

    `failed` and `hidden` have a row of times and one of cumulative hazards, which descend if `from_top`.
    `starts` and `lengths` have a row for each of the two.
    """
    step = -1 if from_top else 1
    for group in range(starts.shape[1]):
        n, remaining = lengths[0, group], lengths[1, group]
        first = starts[0, group] + (n - 1) * from_top
        row, before, latest = starts[1, group] + (remaining - 1) * from_top, 0.0, failed[0, first]
        for point in range(first, first + step * n, step):
            while remaining and hidden[0, row] < failed[0, point]:
                share = (hidden[1, row] - before) / (failed[1, point] - before)
                if hidden[0, row] != latest:
                    # A fit that excludes the gap gives it no hazard to share out.
                    out_units[point] += weights[row] * (min(max(share, 0.0), 1.0) if share == share else 0.5)
                row, remaining = row + step, remaining - 1
            before, latest = failed[1, point], failed[0, point]
        if remaining and hidden[0, row + step * (remaining - 1)] > latest:
            # Units outlasted the last failure. That counts as half a gap, as in a mid-p interval.
            for point in range(first, first + step * n, step):
                out_units[point] *= 1.0 + 0.5 / n
