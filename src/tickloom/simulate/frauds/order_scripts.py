"""Frauds with orders that are not meant to trade. A script acts on the market, and yields the seconds that it waits.

The ranges follow enforcement cases: Coscia and JPMorgan for spoofing, Trillium and Sarao for layering, and 3Red for
flipping. Each script takes the side of the false orders, and the name of one of its variations.
"""

from collections.abc import Iterator

import numpy as np

from tickloom.simulate.frauds.habits import Draws
from tickloom.simulate.frauds.market import Market, Order

Script = Iterator[float]
PAPER = "paper"  # the variation in the ranges of Poutré, Morales and Chételat
_MILLISECOND = 1e-3
_BASIS_POINT = 1e-4
_MOST_CONFLICTS = 3  # with real orders, after which a spoofer waits no longer
_LOOKS_AGAIN = 0.25  # seconds


class EmptySideError(Exception):
    """The book has no price where a fraud needs one."""


def touch(market: Market, side: int) -> int:
    """Return a side's best price."""
    price = market.best(side)
    if price is None:
        raise EmptySideError
    return price


def _ticks_inside(market: Market, draws: Draws) -> int:
    """Count the free prices within the spread."""
    return max(0, (touch(market, -1) - touch(market, 1)) // draws.habits.tick - 1)


def _behind(market: Market, draws: Draws, side: int, ticks: int, room: int = 0) -> int:
    return market.in_view(side, touch(market, side) - side * ticks * draws.habits.tick, room)


def _holding(market: Market, seconds: float) -> Script:
    """Wait, but only until the market comes for the orders."""
    conflicts = market.conflicts
    while seconds > 0 and market.conflicts - conflicts < _MOST_CONFLICTS:
        yield min(seconds, _LOOKS_AGAIN)
        seconds -= _LOOKS_AGAIN


def _genuine(market: Market, draws: Draws, side: int) -> Order:
    """Rest a small order at the front of a side."""
    ticks = min(_ticks_inside(market, draws), draws.count(1, 3))
    return market.place(side, touch(market, side) + side * ticks * draws.habits.tick, draws.order_size())


def _baiting(market: Market, draws: Draws, side: int, variation: str, genuine: Order | None, longest: float) -> Script:
    """Hold the false orders of a side until the other side has traded, and a moment longer."""
    if genuine is None and variation not in ("aggressive", "hidden"):
        yield draws.gap(0.002, 0.3)
        genuine = _genuine(market, draws, -side)
    yield from _holding(market, draws.between(0.1, longest))
    if genuine:
        if market.best(-side) != genuine.price:
            market.cancel(genuine)
            genuine = _genuine(market, draws, -side)
            yield draws.gap(0.002, 0.05)
        market.fill(genuine)
    elif variation == "hidden":
        market.trade_hidden(-side, touch(market, -side), draws.order_size())
    else:
        market.take(-side, draws.order_size(), touch(market, side))
    yield from _holding(market, draws.between(0.005, 2))


def _cycles(draws: Draws) -> Iterator[float]:
    """Yield the pause before each round of a fraud. Most have one."""
    yield 0
    for _ in range(draws.count(1, 3) if draws.chance(0.3) else 0):
        yield draws.between(0.3, 3)


def _cancelling(market: Market, draws: Draws, orders: list[Order], slowest: float) -> Script:
    """Cancel from the nearest, from the farthest or at random, and at a pace of its own."""
    by_price = sorted(orders, key=lambda order: -order.price * order.side)
    shuffled = [orders[at] for at in draws.rng.permutation(len(orders))]
    pace = draws.between(2e-5, slowest)
    for number, order in enumerate([by_price, by_price[::-1], shuffled][draws.rng.integers(3)]):
        if number:
            yield draws.gap(pace / 2, 2 * pace)
        market.cancel(order)


def spoofing(market: Market, draws: Draws, side: int, variation: str) -> Script:
    """Show one large order, or ``split`` it in two, at the best price or behind it, and trade on the other side."""
    size = draws.habits.unit * draws.between(20, 150)
    ticks = draws.count(1, 6) - 1
    pieces = 2 if variation == "split" else 1
    for pause in _cycles(draws):
        yield pause
        genuine = None
        if variation == "resting":
            genuine = _genuine(market, draws, -side)
            yield draws.between(0.01, 2)
        orders = []
        for _ in range(pieces):
            orders.append(market.place(side, _behind(market, draws, side, ticks), draws.rounded(size / pieces)))
            yield draws.gap(1e-4, 0.05)
        yield from _baiting(market, draws, side, variation, genuine, longest=10)
        yield from _cancelling(market, draws, orders, 0.05)


def layering(market: Market, draws: Draws, side: int, variation: str) -> Script:
    """Stack orders behind the best price, and trade on the other side. ``following`` ones keep their distance."""
    if variation == PAPER:
        yield from _walking_the_price(market, draws, side)
        return
    count = draws.count(3, 12)
    size = draws.habits.unit * draws.between(25, 150) / count
    first = draws.count(1, 5)
    step = draws.count(1, 3)
    pace = draws.between(0.001, 0.4)
    unevenness = draws.between(1, 1.6)

    def stacking() -> Iterator[Order]:
        for layer in range(count):
            price = _behind(market, draws, side, first + step * layer, room=min(2, count - layer - 1))
            yield market.place(side, price, draws.rounded(size * draws.between(1 / unevenness, unevenness)))

    for pause in _cycles(draws):
        yield pause
        genuine = _genuine(market, draws, -side) if variation == "resting" else None
        orders = []
        for order in stacking():
            orders.append(order)
            yield draws.gap(pace / 2, 2 * pace)
        for _ in range(draws.count(1, 3) if variation == "following" else 0):
            yield from _holding(market, draws.between(0.5, 3))
            for order in orders:
                market.cancel(order)
            orders = list(stacking())
        yield from _baiting(market, draws, side, variation, genuine, longest=10)
        yield from _cancelling(market, draws, orders, 0.2)


def _walking_the_price(market: Market, draws: Draws, side: int) -> Script:
    """Walk a side into the spread with small orders, towards a genuine one. With no room they join the best price."""
    uniform = draws.rng.uniform
    tick = draws.habits.tick
    start = touch(market, side)
    bps = abs(start) / tick * _BASIS_POINT
    count = int(draws.rng.integers(10, 13))
    total = uniform(5, 6) * float(draws.habits.sizes.mean())
    room = _ticks_inside(market, draws)
    inside = min(room // 2, int(uniform(0, 3) * bps) + 1)
    push = min(room - inside, int(uniform(0, 6) * bps) + 1)
    genuine = market.place(-side, touch(market, -side) - side * inside * tick, draws.rounded(total / uniform(2, 3)))
    orders = []
    for ticks, share in zip(np.linspace(0, push, count + 1)[1:], draws.rng.dirichlet([4] * count), strict=True):
        yield uniform(10, 20) * _MILLISECOND
        step = draws.habits.size_step
        size = max(1, round(total * share / step)) * step
        orders.append(market.place(side, start + side * int(np.ceil(ticks)) * tick, size))
    yield uniform(5, 15) * _MILLISECOND
    market.take(side, np.inf, genuine.price - side * tick)
    market.fill(genuine)
    yield uniform(100, 1100) * _MILLISECOND
    for order in reversed(orders):
        market.cancel(order)
        yield draws.between(2e-5, 5e-3)


def flipping(market: Market, draws: Draws, side: int, variation: str) -> Script:
    """Draw others to the best price with large orders, cancel, and at once hit them, or go ``passive`` against them."""
    size = draws.habits.unit * draws.between(20, 120)
    count = 1 if variation == "single" else draws.count(2, 5)
    for pause in _cycles(draws):
        yield pause
        price = touch(market, side) + side * draws.habits.tick * (_ticks_inside(market, draws) > 1)
        orders = []
        for _ in range(count):
            orders.append(market.place(side, price, draws.rounded(size / count)))
            yield draws.gap(1e-4, 0.03)
        joiners = draws.count(1, 4)
        held = draws.between(0.15, 2.5)
        for _ in range(joiners):
            yield from _holding(market, held / (joiners + 1))
            market.place(side, max(price * side, touch(market, side) * side) * side, draws.order_size(), is_own=False)
        yield from _holding(market, held / (joiners + 1))
        yield from _cancelling(market, draws, orders, 5e-4)
        yield draws.between(5e-5, 0.02)
        market.take(-side, draws.rounded(size * draws.between(0.1, 1)), price)
        if variation == "passive":
            rest = market.place(-side, price, draws.rounded(size * draws.between(0.5, 1)))
            yield from _holding(market, draws.between(0.2, 2))
            market.cancel(rest)


def quote_stuffing(market: Market, draws: Draws, side: int, variation: str) -> Script:
    """Place and cancel orders at speed: ``inside`` the spread, ``behind`` it, or in ``batches`` on both sides."""
    rate = draws.between(100, 5000)  # messages a second
    orders = min(draws.count(100, 600), int(4 * rate))
    size = draws.order_size() if draws.chance(0.5) else None
    batch = draws.count(2, 10) if variation == "batches" else 1
    if variation == PAPER:
        rate = draws.rng.uniform(8000, 10_000)
        orders = int(draws.rng.integers(25, 101))
        small = np.quantile(draws.habits.sizes, [0.01, 0.1]) / draws.habits.size_step
    room = (_ticks_inside(market, draws) + 1) // 2
    for _ in range(orders // batch):
        side = -side if variation == "batches" else side
        if variation == PAPER:
            size = round(draws.rng.uniform(*small)) * draws.habits.size_step
        ticks = draws.count(1, 4) - 1 if variation in ("behind", "batches") else -int(draws.rng.integers(room + 1))
        price = _behind(market, draws, side, ticks)
        placed = []
        for _ in range(batch):
            placed.append(market.place(side, price, size or draws.order_size()))
            yield draws.rng.exponential(1 / rate)
        for order in placed:
            market.cancel(order)
            yield draws.rng.exponential(1 / rate)
