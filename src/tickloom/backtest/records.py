"""The layouts of the backtester's state. The exchange counts in scaled integers, and the trader in natural units."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tickloom.compiled import Array, Floats, Ints, layout
from tickloom.lake.fingerprint import code_version

NEVER = 2**62
UNKNOWN = -1
TICKETS_KEPT = 4096  # orders after its own for which the ticket of an ended one is sure to be kept
_COMPILED = ("records", "trader", "links", "ladders", "matching", "loop", "strategies/forecast", "strategies/*/*")
# Numba's cache misses edits to other files, but it is keyed on layouts, so two of them name the code's version.
_VERSION = f"v{code_version(*(f'backtest/{name}.py' for name in _COMPILED), 'book/levels.py')[:12]}"


class Kind(IntEnum):
    """Why a strategy is woken."""

    QUOTE = 1
    TRADE = 2
    FILL = 3
    END = 4  # an order was cancelled or rejected
    HALT = 5  # a halt began or ended
    TIMER = 6


class Request(IntEnum):
    MARKET = 1
    LIMIT = 2
    IMMEDIATE = 3  # a limit order that does not rest
    STOP_LIMIT = 4
    CANCEL = 5


class Status(IntEnum):
    SENT = 0
    RESTING = 1
    WAITING = 2  # for its stop
    FILLED = 3
    CANCELLED = 4
    MARKET_CLOSED = 5
    OFF_TICK = 6
    BAD_SIZE = 7


class Fills(IntEnum):
    CONSERVATIVE = 0
    PAPER = 1
    QUEUE = 2


class Pause(IntEnum):
    """Why the compiled loop returned."""

    DONE = 0
    FULL = 1
    DECIDE = 2
    LOOPING = 3
    OVERFLOW = 4


STATE = layout(
    f"now position next_due next_link next_timer timer_of messages in_flight oldest fills wakes fill_model pauses "
    f"{_VERSION}"
)
# ``names_hits`` once the feed has said which orders a trade filled.
# ``depth`` is 0 for a whole book. ``recent`` indexes a ring of the latest ``extreme_above`` message times.
VENUE_BOOK = layout(
    "link depth opens closes halted seq instant resting bids asks bid bid_size ask ask_size last_price step "
    "marked_bid marked_ask names_hits orders rejected "
    "feed_latency order_latency extreme_feed_latency extreme_order_latency extreme_above recent extreme_until"
)
# ``taken`` is what the strategy has already traded out of a level's displayed size.
LEVEL = layout("rank size taken")
# ``ahead`` is the size before it in its queue, ``traded`` what has traded there that the book does not yet show.
ORDER = layout("id instrument request side price stop left status ahead traded joined sent_ts arrival_ts")
FILL = np.dtype(
    [(name, "i8") for name in "ts order price size sent_ts arrival_ts".split()]
    + [("instrument", "i4"), ("side", "i1"), ("is_maker", "i1"), ("request", "i1")],
    align=True,
)
LINK = layout("head tail last_due")
# A quote is in ``a`` to ``e``: bid, size, ask, size, tick. A trade or a fill has side, price, size and order there.
MESSAGE = layout("due number sent_ts kind instrument a b c d e")

DESK = layout(f"orders requests timers_changed overflow {_VERSION}")
EVENT = layout("ts exchange_ts kind instrument order side is_last", "price size")
TOP = layout(
    "quote_ts trade_ts halted opens closes live_orders held wake",
    "bid bid_size ask ask_size tick last_price position cash lot multiplier price_scale size_scale",
)
TICKET = layout("id instrument side is_live is_cancelling status left", "price stop size filled")
REQUEST = layout("request order")


class Exchange(NamedTuple):
    state: Array
    books: Array  # VENUE_BOOK by instrument
    ladders: Array  # LEVEL by instrument and side, with the best last
    resting: Ints  # order ids by instrument, in order of priority within a side
    ticks: Ints  # by instrument, rows of (from price, tick); a tick of 0 is inferred
    message_times: Ints
    orders: Array  # a ring by id, as long as the trader's
    fills: Array
    links: Array  # each venue's feed, then its orders
    wire: Array  # a ring of MESSAGE for each link


# The element type and the dimensions of each.
EXCHANGE_ARRAYS = {
    "state": (STATE, 1),
    "books": (VENUE_BOOK, 1),
    "ladders": (LEVEL, 3),
    "resting": (np.dtype(np.int64), 2),
    "ticks": (np.dtype(np.int64), 3),
    "message_times": (np.dtype(np.int64), 2),
    "orders": (ORDER, 1),
    "fills": (FILL, 1),
    "links": (LINK, 1),
    "wire": (MESSAGE, 2),
}


class Market(NamedTuple):
    """All that a strategy can reach. None of it is ahead of the messages that have arrived."""

    desk: Array
    event: Array
    tops: Array
    tickets: Array  # a ring by id, and last a blank one
    requests: Array
    parameters: Floats
    memory: Floats
