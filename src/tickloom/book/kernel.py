"""The replay loop. It allocates nothing: when an array is full it returns, and ``Replay`` makes room."""

from typing import Any

import numpy as np

from tickloom.book import orders
from tickloom.book.levels import best_price, change_level, log, note_price, set_quote, settle, tick_at
from tickloom.book.records import ASKS, BIDS, Book, Change, Outcome, Output
from tickloom.compiled import Array, Ints, Record, compiled_apart, inner, inner_apart
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.lake.events import EventArrays
from tickloom.lake.scaling import NO_VALUE

ORDERS_BEFORE_A_USUAL_SIZE = 20
_MOST_CHANGES_AN_EVENT = 8
_EVENTS_AHEAD = 6  # only to load a part of the index into the cache
_NEVER = 2**63 - 1
_widen: Any = np.int64  # so that each helper is compiled for one set of types


@inner
def _end_order(book: Book, ended: Array, slot: Any, outcome: int) -> None:
    state = book.state[0]
    order = orders.at(book, slot)
    order.end_ts = state.clock
    order.outcome = outcome
    ended[np.uint64(state.ended)] = order
    state.ended += 1
    state.resting -= order.rests
    orders.vacate(book, slot)


@inner
def _describe_order(order: Record, order_id: int, side: int, price: int, size: int) -> None:
    order.order_id = order_id
    order.side = side
    order.price = price
    order.level = price
    order.size = size
    order.left = size
    order.filled = 0
    order.rests = 0
    order.outcome = Outcome.OPEN
    order.ts = order.seq = order.end_ts = order.priority = NO_VALUE
    order.ticks_from_best = order.relative_size = np.nan


@inner
def _move_level_of(book: Book, order: Record, change: int) -> None:
    if order.rests:
        change_level(book, order.side, order.level, change, True)


@inner
def _log_leaving(book: Book, order: Record, size: int) -> None:
    if book.state[0].logs_leavers:
        log(book, Change.LEAVE.value, order.side, order.level, size, order.priority)


@inner_apart
def _displace(book: Book, ended: Array, slot: Any) -> None:
    order = orders.at(book, slot)
    book.state[0].duplicate_order += 1
    _log_leaving(book, order, order.left)
    _move_level_of(book, order, -order.left)
    _end_order(book, ended, slot, Outcome.REPLACED)


@inner
def _place(book: Book, out: Output, order_id: int, side: int, price: int, size: int, flags: int) -> None:
    state = book.state[0]
    slot = orders.find(book, order_id)
    if book.slots[slot]:
        _displace(book, out.ended, slot)
        slot = orders.find(book, order_id)
    order = orders.occupy(book, slot, order_id)
    _describe_order(order, order_id, side, price, size)
    order.priority = state.seq
    if not flags & Flag.RESTATED:
        order.ts = state.clock
        order.seq = state.seq
    if price == NO_VALUE:
        return
    order.rests = not flags & Flag.OFF_BOOK
    state.resting += order.rests
    _move_level_of(book, order, size)
    if not order.rests or size <= 0:  # otherwise its level has done this
        note_price(state, book.tick_table, price)
    if not flags & Flag.RESTATED:
        best = state.bid if side == BUY else state.ask
        if best != NO_VALUE:
            order.ticks_from_best = (best - price) * side / tick_at(state, book.tick_table, best)
        if state.placed >= ORDERS_BEFORE_A_USUAL_SIZE:
            order.relative_size = float(size) * state.placed / state.placed_size
        state.placed += 1
        state.placed_size += size
        placement = out.placed[np.uint64(state.placements)]
        placement.ts = state.clock
        placement.side = side
        placement.relative_size = order.relative_size
        state.placements += 1


@inner
def _reduce(book: Book, out: Output, action: int, order_id: int, side: int, price: int, size: int, flags: int) -> None:
    """Apply a cancel, an execution or a fill. What the event leaves out is taken from its order."""
    state = book.state[0]
    slot = orders.find(book, order_id)
    order = orders.at(book, slot)
    is_cancel = action == Action.CANCEL
    state.last_side = order.side
    if order.side != 0:
        side = order.side
        price = order.level if price == NO_VALUE else price
        size = order.left if size == NO_VALUE else size
    if action == Action.EXECUTE:
        _print_trade(state, out.trades, action, side, price, size, flags)
        log(book, Change.TRADE.value, side, price, size, order.priority if order.side else -1)
    if order.side == 0:
        if flags & Flag.OFF_BOOK and state.logs_leavers:
            log(book, Change.LEAVE.value, side, price, size, -1)
        # Aggressors' fills are announced too, or share the row of their trade, and their orders may never show.
        state.unknown_order += not flags & (Flag.ANNOUNCED | Flag.SAME_ROW)
        if is_cancel and not flags & Flag.PARTIAL:
            unknown = out.ended[state.ended]
            _describe_order(unknown, order_id, side, price, size)
            unknown.end_ts = state.clock
            unknown.outcome = Outcome.CANCELLED
            state.ended += 1
        return
    order.filled += 0 if is_cancel else size
    if action == Action.FILL and state.logs_leavers and order.rests and (price == order.level or price == NO_VALUE):
        log(book, Change.HIT.value, order.side, order.level, size, order.priority)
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
        _end_order(book, out.ended, slot, Outcome.FILLED if was_filled else Outcome.CANCELLED)


@inner
def _modify(book: Book, ended: Array, slot: Any, price: int, size: int) -> None:
    state = book.state[0]
    order = orders.at(book, slot)
    size = order.left if size == NO_VALUE else size
    moves = price != NO_VALUE and price != order.level
    keeps_its_place = size <= order.left and not moves
    _log_leaving(book, order, order.left - size if keeps_its_place else order.left)
    if moves:
        _move_level_of(book, order, -order.left)
        order.level = price
        order.left = 0
        note_price(state, book.tick_table, price)
    _move_level_of(book, order, size - order.left)
    order.left = size
    order.priority = order.priority if keeps_its_place else state.seq
    if order.left == 0:
        _end_order(book, ended, slot, Outcome.FILLED if order.end_ts == state.clock else Outcome.CANCELLED)


@inner_apart
def _clear(book: Book, ended: Array) -> None:
    state = book.state[0]
    state.has_snapshot = 1
    row = 0
    while state.resting:
        row += 1
        if book.orders[row].side != 0 and book.orders[row].rests:
            _end_order(book, ended, orders.find(book, book.orders[row].order_id), Outcome.CLEARED)
    for totals in book.sides:
        totals.levels = totals.volume = 0
    log(book, Change.CLEAR.value, 0, 0, 0, state.seq)


@inner
def _print_trade(state: Record, trades: Array, action: int, side: int, price: int, size: int, flags: int) -> None:
    trade = trades[state.trades]
    trade.seq = state.seq
    trade.ts = state.clock
    trade.price = price
    trade.size = size
    trade.side = side
    trade.action = action
    trade.flags = flags
    trade.bid = state.bid
    trade.ask = state.ask
    state.trades += 1


@compiled_apart
def take_snapshot(book: Book, out: Output, ts: int) -> None:
    """Add the book as it stands to the snapshots, under the time ``ts``."""
    state = book.state[0]
    row = state.snapshots
    snapshot = out.snapshots[row]
    snapshot.seq = state.seq
    snapshot.ts = ts
    snapshot.halted = state.halted
    snapshot.bid_levels = book.sides[BIDS].levels
    snapshot.bid_volume = book.sides[BIDS].volume
    snapshot.ask_levels = book.sides[ASKS].levels
    snapshot.ask_volume = book.sides[ASKS].volume
    for side_index, side in ((BIDS, BUY), (ASKS, SELL)):
        count = book.sides[side_index].levels
        for level in range(out.prices.shape[2]):
            out.prices[row, side_index, level] = out.sizes[row, side_index, level] = NO_VALUE
            if level < count:
                out.prices[row, side_index, level] = book.ladders[side_index, count - 1 - level].rank * side
                out.sizes[row, side_index, level] = book.ladders[side_index, count - 1 - level].size
    snapshot.bid_tick = tick_at(state, book.tick_table, out.prices[row, BIDS, 0])
    snapshot.ask_tick = tick_at(state, book.tick_table, out.prices[row, ASKS, 0])
    state.snapshots += 1


@inner
def _take_due_snapshots(book: Book, out: Output, times: Ints, ts: int) -> int:
    """Return the time of the next one."""
    state = book.state[0]
    while state.next_time < len(times) and times[state.next_time] <= ts and state.snapshots < len(out.snapshots):
        take_snapshot(book, out, times[state.next_time])
        state.next_time += 1
    return int(times[state.next_time]) if state.next_time < len(times) else _NEVER


@inner
def _room(book: Book, out: Output) -> int:
    """Count the events that are sure to fit."""
    state = book.state[0]
    room: int = min(
        len(out.snapshots) - state.snapshots,
        len(out.quotes) - max(state.quotes, state.trades, state.placements),
        len(out.ended) - state.ended - state.live,
        len(book.orders) - 1 - state.live,
        book.ladders.shape[1] - max(book.sides[BIDS].levels, book.sides[ASKS].levels),
    )
    return min(room, (len(book.changes) - state.changes) // _MOST_CHANGES_AN_EVENT) if len(book.changes) else room


@compiled_apart
def replay(book: Book, events: EventArrays, times: Ints, snapshot_every_event: bool, out: Output) -> None:
    """Apply events from ``state.position`` on, taking a snapshot strictly before each of ``times``."""
    state = book.state[0]
    sides = book.sides
    last_position = len(events.ts) - 1
    room = due = 0
    for position in range(state.position, len(events.ts)):
        index = np.uint64(position)
        ts = max(events.ts[index], state.clock)
        if room == 0 or due <= ts:
            due = _take_due_snapshots(book, out, times, ts)
            state.position = position
            room = _room(book, out)
            if room <= 0:
                return
        room -= 1
        action = _widen(events.action[index])
        flags = _widen(events.flags[index])
        side = _widen(events.side[index])
        price = events.price[index]
        size = events.size[index]
        state.clock_stepped_back += events.ts[index] < ts and not flags & Flag.IMPLIED
        state.clock = ts
        state.seq = events.seq[index]
        order_id = events.order_id[index]
        orders.expect(book, events.order_id[np.uint64(min(position + _EVENTS_AHEAD, last_position))])
        if action == Action.MODIFY:
            slot = orders.find(book, order_id)
            if book.slots[slot]:
                _modify(book, out.ended, slot, price, size)
            else:  # it was placed before the file began, and this says enough to show it
                state.unknown_order += 1
                can_be_shown = side != 0 and price != NO_VALUE and size > 0
                action = _widen(Action.ADD.value if can_be_shown else Action.NOTE.value)
                flags |= Flag.RESTATED
        if action == Action.ADD:
            if flags & (Flag.AT_BEST | Flag.AT_OPPOSITE_BEST):
                price = best_price(book, side if flags & Flag.AT_BEST else -side)
            if side or state.last_side:
                _place(book, out, order_id, side or state.last_side, price, size, flags)
        elif action <= Action.FILL:
            _reduce(book, out, action, order_id, side, price, size, flags)
        elif action == Action.QUOTE:
            set_quote(book, side, price, size)
        elif action == Action.LEVEL:
            if state.has_snapshot or not flags & Flag.BEFORE_SNAPSHOT:
                note_price(state, book.tick_table, price)
                change_level(book, side, price, size, False)
        elif action <= Action.CROSS:
            if size != 0 or action == Action.TRADE:  # an auction that matched nothing is still announced
                _print_trade(state, out.trades, action, side, price, size, flags)
            if action == Action.TRADE and not flags & Flag.IRREGULAR:
                log(book, Change.TRADE.value, side, price, size, -1)
        elif action <= Action.RESUME:
            state.halt += action == Action.HALT
            state.halted = action != Action.RESUME
            log(book, Change.HALT.value, 0, 0, state.halted, state.seq)
        elif action == Action.CLEAR:
            _clear(book, out.ended)
        if not flags & Flag.UNSETTLED:
            settle(state, book.ladders, sides, out.quotes)
            if len(book.changes):
                last = book.changes[state.changes - 1]
                if not state.changes or (not last.settles and last.ts < ts):
                    log(book, Change.NOTHING.value, 0, 0, 0, state.seq)
                book.changes[state.changes - 1].settles = 1
            if snapshot_every_event:
                take_snapshot(book, out, ts)
    state.position = len(events.ts)
