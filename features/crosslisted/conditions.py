"""What an instrument's day was like."""

import polars as pl


def conditions(quotes: pl.DataFrame, trades: pl.DataFrame, early_until: int) -> dict[str, float | None]:
    """``volatility`` is the mid's coefficient of variation in percent."""
    mid, sound = (pl.col("bid") + pl.col("ask")) / 2, quotes.filter(pl.col("bid").is_between(0, "ask", closed="right"))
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
    return of_quotes.row(0, named=True) | of_trades.row(0, named=True) | counts
