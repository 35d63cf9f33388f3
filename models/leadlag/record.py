"""What the latest training on a pair found."""

from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from tickloom.lake.records import ModelRecord
from tickloom.models.splits import FoldTimes


class SideSummary(TypedDict, total=False):
    """One side's model and its counts in a fold, or only the reason why it was ``skipped``."""

    model: dict[str, Any]  # the fields of ``Adlmlr``
    clusters: int
    likeliest: int  # clusters that went the way that the model found likeliest
    hits: dict[str, list[int]]  # by forecast: its signals, and the right ones
    by_threshold: list[list[int]]  # ADLMLR's signals at each of THRESHOLDS, then the right ones
    skipped: str


class PairFold(FoldTimes):
    """One walk-forward fold, as it is stored."""

    fingerprint: str
    sides: dict[str, SideSummary]


class LagEstimate(TypedDict):
    """By how much the first instrument leads the second. ``llr`` is the lead-lag ratio.

    The lag has a 95% interval. Unless it ``is_reliable``, ``doubt`` says why not.
    """

    first: str
    second: str
    lag_seconds: float
    lag_low_seconds: float
    lag_high_seconds: float
    is_reliable: bool
    doubt: str | None
    correlation: float
    llr: float | None
    days: int
    prices: list[str]  # of each: mids or trades
    quotes_left_out: int
    data: str


class SignalScores(TypedDict):
    """How many signals a forecast gave, and the share of them that were right."""

    signals: int
    accuracy: float | None


@dataclass(frozen=True)
class PairRecord(ModelRecord):
    """The walk-forward folds of a leader and its lagger."""

    folder = "leadlag"
    named_by = ("lagger",)

    leader: str
    lagger: str
    settings: dict[str, Any]
    folds: list[PairFold]

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue}

    @property
    def venue(self) -> str:
        return self.lagger.partition(":")[0]

    def tested(self, side: str) -> list[SideSummary]:
        """List a side's results in the folds where it has a model."""
        return [fold["sides"][side] for fold in self.folds if "model" in fold["sides"][side]]

    def scores(self, side: str) -> dict[str, SignalScores]:
        """Sum each forecast's signals over the folds, and give the share of them that were right."""
        folds = self.tested(side)
        if not folds:
            return {}
        totals = {name: np.sum([fold["hits"][name] for fold in folds], axis=0).tolist() for name in folds[0]["hits"]}
        return {
            name: {"signals": count, "accuracy": right / count if count else None}
            for name, (count, right) in totals.items()
        }
