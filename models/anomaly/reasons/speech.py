"""How sentences spell one instrument's sizes, prices and trades."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from tickloom.book.replay import Instrument
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.lake.codes import BUY, SELL
from tickloom.models.anomaly.reasons import wording

SIDES = {"buy": BUY, "sell": SELL}
PARTIES = {BUY: "buyer", SELL: "seller"}
_TRADED = {BUY: "bought", SELL: "sold"}
_LEADING_SHARE = 0.2


class Told(NamedTuple):
    """Sentences, the moves that they are about, and who made those."""

    sentences: list[str]
    moves: pl.DataFrame
    participants: list[str]


@dataclass(frozen=True)
class Speech:
    """Takes scaled integers. ``noun`` is what a size counts, and ``price_step`` divides every price so far."""

    instrument: Instrument
    hours: Hours
    noun: str
    price_step: int = 0

    def size(self, moves: pl.DataFrame) -> str:
        """Spell the total size of some moves."""
        size = int(moves["size"].sum()) / 10**self.instrument.size_decimals
        return f"{wording.number(size)} {self.noun}{'' if size == 1 else 's'}"

    def price(self, scaled: float) -> str:
        scale = 10**self.instrument.price_decimals
        return wording.price(scaled / scale, self.tick_at(scaled) / scale)

    def tick_at(self, price: float) -> float:
        """Return the scaled tick, or 0 if none is known."""
        scale = 10**self.instrument.price_decimals
        ticks = [tick for start, tick in self.instrument.ticks if start * scale <= abs(price)]
        return float(ticks[-1] * scale) if ticks else self.price_step

    def done(self, moves: pl.DataFrame, participle: str) -> str:
        """Say that the size of some moves was bought, offered or the like, from their first price to their last."""
        prices = dict.fromkeys(map(self.price, moves["price"].gather([0, -1])))
        size = self.size(moves)
        return f"{size} {'was' if size.startswith('1 ') else 'were'} {participle} at {' to '.join(prices)}"

    def traded(self, trades: pl.DataFrame, side: int) -> str:
        return self.done(trades, _TRADED[side])


def leading(moves: pl.DataFrame, role: str) -> list[str]:
    """Name those who had a fifth or more of some moves' size in a role, the largest first."""
    totals = moves.group_by(role).agg(pl.col("size").sum())
    leaders = totals.filter(pl.col("size") >= _LEADING_SHARE * pl.col("size").sum()).drop_nulls(role)
    return leaders.sort("size", role, descending=[True, False])[role].to_list()
