"""Tell additions, cancels and trades apart in the changes of one side's best quote, and follow the orders added."""

import numpy as np

from tickloom.compiled import Array, Floats, Ints, Record, compiled, layout
from tickloom.venues import SECOND

MEMORY = 30 * SECOND  # an order is followed for this long
FAST = SECOND // 20
SOON = 2 * SECOND
_TRADE_SHOWS_WITHIN = SECOND  # some feeds report a trade before the quote that it changes

# ``age`` is that of the order that was cancelled or hit, or -1. A stack is the orders that were placed since the trade
# before one on the other side, and rested through it. Its layers are those of them that are then withdrawn unfilled:
# ``seen`` by their own cancel, and ``quick`` within SOON of the first one's placement.
FLOW = layout("age fast_cancels seen_layers quick_seen_layers quick_layers", "added cancelled quick_size")
_SHOWN = layout("ts order_id is_filled stack", "rank size")
_STACK = layout("first_ts seen layers is_baiting", "size")


@compiled
def follow_side(ts: Ints, ids: Ints, ranks: Floats, sizes: Floats, traded: Floats, sides_hit: Array) -> Array:
    """Return FLOW by row. ``ranks`` are prices signed so that higher is better, and -inf for an empty side.

    ``traded`` is the visible size taken from this side. ``sides_hit`` is 1 for a trade on it and -1 on the other.
    """
    flows = np.zeros(len(ts), FLOW)
    shown = np.zeros(len(ts), _SHOWN)
    stacks = np.zeros(len(ts) + 1, _STACK)
    oldest = count = trades = 0
    unshown = 0.0
    last_trade = ts[0]
    flows[0].age = -1
    for row in range(1, len(ts)):
        flow = flows[row]
        now = ts[row]
        rank = ranks[row]
        previous_rank = ranks[row - 1]
        flow.age = -1
        while oldest < count and now - shown[oldest].ts > MEMORY:
            oldest += 1
        is_trade_recent = now - last_trade <= _TRADE_SHOWS_WITHIN
        unshown = unshown * is_trade_recent + traded[row]
        last_trade = now if traded[row] > 0 else last_trade
        if sides_hit[row]:
            stacks[trades].is_baiting = sides_hit[row] < 0
            trades += 1
        if rank > previous_rank:
            change = sizes[row]
        elif rank == previous_rank:
            change = sizes[row] - sizes[row - 1]
        else:
            change = -sizes[row - 1]
        if change > 0:
            flow.added = change
            order = shown[count]
            order.ts = now
            order.order_id = ids[row]
            order.rank = rank
            order.size = change
            order.is_filled = 0
            order.stack = trades
            count += 1
        elif change < 0:
            flow.cancelled = -change - unshown if -change > unshown * (1 + 1e-9) else 0.0
            # Without ids, a cancel is taken to be of the latest order at the price.
            matched = count - 1
            while (
                matched >= oldest
                and shown[matched].rank >= previous_rank
                and ids[row] != 0
                and shown[matched].order_id != ids[row]
            ):
                matched -= 1
            matched = matched if matched >= oldest and shown[matched].rank == previous_rank else count
            if matched < count:
                flow.age = now - shown[matched].ts
                shown[matched].is_filled |= flow.cancelled == 0
                shown[matched].size = shown[matched].size + change if rank == previous_rank else 0.0
            # Orders ahead of the new best price are gone too, though a level-1 feed may never say so.
            kept = matched
            while kept > oldest and shown[kept - 1].rank > rank:
                kept -= 1
            for index in range(kept, count):
                order = shown[index]
                if order.rank <= rank and order.size > 0:
                    shown[kept] = order
                    kept += 1
                elif flow.cancelled > 0 and not order.is_filled:
                    flow.fast_cancels += now - order.ts <= FAST
                    is_seen = index == matched
                    withdrawn = -change if is_seen else order.size
                    _withdraw(flow, stacks[order.stack], order.ts, now, withdrawn, is_seen)
            count = kept
        if change != 0:
            unshown = 0.0
    return flows


@compiled
def _withdraw(flow: Record, stack: Record, placed: int, now: int, size: float, is_seen: bool) -> None:
    if not stack.is_baiting:
        return
    stack.first_ts = min(stack.first_ts, placed) if stack.layers else placed
    stack.layers += 1
    stack.seen += is_seen
    stack.size += size
    flow.seen_layers = max(flow.seen_layers, stack.seen)
    if now - stack.first_ts <= SOON:
        flow.quick_seen_layers = max(flow.quick_seen_layers, stack.seen)
        flow.quick_layers = max(flow.quick_layers, stack.layers)
        flow.quick_size = max(flow.quick_size, stack.size)
