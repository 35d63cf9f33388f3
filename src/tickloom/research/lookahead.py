"""Refuse features and labels that see the future.

A day is cut short at several ticks, and each is computed again. What was known by the cut must come out the same.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints
from tickloom.errors import InputError, LookAheadError
from tickloom.research.day import Day, cut_short
from tickloom.research.signals import Feature, Label, as_numbers
from tickloom.venues import SECOND, iso_time

# Irregular, so that no bar of a round length ends at every cut.
_SHARES_OF_THE_DAY = (0.031, 0.113, 0.257, 0.443, 0.709, 0.967)
_MOST_EXTREMES = 6
_RELATIVE_TOLERANCE = 1e-6  # sums may be taken in another order
_ABSOLUTE_TOLERANCE = 1e-9  # as a share of a column's typical size


def checked_feature(feature: Feature, day: Day) -> pl.DataFrame:
    """Return a feature's values at the ticks, unless cutting the day short changes earlier ones."""
    values = feature.at_ticks(day)
    _check(feature, day, values, feature.at_ticks, 0)
    return values


def checked_label(label: Label, day: Day, last_ts: int) -> pl.Series:
    """Return a label's values at the ticks, unless it reaches past its horizon. Those cut off by the end are null."""
    values = label.at_ticks(day)
    complete = int((day.ticks.cast(pl.Int64) + label.horizon <= last_ts).sum())
    known = as_numbers(values.to_frame()).head(complete)
    # An event at the very end of the horizon is within it.
    _check(label, day, known, lambda short: as_numbers(label.at_ticks(short).to_frame()), label.horizon + 1)
    return values.head(complete).extend_constant(None, len(values) - complete)


def _check(
    function: Feature | Label, day: Day, values: pl.DataFrame, compute: Callable[[Day], pl.DataFrame], reach: int
) -> None:
    """``reach`` is how long after its tick a value may depend on the day."""
    ticks = day.ticks.cast(pl.Int64).to_numpy()
    tried = _ticks_to_cut_at(values)
    errors = []
    for at in tried:
        cut = int(ticks[at]) + reach
        try:
            again = compute(cut_short(day, cut)).head(at + 1)
        except InputError as error:  # a window may need more rows than an early cut leaves
            errors.append(error)
            continue
        if change := _first_change(values.head(at + 1), again):
            raise _refusal(function, ticks, cut, change, _first_change(values, compute(day).head(values.height)))
    if errors and len(errors) == len(tried):
        last = errors[-1]
        raise LookAheadError(last.file, last.place, f"{last.cause}; it works only once the day is over")


def _ticks_to_cut_at(values: pl.DataFrame) -> list[int]:
    """Add the ticks of the largest and smallest values, where a leak that is rare shows."""
    if values.is_empty():
        return []
    spread = [int(share * values.height) for share in _SHARES_OF_THE_DAY]
    extremes = [at for column in values for at in (column.arg_max(), column.arg_min()) if at is not None]
    return sorted({*spread, *list(dict.fromkeys(extremes))[:_MOST_EXTREMES]})


def _first_change(whole: pl.DataFrame, short: pl.DataFrame) -> tuple[str, int, float, float] | None:
    """Return the column, the row and both values of a difference. A column that is missing counts as null."""
    for column in whole:
        before: Floats = column.to_numpy()
        after = short[column.name].to_numpy() if column.name in short else np.full(len(before), np.nan)
        sizes = np.abs(before[~np.isnan(before)])
        tolerance = _ABSOLUTE_TOLERANCE * (sizes.mean() if len(sizes) else 0)
        changed = np.flatnonzero(~np.isclose(before, after, _RELATIVE_TOLERANCE, tolerance, equal_nan=True))
        if len(changed):
            return column.name, int(changed[0]), before[changed[0]], after[changed[0]]
    return None


def _refusal(
    function: Feature | Label, ticks: Ints, cut: int, change: tuple[str, int, float, float], on_repeat: object
) -> LookAheadError:
    column, row, whole, short = change
    if on_repeat:
        cause = f"{function} gives other values each time, so it cannot be checked for look-ahead; seed its draws"
        return LookAheadError(function.place.file, function.place.line, cause)
    evidence = f"at {iso_time(int(ticks[row]))} is {_spelled(whole)}, "
    evidence += f"but {_spelled(short)} if the day is cut at {iso_time(cut)}"
    if isinstance(function, Label):
        cause = f"{function} reaches past its horizon of {function.horizon / SECOND:g} s: its value {evidence}"
    else:
        cause = f"{function} looks ahead: {column} {evidence}"
    return LookAheadError(function.place.file, function.place.line, cause)


def _spelled(value: float) -> str:
    return "null" if np.isnan(value) else f"{value:.8g}"
