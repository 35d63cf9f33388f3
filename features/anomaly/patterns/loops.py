"""Trades after which a quantity is back with its seller: with oneself, back and forth, or round a ring."""

import numpy as np
import polars as pl

from tickloom.compiled import Array, Ints, compiled, layout
from tickloom.features.anomaly.patterns.records import party_code, records_of
from tickloom.venues import HOUR

MOST_LEGS = 6
LOOP_WITHIN = HOUR
MOST_SCANNED = 3000  # trades
_ALIKE = 0.12  # how far the size of a leg may be from that of the next
_MOST_TRIED = 60

_TRADE = layout("ts size buyer seller")
IS_NAMED = pl.col("buyer").is_not_null() & pl.col("seller").is_not_null()


@compiled
def _legs(trades: Array, first: int) -> Ints:
    """Give each trade from ``first`` on the legs of the shortest loop that it closes, from itself back; -1 ends them.

    The search goes back in time, and keeps one way on from each party to the trade's seller.
    """
    legs = np.full((len(trades), MOST_LEGS), -1)
    tried = np.zeros((_MOST_TRIED, 3), np.int64)  # a trade, the entry that follows it, and the legs so far
    for last in range(first, len(trades)):
        closing = trades[last]
        tried[0, 0] = last
        tried[0, 2] = 1
        count = 1
        found = 0 if closing.buyer == closing.seller else -1
        for at in range(last - 1, max(last - MOST_SCANNED, -1), -1):
            trade = trades[at]
            if found >= 0 or count == _MOST_TRIED or closing.ts - trade.ts > LOOP_WITHIN:
                break
            if abs(trade.size - closing.size) > 2 * _ALIKE * closing.size or trade.buyer == trade.seller:
                continue
            follows = -1
            for entry in range(count):
                later = trades[tried[entry, 0]]
                if later.seller == trade.seller:
                    follows = -1
                    break
                is_alike = abs(trade.size - later.size) <= _ALIKE * later.size
                if later.seller == trade.buyer and is_alike and tried[entry, 2] < MOST_LEGS:
                    follows = entry
            if follows >= 0:
                tried[count, 0] = at
                tried[count, 1] = follows
                tried[count, 2] = tried[follows, 2] + 1
                found = count if trade.seller == closing.buyer else -1
                count += 1
        while found >= 0:
            legs[last, tried[found, 2] - 1] = tried[found, 0]
            found = tried[found, 1] if found else -1
    return legs


def legs_of(trades: pl.DataFrame, first: int = 0) -> pl.DataFrame:
    """List the legs of the loops that named trades close from row ``first`` on, each with its ``closing`` row."""
    parties = {name: party_code(pl.col(name)) for name in ("buyer", "seller")}
    legs = _legs(records_of(trades.with_columns(**parties), _TRADE), first)
    closing, _ = np.nonzero(legs >= 0)
    return trades[legs[legs >= 0]].with_columns(closing=closing)


def loops(trades: pl.DataFrame, first: int) -> pl.DataFrame:
    """Describe the loops of ``legs_of``. The trades are numbered in ``trades_so_far``."""
    return (
        legs_of(trades, first)
        .group_by("closing", maintain_order=True)
        .agg(
            pl.col("seq", "ts", "trades_so_far").first(),
            start_ts=pl.col("ts").last(),
            count=pl.len(),
            relative_size=(pl.col("size") / pl.coalesce("usual_trade_size", "size")).first(),
            participants=pl.col("seller").sort(),
        )
        .drop("closing")
        .with_columns(span_ns=0)
    )
