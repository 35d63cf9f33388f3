"""Restate a book for the next trading day, so that each partition replays on its own."""

from pathlib import Path

import numpy as np

from tickloom.book.replay import Instrument, Replay
from tickloom.compiled import Array
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.lake.events import EventsInfo, read_events
from tickloom.lake.scaling import to_natural
from tickloom.lake.spill import NO_ID, RECORD


def closing_book(piece: Path) -> Array:
    """Return implied events, without times, that rebuild the book as a piece leaves it."""
    info = EventsInfo.read(piece)
    replay = Replay(Instrument())
    for _ in replay.run(read_events(piece)):
        pass
    if "levels" in info.content:
        bids, bid_sizes = replay.levels(BUY)
        asks, ask_sizes = replay.levels(SELL)
        prices = np.concatenate([bids, asks])
        sizes = np.concatenate([bid_sizes, ask_sizes])
        records = np.zeros(len(prices), RECORD)
        records["action"] = Action.LEVEL
        records["order_id"] = NO_ID
        records["side"] = np.repeat([BUY, SELL], [len(bids), len(asks)])
    else:
        orders = replay.open_orders()
        orders = orders[orders["rests"] != 0]
        prices = orders["level"]
        sizes = orders["left"]
        records = np.zeros(len(orders), RECORD)
        records["action"] = Action.ADD
        records["order_id"] = orders["order_id"]
        records["side"] = orders["side"]
    records["price"] = to_natural(prices, info.price_decimals)
    records["size"] = to_natural(sizes, info.size_decimals)
    records["trade_id"] = NO_ID
    records["flags"] = Flag.IMPLIED | Flag.RESTATED | Flag.UNSETTLED
    records["flags"][-1:] = Flag.IMPLIED | Flag.RESTATED
    return records
