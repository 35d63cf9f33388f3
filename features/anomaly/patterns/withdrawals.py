"""Orders that rest together and are cancelled together, what trades meanwhile, and what follows at once."""

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, Ints, compiled, layout
from tickloom.features.anomaly.columns import MILLISECOND
from tickloom.features.anomaly.patterns.columns import FLIP, STACK, WITHDRAWAL
from tickloom.features.anomaly.patterns.records import collected, party_code, records_of, sums_within
from tickloom.features.anomaly.patterns.usual import IS_ADD, IS_CANCEL, IS_TRADE
from tickloom.lake.codes import BUY, SELL
from tickloom.venues import MINUTE, SECOND

# By the span within which a group is placed: that within which it is cancelled, and its least order in usual sizes.
GROUPS = {0: (0, 0.0), SECOND // 2: (SECOND // 4, 0.0), 3 * SECOND: (2 * SECOND, 1.5), 20 * SECOND: (8 * SECOND, 2.5)}
# By the span over which they are counted, the longest life of a fleeting order.
FLEETING = {20 * MILLISECOND: 5 * MILLISECOND, SECOND: 100 * MILLISECOND, 10 * SECOND: SECOND}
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
_LEAST_FLICKERS = 6

_CANCEL = layout("seq ts placed price size party order_id", "usual_size distance")
_OF_A_CANCEL = "seq ts move side order_id price size placed bid ask top_size is_silent participant ^usual_.*$".split()
_TRADE = layout("ts direction placed size buyer seller")
_ACTION = layout("seq ts size party")
_GROUP = layout(
    "count levels start_ts last_placed first_cancel nearest",
    "size distance life_seconds opposite_size hit_size wait_seconds order_gap_seconds own_fill",
)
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
def _flips(cancels: Array, groups: Array, chosen: Ints, actions: Array, out: Array) -> int:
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


def cancels_of(tape: pl.LazyFrame, side: int, span: int) -> pl.LazyFrame:
    """List the cancels that a group of one span may hold. ``distance`` is behind the best price, in usual moves."""
    best = pl.col("bid" if side == BUY else "ask")
    life = pl.col("ts") - pl.col("placed")
    behind = ((best - pl.col("price")) * side).clip(0).fill_null(0)
    is_large = pl.col("size") >= GROUPS[span][1] * pl.col("usual_size")
    has_sizes = pl.col("top_size").is_not_null()
    cancels = tape.filter(IS_CANCEL, pl.col("side") == side, life.is_between(1, _LONGEST_LIFE), is_large, has_sizes)
    unit = pl.col("usual_move") + pl.col("usual_spread").fill_null(0)
    return cancels.with_columns(distance=behind / unit, party=party_code(pl.col("participant")))


def members_of(cancels: pl.DataFrame, last: int, span: int) -> pl.DataFrame:
    """Return the group that ends with one of ``cancels_of``."""
    members = np.zeros(_MOST_SCANNED + 1, np.int64)
    count = group_of(records_of(cancels, _CANCEL), last, span, GROUPS[span][0], members)
    return cancels[members[:count][::-1].copy()]


def withdrawals(tape: pl.DataFrame) -> dict[str, list[pl.DataFrame]]:
    """Find the withdrawals, stacks and flips of a tape, by scenario."""
    parties = {name: party_code(pl.col(name)) for name in ("buyer", "seller")}
    moves = tape.lazy()  # a tape is wide, and each step reads few of its columns
    trades = records_of(moves.filter(IS_TRADE).with_columns(**parties), _TRADE)
    found: dict[str, list[pl.DataFrame]] = {WITHDRAWAL: [], STACK: [], FLIP: []}
    for side in (BUY, SELL):
        actions = _opposite_actions(moves, side)
        added = moves.filter(IS_ADD, side=side).with_columns(party=party_code(pl.col("participant")))
        adds = records_of(added, _ACTION)
        cancelled = collected(moves.filter(IS_CANCEL, side=side).select(_OF_A_CANCEL)).lazy()
        for span, (cancelled_within, _) in GROUPS.items():
            cancels = collected(cancels_of(cancelled, side, span).select(*_CANCEL.names or (), "usual_move"))
            records = records_of(cancels, _CANCEL)
            groups = _measure(records, trades, side, span, cancelled_within)
            is_large = groups["size"] >= _LEAST_SIZE * records["usual_size"]
            chosen = np.flatnonzero(is_large & ((groups["count"] > 1) | (span == 0)))
            if not len(chosen):
                continue
            keys = cancels[["seq", "ts", "usual_size", "usual_move"]]
            flips = np.empty(_MOST_FLIPS * len(chosen), _FLIP)
            flips = flips[: _flips(records, groups, chosen, actions, flips)]
            rested = _described(tape, keys[chosen], groups.take(chosen), side, span)
            replaced = _replaced(records, chosen, adds, span, cancelled_within)
            rested = rested.with_columns(pl.col("ts") + _REPLACED_WITHIN, replaced=replaced)
            found[WITHDRAWAL].append(rested.filter(pl.col("count") < LEAST_STACK))
            found[STACK].append(rested.filter(pl.col("count") >= LEAST_STACK))
            if not len(flips):
                continue
            flipped = _described(tape, keys[flips["group"].copy()], groups.take(flips["group"]), side, span)
            done = actions.take(flips["action"])
            found[FLIP].append(
                flipped.with_columns(
                    seq=pl.max_horizontal("seq", pl.Series(done["seq"].copy())),
                    ts=done["ts"].copy(),
                    opposite_size=flips["size"] / records["usual_size"][flips["group"]],
                    wait_seconds=flips["wait"] / SECOND,
                    order_gap_seconds=None,
                    own_fill=(done["party"] != 0) & (done["party"] == records["party"][flips["group"]]),
                )
            )
    return found


def is_flipping(side: int) -> pl.Expr:
    """Mark what turns against a side: a trade that hits it, or a large order near the top of the other."""
    best = pl.col("ask" if side == BUY else "bid")
    is_near = ((pl.col("price") - best) * side <= pl.col("usual_spread")).fill_null(True)
    is_large = pl.col("size") >= _LEAST_SIZE * pl.col("usual_size")
    return (pl.col("direction") == -side) | (IS_ADD & (pl.col("side") == -side) & is_near & is_large)


def _opposite_actions(tape: pl.LazyFrame, side: int) -> Array:
    party = pl.when(IS_TRADE).then("seller" if side == BUY else "buyer").otherwise("participant")
    return records_of(tape.filter(is_flipping(side)).with_columns(party=party_code(party)), _ACTION)


def _described(tape: pl.DataFrame, keys: pl.DataFrame, groups: Array, side: int, span: int) -> pl.DataFrame:
    rows = pl.DataFrame({name: groups[name].copy() for name in _GROUP.names or ()})
    usual = pl.col("usual_size")
    first_rows = tape["ts"].to_numpy().searchsorted(groups["start_ts"])
    best_before = tape["bid" if side == BUY else "ask"].gather(first_rows)
    return rows.hstack(keys).select(
        *"seq ts start_ts count levels distance life_seconds own_fill".split(),
        pl.col("wait_seconds", "order_gap_seconds").replace(np.inf, None),
        pl.col("opposite_size") / usual,
        pl.col("hit_size") / pl.col("size"),
        key_seq="seq",
        side=side,
        span_ns=span,
        relative_size=pl.col("size") / usual,
        relative_move=((pl.col("nearest") - best_before) * side).clip(0) / pl.col("usual_move"),
        seconds=(pl.col("first_cancel") - pl.col("last_placed")) / SECOND,
        placing_seconds=(pl.col("last_placed") - pl.col("start_ts")) / SECOND,
        cancelling_seconds=(pl.col("ts") - pl.col("first_cancel")) / SECOND,
    )


def is_fleeting(span: int) -> pl.Expr:
    return IS_CANCEL & (pl.col("ts") - pl.col("placed") <= FLEETING[span])


def flickers(tape: pl.DataFrame) -> list[pl.DataFrame]:
    """Count the fleeting orders of each span that ends with one."""
    traded = tape.filter(IS_TRADE)["ts"].unique(maintain_order=True).to_numpy()
    found = []
    for span in FLEETING:
        cancels = collected(
            tape.lazy().filter(is_fleeting(span)).select("seq", "ts", "side", "usual_cancels", "placed")
        )
        ts = cancels["ts"].to_numpy()
        first = ts.searchsorted(ts - span, "right")
        counts = np.arange(len(ts)) - first + 1
        if counts.max(initial=0) < _LEAST_FLICKERS:
            continue
        rows = cancels.select(
            "seq",
            "ts",
            "side",
            "usual_cancels",
            start_ts=pl.col("placed").rolling_min_by("ts", f"{span}i"),  # orders may be cancelled in any order
            span_ns=span,
            count=counts,
            hit_size=traded.searchsorted(ts, "right") - traded.searchsorted(ts - span, "right"),
            seconds=sums_within(first, ts - cancels["placed"].to_numpy()) / SECOND,
        )
        usual = pl.col("usual_cancels") * span / SECOND
        # A long span goes on holding a burst that is over.
        goes_on = pl.Series(np.arange(len(ts)) - ts.searchsorted(ts - span // 5, "right")) >= pl.col("count") / 10
        is_new = pl.col("ts").ne_missing(pl.col("ts").shift(-1))
        rows = rows.filter(pl.col("count") >= _LEAST_FLICKERS + 2 * usual, goes_on, is_new)
        relative_count = pl.col("count") / (1 + usual).sqrt()
        found.append(rows.with_columns(relative_count=relative_count, seconds=pl.col("seconds") / pl.col("count")))
    return found
