"""How far the mid moved before, during and after a day's window."""

import datetime

import numpy as np
import polars as pl

from tickloom.features.fix.fixing import prevailing
from tickloom.features.fix.window import next_weekday
from tickloom.venues import MINUTE, SECOND

MINUTES_BEFORE = 15
MINUTES_AFTER = 5
_FRIDAY = 4


def is_month_end(day: datetime.date) -> bool:
    """Say whether a day is the last weekday of its month."""
    return day.weekday() <= _FRIDAY and next_weekday(day).month != day.month


def moves(quotes: pl.DataFrame, day: datetime.date, fix: int, pip: float, half: int, max_gap: float) -> pl.DataFrame:
    """Return one row. A move is null unless a quote of at most ``max_gap`` seconds' age stands at both its ends."""
    start = fix - half * SECOND
    end = fix + half * SECOND
    times = np.array([start - MINUTES_BEFORE * MINUTE, start, end, end + MINUTES_AFTER * MINUTE])
    quoted = quotes.drop_nulls(["bid", "ask"])["ts"].cast(pl.Int64).to_numpy()
    is_fresh = quoted.searchsorted(times, "right") > quoted.searchsorted(times - round(max_gap * SECOND))
    bid, ask = prevailing(quotes, times)
    before, during, after = np.diff(np.where(is_fresh, (bid + ask) / 2, np.nan)) / pip
    pips = {"before_pips": before, "during_pips": during, "after_pips": after, "spread_pips": (ask - bid)[1] / pip}
    row = pl.DataFrame({"ts": fix, "is_month_end": is_month_end(day), **pips})
    return row.with_columns(pl.col(list(pips)).round(6).fill_nan(None))
