"""Places the frauds in a day and plays them."""

from random import Random
from typing import NamedTuple

from .book import BUY, SECOND, SELL, Day, Event
from .frauds import Trader
from .held_back import HeldBackTrader
from .market import Market

GAP = 90
MARKING = "marking_the_close"
MARKING_SECONDS = 91
# No fraud of a kind lasts longer, in seconds.
LONGEST = {
    "quote_stuffing": 25,
    "spoofing": 12,
    "layering": 95,
    "flipping": 30,
    "momentum_ignition": 45,
    "pump_and_dump": 245,
}


class Case(NamedTuple):
    """A fraud, with the UTC epoch nanoseconds of its first and last event."""

    kind: str
    start: int
    end: int


def play(day: Day, count: int, seed: int, *, is_held_back: bool = False) -> tuple[list[Event], list[Case]]:
    """The day's events with `count` frauds of each kind among them, and those frauds."""
    random = Random(seed)
    market = Market(day)
    trader = HeldBackTrader(market, random) if is_held_back else Trader(market, random)
    # The frauds of a kind take the sides in turn, so that two are enough to cover both.
    sides = {kind: random.choice([BUY, SELL]) for kind in [*LONGEST, MARKING]}
    cases = []
    for start, kind in _plan(day, count, random):
        market.advance(start)
        market.acted.clear()
        sides[kind] *= -1
        for pause in getattr(trader, kind)(sides[kind]):
            market.advance(market.clock + round(pause * SECOND))
        cases.append(Case(kind, day.midnight + market.acted[0], day.midnight + market.acted[-1]))
        if kind != MARKING:
            _recover(market, random)
        elif day.has_auction:
            _open_auction(market)
    market.advance(day.events[-1].time)
    return market.tape, cases


def _plan(day: Day, count: int, random: Random) -> list[tuple[int, str]]:
    if count < 0:
        raise ValueError(f"count must not be negative, and is {count}")
    if count == 0:
        return []
    kinds = list(LONGEST) * count
    random.shuffle(kinds)
    marking = day.close - MARKING_SECONDS * SECOND
    spare = marking - day.first - sum(LONGEST[kind] + GAP for kind in kinds) * SECOND
    if spare <= 0:
        raise ValueError(f"{count} frauds of each kind do not fit into the afternoon")
    delays = sorted(random.randrange(spare) for _ in kinds)
    plan = []
    earliest = day.first
    for kind, delay in zip(kinds, delays, strict=True):
        plan.append((earliest + delay, kind))
        earliest += (LONGEST[kind] + GAP) * SECOND
    return [*plan, (marking, MARKING)]


def _recover(market: Market, random: Random) -> None:
    """Bring back the real orders that a fraud took, so that the time between frauds is the real day's."""
    pause = min(1, 20 / max(1, len(market.disturbed())))
    while True:
        market.advance(market.clock + round((0.01 + random.uniform(0, pause)) * SECOND))
        disturbed = market.disturbed()
        if not disturbed:
            return
        market.restore(random.choice(disturbed))


def _open_auction(market: Market) -> None:
    """Bring back the real orders as the closing auction opens, so that it runs as it really did."""
    market.advance(market.day.close - 1)
    market.clock = market.day.close
    for placed in market.disturbed():
        market.restore(placed)
