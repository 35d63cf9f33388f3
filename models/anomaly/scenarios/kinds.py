"""Join alarming patterns into episodes, and say what kind of manipulation each looks like."""

import polars as pl

from tickloom.features.anomaly.patterns.columns import (
    FLICKER,
    FLIP,
    JUMP,
    MARK,
    OF_THE_PRICE,
    REVERSAL,
    STACK,
    WITHDRAWAL,
)
from tickloom.features.anomaly.patterns.hours import CLOSING
from tickloom.features.anomaly.patterns.strengths import BAIT, TURN
from tickloom.venues import MINUTE, SECOND

PUMP = "pump_and_dump"
PAUSE = 10 * SECOND
_PAUSE_IN_A_MOVE = 30 * SECOND  # a dump follows its pump
_LEAST_PUMP_BPS = 75
_LEAST_PUMP_MOVES = 4  # usual ones
_LEAST_IGNITED = 0.5  # usual moves
_SLOWEST_IGNITION = 75 * SECOND
_SLOWEST_FLIP = 0.3  # seconds
_LARGEST_STACK = 30
_AS_TELLING = 0.5  # a difference in score that decides nothing
_LONGEST_EPISODE = 10 * MINUTE
_LONG_AGO = -(2**62)
_NEARLY = 0.8
_TURN_OVER_BAIT = 0.45
_SCENARIO = pl.col("scenario")


def with_episodes(alarms: pl.DataFrame) -> pl.DataFrame:
    """Number the episodes of alarms in the order of time. Each lasts from ``ts`` to ``until``, as integers.

    An alarm joins an episode that ended just before it. So does one whose pattern began then, if both are of the
    price or both of orders. The marks of one close are one episode.
    """
    numbers = []
    number = -1
    ends = {True: _LONG_AGO, False: _LONG_AGO}  # of alarms on the price, and on orders
    began = last_mark = _LONG_AGO
    for start, ts, until, scenario in alarms.select("start_ts", "ts", "until", "scenario").iter_rows():
        is_of_price = scenario in OF_THE_PRICE
        goes_on = start - ends[is_of_price] <= (_PAUSE_IN_A_MOVE if is_of_price else PAUSE)
        goes_on |= scenario == MARK and ts - last_mark <= 2 * CLOSING
        goes_on |= ts - max(ends.values()) <= PAUSE
        if not goes_on or (ts - began > _LONGEST_EPISODE and ts > max(ends.values())):
            number += 1
            began = ts
            ends = dict.fromkeys(ends, _LONG_AGO)
            last_mark = _LONG_AGO
        last_mark = ts if scenario == MARK else last_mark
        ends[is_of_price] = max(ends[is_of_price], until)
        numbers.append(number)
    return alarms.with_columns(episode=pl.Series(numbers, dtype=pl.Int64))


def kind_of(patterns: pl.DataFrame) -> tuple[str, pl.DataFrame]:
    """Name an episode's kind from its patterns, which have their ``score``, and return the one that shows it best."""
    ranked = patterns.sort("score", "seq", descending=True, maintain_order=True)
    moves = ranked.filter(_SCENARIO.is_in(OF_THE_PRICE))
    orders = ranked.filter(~_SCENARIO.is_in(OF_THE_PRICE))
    if not orders.height:
        return _kind_of_a_move(moves)
    kind, shown = _kind_of_orders(orders)
    if (earlier := moves.filter(pl.col("ts") < shown["ts"][0])).height and _kind_of_a_move(earlier)[0] == PUMP:
        return _kind_of_a_move(moves)
    # A move makes others cancel, and a flip ends in a push of its own.
    rivals = moves.filter(pl.col("score") >= orders["score"][0] - _AS_TELLING)
    is_cause = moves.filter(
        pl.col("ts") < shown["ts"][0], pl.col("score") >= ranked["score"][0] - 2 * _AS_TELLING
    ).height
    if rivals.height and (is_cause or (kind != "flipping" and rivals["score"][0] > orders["score"][0])):
        return _kind_of_a_move(moves)
    return kind, shown


def _kind_of_a_move(ranked: pl.DataFrame) -> tuple[str, pl.DataFrame]:
    marks = ranked.filter(_SCENARIO == MARK)
    pushes = ranked.filter(_SCENARIO != JUMP)
    farthest = ranked.top_k(1, by="move_bps")
    lasts = (
        ranked.filter(_SCENARIO != REVERSAL, pl.col("span_ns") < MINUTE)
        .select(pl.col("ts").max() - pl.col("ts").min())
        .item()
        or 0
    )
    shortest = ranked.select(pl.col("span_ns").min()).item()
    is_slow = max(lasts, shortest) > _SLOWEST_IGNITION
    if marks.height:
        return "marking_the_close", marks[0]
    is_far = farthest["move_bps"][0] >= _LEAST_PUMP_BPS and max(ranked["relative_move"]) >= _LEAST_PUMP_MOVES
    if is_far or (pushes.height and is_slow and max(ranked["relative_move"]) >= _LEAST_PUMP_MOVES / 2):
        pumped = ranked.filter(pl.col("move_bps") >= farthest["move_bps"][0] / 3).bottom_k(1, by="ts")
        return PUMP, ranked.filter(side=pumped["side"][0]).top_k(1, by="move_bps") if pumped.height else farthest
    if not pushes.height:
        return "price_spike", ranked[0]
    if max(pushes["relative_move"]) < _LEAST_IGNITED:
        return "trade_burst", pushes[0]
    undone = pushes.filter(_SCENARIO == REVERSAL)
    return "momentum_ignition", (undone if undone.height else pushes)[0]


def _kind_of_orders(ranked: pl.DataFrame) -> tuple[str, pl.DataFrame]:
    top = ranked.row(0, named=True)
    if top["scenario"] == FLICKER:
        return "quote_stuffing", ranked.filter(_SCENARIO == FLICKER).top_k(1, by=["count", "seq"])
    # The first cancels of a stack look like one large order, so take the largest group that holds the top's.
    overlaps = (pl.col("start_ts") <= top["ts"]) & (pl.col("ts") >= top["start_ts"]) & (pl.col("side") == top["side"])
    groups = ranked.filter(_SCENARIO.is_in([WITHDRAWAL, STACK]), overlaps)
    flips = ranked.filter(_SCENARIO == FLIP, overlaps, pl.col("wait_seconds") <= _SLOWEST_FLIP)
    flip = flips.top_k(1, by="strength")
    if not groups.height:
        return "flipping", ranked[0]
    size = pl.col("relative_size")
    group = groups.filter(size >= _NEARLY * size.max()).sort("count", maintain_order=True)[0]
    if flip.height and flip.select(TURN).item() >= _TURN_OVER_BAIT * group.select(BAIT).item():
        return "flipping", flip
    if group["count"][0] > _LARGEST_STACK:
        return "quote_stuffing", group
    if group["scenario"][0] == WITHDRAWAL:
        return "spoofing", group
    return "layering", groups.filter(_SCENARIO == STACK).top_k(1, by=["strength", "seq"])
