"""Windows of time that end at each row. Times must not fall."""

import numpy as np

from tickloom.compiled import Array, Bools, Floats, Ints, compiled


def first_within(ts: Ints, span: int) -> Ints:
    """Find each row's first row that is less than ``span`` before it."""
    return _first_within(np.require(ts, requirements="W"), span)  # one array type, so one compilation


@compiled
def _first_within(ts: Ints, span: int) -> Ints:
    firsts = np.empty(len(ts), np.int64)
    first = 0
    for row in range(len(ts)):
        while first < row and ts[first] <= ts[row] - span:
            first += 1
        firsts[row] = first
    return firsts


def sums_within(first: Ints, amounts: Array) -> Floats:
    """Sum from each row's ``first`` up to the row itself."""
    totals = np.concatenate([[0], np.cumsum(amounts)])
    sums: Floats = (totals[1:] - totals[first]).astype(np.float64)
    return sums


@compiled
def lowest_within(first: Ints, values: Ints) -> Ints:
    """Find the last of the lowest values from each row's ``first`` up to the row itself."""
    lowest = np.empty(len(values), np.int64)
    rising = np.empty(len(values), np.int64)  # the rows that may yet be the lowest of a window
    start = end = 0
    for row in range(len(values)):
        while end > start and values[rising[end - 1]] >= values[row]:
            end -= 1
        rising[end] = row
        end += 1
        while rising[start] < first[row]:
            start += 1
        lowest[row] = rising[start]
    return lowest


def ends_an_instant(ts: Ints) -> Bools:
    """Mark the last row of each time."""
    is_last: Bools = np.diff(ts, append=ts[-1:] + 1) != 0
    return is_last
