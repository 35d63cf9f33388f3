"""A compiled reader of the commonest way to write a time: 2021-03-04 09:30:00.123, with a T or a Z or not."""

import numpy as np
import polars as pl

from tickloom.compiled import Array, Ints, compiled
from tickloom.venues import SECOND

_SHAPE = np.frombuffer(b"0000-00-00 00:00:00", np.uint8)
_ZERO, _POINT, _T, _Z = b"0.TZ"
_FIRST_MONTH = np.datetime64("1900-01")
# The day since 1970 on which each month up to 2200 starts.
_MONTH_STARTS = np.arange(_FIRST_MONTH, np.datetime64("2200-02")).astype("datetime64[D]").astype(np.int64)


def parse_iso(text: pl.Series, is_utc: bool) -> pl.Series | None:
    """Return nanoseconds, or None if any value is written another way or is no real time."""
    if text.null_count():
        return None
    strings = text.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, data = strings.buffers()
    bounds = np.frombuffer(offsets, np.int64)[strings.offset : strings.offset + len(text) + 1]
    ns = np.empty(len(text), np.int64)
    return pl.Series(ns) if _parse(np.frombuffer(data, np.uint8), bounds, is_utc, ns) else None


@compiled
def _number(data: Array, start: int, end: int) -> int:
    """Read digits, giving a negative number if there is anything else."""
    value = 0
    is_number = True
    for at in range(start, end):
        digit = data[np.uint64(at)] - _ZERO
        value = 10 * value + digit
        is_number = is_number & (digit >= 0) & (digit <= 9)
    return value if is_number else -1


@compiled
def _parse(data: Array, bounds: Ints, is_utc: bool, ns: Ints) -> bool:
    for row in range(len(ns)):
        at = bounds[row]
        end = bounds[row + 1] - is_utc
        decimals = end - at - len(_SHAPE) - 1
        if not -1 <= decimals <= 9 or (is_utc and data[end] != _Z) or (decimals >= 0 and data[at + 19] != _POINT):
            return False
        for mark in (4, 7, 10, 13, 16):
            if data[at + mark] != _SHAPE[mark] and not (mark == 10 and data[at + mark] == _T):
                return False
        year = _number(data, at, at + 4)
        month = _number(data, at + 5, at + 7)
        day = _number(data, at + 8, at + 10)
        hour = _number(data, at + 11, at + 13)
        minute = _number(data, at + 14, at + 16)
        second = _number(data, at + 17, at + 19)
        fraction = _number(data, at + 20, end)
        if not (1900 <= year < 2200 and 1 <= month <= 12 and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60):
            return False
        months = (year - 1900) * 12 + month - 1
        if fraction < 0 or not 1 <= day <= _MONTH_STARTS[months + 1] - _MONTH_STARTS[months]:
            return False
        for _ in range(decimals, 9):
            fraction *= 10
        ns[row] = ((((_MONTH_STARTS[months] + day - 1) * 24 + hour) * 60 + minute) * 60 + second) * SECOND + fraction
    return True
