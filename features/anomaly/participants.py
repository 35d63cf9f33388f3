"""Each participant's day in one symbol, where the feed names any."""

from collections.abc import Iterable

import polars as pl

from tickloom.book.move_loops import Move
from tickloom.book.pauses import during
from tickloom.calendars import Span
from tickloom.features.anomaly.patterns.columns import PARTICIPANT_COLUMNS
from tickloom.features.anomaly.patterns.usual import IS_ADD, IS_CANCEL
from tickloom.lake.frames import schema_of

_SUMS = ("orders", "cancels", "trades", "self_trades", "bought", "sold", "at_the_close")


def participant_days(moves: Iterable[pl.DataFrame], closing: Span, size_decimals: int) -> pl.DataFrame:
    """Sum a day's moves by participant. A trade with oneself is one trade, and counts as bought and as sold."""
    size = pl.col("size").cast(pl.Float64) / 10**size_decimals
    closing_size = size * during([closing])
    is_self = (pl.col("buyer") == pl.col("seller")).fill_null(False)
    parts = []
    closing_volume = 0.0
    for frame in moves:
        trades = frame.filter(pl.col("move") >= Move.TRADE)
        closing_volume += trades.select(closing_size.sum()).item()
        shares = [
            frame.filter(IS_ADD | IS_CANCEL).select("participant", orders=IS_ADD, cancels=IS_CANCEL),
            trades.select(participant="buyer", trades=1, self_trades=is_self, bought=size, at_the_close=closing_size),
            trades.select(participant="seller", trades=~is_self, sold=size, at_the_close=closing_size * ~is_self),
        ]
        parts += [share.drop_nulls("participant").group_by("participant").sum() for share in shares]
    blank = pl.DataFrame(schema={"participant": pl.String} | dict.fromkeys(_SUMS, pl.Float64))
    days = pl.concat([blank, *parts], how="diagonal_relaxed").group_by("participant").sum().sort("participant")
    days = days.with_columns(
        order_to_trade=pl.when((pl.col("trades") > 0) & (pl.col("orders").sum() > 0)).then(
            pl.col("orders") / pl.col("trades")
        ),
        net_position=(pl.col("bought") - pl.col("sold")).round(size_decimals),
        close_share=pl.col("at_the_close") / closing_volume if closing_volume else None,
    )
    return days.select(list(PARTICIPANT_COLUMNS)).cast(schema_of(PARTICIPANT_COLUMNS))
