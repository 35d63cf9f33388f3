"""The compiled loops that turn a feed's events into moves. Prices and sizes are scaled integers."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tickloom.compiled import Array, Ints, Record, compiled, inner, layout
from tickloom.lake.codes import BUY, SELL, Action, Flag
from tickloom.lake.events import EventArrays
from tickloom.lake.scaling import NO_VALUE
from tickloom.venues import MINUTE, SECOND

_TRADE_SHOWS_WITHIN = SECOND  # some feeds report a trade before the level that it changes
_LARGEST_KEPT = 2 * MINUTE


class Move(IntEnum):
    """What a move is. The first three change the book by their size."""

    ADD = 1
    CANCEL = 2
    FILL = 3
    TRADE = 4
    CROSS = 5
    PARTY = 6  # only says who took one side of a trade


# ``row`` is the event's place in its batch. A move ``is_silent`` if it only changes what the feed shows.
MOVE = layout("row move side order_id price size placed party is_silent")
# ``announced`` has traded, and a later event takes it off.
ORDER = layout("side price left placed party announced")
# With no ids, a cancel is taken to be of the level's largest recent add if it is as large, and else of the latest.
LEVEL = layout("size traded traded_ts latest_ts largest largest_ts")


class Edges(NamedTuple):
    """For each event and side, the best price before it, and the last visible one before and after it."""

    best: Ints
    last_before: Ints  # NO_VALUE if the feed would show a further level
    last_after: Ints


@inner
def level_key(side: int, price: int) -> int:
    return 2 * price + (side == BUY)


@inner
def _put(out: Array, count: int, row: int, move: int, side: int, price: int, size: int) -> Record:
    record = out[count]
    record.row = row
    record.move = move
    record.side = side
    record.price = price
    record.size = size
    record.placed = NO_VALUE
    record.order_id = record.party = record.is_silent = 0
    return record


@inner
def _put_order(out: Array, count: int, row: int, move: int, order_id: int, order: Record, size: int) -> int:
    """Return the new count of moves."""
    if size <= 0 or order.price == NO_VALUE:
        return count
    record = _put(out, count, row, move, order.side, order.price, size)
    record.order_id = order_id
    record.placed = order.placed
    record.party = order.party
    return count + 1


@inner
def _take_off(out: Array, count: int, row: int, order_id: int, order: Record, size: int) -> int:
    filled = min(size, order.announced)
    order.announced -= filled
    order.left -= size
    count = _put_order(out, count, row, Move.FILL.value, order_id, order, filled)
    return _put_order(out, count, row, Move.CANCEL.value, order_id, order, size - filled)


@inner
def _silence(out: Array, start: int, stop: int) -> None:
    for at in range(start, stop):
        out[at].is_silent = 1


@compiled
def order_moves(
    events: EventArrays, parties: Ints, best: Ints, has_levels: bool, ids: Ints, orders: Array, out: Array
) -> int:
    """Follow the orders, whose sorted ``ids`` include all of the batch's, and the trades. Return the count of moves."""
    count = 0
    slots = np.searchsorted(ids, events.order_id)
    for row in range(len(events.ts)):
        action = events.action[row]
        flags = events.flags[row]
        side = events.side[row]
        price = events.price[row]
        size = events.size[row]
        party = parties[row]
        order_id = events.order_id[row]
        order = orders[slots[row]]
        start = count
        if action == Action.MODIFY and order.left:
            size = order.left if size == NO_VALUE else size
            price = order.price if price == NO_VALUE else price
            keeps_its_place = price == order.price and size <= order.left
            count = _take_off(out, count, row, order_id, order, order.left - size * keeps_its_place)
            if not keeps_its_place:
                order.price = price
                order.left = size
                order.placed = events.ts[row]
                count = _put_order(out, count, row, Move.ADD.value, order_id, order, size)
        elif action == Action.ADD or action == Action.MODIFY:
            count = _take_off(out, count, row, order_id, order, order.left)
            _silence(out, start, count)
            if flags & Flag.SAME_ROW and row:  # it replaces the order of the event before
                side = side or orders[slots[row - 1]].side
                party = party or orders[slots[row - 1]].party
            if flags & (Flag.AT_BEST | Flag.AT_OPPOSITE_BEST):
                price = best[row, int((side == BUY) != bool(flags & Flag.AT_BEST))]
            is_restated = action == Action.MODIFY or flags & Flag.RESTATED
            order.side = side
            order.price = price
            order.left = max(size, 0) if side else 0
            order.placed = NO_VALUE if is_restated else events.ts[row]
            order.party = party
            order.announced = 0
            count = _put_order(out, count, row, Move.ADD.value, order_id, order, order.left)
            if is_restated:
                _silence(out, start, count)
        elif action <= Action.FILL:
            is_known = order.left > 0
            if is_known:
                side = order.side
                price = order.price if price == NO_VALUE else price
                size = order.left if size == NO_VALUE else size
                party = party or order.party
            if action != Action.CANCEL and price != NO_VALUE:
                move = Move.TRADE.value if action == Action.EXECUTE else Move.PARTY.value
                told = _put(out, count, row, move, side, price, size)
                told.order_id = order_id
                told.party = party
                told.placed = order.placed if is_known else NO_VALUE
                count += 1
                order.announced += size * is_known
            if flags & Flag.OFF_BOOK:  # the row itself is exact, whatever was seen of its order
                order.side = side
                order.price = price
                order.placed = order.placed if is_known else NO_VALUE
                order.party = party
                order.announced = size * (action != Action.CANCEL)
                order.left = size if flags & Flag.WHOLE else max(order.left, size)
            if not flags & Flag.ANNOUNCED:
                taken = order.left if flags & Flag.WHOLE else min(max(size, 0), order.left)
                count = _take_off(out, count, row, order_id, order, taken)
                order.announced = min(order.announced, order.left)
        elif (action <= Action.CROSS or (action == Action.NOTE and party)) and price != NO_VALUE:
            move = Move.TRADE.value if action == Action.TRADE else Move.CROSS.value
            told = _put(out, count, row, Move.PARTY.value if action == Action.NOTE else move, side, price, size)
            told.party = party
            count += 1
        elif action == Action.CLEAR and not has_levels:
            for slot in range(len(orders)):
                count = _take_off(out, count, row, ids[slot], orders[slot], orders[slot].left)
            _silence(out, start, count)
    return count


@inner
def _set_level(out: Array, count: int, row: int, now: int, key: int, level: Record, size: int, is_silent: bool) -> int:
    side = BUY if key & 1 else SELL
    change = size - level.size
    level.size = size
    if change == 0:
        return count
    if is_silent:
        if size == 0:
            level.largest = level.latest_ts = 0
        move = Move.ADD.value if change > 0 else Move.CANCEL.value
        _put(out, count, row, move, side, key >> 1, abs(change)).is_silent = 1
        return count + 1
    if change > 0:
        level.latest_ts = now
        if change > level.largest or now - level.largest_ts > _LARGEST_KEPT:
            level.largest = change
            level.largest_ts = now
        _put(out, count, row, Move.ADD.value, side, key >> 1, change).placed = now
        return count + 1
    filled = min(-change, level.traded) if now - level.traded_ts <= _TRADE_SHOWS_WITHIN else 0
    cancelled = -change - filled
    level.traded = 0
    if filled:
        _put(out, count, row, Move.FILL.value, side, key >> 1, filled)
        count += 1
    if cancelled:
        is_largest = level.largest and 4 * cancelled >= 3 * level.largest
        placed = level.largest_ts if is_largest else level.latest_ts
        _put(out, count, row, Move.CANCEL.value, side, key >> 1, cancelled).placed = placed or NO_VALUE
        count += 1
    if 2 * size < level.largest or 4 * cancelled >= 3 * level.largest:
        level.largest = 0
    level.latest_ts *= size > 0
    return count


@compiled
def level_moves(
    events: EventArrays, edges: Edges, has_orders: bool, quoted: Ints, keys: Ints, levels: Array, out: Array
) -> int:
    """Follow the levels, whose sorted ``keys`` include all of the batch's. Return the count of moves.

    Where the feed ``has_orders``, they tell what happened, and a further change only brings a level into or out of
    view. ``quoted`` is each side's price in a feed of quotes.
    """
    count = 0
    is_snapshot = False
    for row in range(len(events.ts)):
        action = events.action[row]
        side = events.side[row]
        price = events.price[row]
        size = events.size[row]
        now = events.ts[row]
        which = int(side != BUY)
        if action == Action.CLEAR:
            is_snapshot = True
            for slot in range(len(keys)):
                count = _set_level(out, count, row, now, keys[slot], levels[slot], 0, True)
        if action == Action.QUOTE:
            size = 1 if size == NO_VALUE else size
            if quoted[which] != NO_VALUE and quoted[which] != price:
                key = level_key(side, quoted[which])
                is_bettered = price != NO_VALUE and (price - quoted[which]) * side > 0
                count = _set_level(out, count, row, now, key, levels[np.searchsorted(keys, key)], 0, is_bettered)
            quoted[which] = price
        if price != NO_VALUE:
            key = level_key(side, price)
            level = levels[np.searchsorted(keys, key)]
            if action == Action.LEVEL or action == Action.QUOTE:
                last = edges.last_before[row, which] if size else edges.last_after[row, which]
                is_silent = has_orders or is_snapshot or (last != NO_VALUE and (last - price) * side > 0)
                count = _set_level(out, count, row, now, key, level, size, is_silent)
            elif action <= Action.EXECUTE and has_orders:
                level.size = max(level.size + (size if action == Action.ADD else -size), 0)
            elif action == Action.TRADE and size != NO_VALUE:
                for hit_side in (BUY, SELL):
                    if side == 0 or side == hit_side:
                        level = levels[np.searchsorted(keys, level_key(hit_side, price))]
                        level.traded = size + level.traded * (now - level.traded_ts <= _TRADE_SHOWS_WITHIN)
                        level.traded_ts = now
        is_snapshot &= bool(events.flags[row] & Flag.UNSETTLED)
    return count
