"""Put frauds into a day's level-1 tape, so that every event moves the book by its size."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError
from tickloom.lake.frames import NANOSECONDS
from tickloom.simulate.frauds import DRAW, KINDS, Habits, Level, Move, Top, sign
from tickloom.venues import SECOND

APART = 30 * SECOND
_TRIES = 2000  # for each fraud
_TOP = ("bid", "bid_size", "ask", "ask_size")
Row = dict[str, Any]


class Injected(NamedTuple):
    """``tape`` gains ``fraud``, a row number of ``truth`` or null. ``truth`` has ``kind, start_ts, end_ts, events``."""

    tape: pl.DataFrame
    truth: pl.DataFrame


@dataclass(frozen=True)
class _Placed:
    """A fraud's rows, with the real ones among them, in place of the real rows ``first`` up to ``stop``."""

    kind: str
    start: int
    end: int
    first: int
    stop: int
    rows: list[Row]


def inject(tape: pl.DataFrame, count: int, period: tuple[int, int], seed: int | list[int]) -> Injected:
    """Add ``count`` frauds of each kind at random times of a period, at least half a minute apart.

    Real events go on during layering and stuffing, and a draw that they contradict is made again. The real day pauses
    for a pump, which no real event could be squared with. Order ids are dealt anew, so that they tell nothing.
    """
    day = _Day(tape)
    rng = np.random.default_rng(seed)
    placed: list[_Placed] = []
    for kind in ("layering", "quote_stuffing", "pump_and_dump"):  # the hardest to fit first
        for done in range(count):
            draws = (day.place(kind, int(rng.integers(*period)), placed, rng) for _ in range(_TRIES))
            fraud = next(filter(None, draws), None)
            if fraud is None:
                raise NotEnoughDataError(f"only {done} of {count} cases of {kind} fit; the period is too short or busy")
            placed.append(fraud)
    return day.with_frauds(sorted(placed, key=lambda fraud: fraud.start))


def _step_of(values: Floats) -> float:
    """Find the largest step that divides them all."""
    distinct = np.unique(values[~np.isnan(values)])
    billionths = np.rint(distinct * 1e9).astype(np.int64)
    return float(np.gcd.reduce(billionths)) / 1e9


class _Day:
    def __init__(self, tape: pl.DataFrame) -> None:
        ids = pl.col("order_id").rank("dense").cast(pl.Int64)
        self._tape = tape.with_columns(ids, pl.col("ts").cast(pl.Int64), fraud=pl.lit(None, pl.Int64))
        self._ts = self._tape["ts"].to_numpy()
        tops = tape.select(_TOP).to_numpy()
        prices = tops[:, ::2]
        sizes = tops[:, 1::2]
        improved_by = np.diff(prices, axis=0) * [1, -1]
        added_at_same_price = np.where(improved_by == 0, np.diff(sizes, axis=0), 0)
        added = np.where(improved_by > 0, sizes[1:], added_at_same_price)
        order_sizes = added[added > 0]
        if not order_sizes.size:
            raise NotEnoughDataError("frauds need quotes with sizes")
        self._tick = _step_of(prices)
        self._clock_step = int(np.gcd.reduce(np.append(self._ts, SECOND)))
        small = np.quantile(order_sizes, [0.01, 0.1])
        self._habits = Habits(np.nanmean(sizes), order_sizes.mean(), (small[0], small[1]), _step_of(sizes))

    def place(self, kind: str, time: int, others: list[_Placed], rng: np.random.Generator) -> _Placed | None:
        """Draw a fraud that starts at ``time``, or return None if it does not fit there."""
        first = int(self._ts.searchsorted(time, "right"))
        if first == 0 or any(other.start - APART < time < other.end + APART for other in others):
            return None
        top = self._top(self._tape.row(first - 1, named=True))
        if top is None:
            return None
        moves = DRAW[kind](top, self._habits, rng)
        if moves is None:
            return None
        offsets = np.cumsum([move.delay for move in moves]).astype(np.int64)
        times = [self._round_up(time + offset) for offset in offsets.tolist()]
        if kind == "pump_and_dump":
            rows = [self._row(ts, move, move.top or top) for ts, move in zip(times, moves, strict=True)]
            return _Placed(kind, time, times[-1], first, first, rows)
        stop = int(self._ts.searchsorted(times[-1], "right"))
        mixed = self._among_real_events(top, list(zip(times, moves, strict=True)), self._tape[first:stop].to_dicts())
        return _Placed(kind, time, times[-1], first, stop, mixed) if mixed else None

    def _among_real_events(self, real: Top, moves: list[tuple[int, Move]], events: list[Row]) -> list[Row] | None:
        """Lay the fraud's orders over the real top. A real change behind them is out of a level-1 feed's sight."""
        live: dict[int, Move] = {}
        rows = []
        before = real
        steps: list[tuple[int, Move | Row]] = [*((event["ts"], event) for event in events), *moves]
        for ts, step in sorted(steps, key=lambda pair: pair[0]):
            if isinstance(step, Move):
                live = live | {step.order: step} if step.action == "add" else _without(live, step.order)
                top = _overlaid(real, live)
                if top == before:
                    return None
                rows.append(self._row(ts, step, top))
            else:
                now = self._top(step)
                if now is None:
                    return None
                real = now
                top = _overlaid(real, live)
                price = step["trade_price"]
                if price is not None and any(self._trades_through(price, move) for move in live.values()):
                    return None
                if top != before or price is not None:
                    rows.append(step | self._quote_columns(top))
            if top[0].price >= top[1].price:
                return None
            before = top
        return rows

    def _trades_through(self, price: float, move: Move) -> bool:
        """Say whether a real trade's price is worse than a fraud's order, which it would have had to fill first."""
        return (move.level.price - price / self._tick) * sign(move.side) > 1e-6

    def _round_up(self, ns: int) -> int:
        """Round up to the resolution of the day's clock."""
        return -(-ns // self._clock_step) * self._clock_step

    def _top(self, row: Row) -> Top | None:
        if any(row[name] is None for name in _TOP) or row["bid"] >= row["ask"]:
            return None
        bid = Level(round(row["bid"] / self._tick), row["bid_size"])
        ask = Level(round(row["ask"] / self._tick), row["ask_size"])
        return bid, ask

    def _quote_columns(self, top: Top) -> Row:
        values = (round(value, 9) for level in top for value in (level.price * self._tick, level.size))
        return dict(zip(_TOP, values, strict=True))

    def _row(self, ts: int, move: Move, top: Top) -> Row:
        row = self._quote_columns(top) | {"ts": ts, "order_id": move.order, "hidden": False, "fraud": 0}
        if move.action != "execute":
            return row
        price = round(move.level.price * self._tick, 9)
        return row | {"aggressor": ("sell", "buy")[move.side], "trade_price": price, "trade_size": move.level.size}

    def with_frauds(self, frauds: list[_Placed]) -> Injected:
        """Splice frauds, in time order, into the tape. Each pump delays all that follows it."""
        parts = []
        done = 0
        delay = 0
        is_fraud = pl.col("fraud").is_not_null()
        for number, fraud in enumerate(frauds):
            real_rows = self._tape[done : fraud.first]
            fraud_rows = pl.DataFrame(fraud.rows, self._tape.schema).with_columns(fraud=pl.when(is_fraud).then(number))
            parts += [part.with_columns(pl.col("ts") + delay) for part in (real_rows, fraud_rows)]
            done = fraud.stop
            if fraud.kind == "pump_and_dump":
                delay = self._round_up(delay + fraud.end - fraud.start)
        tape = pl.concat([*parts, self._tape[done:].with_columns(pl.col("ts") + delay)], how="vertical_relaxed")
        first_seen = pl.col("seq").min().over("fraud", "order_id").rank("dense").cast(pl.UInt64)
        has_ids = self._tape["order_id"].count() > 0
        tape = tape.with_columns(pl.col("ts").cast(NANOSECONDS), seq=pl.int_range(1, pl.len() + 1)).with_columns(
            order_id=pl.when(pl.col("order_id").is_not_null() & has_ids).then(first_seen)
        )
        truth = (
            tape.filter(is_fraud)
            .group_by("fraud", maintain_order=True)
            .agg(start_ts=pl.col("ts").min(), end_ts=pl.col("ts").max(), events=pl.len())
        )
        return Injected(
            tape, truth.with_columns(kind=pl.Series([fraud.kind for fraud in frauds], dtype=pl.Enum(KINDS)))
        )


def _without(live: dict[int, Move], order: int) -> dict[int, Move]:
    return {other: move for other, move in live.items() if other != order}


def _overlaid(real: Top, live: dict[int, Move]) -> Top:
    def best(side: int) -> Level:
        levels = [real[side], *(move.level for move in live.values() if move.side == side)]
        price = max(level.price * sign(side) for level in levels) * sign(side)
        return Level(price, round(sum(level.size for level in levels if level.price == price), 9))

    return best(0), best(1)
