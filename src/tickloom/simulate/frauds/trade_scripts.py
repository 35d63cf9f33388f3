"""Frauds that move the price by trading. Each script takes the direction of the move, and one of its variations."""

import numpy as np

from tickloom.simulate.frauds.habits import Draws
from tickloom.simulate.frauds.market import Market, Order
from tickloom.simulate.frauds.order_scripts import PAPER, Script, touch

MARKING_SECONDS = {"last_seconds": (2, 8), "last_minute": (8, 60), "last_minutes": (60, 180)}


def _waits(draws: Draws, count: int, seconds: float) -> list[float]:
    """Share a time out unevenly."""
    return [float(share) * seconds for share in draws.rng.dirichlet([3] * count)]


def _pushing(
    market: Market, draws: Draws, side: int, rise: float, waits: list[float], clip: float, followers: list[Order]
) -> Script:
    """Trade the other side away step by step, in orders of at least a ``clip``, while followers move up behind."""
    habits = draws.habits
    start = touch(market, -side)
    for step, wait in enumerate(waits, 1):
        goal = start + side * round(rise * step / len(waits) / habits.tick) * habits.tick
        # Others offer on the way, so that there is something to buy at each step.
        offered = min(goal * side, touch(market, -side) * side) * side
        offer = market.place(-side, offered, draws.rounded(clip * draws.between(0.6, 1.6)), is_own=False)
        yield wait / 2
        market.take(side, np.inf, max(goal * side - habits.tick, offer.price * side) * side)
        yield wait / 2
        behind = max(1, round(habits.spread * draws.between(0.5, 1.2) / habits.tick)) * habits.tick
        if (goal - side * behind - touch(market, side)) * side > 0:
            size = draws.rounded(habits.top_size * draws.between(1.25, 2))
            followers.append(market.place(side, goal - side * behind, size, is_own=False))


def _unwinding(market: Market, draws: Draws, side: int, seconds: float, followers: list[Order]) -> Script:
    """Sell to the followers, some of whom get away, while the real offers come back."""
    for order, wait in zip(reversed(followers), _waits(draws, len(followers) or 1, seconds), strict=False):
        if draws.chance(0.6):
            market.take(-side, np.inf, order.price)
        market.cancel(order)
        yield wait / 2
        market.restore(-side, order.price + side * draws.habits.tick)
        yield wait / 2


def momentum_ignition(market: Market, draws: Draws, side: int, variation: str) -> Script:
    """Start a move with a ``fast`` or ``slow`` run of aggressive orders, and leave; or with an order ``waiting``."""
    habits = draws.habits
    seconds = draws.between(3, 12) if variation == "slow" else draws.between(0.3, 3)
    rise = max(habits.move * draws.between(3, 10), 3 * habits.tick)
    clip = habits.trade_size * draws.between(1, 5)
    waits = _waits(draws, draws.count(6, 25), seconds)
    followers: list[Order] = []
    yield from _pushing(market, draws, side, rise, waits, clip, followers)
    yield draws.between(0.2, 5)
    if variation == "waiting":
        size = draws.rounded(clip * len(waits) * draws.between(0.5, 1.5))
        waiting = market.place(-side, touch(market, -side), size)
        yield draws.between(0.1, 1)
        market.take(side, np.inf, waiting.price)
        market.fill(waiting)
    yield from _unwinding(market, draws, side, draws.between(0.5, 8), followers)


def pump_and_dump(market: Market, draws: Draws, side: int, variation: str) -> Script:
    """Buy the price up by percents in a second as in the ``paper``, or in a ``fast`` or ``slow`` way, and sell."""
    uniform = draws.rng.uniform
    share = uniform(0.03, 0.04)
    seconds = uniform(0.75, 1.25)
    dumping = uniform(2.25, 3.75)
    if variation != PAPER:
        share = draws.between(0.01, 0.05)
        seconds = draws.between(15, 60) if variation == "slow" else draws.between(2, 15)
        dumping = seconds * draws.between(0.2, 0.6)
    followers: list[Order] = []
    waits = _waits(draws, draws.count(10, 30), seconds)
    clip = draws.habits.top_size * uniform(1.25, 2)
    yield from _pushing(market, draws, 1, abs(touch(market, -1)) * share, waits, clip, followers)
    yield from _unwinding(market, draws, 1, dumping, followers)


def marking_the_close(market: Market, draws: Draws, side: int, seconds: float) -> Script:
    """Take most of the volume of the last seconds, all in one direction, as Athena did."""
    habits = draws.habits
    waits = _waits(draws, draws.count(10, 50), seconds)
    volume = max(habits.volume_a_second * seconds * 8, habits.volume_a_second * 60 * draws.between(3, 15))
    rise = max(habits.move * draws.between(3, 10) * max(1, seconds / 20) ** 0.5, 3 * habits.tick)
    yield from _pushing(market, draws, side, rise, waits, max(volume / len(waits), habits.trade_size), [])
