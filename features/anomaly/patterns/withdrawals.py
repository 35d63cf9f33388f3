"""Orders that rest together and are cancelled together, what trades meanwhile, and what follows at once."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, Ints, compiled, layout
from tickloom.features.anomaly.columns import MILLISECOND
from tickloom.features.anomaly.patterns.columns import FLIP, STACK, WITHDRAWAL
from tickloom.features.anomaly.patterns.records import Found, in_seconds, joined, party_code, records_of
from tickloom.features.anomaly.patterns.usual import IS_ADD, IS_CANCEL, IS_TRADE
from tickloom.lake.codes import BUY, SELL
from tickloom.venues import MINUTE, SECOND

# By the span within which a group is placed: that within which it is cancelled, and its least order in usual sizes.
GROUPS = {0: (0, 0.0), SECOND // 2: (SECOND // 4, 0.0), 3 * SECOND: (2 * SECOND, 1.5), 20 * SECOND: (8 * SECOND, 2.5)}
FLIP_WITHIN = SECOND
LEAST_STACK = 3
_REPLACED_WITHIN = 100 * MILLISECOND
# A withdrawal or a stack is complete only that long after its last cancel.
LAST_EVENT = pl.col("ts") - pl.when(pl.col("scenario").is_in([WITHDRAWAL, STACK])).then(_REPLACED_WITHIN).otherwise(0)
_LONGEST_LIFE = 5 * MINUTE  # within the lookback
_ALIKE = 5  # how many times larger or smaller than the last the orders of a group may be
_MOST_SCANNED = 100
_MOST_FLIPS = 12  # of one group
_LEAST_SIZE = 4  # usual sizes; a smaller group is no pattern

_CANCEL = layout("seq ts placed price size party", "usual_size usual_move distance")
_TRADE = layout("ts direction placed size buyer seller")
_ACTION = layout("seq ts size party")
_GROUP = layout(
    "count levels start_ts last_placed first_cancel nearest",
    "size distance life_seconds opposite_size hit_size wait_seconds order_gap_seconds own_fill",
)
_NEVER_IF_INFINITE = ("wait_seconds", "order_gap_seconds")
_FLIP = layout("group action size wait")


@compiled
def group_of(cancels: Array, last: int, placed_within: int, cancelled_within: int, members: Ints) -> int:
    """List the cancels that make a group with the ``last``, and count them. All of their orders rested at one time."""
    key = cancels[last]
    members[0] = last
    count = 1
    last_placed = key.placed
    first_cancel = key.ts
    for at in range(last - 1, max(last - _MOST_SCANNED, -1), -1):
        other = cancels[at]
        if key.ts - other.ts > cancelled_within or other.ts <= last_placed or not placed_within:
            break
        is_alike = other.size <= _ALIKE * key.size and key.size <= _ALIKE * other.size
        is_together = abs(other.placed - key.placed) <= placed_within and other.placed < first_cancel
        if is_alike and is_together and other.party == key.party:
            members[count] = at
            count += 1
            last_placed = max(last_placed, other.placed)
            first_cancel = other.ts
    return count


@compiled
def _measure(cancels: Array, trades: Array, side: int, placed_within: int, cancelled_within: int) -> Array:
    """Return a GROUP for each cancel. Trades that fill the other side are what the group may have baited."""
    groups = np.zeros(len(cancels), _GROUP)
    members = np.zeros(_MOST_SCANNED + 1, np.int64)
    traded = 0
    for last in range(len(cancels)):
        key = cancels[last]
        group = groups[last]
        group.count = group_of(cancels, last, placed_within, cancelled_within, members)
        group.start_ts = group.last_placed = key.placed
        group.nearest = key.price
        for number in range(group.count):
            member = cancels[members[number]]
            group.size += member.size
            group.life_seconds += (member.ts - member.placed) / SECOND * member.size
            group.distance += member.distance * member.size
            group.start_ts = min(group.start_ts, member.placed)
            group.last_placed = max(group.last_placed, member.placed)
            group.first_cancel = member.ts
            group.nearest = max(group.nearest * side, member.price * side) * side
            is_new_price = True
            for earlier in range(number):
                is_new_price &= cancels[members[earlier]].price != member.price
            group.levels += is_new_price
        group.distance /= group.size
        group.life_seconds /= group.size
        group.wait_seconds = group.order_gap_seconds = np.inf
        while traded < len(trades) and trades[traded].ts <= key.ts:
            traded += 1
        for at in range(traded - 1, max(traded - _MOST_SCANNED, -1), -1):
            trade = trades[at]
            if trade.ts < group.start_ts or group.size < _LEAST_SIZE * key.usual_size:
                break
            party = trade.seller if side == BUY else trade.buyer
            is_own = key.party != 0 and party == key.party
            is_anothers = key.party != 0 and party != 0 and not is_own
            if is_own or (trade.direction == side and trade.ts <= group.first_cancel and not is_anothers):
                group.opposite_size += trade.size
                group.own_fill = max(group.own_fill, is_own)
                group.wait_seconds = min(group.wait_seconds, max(group.first_cancel - trade.ts, 0) / SECOND)
                placed = trade.placed or trade.ts
                gap = max(group.start_ts - placed, placed - group.last_placed, 0)
                group.order_gap_seconds = min(group.order_gap_seconds, gap / SECOND)
            elif trade.direction == -side:
                group.hit_size += trade.size
    return groups


@compiled
def _replaced(cancels: Array, chosen: Ints, adds: Array, placed_within: int, cancelled_within: int) -> Floats:
    """Give the share of each chosen group that is at once placed again on its side, in orders of the same sizes."""
    shares = np.zeros(len(chosen))
    members = np.zeros(_MOST_SCANNED + 1, np.int64)
    added = np.ascontiguousarray(adds["ts"])
    used_by = np.full(len(adds), -1)  # an add replaces one order of a group at most
    for number, last in enumerate(chosen):
        count = group_of(cancels, last, placed_within, cancelled_within, members)
        size = 0
        for member in members[:count][::-1]:
            cancel = cancels[member]
            size += cancel.size
            first = np.searchsorted(added, cancel.ts)
            for at in range(first, min(first + _MOST_SCANNED, len(adds))):
                add = adds[at]
                if add.ts > cancel.ts + _REPLACED_WITHIN:
                    break
                if add.size == cancel.size and add.party == cancel.party and used_by[at] != number:
                    shares[number] += cancel.size
                    used_by[at] = number
                    break
        shares[number] /= size
    return shares


@compiled
def _flips(cancels: Array, chosen: Ints, actions: Array, out: Array) -> int:
    """Follow each chosen group by what is done on the other side, with a FLIP whenever that has doubled."""
    count = 0
    first = 0
    for at in chosen:
        key = cancels[at]
        while first < len(actions) and actions[first].ts < key.ts:
            first += 1
        size = told = 0
        most = count + _MOST_FLIPS
        for later in range(first, min(first + _MOST_SCANNED, len(actions))):
            action = actions[later]
            if action.ts - key.ts > FLIP_WITHIN:
                break
            if key.party == 0 or action.party == 0 or action.party == key.party:
                size += action.size
            ends_an_instant = later + 1 == len(actions) or actions[later + 1].ts > action.ts
            if ends_an_instant and size > 2 * told and size >= key.usual_size / 2 and count < most:
                told = size
                out[count].group = at
                out[count].action = later
                out[count].size = size
                out[count].wait = action.ts - key.ts
                count += 1
    return count


def cancels_of(tape: pl.LazyFrame, side: int) -> pl.LazyFrame:
    """List the cancels that a group may hold. ``distance`` is behind the best price, in usual moves."""
    best = pl.col("bid" if side == BUY else "ask")
    life = pl.col("ts") - pl.col("placed")
    behind = ((best - pl.col("price")) * side).clip(0).fill_null(0)
    has_sizes = pl.col("top_size").is_not_null() & pl.col("usual_size").is_not_null()
    cancels = tape.filter(IS_CANCEL, pl.col("side") == side, life.is_between(1, _LONGEST_LIFE), has_sizes)
    unit = pl.col("usual_move") + pl.col("usual_spread").fill_null(0)
    return cancels.with_columns(distance=behind / unit, party=party_code(pl.col("participant")))


def _large_enough(cancels: Array, span: int) -> Ints:
    return np.flatnonzero(cancels["size"] >= GROUPS[span][1] * cancels["usual_size"])


def groups_ending(cancels: pl.DataFrame, seq: int, span: int) -> Iterator[pl.DataFrame]:
    """Yield the groups of ``cancels_of`` that end with an event. One change of the book may hold several cancels."""
    records = records_of(cancels, _CANCEL)
    large = _large_enough(records, span)
    records = records.take(large)
    members = np.zeros(_MOST_SCANNED + 1, np.int64)
    for last in np.flatnonzero(records["seq"] == seq).tolist():
        count = group_of(records, last, span, GROUPS[span][0], members)
        yield cancels[large[members[:count][::-1]]]


def withdrawals(tape: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Find the withdrawals, stacks and flips of a tape, by scenario."""
    parties = {name: party_code(pl.col(name)) for name in ("buyer", "seller")}
    trades = records_of(tape.lazy().filter(IS_TRADE).with_columns(**parties), _TRADE)
    found = [of_span for side in (BUY, SELL) for of_span in _groups_and_flips(tape, trades, side)]
    if not found:
        return {}
    groups, flips = map(joined, zip(*found, strict=True))
    is_stack = groups["count"] >= LEAST_STACK
    return {WITHDRAWAL: groups.filter(~is_stack), STACK: groups.filter(is_stack), FLIP: flips}


def _groups_and_flips(tape: pl.DataFrame, trades: Array, side: int) -> Iterator[tuple[Found, Found]]:
    """Yield a side's large groups and their flips, for each span."""
    moves = tape.lazy()  # a tape is wide, and each step reads few of its columns
    cancelled = records_of(cancels_of(moves, side), _CANCEL)
    if not len(cancelled):
        return
    times = tape["ts"].to_numpy()
    best_prices = tape["bid" if side == BUY else "ask"].to_numpy()
    actions = _opposite_actions(moves, side)
    adds = records_of(moves.filter(IS_ADD, side=side).with_columns(party=party_code(pl.col("participant"))), _ACTION)
    for span, (cancelled_within, _) in GROUPS.items():
        cancels = cancelled.take(_large_enough(cancelled, span))
        groups = _measure(cancels, trades, side, span, cancelled_within)
        is_large = groups["size"] >= _LEAST_SIZE * cancels["usual_size"]
        chosen = np.flatnonzero(is_large & ((groups["count"] > 1) | (span == 0)))
        keys = cancels.take(chosen)
        rested = _described(keys, groups.take(chosen), times, best_prices, side, span)
        rested["ts"] = keys["ts"] + _REPLACED_WITHIN
        rested["replaced"] = _replaced(cancels, chosen, adds, span, cancelled_within)
        flips = np.empty(_MOST_FLIPS * len(chosen), _FLIP)
        flips = flips[: _flips(cancels, chosen, actions, flips)]
        keys = cancels.take(flips["group"])
        flipped = _described(keys, groups.take(flips["group"]), times, best_prices, side, span)
        yield rested, flipped | _of_flips(flips, keys, actions.take(flips["action"]))


def is_flipping(side: int) -> pl.Expr:
    """Mark what turns against a side: a trade that hits it, or a large order near the top of the other."""
    best = pl.col("ask" if side == BUY else "bid")
    is_near = ((pl.col("price") - best) * side <= pl.col("usual_spread")).fill_null(True)
    is_large = pl.col("size") >= _LEAST_SIZE * pl.col("usual_size")
    return (pl.col("direction") == -side) | (IS_ADD & (pl.col("side") == -side) & is_near & is_large)


def _opposite_actions(tape: pl.LazyFrame, side: int) -> Array:
    party = pl.when(IS_TRADE).then("seller" if side == BUY else "buyer").otherwise("participant")
    return records_of(tape.filter(is_flipping(side)).with_columns(party=party_code(party)), _ACTION)


def _described(keys: Array, groups: Array, times: Ints, best_prices: Array, side: int, span: int) -> Found:
    """Measure groups, each of which ends with one of the cancels in ``keys``. The best prices are by the ``times``."""
    best_before = best_prices[times.searchsorted(groups["start_ts"])]
    return {
        **{name: groups[name] for name in ("start_ts", "count", "levels", "distance", "life_seconds", "own_fill")},
        **{name: np.where(np.isinf(groups[name]), np.nan, groups[name]) for name in _NEVER_IF_INFINITE},
        "seq": keys["seq"],
        "ts": keys["ts"],
        "key_seq": keys["seq"],
        "side": side,
        "span_ns": span,
        "opposite_size": groups["opposite_size"] / keys["usual_size"],
        "hit_size": groups["hit_size"] / groups["size"],
        "relative_size": groups["size"] / keys["usual_size"],
        "relative_move": ((groups["nearest"] - best_before) * side).clip(0) / keys["usual_move"],
        "seconds": in_seconds(groups["first_cancel"] - groups["last_placed"]),
        "placing_seconds": in_seconds(groups["last_placed"] - groups["start_ts"]),
        "cancelling_seconds": in_seconds(keys["ts"] - groups["first_cancel"]),
    }


def _of_flips(flips: Array, keys: Array, done: Array) -> Found:
    """Give the measures in which a flip differs from its group."""
    return {
        "seq": np.maximum(keys["seq"], done["seq"]),
        "ts": done["ts"],
        "opposite_size": flips["size"] / keys["usual_size"],
        "wait_seconds": flips["wait"] / SECOND,
        "order_gap_seconds": np.nan,
        "own_fill": ((done["party"] != 0) & (done["party"] == keys["party"])).astype(np.float64),
    }
