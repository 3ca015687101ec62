"""Which earlier windows a window is compared with, and which windows are partial or missing.

`rows` has a row per series and window, in that order, with the columns named below. `offsets` says where each
series starts. Windows are numbered in time over the whole fleet, and `calendar` has a row for each.
"""

import numpy as np

from ppbatch.arrays import Floats, Ints
from ppbatch.kernels.machine.compile import inlined, kernel, routine

SERIES, WINDOW, READINGS, DROPPED, STEP, SCORE, STATE, PROFILE = range(8)
ROW_WIDTH = PROFILE + 9
USABLE, PARTIAL, SILENT = range(3)

# A window's place on the wall clock; the last window at the same point of the season, or -1; and whether it
# is to be judged, lies in the baseline, and has a series that reported in full.
SLOT, EARLIER, IS_NEW, IN_BASELINE, IS_OVER = range(5)

FEWEST_REFERENCES = 7
_REGULAR_SHARE = 0.9


@inlined
def find(rows: Floats, first: int, stop: int, window: int) -> int:
    """The row of a window among a series' rows, or -1."""
    if first >= stop:
        return -1
    # Without gaps, the row lies as far from the last as the window does.
    low = max(first, stop - 1 - (int(rows[stop - 1, WINDOW]) - window))
    high = stop - 1
    while low < high and rows[low, WINDOW] < window:
        middle = (low + high + 1) // 2
        if rows[middle, WINDOW] <= window:
            low = middle
        else:
            high = middle - 1
    return low if low < stop and rows[low, WINDOW] == window else -1


@inlined
def recent_windows(calendar: Ints, window: int, history: int, lag: int, found: Ints) -> int:
    """List the windows up to `history` seasons of `lag` slots back, the latest first, and count them."""
    count, earlier = 0, calendar[window, EARLIER]
    while (
        earlier >= 0 and count < history and calendar[window, SLOT] - calendar[earlier, SLOT] <= history * lag
    ):
        found[count] = earlier
        count, earlier = count + 1, calendar[earlier, EARLIER]
    return count


@routine
def median(numbers: Floats, count: int) -> float:
    """Of the first `count` numbers, which it reorders."""
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        pivot, left, right = numbers[(low + high) // 2], low, high
        while left <= right:
            while numbers[left] < pivot:
                left += 1
            while numbers[right] > pivot:
                right -= 1
            if left <= right:
                numbers[left], numbers[right] = numbers[right], numbers[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    below = numbers[middle] if count % 2 else numbers[0]
    for place in range(middle):
        below = max(below, numbers[place])
    return below / 2 + numbers[middle] / 2


@kernel
def mark_partial(offsets: Ints, calendar: Ints, history: int, lag: int, out_rows: Floats) -> None:
    """Set the state of new rows: partial, with under half the median readings of the recent windows."""
    windows, sizes = np.empty(history, np.int64), np.empty(history)
    for series in range(len(offsets) - 1):
        for row in range(offsets[series], offsets[series + 1]):
            window, readings = int(out_rows[row, WINDOW]), out_rows[row, READINGS]
            if not calendar[window, IS_NEW]:
                continue
            count, most = 0, 0.0
            for number in range(recent_windows(calendar, window, history, lag, windows)):
                other = find(out_rows, offsets[series], row, windows[number])
                if other >= 0 and out_rows[other, READINGS] > 0:
                    sizes[count] = out_rows[other, READINGS]
                    count, most = count + 1, max(most, sizes[count])
            is_partial = readings == 0 or (2 * readings < most and 2 * readings < median(sizes, count))
            out_rows[row, STATE] = PARTIAL if is_partial else USABLE


@inlined
def _is_regular(rows: Floats, first: int, stop: int, calendar: Ints, windows: Ints, count: int) -> bool:
    """Whether a series reported in the last few of these windows, and in nearly all since its first."""
    seen = reported = seen_by_first = 0
    for number in range(count):
        if calendar[windows[number], IS_OVER]:
            seen += 1
            row = find(rows, first, stop, windows[number])
            if row >= 0 and rows[row, READINGS] > 0:
                reported, seen_by_first = reported + 1, seen
            elif seen <= FEWEST_REFERENCES:
                return False
    return reported >= FEWEST_REFERENCES and reported >= _REGULAR_SHARE * seen_by_first


@kernel
def find_silences(
    rows: Floats, offsets: Ints, calendar: Ints, history: int, lag: int, longest: int, out_windows: Ints
) -> None:
    """For each row with readings, the new window up to `longest` slots on in which its series fell silent."""
    windows = np.empty(history, np.int64)
    for series in range(len(offsets) - 1):
        first, resumes, is_told = offsets[series], len(calendar), False
        for row in range(offsets[series + 1] - 1, first - 1, -1):
            last, out_windows[row] = int(rows[row, WINDOW]), -1
            if rows[row, READINGS] == 0:
                is_told = is_told or rows[row, STATE] == SILENT
                continue
            for window in range(last + 1, last + 1 if is_told else resumes):
                if calendar[window, SLOT] - calendar[last, SLOT] > longest:
                    break
                if calendar[window, IS_NEW] and calendar[window, IS_OVER]:
                    count = recent_windows(calendar, window, history, lag, windows)
                    if _is_regular(rows, first, row + 1, calendar, windows, count):
                        out_windows[row] = window
                        break
            resumes, is_told = last, False
