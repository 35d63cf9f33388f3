"""Random manipulations as level-1 events, within the ranges of Poutré, Morales and Chételat.

Prices are whole ticks. A side is 0 for bids and 1 for asks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickloom.venues import SECOND

KINDS = ("pump_and_dump", "layering", "quote_stuffing")
_MILLISECOND = SECOND / 1000
_BASIS_POINT = 1e-4
_PUMP_STEPS = (10, 30)  # the paper gives no number


class Level(NamedTuple):
    """A price in ticks, and the size at it."""

    price: int
    size: float


Top = tuple[Level, Level]


class Move(NamedTuple):
    """An ``add``, ``cancel`` or ``execute`` of a fraud's ``order``. Only a pump says what ``top`` it leaves."""

    delay: float
    action: str
    side: int
    level: Level
    order: int
    top: Top | None = None


@dataclass(frozen=True)
class Habits:
    """What is usual in the day. ``small_orders`` are the 1st and 10th percentiles of order sizes."""

    top_size: float
    order_size: float
    small_orders: tuple[float, float]
    size_step: float

    def rounded(self, size: float) -> float:
        """Round a size to the day's step, and to one step at least."""
        return round(max(1, round(size / self.size_step)) * self.size_step, 9)


def sign(side: int) -> int:
    """The direction in which a side's price improves."""
    return 1 - 2 * side


def _ticks(room: int, rng: np.random.Generator) -> int:
    """Draw at least one tick, if there is room for one."""
    return int(rng.integers(min(1, room), room + 1))


def quote_stuffing(top: Top, habits: Habits, rng: np.random.Generator) -> list[Move] | None:
    """Place and cancel small orders between one side's best price and the mid."""
    side = int(rng.integers(2))
    orders = int(rng.integers(25, 101))
    room = (top[1].price - top[0].price) // 2
    gap = _MILLISECOND / rng.uniform(8, 10)
    moves = []
    for order in range(orders):
        price = top[side].price + sign(side) * _ticks(room, rng)
        level = Level(price, habits.rounded(rng.uniform(*habits.small_orders)))
        moves += [Move(rng.exponential(gap), action, side, level, order) for action in ("add", "cancel")]
    return moves


def layering(top: Top, habits: Habits, rng: np.random.Generator) -> list[Move] | None:
    """Rest a genuine order, walk the other side towards it, get filled, and withdraw.

    Where the spread leaves no room, orders join the best price.
    """
    spread = top[1].price - top[0].price
    bps = (top[0].price + top[1].price) / 2 * _BASIS_POINT
    side = int(rng.integers(2))
    count = int(rng.integers(10, 13))
    total = rng.uniform(5, 6) * habits.order_size
    inside = _ticks(min(spread - 1, max(1, min(spread - 2, int(3 * bps)))), rng)
    push = _ticks(min(spread - inside - 1, max(1, int(6 * bps))), rng)
    genuine = Level(top[side].price + sign(side) * inside, habits.rounded(total / rng.uniform(2, 3)))
    other = 1 - side
    steps = sorted([push, *(_ticks(push, rng) for _ in range(count - 1))])
    layers = [
        Level(top[other].price + sign(other) * step, habits.rounded(total * share))
        for step, share in zip(steps, rng.dirichlet(np.full(count, 4)), strict=True)
    ]
    waits = [rng.uniform(100, 1100) * _MILLISECOND, *np.exp(rng.uniform(np.log(2e4), np.log(5e6), count - 1))]
    return [
        Move(0, "add", side, genuine, count),
        *(Move(rng.uniform(10, 20) * _MILLISECOND, "add", other, layer, at) for at, layer in enumerate(layers)),
        Move(rng.uniform(5, 15) * _MILLISECOND, "execute", side, genuine, count),
        *(Move(wait, "cancel", other, layers[at], at) for at, wait in zip(reversed(range(count)), waits, strict=True)),
    ]


def pump_and_dump(top: Top, habits: Habits, rng: np.random.Generator) -> list[Move] | None:
    """Lift the offers and bid behind them; then cancel or hit those bids and offer back down to the first top."""
    rise = math.ceil(top[1].price * rng.uniform(0.03, 0.04))
    spread = top[1].price - top[0].price
    count = min(rise, int(rng.integers(*_PUMP_STEPS)))
    offsets = [0, *np.sort(rng.choice(rise - 1, count - 1, replace=False) + 1).tolist(), rise]

    def ladder(side: int) -> list[Level]:
        sizes = (habits.rounded(rng.uniform(1.25, 2) * habits.top_size) for _ in range(count))
        return [top[side], *(Level(top[side].price + by, size) for by, size in zip(offsets[1:], sizes, strict=True))]

    def delays(least_ms: float, most_ms: float) -> Iterator[float]:
        shares = rng.dirichlet(np.ones(2 * count))
        return iter(shares * rng.uniform(least_ms, most_ms) * _MILLISECOND)

    if spread < 1 or rise < 1:
        return None
    bids = ladder(0)
    asks = ladder(1)
    offers = ladder(1)
    offers[count] = asks[count]
    pump_delays = delays(750, 1250)
    dump_delays = delays(2250, 3750)
    moves = []
    for step in range(1, count + 1):
        moves += [
            Move(next(pump_delays), "execute", 1, asks[step - 1], -step, (bids[step - 1], asks[step])),
            Move(next(pump_delays), "add", 0, bids[step], step, (bids[step], asks[step])),
        ]
    for step in range(count, 0, -1):
        ending = "cancel" if rng.random() < 0.5 else "execute"
        moves += [
            Move(next(dump_delays), ending, 0, bids[step], step, (bids[step - 1], offers[step])),
            Move(next(dump_delays), "add", 1, offers[step - 1], count + step, (bids[step - 1], offers[step - 1])),
        ]
    return moves


DRAW = {"pump_and_dump": pump_and_dump, "layering": layering, "quote_stuffing": quote_stuffing}
