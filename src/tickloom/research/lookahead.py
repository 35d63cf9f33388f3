"""Refuse features, labels and models that see the future.

A day is cut short at several ticks, and each is computed again. What was known by the cut must come out the same.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from tickloom.code.blame import Place, blamed
from tickloom.compiled import Floats, Ints
from tickloom.errors import InputError, LookAheadError
from tickloom.models.user.predictor import Predictor
from tickloom.research.day import Day, cut_short
from tickloom.research.signals import Feature, Label, as_numbers
from tickloom.venues import SECOND, iso_time

# Steps of the golden ratio spread evenly however many are taken, and no bar of a round length ends at them all.
_SHARES_OF_THE_DAY = (0.031 + 0.618034 * np.arange(24)) % 1
_LEAST_SPREAD_CUTS = 6
_ROWS_TO_RECOMPUTE = 4_000_000  # a day with fewer rows can afford more cuts
_MOST_EXTREMES = 6
_BUSIEST_TICKS = 4
_BUSY_WINDOW = SECOND // 10
_MODEL_ROWS = 1000
_MODEL_CUTS = (0.113, 0.443, 0.709)
_RELATIVE_TOLERANCE = 1e-6  # sums may be taken in another order
_ABSOLUTE_TOLERANCE = 1e-9  # as a share of a column's typical size
_STEP_TOLERANCE = 1e-3  # as a share of its typical step, so that a large offset hides no change
_ROUNDING = 1e-13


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


def check_predictor(predictor: Predictor, tested: pl.DataFrame, place: Place) -> None:
    """Refuse a model whose forecast of a row depends on the later rows that it is given with it.

    Later rows are replaced and not dropped, since a batch of another size may round differently.
    """
    rows = predictor.usable(tested).head(_MODEL_ROWS)
    if rows.is_empty():
        return

    def forecast(inputs: pl.DataFrame) -> pl.DataFrame:
        with blamed(place, "the model"):
            return pl.DataFrame({"prediction": predictor.predict(inputs)})

    whole = forecast(rows)
    if _first_change(whole, forecast(rows)):
        return  # it draws at random, so a change would show nothing
    times = rows["ts"].cast(pl.Int64).to_numpy()
    for share in _MODEL_CUTS:
        cut = times[int(share * rows.height)]
        kept = int((times <= cut).sum())
        replaced = rows[np.arange(rows.height) % kept]
        if change := _first_change(whole.head(kept), forecast(replaced).head(kept)):
            _, row, before, after = change
            cause = f"the model looks ahead: its prediction at {iso_time(int(times[row]))} is {_spelled(before)}, "
            cause += f"but {_spelled(after)} if the rows after {iso_time(int(cut))} are others"
            raise LookAheadError(place.file, place.line, f"{cause}; it may not scale by the rows that it predicts")


def _check(
    function: Feature | Label, day: Day, values: pl.DataFrame, compute: Callable[[Day], pl.DataFrame], reach: int
) -> None:
    """``reach`` is how long after its tick a value may depend on the day."""
    ticks = day.ticks.cast(pl.Int64).to_numpy()
    for at in _ticks_to_cut_at(ticks[: values.height], values, day):
        cut = int(ticks[at]) + reach
        try:
            again = compute(cut_short(day, cut)).head(at + 1)
        except InputError as error:
            if _is_warming_up(values.head(at + 1), values):
                continue
            cause = f"{error.cause}, if the day is cut at {iso_time(cut)}; it has earlier values only once it sees more"
            raise LookAheadError(error.file, error.place, cause) from None
        if change := _first_change(values.head(at + 1), again):
            raise _refusal(function, ticks, cut, change, _first_change(values, compute(day).head(values.height)))


def _is_warming_up(early: pl.DataFrame, values: pl.DataFrame) -> bool:
    """Say whether a column has yet to get its first value, as when a window needs more rows than a cut leaves."""
    waiting = [column.name for column in early if not _has_values(column)]
    return len(waiting) == early.width or any(_has_values(values[name]) for name in waiting)


def _has_values(column: pl.Series) -> bool:
    """Windows are padded with nulls or zeros."""
    return bool((column != 0).any())


def _ticks_to_cut_at(ticks: Ints, values: pl.DataFrame, day: Day) -> list[int]:
    """Add the ticks where a leak that is rare shows: the most extreme values, the busiest moments, the quietest."""
    if values.is_empty():
        return []
    affordable = _ROWS_TO_RECOMPUTE // max(day.quotes.height + day.trades.height, values.height)
    spread = [int(share * values.height) for share in _SHARES_OF_THE_DAY[: max(affordable, _LEAST_SPREAD_CUTS)]]
    extremes = [at for column in values for at in (column.arg_max(), column.arg_min()) if at is not None]
    moves = day.quotes.filter((pl.col("bid") + pl.col("ask")).diff() != 0)
    quiet = [_longest_wait(ticks, rows) for rows in (moves, day.trades)]
    busy = _busiest(ticks, day.trades if day.quotes.is_empty() else day.quotes)
    return sorted({*spread, *list(dict.fromkeys(extremes))[:_MOST_EXTREMES], *busy, *quiet})


def _busiest(ticks: Ints, rows: pl.DataFrame) -> list[int]:
    """Return the numbers of the ticks that have most rows on both sides, where a leak of a moment shows."""
    times = rows["ts"].cast(pl.Int64).sort().to_numpy()
    position = np.searchsorted(times, ticks)
    before = position - np.searchsorted(times, ticks - _BUSY_WINDOW)
    after = np.searchsorted(times, ticks + _BUSY_WINDOW) - position
    return list(map(int, np.argsort(-np.minimum(before, after), kind="stable")[:_BUSIEST_TICKS]))


def _longest_wait(ticks: Ints, rows: pl.DataFrame) -> int:
    """Return the number of the tick that is furthest from the next row."""
    times = rows["ts"].cast(pl.Int64).sort().to_numpy()
    following = np.searchsorted(times, ticks)
    has_next = following < len(times)
    return int(np.argmax(times[following[has_next]] - ticks[has_next])) if has_next.any() else 0


def _first_change(whole: pl.DataFrame, short: pl.DataFrame) -> tuple[str, int, float, float] | None:
    """Return the column, the row and both values of a difference. A column that is missing counts as null."""
    for column in whole:
        before: Floats = column.to_numpy()
        after = short[column.name].to_numpy() if column.name in short else np.full(len(before), np.nan)
        if np.array_equal(before, after, equal_nan=True):
            continue
        changed = np.flatnonzero(~np.isclose(before, after, 0, _tolerances(before), equal_nan=True))
        if len(changed):
            return column.name, int(changed[0]), before[changed[0]], after[changed[0]]
    return None


def _tolerances(values: Floats) -> Floats:
    """Return how far each value may move by rounding alone."""
    known = values[~np.isnan(values)]
    size = np.abs(known).mean() if len(known) else 0
    tolerances: Floats = _RELATIVE_TOLERANCE * np.abs(np.nan_to_num(values)) + _ABSOLUTE_TOLERANCE * size
    steps = np.abs(np.diff(known))
    steps = steps[steps > _ROUNDING * size]
    if len(steps):
        tolerances = np.minimum(tolerances, _STEP_TOLERANCE * np.median(steps) + _ROUNDING * size)
    return tolerances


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
