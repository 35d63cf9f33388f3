"""Half an hour of a currency pair around the London fix, as Cboe's files of orders and trades."""

import datetime
from collections import deque
from itertools import count
from pathlib import Path

import numpy as np
import polars as pl

from tickloom.compiled import Ints
from tickloom.lake.atomic import replacing
from tickloom.lake.codes import BUY, SELL
from tickloom.lake.frames import local_time
from tickloom.simulate.plan import FX_PAIRS, Plan
from tickloom.venues import KNOWN_VENUES, MINUTE, SECOND, Venue

_LONDON = Venue("Europe/London", datetime.time(15, 40), datetime.time(16, 10))
_LEVELS = 6
_SPREAD = 3
_TICKS_A_PIP = 10
_SIZES = (500_000, 1_000_000, 1_000_000, 3_000_000, 5_000_000)
_MOVE, _REFRESH, _TRADE = range(3)


def _times(rng: np.random.Generator, start: int, number: int, in_window: float) -> Ints:
    """Draw milliseconds, ``in_window`` times as densely in the fix window as outside it."""
    seconds = np.arange(30 * 60)
    weights = np.where(abs(seconds - 20 * 60 + 0.5) < 150, in_window, 1.0)
    drawn: Ints = rng.choice(seconds, number, p=weights / weights.sum())
    return start + drawn * SECOND + rng.integers(1, 1000, number) * 10**6


def _actions(plan: Plan, start: int, rng: np.random.Generator) -> list[tuple[int, int, int]]:
    """List times, kinds and sides. A drift adds moves and trades of one sign from 15:50 to the window's end."""
    rates = {_MOVE: (plan.events // 8, 2), _REFRESH: (plan.events // 5, 3), _TRADE: (plan.events // 10, 6)}
    parts = [
        (_times(rng, start, number, in_window), kind, rng.choice([BUY, SELL], number))
        for kind, (number, in_window) in rates.items()
    ]
    sign = rng.choice([BUY, SELL])
    moves = round(plan.drift * _TICKS_A_PIP)
    for kind in (_MOVE, _TRADE):
        drift_times = start + 10 * MINUTE + rng.integers(0, 750_000, moves) * 10**6
        parts.append((drift_times, kind, np.full(moves, sign)))
    return sorted(
        (int(ts), kind, int(side)) for times, kind, sides in parts for ts, side in zip(times, sides, strict=True)
    )


def _day(plan: Plan, start: int, bid: int, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
    actions = _actions(plan, start, rng)
    ids = count(1)
    orders: list[tuple[object, ...]] = []
    trades = []
    draws = iter(rng.integers(0, len(_SIZES) * _LEVELS, 2 * len(actions) + 2 * _LEVELS).tolist())

    def place(ts: int, side: int, price: int, kind: str = "N") -> tuple[int, int]:
        order = next(ids)
        size = _SIZES[next(draws) % len(_SIZES)]
        orders.append((ts, order, kind, 1 if side == BUY else 2, price, size))
        return order, price

    def cancel(ts: int, order: tuple[int, int]) -> None:
        orders.append((ts, order[0], "C", None, None, None))

    best = {BUY: bid, SELL: bid + _SPREAD}
    book = {side: deque(place(start, side, best[side] - side * at, "S") for at in range(_LEVELS)) for side in best}
    for ts, kind, side in actions:
        same_side = book[side]
        other_side = book[-side]
        if kind == _MOVE:
            cancel(ts, other_side.popleft())
            cancel(ts, same_side.pop())
            other_side.append(place(ts, -side, other_side[-1][1] + side))
            same_side.appendleft(place(ts, side, same_side[0][1] + side))
        elif kind == _REFRESH:
            level = next(draws) % _LEVELS
            cancel(ts, same_side[level])
            same_side[level] = place(ts, side, same_side[level][1])
        else:
            trades.append((ts, "B" if side == BUY else "S", other_side[0][1], 25_000 * (1 + next(draws))))
    return {
        "tks": pl.DataFrame(orders, ["ts", "id", "type", "side", "price", "quantity"], orient="row"),
        "trd": pl.DataFrame(trades, ["ts", "side", "price", "quantity"], orient="row"),
    }


def write_fx(plan: Plan, day: datetime.date, folder: Path) -> int:
    """Write a day's files of orders and trades for each pair. Return their rows."""
    rows = 0
    start = _LONDON.session(day)[0]
    for number, (pair, level) in enumerate(list(FX_PAIRS.items())[: plan.symbols]):
        rng = np.random.default_rng([plan.seed, number, day.toordinal()])
        for kind, frame in _day(plan, start, level + int(rng.normal(0, 300)), rng).items():
            price = pl.col("price").cast(pl.Decimal(18, 5)) / 100_000
            frame = frame.with_columns(price, ts=local_time(pl.col("ts"), KNOWN_VENUES["CBOE_FX"].tz))
            with replacing(folder / f"{kind}_{day}_sim_{pair}.csv") as path:
                frame.write_csv(path, include_header=False, datetime_format="%Y-%m-%d %H:%M:%S%.3f")
            rows += frame.height
    return rows
