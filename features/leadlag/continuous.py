"""Prices of continuous trading alone. One jump of an auction would outweigh a whole day's moves."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.calendars import Span
from tickloom.features.leadlag.series import PRICES, Series
from tickloom.venues import SECOND

_WIDE = 10  # times the median spread
_FLICKER = SECOND  # a shorter fault is no break in trading


def continuous_mids(quotes: pl.DataFrame) -> tuple[Series, int]:
    """Leave out crossed, one-sided and very wide quotes, which auctions and closed markets show, and count them.

    No change is measured across a stretch of such quotes.
    """
    spread = pl.col("ask") - pl.col("bid")
    usual = spread.filter(spread > 0).median()
    is_sound = ((pl.col("bid") > 0) & (spread >= 0) & (spread <= _WIDE * usual.fill_null(0))).fill_null(False)
    rows = quotes.with_columns(pl.col("ts").cast(pl.Int64), is_sound=is_sound)
    runs = rows.filter(pl.col("is_sound").ne_missing(pl.col("is_sound").shift()))
    faults = runs.with_columns(end=pl.col("ts").shift(-1)).filter(~pl.col("is_sound"))
    breaks = faults.filter(pl.col("end") - pl.col("ts") > _FLICKER).select("ts", "end").rows()
    mids = Series.of(rows.filter("is_sound"), PRICES["mid"])
    return spliced(mids, breaks), int((~rows["is_sound"]).sum())


def spliced(series: Series, breaks: Sequence[Span]) -> Series:
    """Take out each change from before a break to after it."""
    after = series.ts.searchsorted([start for start, _ in breaks], "right")
    after = after[(after > 0) & (after < len(series.ts))]
    jumps = np.zeros(len(series.ts))
    jumps[after] = series.prices[after] - series.prices[after - 1]
    return Series(series.ts, series.prices - jumps.cumsum())
