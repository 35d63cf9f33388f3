"""The engine's rows as LOBSTER and the Moscow Exchange write them. ``ts`` counts from local midnight."""

import numpy as np
import polars as pl

from tickloom.compiled import Ints
from tickloom.simulate.engine import BUY, Kind
from tickloom.venues import HOUR, MINUTE, SECOND

TICKS_A_UNIT = 100
_LOBSTER_UNITS_A_TICK = 100
LOBSTER_EMPTY = 9_999_999_999
_LOBSTER_TYPES = {Kind.ADD: 1, Kind.REST: 1, Kind.CANCEL: 3, Kind.EXECUTE: 4, Kind.HIDDEN_TRADE: 5}
_MOEX_ACTIONS = {Kind.ADD: 1, Kind.TAKE: 1, Kind.CANCEL: 0, Kind.EXPIRE: 0, Kind.EXECUTE: 2}


def _coded(codes: dict[Kind, int]) -> pl.Expr:
    return pl.col("kind").replace_strict({int(kind): code for kind, code in codes.items()}, default=None)


def _money(ticks: str) -> pl.Expr:
    return pl.col(ticks).cast(pl.Decimal(18, 2)) / TICKS_A_UNIT


def shown_by_lobster(rows: pl.DataFrame, books: Ints) -> pl.Series:
    """Mark the rows of a level-N file: none of an aggressor's own, and none behind the last level."""
    side = rows["side"].to_numpy()
    last = books[:, -1]
    ask_price, ask_size, bid_price, bid_size = last.T
    last_price = np.where(side == BUY, bid_price, ask_price)
    last_size = np.where(side == BUY, bid_size, ask_size)
    within = (last_size == 0) | ((rows["price"].to_numpy() - last_price) * side >= 0)
    return rows["kind"].is_in(list(_LOBSTER_TYPES)) & pl.Series(within)


def lobster_messages(rows: pl.DataFrame) -> pl.DataFrame:
    """Format rows as the columns of a message file."""
    ts = pl.col("ts")
    return rows.select(
        pl.format("{}.{}", ts // SECOND, (ts % SECOND).cast(pl.String).str.zfill(9)),
        _coded(_LOBSTER_TYPES),
        "order_id",
        "size",
        pl.col("price") * _LOBSTER_UNITS_A_TICK,
        "side",
    )


def lobster_books(books: Ints) -> pl.DataFrame:
    """Format books as the columns of an orderbook file."""
    written = books.copy()
    empty = np.array([LOBSTER_EMPTY, -LOBSTER_EMPTY])
    written[:, :, ::2] = np.where(books[:, :, 1::2] > 0, books[:, :, ::2] * _LOBSTER_UNITS_A_TICK, empty)
    return pl.DataFrame(written.reshape(len(books), 4 * books.shape[1]), orient="row")


def moex_rows(rows: pl.DataFrame, rows_before: int, trades_before: int) -> pl.DataFrame:
    """Format all symbols' rows, which are in time order. A trade becomes two rows, the buyer's first."""
    is_trade = pl.col("kind") == Kind.EXECUTE
    logged = rows.filter(pl.col("kind").is_in(list(_MOEX_ACTIONS))).with_columns(
        position=pl.int_range(pl.len()),
        trade=pl.when(is_trade).then(is_trade.cum_sum().cast(pl.Int64) + trades_before),
        paid=pl.when(is_trade).then("price"),
    )
    takers = logged.filter(is_trade).with_columns(side=-pl.col("side"), order_id="taker", price="taker_limit")
    ts = pl.col("ts")
    clock = ts // HOUR * 10_000 + ts // MINUTE % 60 * 100 + ts // SECOND % 60
    return (
        pl.concat([logged, takers])
        .sort(2 * pl.col("position") + (pl.col("side") != BUY))
        .select(
            NO=pl.int_range(1, pl.len() + 1) + rows_before,
            SECCODE="symbol",
            BUYSELL=pl.when(pl.col("side") == BUY).then(pl.lit("B")).otherwise(pl.lit("S")),
            TIME=clock * 1_000_000 + ts % SECOND // 1000,
            ORDERNO="order_id",
            ACTION=_coded(_MOEX_ACTIONS),
            PRICE=_money("price"),
            VOLUME="size",
            TRADENO="trade",
            TRADEPRICE=_money("paid"),
        )
    )


def truth_rows(spoofs: pl.DataFrame, midnight: int, fraction_digits: int) -> pl.DataFrame:
    """Format the spoofers' orders as a flag list on the venue's clock."""
    return spoofs.select(
        "symbol",
        time=(pl.col("ts") + midnight).cast(pl.Datetime("ns")).dt.strftime(f"%Y-%m-%d %H:%M:%S%.{fraction_digits}f"),
        side=pl.when(pl.col("side") == BUY).then(pl.lit("buy")).otherwise(pl.lit("sell")),
        price=_money("price"),
        size="size",
        source=pl.lit("simulator"),
    )
