"""Prices of continuous trading alone. One jump of an auction would outweigh a whole day's moves."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.calendars import Span
from tickloom.features.leadlag.series import PRICES, Series
from tickloom.venues import SECOND

_WIDE = 10  # times the median spread
_OUTSIZED = 5  # times the median change
_LONG_LOCK = 10 * SECOND
_FLICKER = SECOND  # a shorter fault is no break in trading


def continuous_mids(quotes: pl.DataFrame) -> tuple[Series, int]:
    """Leave out crossed, one-sided, very wide and long locked quotes, as auctions show them, and count them.

    No change is measured across a stretch of such quotes. Outsized ones are clipped, as a feed may just fall silent.
    """
    spread = pl.col("ask") - pl.col("bid")
    usual = spread.filter(spread > 0).median()
    is_sound = ((pl.col("bid") > 0) & (spread >= 0) & (spread <= _WIDE * usual.fill_null(0))).fill_null(False)
    ts = pl.col("ts")
    is_locked = (spread <= 0).fill_null(False)
    lasts = (ts.last() - ts.first()).over(is_locked.rle_id())
    is_long_lock = is_locked & (lasts > _LONG_LOCK) & (is_locked.mean() < 0.5)  # some feeds give one price as both
    rows = quotes.with_columns(ts.cast(pl.Int64)).with_columns(is_sound=is_sound & ~is_long_lock)
    runs = rows.filter(pl.col("is_sound").ne_missing(pl.col("is_sound").shift()))
    faults = runs.with_columns(end=pl.col("ts").shift(-1)).filter(~pl.col("is_sound"))
    breaks = faults.filter(pl.col("end") - pl.col("ts") > _FLICKER).select("ts", "end").rows()
    mids = Series.of(rows.filter("is_sound"), PRICES["mid"])
    return _clipped(spliced(mids, breaks)), int((~rows["is_sound"]).sum())


def _clipped(series: Series) -> Series:
    sizes = np.abs(series.moves()[1])
    if not len(sizes):
        return series
    limit = _OUTSIZED * np.median(sizes)
    changes = np.diff(series.prices, prepend=series.prices[0])
    return Series(series.ts, series.prices - (changes - changes.clip(-limit, limit)).cumsum())


def spliced(series: Series, breaks: Sequence[Span]) -> Series:
    """Take out each change from before a break to after it."""
    after = series.ts.searchsorted([start for start, _ in breaks], "right")
    after = after[(after > 0) & (after < len(series.ts))]
    jumps = np.zeros(len(series.ts))
    jumps[after] = series.prices[after] - series.prices[after - 1]
    return Series(series.ts, series.prices - jumps.cumsum())
