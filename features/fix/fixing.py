"""The fix from a venue's own quotes and trades."""

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints
from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.window import HALF, sample_times
from tickloom.venues import SECOND, from_ns


def prevailing(quotes: pl.DataFrame, times: Ints) -> tuple[Floats, Floats]:
    """Return the last two-sided bid and ask at or before each time, or NaN. They may be crossed."""
    quotes = quotes.drop_nulls(["bid", "ask"])
    rows = quotes["ts"].cast(pl.Int64).to_numpy().searchsorted(times, "right")
    bid = np.concatenate([[np.nan], quotes["bid"].to_numpy()])[rows]
    ask = np.concatenate([[np.nan], quotes["ask"].to_numpy()])[rows]
    return bid, ask


def twap_mid(quotes: pl.DataFrame, fix: int, max_gap: float, half: int = HALF) -> float:
    """Return the mean of the mids at each second of the window, or say why there is none."""
    times = sample_times(fix, half)
    ts = quotes.drop_nulls(["bid", "ask"])["ts"].cast(pl.Int64).to_numpy()
    first, end = ts.searchsorted([times[0], times[-1]], "right")
    window = f"the window from {from_ns(int(times[0])):%H:%M:%S} UTC"
    if first == end:
        raise NotEnoughDataError(f"it has no quotes in {window}")
    if first == 0:
        raise NotEnoughDataError(f"its first quote comes {(ts[0] - times[0]) / SECOND:g} s into {window}")
    gaps = np.diff(np.append(ts[first - 1 : end], times[-1])) / SECOND
    if gaps.max() > max_gap:
        since = from_ns(int(ts[first - 1 + gaps.argmax()]))
        raise NotEnoughDataError(
            f"it has no quote for {gaps.max():.0f} s from {since:%H:%M:%S} UTC, over max_gap_seconds"
        )
    return float(np.mean(prevailing(quotes, times)))


def wmr(quotes: pl.DataFrame, trades: pl.DataFrame, fix: int, half: int = HALF) -> float | None:
    """Approximate WMR's method, or return None for lack of trades.

    Each second's last trade is a bid or an offer, and the spread then gives the other. The fix is the mean of the
    two medians. A trade with no aggressor is an offer if it lies above the mid.
    """
    times = sample_times(fix, half)
    ts = pl.col("ts").cast(pl.Int64)
    within = trades.filter(ts.is_between(times[0] - SECOND, times[-1], closed="right"), ~pl.col("broken"))
    last = within.group_by(second=-((int(times[0]) - ts) // SECOND), maintain_order=True).last()
    if last.is_empty():
        return None
    seconds = last["second"].to_numpy()
    bid_prices, ask_prices = prevailing(quotes, times)
    bid = pl.lit(bid_prices[seconds])
    ask = pl.lit(ask_prices[seconds])
    is_offer = (pl.col("aggressor") == "buy").fill_null(pl.col("price") > pl.coalesce("mid_before", (bid + ask) / 2))
    bids = pl.col("price") - is_offer * (ask - bid)
    return float(last.select((bids.median() + (bids + ask - bid).median()) / 2).item())
