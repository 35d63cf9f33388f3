"""The layouts of the replay's state and output. Prices and sizes are scaled integers.

Numba keys its cache on these layouts, so editing one recompiles the kernel.
"""

from tickloom.compiled import layout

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
    "bid bid_size ask ask_size quotes trades ended snapshots changes " + " ".join(CHECKS),
    "placed_size",
)
# A slot of the order table is empty while its side is 0. ``level`` is the price now, ``price`` that at placement.
# While an order lives, ``end_ts`` is when a fill of it was last announced. ``priority`` is the ``seq`` at which it
# joined its queue.
ORDER = layout(
    "order_id side left level rests price ts seq size filled end_ts outcome priority", "ticks_from_best relative_size"
)
# ``rank`` is price times side, so that on both sides the best level is the last.
LEVEL = layout("rank size")
SIDE = layout("levels volume")
QUOTE = layout("seq ts bid bid_size ask ask_size")
TRADE = layout("seq ts price size side action flags bid ask")
SNAPSHOT = layout("seq ts halted bid_levels ask_levels bid_volume ask_volume", "bid_tick ask_tick")
# ``priority`` is that of the order that left or was hit, or -1; other kinds have their own ``seq`` there.
CHANGE = layout("ts kind side price size priority settles")
