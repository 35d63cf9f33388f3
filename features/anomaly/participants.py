"""Each participant's day in one symbol, where the feed names any."""

import polars as pl

from tickloom.book.move_loops import Move
from tickloom.book.pauses import during
from tickloom.calendars import Span
from tickloom.features.anomaly.patterns.columns import PARTICIPANT_COLUMNS
from tickloom.features.anomaly.patterns.usual import IS_ADD, IS_CANCEL
from tickloom.lake.frames import schema_of

_SUMS = ("orders", "cancels", "trades", "self_trades", "bought", "sold", "at_the_close")


class ParticipantTotals:
    """Sums a day's moves by participant. A trade with oneself is one trade, and counts as bought and as sold."""

    def __init__(self, closing: Span, size_decimals: int) -> None:
        self._closing = closing
        self._size_decimals = size_decimals
        self._parts: list[pl.DataFrame] = []
        self._closing_volume = 0.0

    def add(self, moves: pl.DataFrame) -> pl.DataFrame:
        """Count some moves, and hand them on."""
        size = pl.col("size").cast(pl.Float64) / 10**self._size_decimals
        closing_size = size * during([self._closing])
        is_self = (pl.col("buyer") == pl.col("seller")).fill_null(False)
        trades = moves[["move", "ts", "size", "buyer", "seller"]].filter(pl.col("move") >= Move.TRADE)
        orders = moves[["move", "is_silent", "participant"]].filter(IS_ADD | IS_CANCEL)
        self._closing_volume += trades.select(closing_size.sum()).item()
        shares = [
            orders.select("participant", orders=IS_ADD, cancels=IS_CANCEL),
            trades.select(participant="buyer", trades=1, self_trades=is_self, bought=size, at_the_close=closing_size),
            trades.select(participant="seller", trades=~is_self, sold=size, at_the_close=closing_size * ~is_self),
        ]
        self._parts += [share.drop_nulls("participant").group_by("participant").sum() for share in shares]
        return moves

    def table(self) -> pl.DataFrame:
        """Return a row for each participant."""
        schema = schema_of(PARTICIPANT_COLUMNS)
        if not self._parts:
            return schema.to_frame()
        blank = pl.DataFrame(schema={"participant": pl.String} | dict.fromkeys(_SUMS, pl.Float64))
        days = pl.concat([blank, *self._parts], how="diagonal_relaxed").group_by("participant").sum()
        has_ratio = (pl.col("trades") > 0) & (pl.col("orders").sum() > 0)
        days = days.sort("participant").with_columns(
            order_to_trade=pl.when(has_ratio).then(pl.col("orders") / pl.col("trades")),
            net_position=(pl.col("bought") - pl.col("sold")).round(self._size_decimals),
            close_share=pl.col("at_the_close") / self._closing_volume if self._closing_volume else None,
        )
        return days.select(schema.names()).cast(schema)
