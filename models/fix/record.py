"""What the latest training, comparison and tuning on a currency pair found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from tickloom.features.fix.window import HALF
from tickloom.lake.records import ModelRecord, StoredRecord
from tickloom.models.fix.evaluation import DayFigures, ForecastScores, summary
from tickloom.models.fix.forecast import NAIVE
from tickloom.models.splits import FoldTimes


class FoldFigures(TypedDict):
    """For each model, its figures on each test day of a fold."""

    days: dict[str, list[DayFigures]]


class FixFold(FoldTimes, FoldFigures):
    """One walk-forward fold, as it is stored."""

    fingerprint: str


def summaries(folds: Sequence[FoldFigures]) -> dict[str, ForecastScores]:
    """Score each model over the test days of all folds."""
    if not folds:
        return {}
    by_model = {name: [day for fold in folds for day in fold["days"][name]] for name in folds[0]["days"]}
    return {name: summary(days, by_model[NAIVE]) for name, days in by_model.items()}


@dataclass(frozen=True)
class FixRecord(ModelRecord):
    """``model`` names the latest challenger, and ``days`` counts those with a fix."""

    folder = "fix"
    named_by = ("instrument",)

    instrument: str
    model: str
    days: int
    folds: list[FixFold]
    settings: dict[str, Any]

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue}

    @property
    def venue(self) -> str:
        return self.instrument.partition(":")[0]

    @property
    def half(self) -> int:
        return int(self.settings.get("averaging_seconds", 2 * HALF)) // 2


@dataclass(frozen=True)
class FixComparison(StoredRecord):
    """``classes`` has a confusion matrix for each threshold and forecaster."""

    folder = "fix/comparisons"
    named_by = ("instrument",)

    instrument: str
    days: int
    models: dict[str, ForecastScores]
    classes: dict[str, dict[str, list[list[int]]]]
    run_id: str = ""


@dataclass(frozen=True)
class FixReplay(StoredRecord):
    """``slippage`` is by schedule, day and side. ``frontier`` has rows of risk aversion, mean and deviation."""

    folder = "fix/replays"
    named_by = ("instrument",)

    instrument: str
    fingerprint: str
    settings: dict[str, Any]
    model: str
    dates: list[str]
    slippage: dict[str, list[list[float]]]
    frontier: list[list[float]]
    twap: list[float]


@dataclass(frozen=True)
class FixTuning(StoredRecord):
    """``until`` is the last fix that it saw."""

    folder = "fix/tuning"
    named_by = ("instrument", "model")

    instrument: str
    model: str
    until: int
    parameters: dict[str, Any]
