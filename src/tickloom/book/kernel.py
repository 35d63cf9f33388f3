"""The replay loop. It allocates nothing: when an array is full it returns, and ``Replay`` makes room."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from tickloom.compiled import Array, Floats, Ints, Record
from tickloom.compiled import compiled_in_place as compiled
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.lake.events import EventArrays
from tickloom.lake.scaling import NO_VALUE

BIDS, ASKS = 0, 1
ORDERS_BEFORE_A_USUAL_SIZE = 20
_MOST_CHANGES_AN_EVENT = 8
_widen: Any = np.int64  # so that each helper is compiled for one set of types


class Outcome(IntEnum):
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


class Book(NamedTuple):
    state: Array  # one STATE
    orders: Array  # ORDER slots: open addressing, a power of two long, at most half full
    ladders: Array  # LEVEL by side, sorted by rank
    sides: Array  # two SIDE
    tick_table: Floats  # rows of (from price, tick), scaled
    changes: Array  # the log of CHANGE, which is empty if nobody wants it


class Output(NamedTuple):
    quotes: Array
    trades: Array
    ended: Array
    snapshots: Array
    prices: Ints  # snapshot, side, level
    sizes: Ints


@compiled
def _home_slot(order_id: int, slots: int) -> int:
    mixed = np.uint64(order_id) * np.uint64(0x9E3779B97F4A7C15)
    return int(_widen(mixed >> np.uint64(32)) & (slots - 1))


@compiled
def _find_slot(orders: Array, order_id: int) -> int:
    slot = _home_slot(order_id, len(orders))
    while orders[slot].side != 0 and orders[slot].order_id != order_id:
        slot = (slot + 1) & (len(orders) - 1)
    return slot


@compiled
def _free_slot(orders: Array, hole: int) -> None:
    """Close the gap by moving later entries back, so that no tombstones pile up."""
    mask = len(orders) - 1
    slot = (hole + 1) & mask
    while orders[slot].side != 0:
        if (slot - _home_slot(orders[slot].order_id, len(orders))) & mask >= (slot - hole) & mask:
            orders[hole] = orders[slot]
            hole = slot
        slot = (slot + 1) & mask
    orders[hole].side = 0


@compiled
def rehash(orders: Array, larger: Array) -> None:
    for order in orders:
        if order.side != 0:
            larger[_find_slot(larger, order.order_id)] = order


@compiled
def _log(book: Book, kind: int, side: int, price: int, size: int, priority: int) -> None:
    if len(book.changes):
        state = book.state[0]
        row = book.changes[state.changes]
        row.ts, row.kind, row.side, row.price, row.size = state.clock, kind, side, price, size
        row.priority, row.settles = priority, 0
        state.changes += 1


@compiled
def _change_level(book: Book, side: int, price: int, size: int, is_change: bool) -> None:
    which, ladders = BIDS if side == BUY else ASKS, book.ladders
    totals, rank = book.sides[which], price * side
    count = totals.levels
    # Most events are near the best price, so look there before bisecting the rest.
    low, high = 0, count
    if count > 8 and ladders[which, count - 8].rank <= rank:
        low = count - 8
    while low < high:
        middle = (low + high) >> 1
        if ladders[which, middle].rank < rank:
            low = middle + 1
        else:
            high = middle
    exists = low < count and ladders[which, low].rank == rank
    before = ladders[which, low].size if exists else 0
    after = max(before + size if is_change else size, 0)
    totals.volume += after - before
    _log(book, Change.LEVEL.value, side, price, after, book.state[0].seq)
    if after == 0 and exists:
        for index in range(low, count - 1):
            ladders[which, index] = ladders[which, index + 1]
        totals.levels -= 1
    elif after > 0:
        if not exists:
            for index in range(count, low, -1):
                ladders[which, index] = ladders[which, index - 1]
            ladders[which, low].rank = rank
            totals.levels += 1
        ladders[which, low].size = after


@compiled
def _note_price(state: Record, tick_table: Floats, price: int) -> None:
    """With no tick table, the tick is the largest step that divides every price seen so far."""
    if len(tick_table) == 0:
        step, rest = state.price_step, abs(price)
        while step:
            step, rest = rest % step, step
        state.price_step = rest


@compiled
def _tick_at(state: Record, tick_table: Floats, price: int) -> float:
    if len(tick_table) == 0:
        return float(state.price_step) if state.price_step else np.nan
    row = len(tick_table) - 1
    while row and abs(price) < tick_table[row, 0]:
        row -= 1
    return float(tick_table[row, 1])


@compiled
def _end_order(state: Record, orders: Array, ended: Array, slot: int, outcome: int) -> None:
    order = orders[slot]
    order.end_ts, order.outcome = state.clock, outcome
    ended[state.ended] = order
    state.ended += 1
    state.live -= 1
    state.resting -= order.rests
    _free_slot(orders, slot)


@compiled
def _describe_order(order: Record, order_id: int, side: int, price: int, size: int) -> None:
    order.order_id, order.side, order.price, order.level, order.size = order_id, side, price, price, size
    order.left, order.filled, order.rests, order.outcome = size, 0, 0, Outcome.OPEN
    order.ts = order.seq = order.end_ts = order.priority = NO_VALUE
    order.ticks_from_best = order.relative_size = np.nan


@compiled
def _move_level_of(book: Book, order: Record, change: int) -> None:
    if order.rests:
        _change_level(book, order.side, order.level, change, True)


@compiled
def _log_leaving(book: Book, order: Record, size: int) -> None:
    _log(book, Change.LEAVE.value, order.side, order.level, size, order.priority)


@compiled
def _place(book: Book, ended: Array, order_id: int, side: int, price: int, size: int, flags: int) -> None:
    state, orders = book.state[0], book.orders
    slot = _find_slot(orders, order_id)
    if orders[slot].side != 0:
        state.duplicate_order += 1
        _log_leaving(book, orders[slot], orders[slot].left)
        _move_level_of(book, orders[slot], -orders[slot].left)
        _end_order(state, orders, ended, slot, Outcome.REPLACED)
        slot = _find_slot(orders, order_id)
    order = orders[slot]
    _describe_order(order, order_id, side, price, size)
    state.live += 1
    order.priority = state.seq
    if not flags & Flag.RESTATED:
        order.ts, order.seq = state.clock, state.seq
    if price == NO_VALUE:
        return
    _note_price(state, book.tick_table, price)
    if not flags & Flag.RESTATED:
        best = state.bid if side == BUY else state.ask
        if best != NO_VALUE:
            order.ticks_from_best = (best - price) * side / _tick_at(state, book.tick_table, best)
        if state.placed >= ORDERS_BEFORE_A_USUAL_SIZE:
            order.relative_size = float(size) * state.placed / state.placed_size
        state.placed += 1
        state.placed_size += size
    order.rests = not flags & Flag.OFF_BOOK
    state.resting += order.rests
    _move_level_of(book, order, size)


@compiled
def _reduce(book: Book, out: Output, action: int, order_id: int, side: int, price: int, size: int, flags: int) -> None:
    """Apply a cancel, an execution or a fill. What the event leaves out is taken from its order."""
    state = book.state[0]
    slot = _find_slot(book.orders, order_id)
    order, is_cancel = book.orders[slot], action == Action.CANCEL
    state.last_side = order.side
    if order.side != 0:
        side, price = order.side, order.level if price == NO_VALUE else price
        size = order.left if size == NO_VALUE else size
    if action == Action.EXECUTE:
        _print_trade(state, out.trades, action, side, price, size, flags)
        _log(book, Change.TRADE.value, side, price, size, order.priority if order.side else -1)
    if order.side == 0:
        if flags & Flag.OFF_BOOK:
            _log(book, Change.LEAVE.value, side, price, size, -1)
        state.unknown_order += not flags & Flag.ANNOUNCED  # aggressors' fills are announced too
        if is_cancel and not flags & Flag.PARTIAL:
            unknown = out.ended[state.ended]
            _describe_order(unknown, order_id, side, price, size)
            unknown.end_ts, unknown.outcome = state.clock, Outcome.CANCELLED
            state.ended += 1
        return
    order.filled += 0 if is_cancel else size
    if action == Action.FILL and order.rests and (price == order.level or price == NO_VALUE):
        _log(book, Change.HIT.value, order.side, order.level, size, order.priority)
    if flags & Flag.ANNOUNCED:
        order.end_ts = state.clock
        return
    state.overcancel += is_cancel and size > order.left
    state.overfill += not is_cancel and size > order.left
    taken = order.left if flags & Flag.WHOLE else min(size, order.left)
    order.left -= taken
    _log_leaving(book, order, taken)
    _move_level_of(book, order, -taken)
    if order.left == 0:
        was_filled = not is_cancel or order.end_ts == state.clock
        _end_order(state, book.orders, out.ended, slot, Outcome.FILLED if was_filled else Outcome.CANCELLED)


@compiled
def _modify(book: Book, ended: Array, slot: int, price: int, size: int) -> None:
    state, order = book.state[0], book.orders[slot]
    size = order.left if size == NO_VALUE else size
    keeps_its_place = size <= order.left and (price == NO_VALUE or price == order.level)
    _log_leaving(book, order, order.left - size * keeps_its_place)
    _move_level_of(book, order, -order.left)
    if price != NO_VALUE:
        order.level = price
        _note_price(state, book.tick_table, price)
    order.left, order.priority = size, order.priority if keeps_its_place else state.seq
    _move_level_of(book, order, order.left)
    if order.left == 0:
        _end_order(
            state, book.orders, ended, slot, Outcome.FILLED if order.end_ts == state.clock else Outcome.CANCELLED
        )


@compiled
def _quote(book: Book, side: int, price: int, size: int) -> None:
    which = BIDS if side == BUY else ASKS
    book.sides[which].levels, book.sides[which].volume = price != NO_VALUE, max(size, 0)
    _log(book, Change.QUOTE.value, side, price, size, book.state[0].seq)
    if price != NO_VALUE:
        _note_price(book.state[0], book.tick_table, price)
        book.ladders[which, 0].rank, book.ladders[which, 0].size = price * side, size


@compiled
def _clear(book: Book, ended: Array) -> None:
    state, slot = book.state[0], 0
    while state.resting:
        if book.orders[slot].side != 0 and book.orders[slot].rests:
            _end_order(state, book.orders, ended, slot, Outcome.CLEARED)
        else:
            slot = (slot + 1) & (len(book.orders) - 1)
    for totals in book.sides:
        totals.levels = totals.volume = 0
    _log(book, Change.CLEAR.value, 0, 0, 0, state.seq)


@compiled
def _print_trade(state: Record, trades: Array, action: int, side: int, price: int, size: int, flags: int) -> None:
    trade = trades[state.trades]
    trade.seq, trade.ts, trade.price, trade.size = state.seq, state.clock, price, size
    trade.side, trade.action, trade.flags, trade.bid, trade.ask = side, action, flags, state.bid, state.ask
    state.trades += 1


@compiled
def _settle(state: Record, ladders: Array, sides: Array, quotes: Array) -> None:
    """Publish the top of the book if it has changed."""
    bid = bid_size = ask = ask_size = NO_VALUE
    if sides[BIDS].levels:
        level = ladders[BIDS, sides[BIDS].levels - 1]
        bid, bid_size = level.rank, level.size
    if sides[ASKS].levels:
        level = ladders[ASKS, sides[ASKS].levels - 1]
        ask, ask_size = -level.rank, level.size
    if bid == state.bid and bid_size == state.bid_size and ask == state.ask and ask_size == state.ask_size:
        return
    state.bid, state.bid_size, state.ask, state.ask_size = bid, bid_size, ask, ask_size
    quote = quotes[state.quotes]
    quote.seq, quote.ts = state.seq, state.clock
    quote.bid, quote.bid_size, quote.ask, quote.ask_size = bid, bid_size, ask, ask_size
    state.quotes += 1
    if ask != NO_VALUE:
        state.crossed_book += bid > ask
        state.locked_book += bid == ask


@compiled
def take_snapshot(book: Book, out: Output, ts: int) -> None:
    state = book.state[0]
    row = state.snapshots
    snapshot = out.snapshots[row]
    snapshot.seq, snapshot.ts, snapshot.halted = state.seq, ts, state.halted
    snapshot.bid_levels, snapshot.bid_volume = book.sides[BIDS].levels, book.sides[BIDS].volume
    snapshot.ask_levels, snapshot.ask_volume = book.sides[ASKS].levels, book.sides[ASKS].volume
    for which, side in ((BIDS, BUY), (ASKS, SELL)):
        count = book.sides[which].levels
        for level in range(out.prices.shape[2]):
            out.prices[row, which, level] = out.sizes[row, which, level] = NO_VALUE
            if level < count:
                out.prices[row, which, level] = book.ladders[which, count - 1 - level].rank * side
                out.sizes[row, which, level] = book.ladders[which, count - 1 - level].size
    snapshot.bid_tick = _tick_at(state, book.tick_table, out.prices[row, BIDS, 0])
    snapshot.ask_tick = _tick_at(state, book.tick_table, out.prices[row, ASKS, 0])
    state.snapshots += 1


@compiled
def replay(book: Book, events: EventArrays, times: Ints, snapshot_every_event: bool, out: Output) -> None:
    """Apply events from ``state.position`` on, taking a snapshot strictly before each of ``times``."""
    state, sides = book.state[0], book.sides
    while state.position < len(events.ts):
        index = state.position
        ts = max(events.ts[index], state.clock)
        while state.next_time < len(times) and times[state.next_time] <= ts and state.snapshots < len(out.snapshots):
            take_snapshot(book, out, times[state.next_time])
            state.next_time += 1
        if (
            state.snapshots == len(out.snapshots)
            or max(state.quotes, state.trades) == len(out.quotes)
            or state.ended + state.live >= len(out.ended)
            or 2 * state.live >= len(book.orders)
            or max(sides[BIDS].levels, sides[ASKS].levels) == book.ladders.shape[1]
            or 0 < len(book.changes) < state.changes + _MOST_CHANGES_AN_EVENT
        ):
            return
        action, flags = _widen(events.action[index]), _widen(events.flags[index])
        side, price, size = _widen(events.side[index]), events.price[index], events.size[index]
        state.clock_stepped_back += events.ts[index] < ts and not flags & Flag.IMPLIED
        state.clock, state.seq = ts, events.seq[index]
        order_id = events.order_id[index]
        if action == Action.MODIFY:
            slot = _find_slot(book.orders, order_id)
            if book.orders[slot].side != 0:
                _modify(book, out.ended, slot, price, size)
            else:  # it was placed before the file began, and this says enough to show it
                state.unknown_order += 1
                action = _widen(Action.ADD.value if side and price != NO_VALUE and size > 0 else Action.NOTE.value)
                flags |= Flag.RESTATED
        if action == Action.ADD:
            if side or state.last_side:
                _place(book, out.ended, order_id, side or state.last_side, price, size, flags)
        elif action <= Action.FILL:
            _reduce(book, out, action, order_id, side, price, size, flags)
        elif action == Action.QUOTE:
            _quote(book, side, price, size)
        elif action == Action.LEVEL:
            _note_price(state, book.tick_table, price)
            _change_level(book, side, price, size, False)
        elif action <= Action.CROSS:
            if size != 0 or action == Action.TRADE:  # an auction that matched nothing is still announced
                _print_trade(state, out.trades, action, side, price, size, flags)
            if action == Action.TRADE:
                _log(book, Change.TRADE.value, side, price, size, -1)
        elif action <= Action.RESUME:
            state.halt += action == Action.HALT
            state.halted = action != Action.RESUME
            _log(book, Change.HALT.value, 0, 0, state.halted, state.seq)
        elif action == Action.CLEAR:
            _clear(book, out.ended)
        if not flags & Flag.UNSETTLED:
            _settle(state, book.ladders, sides, out.quotes)
            if len(book.changes):
                if not state.changes:
                    _log(book, Change.NOTHING.value, 0, 0, 0, state.seq)
                book.changes[state.changes - 1].settles = 1
            if snapshot_every_event:
                take_snapshot(book, out, ts)
        state.position += 1
