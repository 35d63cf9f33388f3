"""Replay output as frames in natural units."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.book.records import Outcome
from tickloom.book.replay import Instrument, Step
from tickloom.compiled import Array, Floats, Ints, compiled
from tickloom.lake.codes import Action, Flag
from tickloom.lake.columns import ORDERS, TRADES, book_columns
from tickloom.lake.frames import frame_of, side_name
from tickloom.lake.scaling import NO_VALUE

_OF_THE_REPLAY_ALONE = ("order_id", "left", "level", "rests", "priority")


def _frame(rows: Array, instrument: Instrument, prices: tuple[str, ...], sizes: tuple[str, ...]) -> pl.DataFrame:
    decimals = dict.fromkeys(prices, instrument.price_decimals) | dict.fromkeys(sizes, instrument.size_decimals)
    columns = {name: rows[name].copy() for name in rows.dtype.names or () if name not in _OF_THE_REPLAY_ALONE}
    missing = {name: values == NO_VALUE for name, values in columns.items() if values.dtype != np.float64}
    columns |= {name: columns[name] / 10.0**places for name, places in decimals.items()}
    columns |= {name: columns[name].view("datetime64[ns]") for name in ("ts", "end_ts") if name in columns}
    return frame_of(columns, missing)


def quotes_frame(step: Step, instrument: Instrument) -> pl.DataFrame:
    return _frame(step.quotes, instrument, ("bid", "ask"), ("bid_size", "ask_size"))


def trades_frame(step: Step, instrument: Instrument, broken: Sequence[int] = ()) -> pl.DataFrame:
    """``broken`` lists the ``seq`` of the trades that the venue declared void later."""
    frame = _frame(step.trades, instrument, ("price", "bid", "ask"), ("size",))
    return frame.with_columns(
        aggressor=side_name(-pl.col("side")),
        kind=pl.when(pl.col("action") == Action.CROSS)
        .then(pl.lit("cross"))
        .when((pl.col("flags") & Flag.HIDDEN) != 0)
        .then(pl.lit("hidden"))
        .when((pl.col("flags") & Flag.IRREGULAR) != 0)
        .then(pl.lit("irregular"))
        .otherwise(pl.lit("regular")),
        mid_before=pl.when(pl.col("bid") <= pl.col("ask")).then((pl.col("bid") + pl.col("ask")) / 2),
        broken=pl.col("seq").is_in(list(broken)),
    ).select(list(TRADES))


def orders_frame(orders: Array, instrument: Instrument) -> pl.DataFrame:
    """Return ORDER records in the columns of the ``orders`` table."""
    frame = _frame(orders, instrument, ("price",), ("size", "filled"))
    return frame.with_columns(
        order_id=pl.Series(orders["order_id"].astype(np.uint64)),
        side=side_name(pl.col("side")),
        lifetime_ns=(pl.col("end_ts") - pl.col("ts")).cast(pl.Int64),
        outcome=pl.Series([outcome.name.lower() for outcome in Outcome]).gather(frame["outcome"]),
        ticks_from_best=pl.col("ticks_from_best").round().cast(pl.Int64, strict=False),
    ).select(list(ORDERS))


def books_frame(step: Step, instrument: Instrument) -> pl.DataFrame:
    """Return a row for each snapshot, with each level's prices and sizes as columns."""
    rows, _, depth = step.prices.shape
    levels = np.empty((depth, 2, 2, rows))  # one column after another, in the view's order
    _to_columns(step.prices, 10.0**instrument.price_decimals, levels[:, :, 0])
    _to_columns(step.sizes, 10.0**instrument.size_decimals, levels[:, :, 1])
    values = [
        step.snapshots["seq"],
        step.snapshots["ts"].astype("datetime64[ns]"),
        *levels.reshape(4 * depth, rows),
    ]
    return frame_of(dict(zip(book_columns(depth), values, strict=True)))


@compiled
def _to_columns(scaled: Ints, scale: float, columns: Floats) -> None:
    for level in range(scaled.shape[2]):
        for side in range(2):
            for row in range(len(scaled)):
                value = scaled[row, side, level]
                columns[level, side, row] = np.nan if value == NO_VALUE else value / scale
