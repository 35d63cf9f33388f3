"""Wash trades and circular trading, against what the same parties and the same symbol usually show.

A *ring* is the set of parties to a loop. One broker on both sides is common, so only a ring's many loops count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tickloom.features.anomaly.patterns.columns import LOOP
from tickloom.models.anomaly.rarity import Rarity
from tickloom.models.anomaly.scenarios.rules import rarity_of
from tickloom.models.anomaly.scenarios.tails import Past, Prior, fit_tail, hours_in
from tickloom.venues import SECOND

_LEAST_LOOPS = 3
_LEAST_LEGS = 6
_APART = 2 * SECOND  # a ring's loops within this time are one order's
_PRIOR = Prior(2.7, 0.3, quiet_hours=200)  # in natural logarithms of the evidence
_TAIL_AN_HOUR = 0.15
_PRIOR_TRADES = 200  # what a symbol's history is weighed against
_LEAST_RATE = 0.002  # weight for each of the symbol's trades
_NOTHING = 1e-6  # what rounding leaves of a weight that was taken out
_LEAST_TRADES = 20
_SEPARATOR = "\x1f"
_FORMS = {1: "alone", 2: "pair", 3: "circle"}
_FORM = pl.col("count").cast(pl.Int64).clip(upper_bound=3).replace_strict(_FORMS)


def _weighed(rows: pl.DataFrame) -> pl.DataFrame:
    """Give each loop its ``ring``, and a ``weight`` that grows with its legs and slowly with its size."""
    loops = rows.filter(scenario=LOOP).with_columns(ring=pl.col("participants").list.join(_SEPARATOR))
    is_new = (pl.col("ts").cast(pl.Int64).diff().over("ring") > _APART).fill_null(True)
    has_new_legs = pl.col("start_ts").is_first_distinct().over("ring")
    return loops.filter(is_new, has_new_legs).with_columns(
        weight=pl.col("count") * (1 + pl.col("relative_size")).log(2).clip(0.5)
    )


def _halves(loops: pl.DataFrame) -> list[pl.DataFrame]:
    """Cut a day's loops at its middle trade, and count the second half's trades from there."""
    trades = pl.col("trades_so_far")
    middle = loops["trades_so_far"][-1] // 2
    halves = loops.filter(trades <= middle), loops.filter(trades > middle).with_columns(trades - middle)
    return [half for half in halves if half.height]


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
    """The ``weights`` of each symbol's rings in a history, and its ``trades``.

    All symbols share the ``tails``, of which there is one for a party alone, one for two, and one for more.
    """

    weights: dict[str, dict[str, float]]
    trades: dict[str, float]
    at_large: dict[str, float]  # each ring's weight in all symbols
    tails: dict[str, Rarity]

    @classmethod
    def fit(cls, history: Sequence[Past]) -> "Rings":
        """Each day's evidence is weighed against the other days, as a later day's will be. One day counts as two."""
        days = [(past.symbol, _weighed(past.rows)) for past in history if (past.rows["scenario"] == LOOP).any()]
        if len(history) == len({past.symbol for past in history}):
            days = [(symbol, half) for symbol, loops in days for half in _halves(loops)]
        rings = cls({}, {}, {}, {})
        for symbol, loops in days:
            rings._count(symbol, loops, 1)
        peaks: dict[str, list[float]] = {form: [] for form in _FORMS.values()}
        for symbol, loops in days:
            rings._count(symbol, loops, -1)
            weighed = rings._with_evidence(symbol, loops).drop_nulls("evidence")
            for form, _, peak in weighed.group_by(_FORM, "ring").agg(pl.col("evidence").max()).iter_rows():
                peaks[form].append(peak)
            rings._count(symbol, loops, 1)
        hours = hours_in(history)
        tails = {form: fit_tail(np.log(values), hours, _PRIOR, _TAIL_AN_HOUR) for form, values in peaks.items()}
        return replace(rings, tails=tails)

    def rated(self, symbol: str, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the loops of one day that are evidence of anything, with their ``ring`` and ``rarity``."""
        evidence = pl.col("evidence").log()
        loops = self._with_evidence(symbol, _weighed(rows)).filter(evidence > _PRIOR.start)
        return loops.with_columns(rarity=rarity_of(self.tails, _FORM, evidence) - np.log10(len(_FORMS)))

    def _count(self, symbol: str, loops: pl.DataFrame, sign: int) -> None:
        weights = self.weights.setdefault(symbol, {})
        for ring, weight in loops.group_by("ring", maintain_order=True).agg(pl.col("weight").sum()).iter_rows():
            weights[ring] = weights.get(ring, 0.0) + sign * weight
            self.at_large[ring] = self.at_large.get(ring, 0.0) + sign * weight
        self.trades[symbol] = self.trades.get(symbol, 0.0) + sign * loops["trades_so_far"][-1]

    def _with_evidence(self, symbol: str, loops: pl.DataFrame) -> pl.DataFrame:
        """A ring is expected to do as it did in the symbol, or as a typical one of its size did, and as elsewhere."""
        weights = self.weights.get(symbol, {})
        trades = self.trades.get(symbol, 0.0) + _PRIOR_TRADES
        all_trades = sum(self.trades.values()) + _PRIOR_TRADES
        by_legs: dict[int, list[float]] = {}
        for ring, weight in weights.items():
            if weight > _NOTHING:
                by_legs.setdefault(ring.count(_SEPARATOR), []).append(weight)
        typical = {legs: sum(alike) / len(alike) for legs, alike in by_legs.items()}
        rates = {}
        for ring in loops["ring"].unique():
            in_symbol = max(weights.get(ring, 0.0), typical.get(ring.count(_SEPARATOR), 0.0))
            elsewhere = _PRIOR_TRADES * self.at_large.get(ring, 0.0) / all_trades
            rates[ring] = _LEAST_RATE + (in_symbol + elsewhere) / trades
        return _evidence(loops.with_columns(rate=pl.col("ring").replace_strict(rates, return_dtype=pl.Float64)))
