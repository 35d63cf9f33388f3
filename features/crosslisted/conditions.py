"""What an instrument's day was like."""

from typing import TypedDict, cast

import polars as pl


class Conditions(TypedDict):
    """A row of the ``conditions`` table. The figures of quotes are None on a day with too few sound ones."""

    volatility: float | None  # the mid's coefficient of variation, in percent
    spread_bps: float | None
    median_mid: float | None
    last_mid: float | None
    volume: float
    early_volume: float
    value: float
    messages: int
    trades_per_quote: float


def conditions(quotes: pl.DataFrame, trades: pl.DataFrame, early_until: int) -> Conditions:
    """Sum up a day's quotes and trades. ``early_volume`` is what traded before ``early_until``."""
    mid = (pl.col("bid") + pl.col("ask")) / 2
    sound = quotes.filter(pl.col("bid").is_between(0, "ask", closed="right"))
    of_quotes = sound.select(
        volatility=100 * mid.std() / mid.mean(),
        spread_bps=(1e4 * (pl.col("ask") - pl.col("bid")) / mid).mean(),
        median_mid=mid.median(),
        last_mid=mid.last(),
    )
    of_trades = trades.select(
        volume=pl.col("size").sum(),
        early_volume=pl.col("size").filter(pl.col("ts").cast(pl.Int64) < early_until).sum(),
        value=(pl.col("size") * pl.col("price")).sum(),
    )
    counts = {"messages": quotes.height + trades.height, "trades_per_quote": trades.height / max(1, quotes.height)}
    return cast(Conditions, of_quotes.row(0, named=True) | of_trades.row(0, named=True) | counts)
