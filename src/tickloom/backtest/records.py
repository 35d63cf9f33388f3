"""The layouts of the backtester's state. The exchange counts in scaled integers, and the trader in natural units."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tickloom.code.version import files_version
from tickloom.compiled import Array, Floats, Ints, layout

NEVER = 2**62
UNKNOWN = -1
TICKETS_KEPT = 4096  # orders after its own for which the ticket of an ended one is sure to be kept
_COMPILED = ("records", "trader", "links", "ladders", "matching", "loop", "strategies/forecast", "strategies/*/*")
# Numba's cache misses edits to other files, but it is keyed on layouts, so two of them name the code's version.
_VERSION = f"v{files_version(*(f'backtest/{name}.py' for name in _COMPILED), 'book/levels.py')[:12]}"


class Kind(IntEnum):
    """Why a strategy is woken, as ``event.kind`` says.

    Attributes:
        QUOTE: An instrument's best bid or ask changed, in price or in size.
        TRADE: The feed reported a trade. ``event.side`` is the aggressor's, or 0 if that is unknown.
        FILL: One of the strategy's orders filled, in whole or in part.
        END: One of the strategy's orders was cancelled or rejected. Its ticket has the status.
        HALT: A halt began or ended.
        TIMER: The time set by ``wake_at`` has come.
        PREDICTION: A new prediction of the strategy's study has arrived, and ``top`` has it.
    """

    QUOTE = 1
    TRADE = 2
    FILL = 3
    END = 4
    HALT = 5
    TIMER = 6
    PREDICTION = 7


class Request(IntEnum):
    """What a strategy can ask of a venue."""

    MARKET = 1
    LIMIT = 2
    IMMEDIATE = 3  # a limit order that does not rest
    STOP_LIMIT = 4
    CANCEL = 5


class Status(IntEnum):
    """The state of an order. A strategy's ticket shows SENT until news of the order's end arrives.

    Attributes:
        SENT: On its way to the venue or, on a ticket, not known to have ended.
        RESTING: In the venue's book.
        WAITING: At the venue, waiting for its stop price.
        FILLED: Filled in full.
        CANCELLED: Cancelled on request, or the unfilled rest of a market or an immediate order.
        MARKET_CLOSED: Rejected, because it arrived outside the hours or in a halt.
        OFF_TICK: Rejected, because its price is no multiple of the tick, or its stop is no valid price.
        BAD_SIZE: Rejected, because its size is not positive or has too many decimals.
    """

    SENT = 0
    RESTING = 1
    WAITING = 2
    FILLED = 3
    CANCELLED = 4
    MARKET_CLOSED = 5
    OFF_TICK = 6
    BAD_SIZE = 7


class Fills(IntEnum):
    """The fill models, whose rules ``docs/fills.md`` states."""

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
# A prediction has its bits in ``a``.
# A quote is in ``a`` to ``e``: bid, size, ask, size, tick. A trade or a fill has side, price, size and order there.
MESSAGE = layout("due number sent_ts kind instrument a b c d e")

DESK = layout(f"orders requests timers_changed overflow {_VERSION}")
EVENT = layout("ts exchange_ts kind instrument order side is_last", "price size")
TOP = layout(
    "quote_ts trade_ts halted opens closes live_orders held wake prediction_ts",
    "bid bid_size ask ask_size tick last_price position cash lot multiplier price_scale size_scale prediction",
)
TICKET = layout("id instrument side is_live is_cancelling status left", "price stop size filled")
REQUEST = layout("request order")


class Exchange(NamedTuple):
    """The state of the simulated venues and of the links to them. A strategy cannot reach it."""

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
    """All that a strategy can reach. None of it is ahead of the messages that have arrived.

    A strategy passes it to the functions of ``tickloom.backtest.trader``, and need not read its fields.

    Attributes:
        desk: One DESK, which counts the orders sent and the requests of this decision.
        event: One EVENT, which says why the strategy is woken.
        tops: A TOP for each instrument. ``top`` reads it.
        tickets: A ring of TICKET by order id, and last a blank one. ``ticket`` reads it.
        requests: The REQUEST of this decision, which are sent when it returns.
        parameters: The strategy's parameters, as one array of numbers.
        memory: The numbers that the strategy keeps between events.
    """

    desk: Array
    event: Array
    tops: Array
    tickets: Array
    requests: Array
    parameters: Floats
    memory: Floats
