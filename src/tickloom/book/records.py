"""The layouts of the replay's state and output. Prices and sizes are scaled integers.

Numba's cache misses edits to other files, but it is keyed on layouts, so one of them names the code's version.
"""

from enum import IntEnum
from typing import NamedTuple

from tickloom.code.version import files_version
from tickloom.compiled import Array, Floats, Ints, layout

BIDS = 0
ASKS = 1
_VERSION = f"v{files_version(*(f'book/{name}.py' for name in ('records', 'orders', 'levels', 'kernel')))[:12]}"
# Each is described in docs/tables.md.
CHECKS = (
    "unknown_order",
    "duplicate_order",
    "overfill",
    "overcancel",
    "crossed_book",
    "locked_book",
    "clock_stepped_back",
    "halt",
)

STATE = layout(
    "position next_time clock seq halted live resting placed last_side price_step "
    "bid bid_size ask ask_size quotes trades placements ended snapshots changes logs_leavers instrument "
    f"has_snapshot spare_row rows_used {' '.join(CHECKS)} {_VERSION}",
    "placed_size",
)
# A row of the order table is free while its side is 0. ``level`` is the price now, ``price`` that at placement.
# While an order lives, ``end_ts`` is when a fill of it was last announced. ``priority`` is the ``seq`` at which it
# joined its queue.
ORDER = layout(
    "order_id side left level rests price ts seq size filled end_ts outcome priority", "ticks_from_best relative_size"
)
# ``rank`` is price times side, so that on both sides the best level is the last.
LEVEL = layout("rank size")
SIDE = layout("levels volume")
PLACEMENT = layout("ts side", "relative_size")
QUOTE = layout("seq ts bid bid_size ask ask_size")
TRADE = layout("seq ts price size side action flags bid ask")
SNAPSHOT = layout("seq ts halted bid_levels ask_levels bid_volume ask_volume", "bid_tick ask_tick")
# ``priority`` is that of the order that left or was hit, or -1; other kinds have their own ``seq`` there.
CHANGE = layout("ts kind side price size priority settles instrument")


class Outcome(IntEnum):
    """How an order ended."""

    OPEN = 0
    CANCELLED = 1
    FILLED = 2
    REPLACED = 3
    CLEARED = 4


class Change(IntEnum):
    """What the log of changes tells a simulated exchange."""

    NOTHING = 0
    LEVEL = 1  # a price has this size now
    QUOTE = 2
    CLEAR = 3
    LEAVE = 4  # this much of an order leaves its queue
    TRADE = 5
    HALT = 6  # with size 0, its end
    HIT = 7  # a resting order's share of the trade before
    PREDICTION = 8  # a backtest puts these in, with the bits of a study's prediction as the price


class Book(NamedTuple):
    """The state of a replay, as the compiled loop takes it."""

    state: Array  # one STATE
    orders: Array  # ORDER; the first is blank and stands for an unknown one
    slots: Array  # the index of ``orders.py``
    ladders: Array  # LEVEL by side, sorted by rank
    sides: Array  # two SIDE
    tick_table: Floats  # rows of (from price, tick), scaled
    changes: Array  # the log of CHANGE, which is empty if nobody wants it


class Output(NamedTuple):
    """The buffers that a replay fills."""

    quotes: Array
    trades: Array
    placed: Array
    ended: Array
    snapshots: Array
    prices: Ints  # snapshot, side, level
    sizes: Ints
