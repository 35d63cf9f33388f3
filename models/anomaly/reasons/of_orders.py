"""The reasons for alerts on orders that were not meant to trade."""

import numpy as np
import polars as pl

from tickloom.features.anomaly.patterns import flickers, withdrawals
from tickloom.features.anomaly.patterns.columns import FLIP
from tickloom.features.anomaly.patterns.usual import IS_TRADE
from tickloom.lake.codes import BUY
from tickloom.models.anomaly.alert import Alert, Pattern
from tickloom.models.anomaly.reasons.speech import PARTIES, SIDES, SIZE, Speech, Told, leading
from tickloom.models.anomaly.reasons.wording import duration, later, listed, roughly
from tickloom.outcome import counted
from tickloom.venues import SECOND


def of_a_group(alert: Alert, moves: pl.DataFrame, speech: Speech) -> Told:
    """Tell a spoof, layers or a flip: the false orders, and then the other side."""
    pattern = alert.patterns[0]
    orders = _members(pattern, moves)
    opposite = _opposite(pattern, orders, moves)
    owners = orders["participant"].drop_nulls().unique().to_list()
    sentences = [_standing(pattern, orders, moves, speech), _ending(pattern, orders, opposite, speech)]
    if (rounds := _count_rounds(alert.patterns)) > 1:
        sentences.append(f"This happened {rounds} times in {duration(alert.end_ts - alert.start_ts)}.")
    involved = [orders, opposite]
    for other in alert.patterns[1:]:
        group = _members(other, moves)
        involved += [group, _opposite(other, group, moves)]
    return Told(sentences, pl.concat(part.select(moves.columns) for part in involved), owners)


def _standing(pattern: Pattern, orders: pl.DataFrame, moves: pl.DataFrame, speech: Speech) -> str:
    size = speech.size(orders)
    times = roughly(pattern["relative_size"])
    owner = orders["participant"][0]
    whose = f" from {owner}" if owner else ""
    if orders.height == 1:
        what = f"A {pattern['side']} order{whose} for {size}, {times} times the usual size"
    else:
        what = f"{orders.height} {pattern['side']} orders{whose} for {size} in all, {times} times the usual order"
    place = _place(orders, moves, SIDES[pattern["side"]], speech)
    return f"{what}, stood {place} for {duration(pattern['life_seconds'] * SECOND)}."


def _place(orders: pl.DataFrame, moves: pl.DataFrame, side: int, speech: Speech) -> str:
    """Say where orders stood, by the best price before the first of them was placed."""
    quote = "bid" if side == BUY else "ask"
    best = moves.filter(pl.col("ts") >= min(orders["placed"]))[quote].drop_nulls()
    tick = speech.tick_at(orders["price"][0])
    if not len(best) or not tick:
        return f"at {speech.price(orders['price'][0])}"
    behind = [round((best[0] - price) * side / tick) for price in orders["price"]]
    nearest = min(behind)
    farthest = max(behind)
    if nearest == farthest:
        return f"{_ticks(nearest)} the best {quote}"
    if nearest > 0:
        return f"{nearest} to {farthest} ticks behind the best {quote}"
    if farthest < 0:
        return f"{-farthest} to {-nearest} ticks ahead of the best {quote}"
    if not nearest or not farthest:
        return f"at the best {quote} and up to {_ticks(nearest or farthest)} it"
    return f"from {_ticks(nearest)} the best {quote} to {_ticks(farthest)} it"


def _ticks(behind: int) -> str:
    if not behind:
        return "at"
    distance = "one tick" if abs(behind) == 1 else f"{abs(behind)} ticks"
    return f"{distance} {'behind' if behind > 0 else 'ahead of'}"


def _ending(pattern: Pattern, orders: pl.DataFrame, opposite: pl.DataFrame, speech: Speech) -> str:
    side = SIDES[pattern["side"]]
    cancelled = "it was cancelled" if orders.height == 1 else "they were cancelled"
    by_whom = f" by {orders['participant'][0]} too" if pattern["own_fill"] else ""
    trades = opposite.filter(IS_TRADE)
    if not opposite.height:
        return f"{cancelled.capitalize()}, with no fill on the other side."
    if pattern["scenario"] != FLIP:
        wait = later(max(0, orders["ts"][0] - trades["ts"][-1]))
        return f"{speech.traded(trades, -side)}{by_whom}, and {cancelled} {wait}."
    done = [speech.traded(trades, -side)] if trades.height else []
    if trades.height < opposite.height:
        done.append(speech.done(opposite.filter(~IS_TRADE), "offered" if side == BUY else "bid for"))
    return f"{cancelled.capitalize()}, and {later(opposite['ts'][0] - orders['ts'][-1])} {listed(done)}{by_whom}."


def _count_rounds(patterns: list[Pattern]) -> int:
    """Count the patterns that began after all earlier ones had ended."""
    starts, ends = np.array(sorted((pattern["start_ts"], pattern["ts"]) for pattern in patterns)).T
    return 1 + int((starts[1:] > np.maximum.accumulate(ends)[:-1]).sum())


def _members(pattern: Pattern, moves: pl.DataFrame) -> pl.DataFrame:
    """Find a group's cancels again."""
    cancels = withdrawals.cancels_of(moves.lazy(), SIDES[pattern["side"]]).collect()
    groups = withdrawals.groups_ending(cancels, pattern["key_seq"], pattern["span_ns"])
    relative_size = SIZE.sum() / pl.col("usual_size").last()
    return min(groups, key=lambda group: abs(group.select(relative_size).item() - pattern["relative_size"]))


def _opposite(pattern: Pattern, orders: pl.DataFrame, moves: pl.DataFrame) -> pl.DataFrame:
    """Find what was done on the other side: the flip after a group, or the fills while it stood."""
    side = SIDES[pattern["side"]]
    party = pl.when(IS_TRADE).then(PARTIES[-side]).otherwise("participant")
    is_owner = party == pl.lit(orders["participant"][0], pl.String)  # null if either is unknown
    if pattern["scenario"] == FLIP:
        is_after = pl.col("ts").is_between(orders["ts"][-1], pattern["ts"])
        return moves.filter(is_after, withdrawals.is_flipping(side), is_owner.fill_null(True))
    is_baited = (pl.col("direction") == side) & (pl.col("ts") <= orders["ts"][0]) & is_owner.fill_null(True)
    is_during = pl.col("ts").is_between(pattern["start_ts"], pattern["ts"])
    return moves.filter(IS_TRADE, is_during, is_owner if pattern["own_fill"] else is_baited)


def of_a_flicker(alert: Alert, moves: pl.DataFrame, speech: Speech) -> Told:
    """Tell quote stuffing."""
    is_fleeting = flickers.is_fleeting(alert.patterns[0]["span_ns"])
    cancels = moves.filter(is_fleeting, pl.col("placed") >= alert.start_ts)
    life = float(np.median((cancels["ts"] - cancels["placed"]).to_numpy()))
    length = duration(cancels["ts"][-1] - min(cancels["placed"]))
    trades = moves.filter(IS_TRADE, pl.col("ts") <= cancels["ts"][-1]).height
    owners = [name for name, share in leading(cancels, "participant", pl.col("size") > 0).items() if share > 0.5]
    has_sizes = cancels["top_size"].count() > 0
    what = f"orders for {speech.size(cancels)} in all" if has_sizes else "quotes"
    sentences = [
        f"{cancels.height:,} {what} were placed and cancelled within {length}, beside {counted(trades, 'trade')}.",
        f"Half of them lived {duration(life)}{' or less' if life else ''}.",
        f"There are usually {roughly(cancels['usual_cancels'].drop_nulls()[0])} cancels a second.",
    ]
    if owners:
        sentences.append(f"Most came from {owners[0]}.")
    return Told(sentences, cancels, owners)
