"""Wash trades and circular trading, against what the same parties and the same symbol usually show.

A *ring* is the set of parties to a loop. One broker on both sides is common, so only a ring's many loops count.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from tickloom.features.anomaly.patterns.columns import LOOP
from tickloom.models.anomaly.rarity import Rarity
from tickloom.models.anomaly.scenarios.tails import Past, Prior, fit_tail, hours_in
from tickloom.venues import SECOND

_LEAST_LOOPS = 3
_LEAST_LEGS = 6
_APART = 2 * SECOND  # a ring's loops within this time are one order's
_PRIOR = Prior(2.0, 0.3)  # in natural logarithms of the evidence
_TAIL_AN_HOUR = 0.15
_PRIOR_TRADES = 200  # what a symbol's history is weighed against
_LEAST_RATE = 0.002  # weight for each of the symbol's trades
_OF_THE_SYMBOL = 0.03  # of the weight of all its rings, which any one of them may have
_LEAST_TRADES = 20
RING = pl.col("participants").list.join("\x1f")


def _weighed(rows: pl.DataFrame) -> pl.DataFrame:
    """Give each loop its ``ring``, and a ``weight`` that grows with its legs and slowly with its size."""
    loops = rows.filter(scenario=LOOP).with_columns(ring=RING)
    is_new = (pl.col("ts").cast(pl.Int64).diff().over("ring") > _APART).fill_null(True)
    has_new_legs = pl.col("start_ts").is_first_distinct().over("ring")
    return loops.filter(is_new, has_new_legs).with_columns(
        weight=pl.col("count") * (1 + pl.col("relative_size")).log(2).clip(0.5)
    )


def _evidence(loops: pl.DataFrame) -> pl.DataFrame:
    """Add a Poisson likelihood ratio of each ring's weight so far, beside what its ``rate`` would have given."""
    weight = pl.col("weight").cum_sum().over("ring")
    trades = pl.col("trades_so_far") - pl.col("trades_so_far").first().over("ring")
    expected = pl.col("rate") * (trades + _LEAST_TRADES)
    is_many = (pl.int_range(1, pl.len() + 1) >= _LEAST_LOOPS) & (pl.col("count").cum_sum() >= _LEAST_LEGS)
    evidence = pl.when(is_many.over("ring") & (weight > expected)).then(
        weight * ((weight / expected).log() - 1) + expected
    )
    return loops.with_columns(evidence=evidence, times_usual=weight / expected)


@dataclass(frozen=True)
class Rings:
    """The ``weights`` of each symbol's rings in a history, and its ``trades``. ``tail`` serves all symbols."""

    weights: dict[str, dict[str, float]]
    trades: dict[str, float]
    at_large: dict[str, float]  # each ring's weight in all symbols
    tail: Rarity

    @classmethod
    def fit(cls, history: Sequence[Past]) -> "Rings":
        """Each day's evidence is weighed against the other days, as a later day's will be."""
        days = [(past.symbol, _weighed(past.rows)) for past in history if (past.rows["scenario"] == LOOP).any()]
        rings = cls({}, {}, {}, Rarity(None, 0.0, 1.0, 1.0))
        for symbol, loops in days:
            rings._count(symbol, loops, 1)
        peaks = [pl.Series([], dtype=pl.Float64)]
        for symbol, loops in days:
            rings._count(symbol, loops, -1)
            peaks.append(rings._with_evidence(symbol, loops).group_by("ring").agg(pl.col("evidence").max())["evidence"])
            rings._count(symbol, loops, 1)
        values = pl.concat(peaks).drop_nulls().log().to_numpy()
        return cls(
            rings.weights, rings.trades, rings.at_large, fit_tail(values, hours_in(history), _PRIOR, _TAIL_AN_HOUR)
        )

    def rated(self, symbol: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the loops of one day that are evidence of anything, with their ``ring`` and ``rarity``."""
        loops = self._with_evidence(symbol, _weighed(rows)).filter(pl.col("evidence").log() > _PRIOR.start)
        return loops.with_columns(rarity=self.tail(loops["evidence"].log().to_numpy()))

    def _count(self, symbol: str, loops: pl.DataFrame, sign: int) -> None:
        weights = self.weights.setdefault(symbol, {})
        for ring, weight in loops.group_by("ring", maintain_order=True).agg(pl.col("weight").sum()).iter_rows():
            weights[ring] = weights.get(ring, 0.0) + sign * weight
            self.at_large[ring] = self.at_large.get(ring, 0.0) + sign * weight
        self.trades[symbol] = self.trades.get(symbol, 0.0) + sign * loops["trades_so_far"][-1]

    def _with_evidence(self, symbol: str, loops: pl.DataFrame) -> pl.DataFrame:
        weights = self.weights.get(symbol, {})
        trades = self.trades.get(symbol, 0.0) + _PRIOR_TRADES
        all_trades = sum(self.trades.values()) + _PRIOR_TRADES
        least = _LEAST_RATE + _OF_THE_SYMBOL * sum(weights.values()) / trades
        rates = {
            ring: least + (weights.get(ring, 0.0) + _PRIOR_TRADES * self.at_large.get(ring, 0.0) / all_trades) / trades
            for ring in loops["ring"].unique()
        }
        return _evidence(loops.with_columns(rate=pl.col("ring").replace_strict(rates, return_dtype=pl.Float64)))
