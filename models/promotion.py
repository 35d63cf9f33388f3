"""The one rule of promotion: a challenger must be better than the champion, every baseline and chance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats
from tickloom.errors import NotEnoughDataError
from tickloom.models.evidence import FIRST_LEVEL, blocks_of, extended, level_of, p_of_gain

CHALLENGER = "challenger"
CHAMPION = "champion"
CHANCE = "chance"
# How far a gain may stray on one day, however many rows it has: in a score up to 1, and as a share of a loss.
DAYS_LUCK = 0.02
_DAYS_LUCK_IN_A_LOSS = 0.005
_HORIZONS_A_BLOCK = 5


class Verdict(NamedTuple):
    """``p`` is against the rival that is hardest to tell from the challenger. ``evidence`` serves the next check."""

    wins: bool
    reason: str
    p: float | None
    evidence: pl.DataFrame


@dataclass(frozen=True)
class PromotionScores:
    """How a challenger and its rivals did on rows that none of them was fitted on.

    ``rows`` has each row's ``date`` and ``ts``. ``credits`` has a value for each row, whose mean is a score: by role,
    and for each baseline by its name in a sentence. ``extent`` counts the data, and ``horizon`` is how far a row's
    label reaches.
    """

    metric: str
    rows: pl.DataFrame
    credits: Mapping[str, Floats]
    extent: str
    data: str
    higher_is_better: bool = True
    horizon: int = 0
    luck: float = DAYS_LUCK
    first_level: float = FIRST_LEVEL

    @cached_property
    def scores(self) -> dict[str, float]:
        return {name: float(np.mean(values)) for name, values in self.credits.items()}

    @property
    def span(self) -> tuple[int, int]:
        times = self.rows["ts"].cast(pl.Int64).to_numpy()
        return int(times.min()), int(times.max())

    @property
    def strongest_baseline(self) -> str:
        baselines = (name for name in self.credits if name not in (CHALLENGER, CHAMPION))
        return max(baselines, key=lambda name: self._sign * self.scores[name])

    @property
    def _sign(self) -> int:
        return 1 if self.higher_is_better else -1

    def verdict(self, earlier: pl.DataFrame | None = None, check: int = 1) -> Verdict:
        """Decide, with the evidence of the ``earlier`` checks. ``check`` counts them since the last promotion."""
        rivals = [name for name in self.credits if name != CHALLENGER]
        gains = {name: self._sign * (self.credits[CHALLENGER] - self.credits[name]) for name in rivals}
        latest = blocks_of(self.rows.select("date", "ts", **gains), _HORIZONS_A_BLOCK * self.horizon)
        evidence = extended(earlier, latest)
        luck = self.luck if self.higher_is_better else _DAYS_LUCK_IN_A_LOSS * min(self.scores[name] for name in rivals)
        tests = {name: p for name in rivals if (p := p_of_gain(evidence, name, latest.height, luck)) is not None}
        hardest = max(tests, key=tests.__getitem__, default=None)
        level = level_of(check, self.first_level)
        wins = False
        if ahead := [name for name in rivals if gains[name].sum() <= 0]:
            finding = f"no better than {_named(max(ahead, key=lambda name: self._sign * self.scores[name]))}"
        elif hardest is None:
            finding = "too little for a test"
        else:
            wins = tests[hardest] < level
            finding = "better than each" if wins else f"not shown to be better than {_named(hardest)}"
            finding += f" (p = {tests[hardest]:.2g}; this check's level is {level:.2g})"
        return Verdict(wins, f"{self._figures()}; {finding}", tests[hardest] if hardest else None, evidence)

    def _figures(self) -> str:
        shown = [name for name in dict.fromkeys((CHAMPION, self.strongest_baseline, CHANCE)) if name in self.credits]
        rivals = " and ".join(f"{_named(name)} {self.scores[name]:.4g}" for name in shown)
        return f"{self.metric} {self.scores[CHALLENGER]:.4g} beside {rivals} on {self.extent} of {self.data} data"


def _named(rival: str) -> str:
    return "the champion" if rival == CHAMPION else rival


def by_roc_auc(
    rows: pl.DataFrame, labels: Array, forecasts: Mapping[str, Array], data: str, horizon: int
) -> PromotionScores:
    """Score forecasts of a binary label, beside chance."""
    is_positive = labels == 1
    rarer = int(min(is_positive.sum(), (~is_positive).sum()))
    if not rarer:
        raise NotEnoughDataError("the check needs later rows of both classes")
    credits = {name: _auc_credits(is_positive, scores) for name, scores in forecasts.items()}
    credits[CHANCE] = np.full(len(labels), 0.5)
    # A few positives that all rank high would show no variance.
    luck = DAYS_LUCK + 1 / rarer
    return PromotionScores("ROC AUC", rows, credits, f"{len(labels):,} rows", data, horizon=horizon, luck=luck)


def _auc_credits(is_positive: Array, scores: Array) -> Floats:
    """Share the ROC AUC out by DeLong's placements, so that a block's credits vary as its effect on the AUC does."""
    from scipy.stats import rankdata

    ranks = rankdata(scores)
    positives = int(is_positive.sum())
    negatives = len(scores) - positives
    negatives_below = (ranks[is_positive] - rankdata(scores[is_positive])) / negatives
    positives_above = 1 - (ranks[~is_positive] - rankdata(scores[~is_positive])) / positives
    auc = negatives_below.mean()
    credits = np.full(len(scores), auc)
    credits[is_positive] += (negatives_below - auc) * len(scores) / positives
    credits[~is_positive] += (positives_above - auc) * len(scores) / negatives
    return credits
