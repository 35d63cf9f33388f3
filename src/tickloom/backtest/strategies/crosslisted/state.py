"""What the cross-listed strategies know and remember. It all lies in their memory, in the order of ``Book``."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tickloom.backtest.listing import Listing
from tickloom.compiled import Array, Floats, inner, layout

PARAMETERS = {"exit_band": 0.2, "stop_loss_bps": 50, "max_hold_seconds": 900, "last_entry_seconds": 900, "max_lots": 0}
PARAMETERS |= {"max_unhedged_contracts": 1}
BASELINE_PARAMETERS = {"least_jump_bps": 2, "mean_seconds": 60, "last_entry_seconds": 0}
SIZE_UPDATES = 500


class Style(IntEnum):
    """How a leg gets to its target."""

    MARKET = 0
    PASSIVE = 1  # a limit order that follows the best price
    FORCED = 2  # marketable limit orders


class Phase(IntEnum):
    FLAT = 0
    OPENING = 1
    OPEN = 2
    CLOSING = 3
    LEAVING = 4  # by force


# ``rate`` is the future's instrument, or -1. Cash and profits are in the away currency, but for ``brought_home``.
DESK = layout(
    "legs groups pairs rate style warm_up max_age ends",
    " ".join(PARAMETERS | BASELINE_PARAMETERS) + " last_rate away_cash realised repatriated brought_home",
)
# ``shares`` is how many home shares one stands for. ``tried`` is the time of the quote that its last order went for.
LEG = layout(
    "group is_away style order tried updates fee_is_bps missing crossed stale",
    "shares taker_fee maker_fee target entry_price",
)
# A stock's listings. It holds one pair at a time; ``side`` is that of the first listing, and ``cash`` is at home.
GROUP = layout("leg first_pair end_pair opens closes phase pair side deadline has_news", "cash away_cash notional")
PAIR = layout("first second count updated", "tau_long tau_short mean_gap last_gap")
_DESK, _LEG, _GROUP, _PAIR = (own.itemsize // 8 for own in (DESK, LEG, GROUP, PAIR))


class Book(NamedTuple):
    desk: Array
    legs: Array
    groups: Array
    pairs: Array
    sizes: Floats  # a ring of the latest bid sizes and one of ask sizes, for each leg


@inner
def book_in(memory: Floats) -> Book:
    desk = memory[:_DESK].view(DESK)
    groups = _DESK + desk[0]["legs"] * _LEG
    pairs = groups + desk[0]["groups"] * _GROUP
    sizes = pairs + desk[0]["pairs"] * _PAIR
    return Book(
        desk,
        memory[_DESK:groups].view(LEG),
        memory[groups:pairs].view(GROUP),
        memory[pairs:sizes].view(PAIR),
        memory[sizes:],
    )


class Stock(NamedTuple):
    """The numbers of a stock's listings at home and away, and how many home shares an away one stands for."""

    home: Sequence[int]
    away: Sequence[int]
    ratio: float = 1.0


class Portfolio(NamedTuple):
    stocks: Sequence[Stock]
    rate: int = -1
    warm_up: int = 120 * 10**9
    max_age: int = 60 * 10**9


def new_memory(portfolio: Portfolio, listings: Sequence[Listing], style: Style, values: Mapping[str, float]) -> Floats:
    both = [list(combinations([*stock.home, *stock.away], 2)) for stock in portfolio.stocks]
    desk, legs = np.zeros(1, DESK), np.zeros(len(listings), LEG)
    groups, pairs = np.zeros(len(both), GROUP), np.zeros(sum(map(len, both)), PAIR)
    counts = {"legs": len(legs), "groups": len(groups), "pairs": len(pairs), "style": style}
    counts |= {"ends": max(own.hours[1] for own in listings)}
    for name, value in {**values, **counts, **dict(zip(portfolio._fields[1:], portfolio[1:], strict=True))}.items():
        desk[name] = value
    for leg, listing in zip(legs, listings, strict=True):
        leg["taker_fee"], leg["maker_fee"] = listing.costs.taker_fee, listing.costs.maker_fee
        leg["fee_is_bps"], leg["shares"], leg["group"] = listing.costs.fee_unit == "bps", 1, -1
    pairs["first"], pairs["second"] = np.transpose([pair for own in both for pair in own])
    groups["end_pair"] = np.cumsum([len(own) for own in both])
    groups["first_pair"][1:] = groups["end_pair"][:-1]
    for number, (group, stock) in enumerate(zip(groups, portfolio.stocks, strict=True)):
        group["leg"], (group["opens"], group["closes"]) = stock.home[0], listings[stock.home[0]].hours
        legs["group"][[*stock.home, *stock.away]] = number
        legs["shares"][list(stock.away)], legs["is_away"][list(stock.away)] = stock.ratio, portfolio.rate >= 0
    parts = [own.view(np.float64) for own in (desk, legs, groups, pairs)]
    return np.concatenate([*parts, np.zeros(2 * SIZE_UPDATES * len(legs))])
