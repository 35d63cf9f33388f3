"""Aggressive trading in one direction, its undoing, and moves of the price."""

import math

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats, compiled, layout
from tickloom.features.anomaly.patterns.records import records_of, sums_within
from tickloom.features.anomaly.patterns.usual import BLOCK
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

_TRADE = layout("ts direction price size", "usual_trade_size")
_PUSH = layout("ts", "strength origin_mid move")
_TICK = layout("ts against", "price")
_REVERSAL = layout("push tick against", "retraced")


def _usual_move(span: int) -> pl.Expr:
    """A random walk's, but the spread keeps a short span's from vanishing."""
    return pl.col("usual_move") * math.sqrt(0.25 + span / BLOCK)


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
    """Measure each span that ends with a trade, if it leans that trade's way."""
    is_last = pl.struct("ts", "direction").ne_missing(pl.struct("ts", "direction").shift(-1))
    trades = tape.filter(pl.col("direction") != 0).with_columns(is_last=is_last)
    ts = trades["ts"].to_numpy()
    sizes = trades["size"].to_numpy()
    found = []
    for side in (BUY, SELL):
        is_along = (trades["direction"] == side).to_numpy()
        along = np.flatnonzero(is_along)
        quoted = pl.coalesce("ask" if side == BUY else "bid", "mid", "price")
        touch = pl.min_horizontal(quoted * side, pl.col("price") * side) * side  # a trade may be within the spread
        waves, steps = _waves(records_of(trades, _TRADE), side)
        for span in PUSH_SPANS:
            first = ts.searchsorted(ts - span, "right")
            opening = along[np.minimum(along.searchsorted(first), len(along) - 1)] if len(along) else first
            rows = trades.select(
                *"seq ts price direction is_last".split(),
                "^usual_.*$",
                start_ts=ts[opening],
                origin=touch.gather(opening),
                size=sums_within(first, sizes * is_along),
                against=sums_within(opening.clip(max=np.arange(len(ts))), sizes * ~is_along),
                lately=sums_within(ts.searchsorted(ts - span // 5, "right"), sizes * is_along),
                count=sums_within(first, waves),
                levels=sums_within(first, steps),
                origin_mid=pl.col("mid").gather(opening),
            )
            seconds = span / SECOND
            usual = pl.col("usual_volume") * seconds / 2 + 2 * pl.col("usual_trade_size")
            net = pl.col("size") - pl.col("against")
            # A long span goes on holding a push that is over.
            goes_on = pl.col("lately") >= pl.col("size") / 10
            rows = rows.filter("is_last", pl.col("direction") == side, net >= _LEAST_PUSH * usual, goes_on)
            move = (pl.col("price") - pl.col("origin")) * side
            found.append(
                rows.select(
                    *"seq ts start_ts count levels price origin_mid size".split(),
                    side=side,
                    span_ns=pl.lit(span, pl.Int64),
                    move=move,
                    seconds=(pl.col("ts") - pl.col("start_ts")) / SECOND,
                    relative_size=net / usual,
                    hit_size=pl.col("against") / pl.col("size"),
                    relative_count=pl.col("count")
                    / (pl.col("usual_volume") / pl.col("usual_trade_size") * seconds / 2 + 1).sqrt(),
                    relative_move=move / _usual_move(span),
                    move_bps=1e4 * move / pl.col("origin").abs().clip(1),
                )
            )
    return pl.concat(found)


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


def reversals(tape: pl.DataFrame, pushed: pl.DataFrame) -> list[pl.DataFrame]:
    """Find where the price falls back after ``pushes``, which have their ``strength``."""
    found = []
    for side in (BUY, SELL):
        short = pl.col("span_ns") < UNDONE_WITHIN
        undoable = pushed.filter(short, pl.col("relative_move") >= 1, side=side).drop_nulls("origin_mid")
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
    return found


def jumps(tape: pl.DataFrame) -> list[pl.DataFrame]:
    """Measure how far the price has come within each span, whenever it gets further.

    A rise goes from the lowest ask to the bid now, so that a spread that merely widens is no move.
    """
    is_two_sided = (pl.col("bid") <= pl.col("ask")) & (pl.col("next_bid") <= pl.col("next_ask"))
    rows = tape.filter(pl.col("next_mid") != pl.col("mid"), is_two_sided)
    found = []
    for side in (BUY, SELL):
        leading, trailing = ("ask", "next_bid") if side == BUY else ("bid", "next_ask")
        moved = rows.select("seq", "ts", "usual_move", left=pl.col(leading) * side, level=pl.col(trailing) * side)
        level = pl.col("level")
        for span in JUMP_SPANS:
            origin = pl.col("left").rolling_min_by("ts", f"{span}i")
            lately = level - level.shift().rolling_min_by("ts", f"{span // 5}i")
            goes_on = (level >= level.rolling_max_by("ts", f"{span}i")) & (lately >= pl.col("move") / 8)
            ends_an_instant = pl.col("ts").ne_missing(pl.col("ts").shift(-1))
            far = moved.with_columns(origin=origin, move=level - origin).filter(ends_an_instant & goes_on)
            far = far.with_columns(relative_move=pl.col("move") / _usual_move(span))
            far = far.filter(pl.col("relative_move") >= _LEAST_JUMP)
            origins = moved.select(origin="left", start_ts="ts")
            far = far.join_asof(origins, left_on="ts", right_on="start_ts", by="origin", check_sortedness=False)
            found.append(
                far.select(
                    "seq",
                    "ts",
                    "start_ts",
                    "relative_move",
                    side=side,
                    span_ns=span,
                    seconds=(pl.col("ts") - pl.col("start_ts")) / SECOND,
                    move_bps=1e4 * pl.col("move") / pl.col("origin").abs().clip(1),
                )
            )
    return found
