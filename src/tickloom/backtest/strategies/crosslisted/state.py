"""What the cross-listed strategies know and remember. It all lies in their memory, in the order of ``Book``."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tickloom.backtest.listing import Listing
from tickloom.compiled import Array, Floats, inner, layout

PARAMETERS = {"exit_band": 0.2, "stop_loss_bps": 50, "max_hold_seconds": 900, "last_entry_seconds": 900, "max_lots": 0}
PARAMETERS |= {"max_unhedged_contracts": 1, "jump_spreads": 1, "settle_ms": 250}
BASELINE_PARAMETERS = {"least_jump_bps": 2, "mean_seconds": 60, "last_entry_seconds": 0}
SIZE_UPDATES = 500


class Style(IntEnum):
    """How a leg gets to its target."""

    MARKET = 0
    PASSIVE = 1  # a limit order that follows the best price
    FORCED = 2  # marketable limit orders


class Phase(IntEnum):
    """How far a stock's round trip has got."""

    FLAT = 0
    OPENING = 1
    OPEN = 2
    CLOSING = 3
    LEAVING = 4  # by force


# ``rate`` is the future's instrument, or -1. Cash and profits are in the away currency, but for ``brought_home``.
DESK = layout(
    "legs groups pairs rate is_inverted style warm_up max_age ends",
    " ".join(PARAMETERS | BASELINE_PARAMETERS) + " last_rate away_cash realised repatriated brought_home",
)
# ``shares`` is how many home shares one stands for. ``tried`` is the time of the quote that its last order went for.
# The ``calm`` quote is the last that was no jump or had settled, and ``jumped`` is when the prices left it, or 0.
LEG = layout(
    "group is_away style order tried updates fee_is_bps missing crossed stale jumped",
    "shares taker_fee maker_fee target entry_price calm_bid calm_ask last_bid last_ask",
)
# A stock's listings. It holds one pair at a time; ``side`` is that of the first listing, and ``cash`` is at home.
GROUP = layout("leg first_pair end_pair opens closes phase pair side deadline has_news", "cash away_cash notional")
PAIR = layout("first second count updated", "tau_long tau_short mean_gap last_gap")
# The sizes of the records, counted in the memory's floats.
_DESK = DESK.itemsize // 8
_LEG = LEG.itemsize // 8
_GROUP = GROUP.itemsize // 8
_PAIR = PAIR.itemsize // 8


class Book(NamedTuple):
    """The parts of a strategy's memory."""

    desk: Array
    legs: Array
    groups: Array
    pairs: Array
    sizes: Floats  # a ring of the latest bid sizes and one of ask sizes, for each leg


@inner
def book_in(memory: Floats) -> Book:
    """View a strategy's memory as its records, without copying."""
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
    """The stocks to trade. Durations are in nanoseconds.

    ``rate`` is the future's instrument, or -1. If it is inverted, it prices the away currency in the home one.
    """

    stocks: Sequence[Stock]
    rate: int = -1
    warm_up: int = 120 * 10**9
    max_age: int = 60 * 10**9
    is_inverted: bool = False


def new_memory(portfolio: Portfolio, listings: Sequence[Listing], style: Style, values: Mapping[str, float]) -> Floats:
    """Lay out a strategy's memory for the start of a day. ``values`` are its parameters."""
    pairs_by_stock = [list(combinations([*stock.home, *stock.away], 2)) for stock in portfolio.stocks]
    desk = np.zeros(1, DESK)
    legs = np.zeros(len(listings), LEG)
    groups = np.zeros(len(pairs_by_stock), GROUP)
    pairs = np.zeros(sum(map(len, pairs_by_stock)), PAIR)
    counts = {"legs": len(legs), "groups": len(groups), "pairs": len(pairs), "style": style}
    times = {
        "ends": max(listing.hours[1] for listing in listings),
        "warm_up": portfolio.warm_up,
        "max_age": portfolio.max_age,
    }
    for name, value in {
        **values,
        **counts,
        **times,
        "rate": portfolio.rate,
        "is_inverted": portfolio.is_inverted,
    }.items():
        desk[name] = value
    for leg, listing in zip(legs, listings, strict=True):
        leg["taker_fee"] = listing.costs.taker_fee
        leg["maker_fee"] = listing.costs.maker_fee
        leg["fee_is_bps"] = listing.costs.fee_unit == "bps"
        leg["shares"] = 1
        leg["group"] = -1
    pairs["first"], pairs["second"] = np.transpose([pair for stock_pairs in pairs_by_stock for pair in stock_pairs])
    groups["end_pair"] = np.cumsum([len(stock_pairs) for stock_pairs in pairs_by_stock])
    groups["first_pair"][1:] = groups["end_pair"][:-1]
    for number, (group, stock) in enumerate(zip(groups, portfolio.stocks, strict=True)):
        group["leg"] = stock.home[0]
        group["opens"], group["closes"] = listings[stock.home[0]].hours
        legs["group"][[*stock.home, *stock.away]] = number
        legs["shares"][list(stock.away)] = stock.ratio
        legs["is_away"][list(stock.away)] = portfolio.rate >= 0
    parts = [part.view(np.float64) for part in (desk, legs, groups, pairs)]
    return np.concatenate([*parts, np.zeros(2 * SIZE_UPDATES * len(legs))])
