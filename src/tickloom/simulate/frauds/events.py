"""An injected day's rows as the events that a feed of its kind would have given."""

import polars as pl

from tickloom.book.move_loops import Move
from tickloom.book.moves import Flow
from tickloom.lake.codes import Action, Flag
from tickloom.lake.events import BATCH_ROWS, EVENT_SCHEMA
from tickloom.simulate.frauds.market import EXECUTE, Row

ROW_SCHEMA = pl.Schema(dict.fromkeys(Row._fields, pl.Int64()) | {"is_silent": pl.Boolean, "participant": pl.String})
_ACTIONS = {
    EXECUTE: Action.EXECUTE.value,
    Move.ADD.value: Action.ADD.value,
    Move.CANCEL.value: Action.CANCEL.value,
    Move.FILL.value: Action.FILL.value,
    Move.TRADE.value: Action.TRADE.value,
    Move.CROSS.value: Action.CROSS.value,
}
_OF_A_TRADE = Flag.HIDDEN | Flag.IRREGULAR
_IS_ADD = pl.col("move") == Move.ADD
_CHANGES_THE_BOOK = pl.col("move") <= Move.FILL


def renumbered(rows: pl.DataFrame, has_orders: bool) -> pl.DataFrame:
    """Number the changes and the orders in the order of time, so that a number tells nothing. 0 stays no order."""
    order_id = pl.col("order_id")
    is_unnamed = (order_id == 0) & _CHANGES_THE_BOOK & ~pl.col("is_silent")
    rows = rows.with_columns(
        at=pl.int_range(1, pl.len() + 1),
        seq=pl.col("seq").rle_id().cast(pl.Int64) + 1,
        life=pl.when(is_unnamed).then(-is_unnamed.cum_sum().cast(pl.Int64)).otherwise(_IS_ADD.cum_sum().over(order_id)),
    )
    is_order = ((order_id != 0) | is_unnamed) & has_orders
    first_seen = pl.when(is_order).then(pl.col("at").min().over("order_id", "life"))
    return rows.with_columns(order_id=first_seen.rank("dense").cast(pl.Int64).fill_null(0)).drop("at", "life")


def flow_of(rows: pl.DataFrame, like: Flow) -> Flow:
    events = _events(rows, like)
    return Flow(lambda: events.iter_slices(BATCH_ROWS), like.instrument, like.content)


def _events(rows: pl.DataFrame, like: Flow) -> pl.DataFrame:
    is_trade = pl.col("move") >= Move.TRADE
    told = rows.with_columns(
        action=pl.col("move").replace_strict(_ACTIONS),
        order_id=pl.when(pl.col("order_id") > 0).then("order_id"),
        flags=pl.when(is_trade).then(pl.col("flags") & _OF_A_TRADE).otherwise(0),
        was_unsettled=(pl.col("flags") & Flag.UNSETTLED) != 0,
    )
    flags = pl.col("flags")
    goes_on = pl.col("seq") == pl.col("seq").shift(-1)
    if like.has_levels:
        events = _with_levels(told, like.has_orders)
    else:
        events = told.with_columns(flags=flags | (_IS_ADD & pl.col("is_silent")).cast(pl.Int64) * Flag.RESTATED.value)
        goes_on |= pl.col("was_unsettled") & (pl.col("ts") == pl.col("ts").shift(-1))
    events = events.with_columns(
        flags=flags | goes_on.fill_null(False).cast(pl.Int64) * Flag.UNSETTLED.value,
        side=pl.col("side").replace(0, None),
        price_decimals=like.instrument.price_decimals,
        size_decimals=like.instrument.size_decimals,
        trade_id=None,
    )
    return events.select(EVENT_SCHEMA.names()).cast(EVENT_SCHEMA)


def _with_levels(told: pl.DataFrame, has_orders: bool) -> pl.DataFrame:
    """Give the book as levels, after the messages that the feed shows: all of them with orders, else the trades."""
    change = pl.when(_IS_ADD).then("size").otherwise(-pl.col("size"))
    total = change.cum_sum()
    # A feed's first rows can take off what it never showed.
    size = (total - total.cum_min().clip(upper_bound=0)).over("side", "price")
    levels = told.filter(_CHANGES_THE_BOOK).with_columns(size=size)
    levels = levels.unique(["seq", "side", "price"], keep="last", maintain_order=True)
    levels = levels.with_columns(action=Action.LEVEL.value, flags=Flag.IMPLIED.value, order_id=None, participant=None)
    messages = told.filter(~pl.col("is_silent"))
    if has_orders:
        messages = messages.with_columns(flags=pl.col("flags") | _CHANGES_THE_BOOK.cast(pl.Int64) * Flag.OFF_BOOK.value)
    else:
        messages = messages.filter(~pl.col("move").is_in([Move.ADD, Move.CANCEL, Move.FILL]))
        messages = messages.with_columns(pl.col("action").replace(Action.EXECUTE.value, Action.TRADE.value))
    return pl.concat([messages, levels], how="vertical_relaxed").sort("seq", maintain_order=True)
