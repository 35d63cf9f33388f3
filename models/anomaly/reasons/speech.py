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
SIZE = pl.col("size").cast(pl.Float64)  # a sum of scaled integers may overflow
TRADED = {BUY: "bought", SELL: "sold"}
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
        size = moves.select(SIZE.sum()).item() / 10**self.instrument.size_decimals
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
        return self.done(trades, TRADED[side])


def leading(moves: pl.DataFrame, role: str, weight: pl.Expr = SIZE) -> dict[str, float]:
    """Give those who had a fifth or more of some moves in a role their shares, the largest first."""
    shares = moves.group_by(role).agg(share=weight.sum()).with_columns(pl.col("share") / pl.col("share").sum())
    leaders = shares.filter(pl.col("share") >= _LEADING_SHARE).drop_nulls(role)
    return dict(leaders.sort("share", role, descending=[True, False]).rows())
