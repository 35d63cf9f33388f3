"""A replay's state as events, from which another replay goes on as if it had seen all before."""

from collections import deque

import numpy as np
import polars as pl

from tickloom.book.replay import Replay
from tickloom.compiled import Array
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.lake.events import EVENT_SCHEMA, EventArrays
from tickloom.lake.scaling import NO_VALUE

RESTATED_SCHEMA = pl.Schema({name: EVENT_SCHEMA[name] for name in EventArrays._fields})
_ROW = np.dtype([(name, "i8") for name in ("action", "side", "order_id", "price", "size", "flags")])


def restated(replay: Replay) -> pl.DataFrame:
    """Return implied events that give the same levels and live orders. When each order was placed is not kept."""
    parts = []
    if replay.state("has_snapshot"):
        parts.append(_rows(1, action=Action.CLEAR))
    if replay.state("halted"):
        parts.append(_rows(1, action=Action.HALT))
    if side := replay.state("last_side"):  # the next add may take its side from the last cancel
        parts += [_rows(1, action=action, side=side, size=1) for action in (Action.ADD, Action.CANCEL)]
    parts += [_orders(replay), _levels(replay, BUY), _levels(replay, SELL)]
    rows = np.concatenate(parts)
    rows["flags"] |= Flag.IMPLIED | Flag.RESTATED
    rows["flags"][:-1] |= Flag.UNSETTLED
    events = pl.DataFrame({name: rows[name].copy() for name in _ROW.names or ()}).with_columns(
        pl.col("price", "size").replace(NO_VALUE, None),
        pl.col("order_id").reinterpret(signed=False),
        seq=pl.lit(replay.state("seq"), pl.Int64),
        ts=pl.lit(replay.state("clock"), pl.Int64),
    )
    return events.select(RESTATED_SCHEMA.names()).cast(RESTATED_SCHEMA)


def apply(replay: Replay, events: pl.DataFrame) -> None:
    """Push stored events for the sake of the book alone."""
    if events.height:
        deque(replay.push(EventArrays.from_frame(events)), maxlen=0)


def _rows(count: int, **values: int | Array) -> Array:
    rows = np.zeros(count, _ROW)
    rows["price"] = rows["size"] = NO_VALUE
    for name, value in values.items():
        rows[name] = value
    return rows


def _orders(replay: Replay) -> Array:
    """The best come last, since a ladder grows cheaply at that end."""
    live = replay.open_orders()
    order = np.argsort(live["level"] * live["side"], kind="stable")
    return _rows(
        len(live),
        action=Action.ADD,
        side=live["side"][order],
        order_id=live["order_id"][order],
        price=live["level"][order],
        size=live["left"][order],
        flags=np.where(live["rests"][order], 0, Flag.OFF_BOOK),
    )


def _levels(replay: Replay, side: int) -> Array:
    """Orders need not add up to the levels, so a quote empties the side first. Only a quote can have no size."""
    prices, sizes = (values[::-1] for values in replay.levels(side))
    has_size = sizes > 0
    quote = _rows(1, action=Action.QUOTE, side=side)
    if not has_size.all():
        quote["price"] = prices[~has_size][0]
        quote["size"] = sizes[~has_size][0]
    levels = _rows(int(has_size.sum()), action=Action.LEVEL, side=side, price=prices[has_size], size=sizes[has_size])
    return np.concatenate([quote, levels])
