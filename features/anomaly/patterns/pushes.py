"""Aggressive trading in one direction, its undoing, and moves of the price."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, compiled, layout
from tickloom.features.anomaly.patterns.records import Found, collected, in_seconds, joined, records_of
from tickloom.features.anomaly.patterns.usual import BLOCK
from tickloom.features.anomaly.windows import ends_an_instant, first_within, lowest_within, sums_within
from tickloom.lake.codes import BUY, SELL
from tickloom.venues import MINUTE, SECOND

PUSH_SPANS = (SECOND, 6 * SECOND, 30 * SECOND, 3 * MINUTE)
JUMP_SPANS = (5 * SECOND, MINUTE, 3 * MINUTE)
UNDONE_WITHIN = 45 * SECOND
_LEAST_PUSH = 1.5  # times the usual volume of its span
_LEAST_JUMP = 1.0  # times the usual move of its span
_LONGEST_STEP = 2 * MINUTE  # so that it is within the lookback
_WAVE_GAP = SECOND // 200
_LEAST_OF_THE_MID = 0.4  # of the move in traded prices; with less, a sweep has only widened the spread
_STEP = 0.2  # of a push's move; a reversal is told again when it has gone so much further
_NO_LEVEL = 2**62  # above any price

_TRADE = layout("ts direction price size", "usual_trade_size")
_PUSH = layout("ts", "strength origin_mid move")
_TICK = layout("ts against", "price")
_REVERSAL = layout("push tick against", "retraced")


def _usual_move(rows: pl.DataFrame, span: int) -> Floats:
    """A random walk's, but the spread keeps a short span's from vanishing."""
    moves: Floats = rows["usual_move"].to_numpy() * math.sqrt(0.25 + span / BLOCK)
    return moves


@compiled
def _waves(trades: Array, side: int) -> tuple[Floats, Floats]:
    """Weigh each trade as a part of a wave, and mark those that first take a wave's price beyond the last one's.

    One order, with all that it sets off at once, is one wave. A wave counts for less if it is smaller than usual.
    """
    waves = np.zeros(len(trades))
    steps = np.zeros(len(trades))
    last = -1
    weight = 0.0
    has_stepped = False
    for at in range(len(trades)):
        trade = trades[at]
        if trade.direction != side:
            continue
        if last < 0 or trade.ts - trades[last].ts > _WAVE_GAP:
            weight = 0.0
            has_stepped = False
        waves[at] = min(trade.size / trade.usual_trade_size, 1 - weight) if trade.usual_trade_size else 0
        weight += waves[at]
        is_recent = last >= 0 and trade.ts - trades[last].ts < _LONGEST_STEP
        steps[at] = is_recent and not has_stepped and (trade.price - trades[last].price) * side > 0
        has_stepped |= steps[at] > 0
        last = at
    return waves, steps


def pushes(tape: pl.DataFrame) -> pl.DataFrame:
    """Measure each span that ends with a trade, if it leans that trade's way. Some trade must have a direction."""
    trades = tape["seq ts price size direction bid ask mid usual_volume usual_trade_size usual_move".split()]
    trades = trades.filter(pl.col("direction") != 0)
    return joined([found for side in (BUY, SELL) for found in _pushes_of(trades, side)])


def _pushes_of(trades: pl.DataFrame, side: int) -> Iterator[Found]:
    seq, ts, prices, sizes, mids = (trades[name].to_numpy() for name in ("seq", "ts", "price", "size", "mid"))
    volumes = trades["usual_volume"].to_numpy()
    trade_sizes = trades["usual_trade_size"].to_numpy()
    is_along = trades["direction"].to_numpy() == side
    along = np.flatnonzero(is_along)
    if not len(along):
        return
    is_last = is_along & (ends_an_instant(ts) | ~np.append(is_along[1:], False))
    quoted = trades.select(pl.coalesce("ask" if side == BUY else "bid", "mid", "price")).to_series().to_numpy()
    touch = np.minimum(quoted * side, prices * side) * side  # a trade may be within the spread
    waves, steps = _waves(records_of(trades, _TRADE), side)
    for span in PUSH_SPANS:
        first = first_within(ts, span)
        opening = along[np.minimum(along.searchsorted(first), len(along) - 1)]
        size = sums_within(first, sizes * is_along)
        against = sums_within(opening.clip(max=np.arange(len(ts))), sizes * ~is_along)
        seconds = span / SECOND
        usual = volumes * seconds / 2 + 2 * trade_sizes
        # A long span goes on holding a push that is over.
        goes_on = sums_within(first_within(ts, span // 5), sizes * is_along) >= 0.1 * size
        at = np.flatnonzero(is_last & (size - against >= _LEAST_PUSH * usual) & goes_on)
        start = opening[at]
        count = sums_within(first, waves)[at]
        move = (prices[at] - touch[start]) * side
        yield {
            "seq": seq[at],
            "ts": ts[at],
            "start_ts": ts[start],
            "side": side,
            "span_ns": span,
            "count": count,
            "levels": sums_within(first, steps)[at],
            "origin_mid": mids[start],
            "size": size[at],
            "move": move,
            "seconds": in_seconds(ts[at] - ts[start]),
            "relative_size": (size[at] - against[at]) / usual[at],
            "hit_size": against[at] / size[at],
            "relative_count": count / np.sqrt(volumes[at] / trade_sizes[at] * seconds / 2 + 1),
            "relative_move": move / _usual_move(trades, span)[at],
            "move_bps": 1e4 * move / np.abs(touch[start]).clip(1),
        }


@compiled
def _reversals(pushed: Array, ticks: Array, side: int, out: Array) -> int:
    """Follow the strongest recent push, with a REVERSAL whenever the price has gone a step further back."""
    count = 0
    arrived = 0
    best = -1
    against = 0
    told = peak = 0.0
    told_against = 0
    for at in range(len(ticks)):
        tick = ticks[at]
        if best >= 0 and tick.ts - pushed[best].ts > UNDONE_WITHIN:
            best = -1
        while arrived < len(pushed) and pushed[arrived].ts < tick.ts:
            if best < 0 or pushed[arrived].strength >= pushed[best].strength:
                best = arrived
                against = told_against = 0
                told = _STEP
                peak = (ticks[max(at - 1, 0)].price - pushed[best].origin_mid) * side
            arrived += 1
        if best < 0:
            continue
        against += tick.against
        gain = (tick.price - pushed[best].origin_mid) * side
        peak = max(peak, gain)
        retraced = min(1 - gain / peak, 1.0) if peak > _LEAST_OF_THE_MID * pushed[best].move else 0.0
        if retraced >= told + _STEP or (retraced > _STEP and against > 2 * told_against):
            told = max(told, retraced)
            told_against = against
            out[count].push = best
            out[count].tick = at
            out[count].against = against
            out[count].retraced = retraced
            count += 1
    return count


def reversals(tape: pl.DataFrame, pushed: pl.DataFrame) -> pl.DataFrame:
    """Find where the price falls back after ``pushes``, which have their ``strength``."""
    found = []
    for side in (BUY, SELL):
        short = pl.col("span_ns") < UNDONE_WITHIN
        undoable = pushed.filter(short, pl.col("relative_move") >= 1, side=side).drop_nulls("origin_mid")
        if undoable.is_empty():
            continue
        undoable = undoable.sort("seq", "span_ns")
        rows = tape.select("seq", "ts", price="next_mid", against=pl.col("size") * (pl.col("direction") == -side))
        rows = rows.drop_nulls("price").filter((pl.col("price").diff() != 0) | (pl.col("against") > 0))
        out = np.empty(rows.height, _REVERSAL)
        out = out[: _reversals(records_of(undoable, _PUSH), records_of(rows, _TICK), side, out)]
        ticks = rows[out["tick"].copy()]
        found.append(
            undoable[out["push"].copy()].with_columns(
                key_seq="seq",
                seq=ticks["seq"],
                ts=ticks["ts"],
                wait_seconds=(ticks["ts"] - pl.col("ts")) / SECOND,
                opposite_size=pl.Series(out["against"].copy()) / pl.col("size"),
                retraced=out["retraced"].copy(),
            )
        )
    return pl.concat(found) if found else pl.DataFrame()


def jumps(tape: pl.DataFrame) -> pl.DataFrame:
    """Measure how far the price has come within each span, whenever it gets further.

    A rise goes from the lowest ask to the bid now, so that a spread that merely widens is no move.
    """
    is_two_sided = (pl.col("bid") <= pl.col("ask")) & (pl.col("next_bid") <= pl.col("next_ask"))
    moved = tape.lazy().filter(pl.col("next_mid") != pl.col("mid"), is_two_sided)
    rows = collected(moved.select("seq", "ts", "usual_move", "bid", "ask", "next_bid", "next_ask"))
    return joined([_jumps_of(rows, side, span) for side in (BUY, SELL) for span in JUMP_SPANS])


def _jumps_of(rows: pl.DataFrame, side: int, span: int) -> Found:
    ts = rows["ts"].to_numpy()
    left = rows["ask" if side == BUY else "bid"].to_numpy() * side
    level = rows["next_bid" if side == BUY else "next_ask"].to_numpy() * side
    before = np.insert(level, 0, _NO_LEVEL)[:-1]
    first = first_within(ts, span)
    origin = lowest_within(first, left)
    move = level - left[origin]
    relative_move = move / _usual_move(rows, span)
    is_furthest = level == level[lowest_within(first, -level)]
    goes_on = level - before[lowest_within(first_within(ts, span // 5), before)] >= move / 8
    at = np.flatnonzero(ends_an_instant(ts) & is_furthest & goes_on & (relative_move >= _LEAST_JUMP))
    start = origin[at]
    return {
        "seq": rows["seq"].to_numpy()[at],
        "ts": ts[at],
        "start_ts": ts[start],
        "side": side,
        "span_ns": span,
        "relative_move": relative_move[at],
        "seconds": in_seconds(ts[at] - ts[start]),
        "move_bps": 1e4 * move[at] / np.abs(left[start]).clip(1),
    }
