"""The scenario rules and the learner, fitted on one history. Each rates a pattern on its own."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import TickloomError
from tickloom.features.anomaly.patterns.columns import FLICKER, MARK, OF_THE_PRICE
from tickloom.models.anomaly.rarity import Rarity
from tickloom.models.anomaly.scenarios import learner
from tickloom.models.anomaly.scenarios.rings import Rings
from tickloom.models.anomaly.scenarios.rules import SHAPE, SHAPES, SHARE, SIGNAL, Tails, fit_tails, peaks_of, rarity_of
from tickloom.models.anomaly.scenarios.tails import (
    BUSIER_IN_ORDERS,
    BUSIER_IN_PRICES,
    Past,
    Prior,
    allowance_of,
    fit_allowances,
    fit_tail,
    hours_in,
)
from tickloom.models.classifiers.trees import Trees

RULES = "scenarios"
LEARNER = "lightgbm"
_LEARNED_PRIOR = Prior(-6.0, 1.5)  # in log-odds
_IS_FOR_THE_LEARNER = pl.col("rarity") > -2  # a commoner pattern comes a hundred times an hour
# A day's share of false marks goes to a few minutes, and most of it to the last seconds. This is by how much that
# raises their rate an hour. The fix's window counts evenly.
_AT_A_MARK = (7800 / (15 + pl.col("seconds_to_close").fill_null(140))).log10()
# In a thin symbol a handful of fleeting orders is rare, but it is no stuffing.
_IS_TOO_FEW = (pl.col("scenario") == FLICKER) & (pl.col("count") < 20)
_TREES_FILE = "lightgbm.npz"
# On real days these raise about as many false alerts as the higher of the two members' scores would.
_LEARNERS_WEIGHT = 0.6
_FOR_AGREEING = 0.5
_FOR_BEING_ALONE = -0.5


def joint_score(scores: Mapping[str, pl.Expr]) -> pl.Expr:
    """Join the members' scores. Frauds look suspect to both, while most false alerts come from one alone.

    Flickers and marks take the higher score, since the learner can tell little of them.
    """
    highest = pl.max_horizontal(scores.values())
    if len(scores) == 1:
        return highest
    mean = _LEARNERS_WEIGHT * scores[LEARNER] + (1 - _LEARNERS_WEIGHT) * scores[RULES]
    is_for_one = mean.is_null() | pl.col("scenario").is_in([FLICKER, MARK])
    joined = pl.max_horizontal(mean + _FOR_AGREEING, highest + _FOR_BEING_ALONE)
    return pl.when(is_for_one).then(highest).otherwise(joined)


def _rated(tails: Tails, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(rarity=rarity_of(tails, SIGNAL, pl.col("strength").log()))


@dataclass(frozen=True)
class Scenarios:
    """``tails`` are by symbol. ``allowances`` are by shape of pattern and time of day."""

    tails: dict[str, Tails]
    allowances: dict[str, dict[int, float]]
    rings: Rings
    trees: Trees | None

    @classmethod
    def fit(cls, history: Sequence[Past], examples: Mapping[str, pl.DataFrame], seed: int) -> "Scenarios":
        """``examples`` are the patterns of injected frauds, by symbol. With too few there is no learner."""
        by_symbol: dict[str, list[Past]] = {}
        for past in history:
            by_symbol.setdefault(past.symbol, []).append(past)
        tails = {symbol: fit_tails(pasts) for symbol, pasts in by_symbol.items()}
        rated = {symbol: _rated(tails[symbol], _rows_of(pasts)) for symbol, pasts in by_symbol.items()}
        peaks = pl.concat(peaks_of(rows, pl.col("rarity"), SHAPE) for rows in rated.values())
        allowances = {shape: fit_allowances(peaks.filter(shape=shape), history, _busier(shape)) for shape in SHAPES}
        rings = Rings.fit(history)
        frauds = [_rated(tails[symbol], rows).filter(_IS_FOR_THE_LEARNER) for symbol, rows in examples.items()]
        honest = [rows.filter(_IS_FOR_THE_LEARNER) for rows in rated.values()]
        if min(sum(map(len, frauds)), sum(map(len, honest))) < learner.LEAST_EXAMPLES:
            return cls(tails, allowances, rings, None)
        trees, unseen = learner.fit_learner(pl.concat(honest), pl.concat(frauds), seed)
        log_odds = np.split(unseen, np.cumsum([rows.height for rows in honest])[:-1])
        for (symbol, pasts), rows, scores in zip(by_symbol.items(), honest, log_odds, strict=True):
            tails[symbol] |= _learned_tails(rows, scores, pasts)
        return cls(tails, allowances, rings, trees)

    def tails_of(self, history: Sequence[Past]) -> Tails:
        """Fit the tails of a symbol that the history lacked, from its own earlier patterns."""
        tails = fit_tails(history)
        if self.trees:
            rows = _rated(tails, _rows_of(history)).filter(_IS_FOR_THE_LEARNER)
            tails |= _learned_tails(rows, learner.log_odds(self.trees, rows), history)
        return tails

    def rated(self, tails: Tails, rows: pl.DataFrame) -> pl.DataFrame:
        """Add a column for each member: the decimal logarithm of the hours between such false alarms of its own."""
        allowance = pl.coalesce(pl.when(SHAPE.eq(shape)).then(allowance_of(self.allowances[shape])) for shape in SHAPES)
        at_a_mark = pl.when(pl.col("scenario") == MARK).then(_AT_A_MARK).otherwise(0)
        rows = _rated(tails, rows)
        log_odds = np.full(rows.height, np.nan)
        if self.trees:
            is_shown = rows.select(_IS_FOR_THE_LEARNER.fill_null(False)).to_series().to_numpy()
            log_odds[is_shown] = learner.log_odds(self.trees, rows.filter(is_shown))
        learned = rarity_of(tails, learner.FAMILY, pl.lit(pl.Series(log_odds).fill_nan(None)))
        rarities = {
            RULES: pl.col("rarity") - allowance + at_a_mark + SHARE.log10(),
            LEARNER: learned - allowance + learner.FAMILY.replace_strict(learner.FAMILY_SHARES).log10(),
        }
        return rows.with_columns(pl.when(~_IS_TOO_FEW).then(rarity).alias(name) for name, rarity in rarities.items())

    def allowance_at(self, time_of_day: int) -> float:
        """Return how much busier a time of day is in patterns of all shapes."""
        return float(np.mean([self.allowances[shape].get(time_of_day, 0.0) for shape in SHAPES]))

    def save(self, folder: Path) -> dict[str, Any]:
        """Write the trees, and return the rest for the model's JSON file."""
        if self.trees:
            np.savez_compressed(folder / _TREES_FILE, roots=self.trees.roots, nodes=self.trees.nodes)
        return {
            "tails": self.tails,
            "allowances": self.allowances,
            "rings": asdict(self.rings),
            "has_trees": bool(self.trees),
        }

    @classmethod
    def load(cls, folder: Path, stored: Mapping[str, Any]) -> "Scenarios":
        trees = None
        if stored["has_trees"]:
            with np.load(folder / _TREES_FILE, allow_pickle=False) as arrays:
                trees = Trees(arrays["roots"], arrays["nodes"], is_boosted=True, offset=0.0)
            if not trees.is_sound(learner.WIDTH):
                raise TickloomError(f"{folder / _TREES_FILE}: the model is damaged")
        tails = {symbol: _loaded(by_signal) for symbol, by_signal in stored["tails"].items()}
        allowances = {
            name: {int(part): allowance for part, allowance in by_part.items()}
            for name, by_part in stored["allowances"].items()
        }
        return cls(tails, allowances, Rings(**stored["rings"] | {"tails": _loaded(stored["rings"]["tails"])}), trees)


def _loaded(stored: Mapping[str, Any]) -> Tails:
    return {signal: Rarity(*tail) for signal, tail in stored.items()}


def _rows_of(history: Sequence[Past]) -> pl.DataFrame:
    return pl.concat(past.rows for past in history)


def _learned_tails(rows: pl.DataFrame, log_odds: Floats, history: Sequence[Past]) -> Tails:
    """Fit the tails of the learner's scores of one symbol's patterns."""
    scored = rows.with_columns(span_ns=pl.lit(0, pl.Int64), log_odds=log_odds)
    peaks = peaks_of(scored, pl.col("log_odds"), learner.FAMILY)
    return {
        family: fit_tail(peaks.filter(signal=family)["value"].to_numpy(), hours_in(history), _LEARNED_PRIOR)
        for family in learner.FAMILY_SHARES
    }


def _busier(shape: str) -> Mapping[int, float]:
    return BUSIER_IN_PRICES if shape in OF_THE_PRICE else BUSIER_IN_ORDERS
