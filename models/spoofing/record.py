"""What the latest training on a venue found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

from tickloom.lake.records import ModelRecord
from tickloom.models.splits import FoldTimes

if TYPE_CHECKING:  # reading a record does without scikit-learn
    from tickloom.models.metrics import ClassificationScores
    from tickloom.models.spoofing.evaluation import Evaluation
    from tickloom.models.spoofing.orders import OrderEvaluation


class FoldSummary(FoldTimes):
    """One walk-forward fold. If it was ``skipped``, that is the reason, and it has none of the later keys."""

    skipped: str | None
    training: NotRequired[dict[str, int]]  # the fields of ``forecaster.Training``
    rows: NotRequired[int]
    positives: NotRequired[int]
    threshold: NotRequired[float]
    features: NotRequired[Sequence[str]]
    forecasts: NotRequired[dict[str, "ClassificationScores"]]


class DaySummary(TypedDict):
    """One test day. It has no predictions if none of its folds could be fitted."""

    fingerprint: str
    has_predictions: bool
    folds: list[FoldSummary]


@dataclass(frozen=True)
class SpoofingRecord(ModelRecord):
    """``days`` holds the test days by ISO date. The scores are of those from ``evaluated_from`` on."""

    folder = "spoofing"
    named_by = ("venue",)

    venue: str
    label_source: str
    settings: dict[str, Any]
    days: dict[str, DaySummary]
    evaluation: "Evaluation"
    by_symbol: dict[str, "Evaluation"]
    importances: dict[str, float]
    correlations: dict[str, list[float]]  # a row for each feature that varies, in the order of the keys
    unused: list[str]  # features that are null or constant in the registered model's training window
    threshold: float
    orders: "OrderEvaluation"
    evaluated_from: str = "0001-01-01"

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue, "labels": self.label_source}

    @property
    def evaluated_dates(self) -> list[str]:
        return sorted(date for date in self.days if date >= self.evaluated_from)

    @property
    def folds(self) -> list[FoldSummary]:
        """The folds of the evaluated days, in time order."""
        return [fold for date in self.evaluated_dates for fold in self.days[date]["folds"]]
