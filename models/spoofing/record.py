"""What the latest training on a venue found."""

from dataclasses import dataclass
from typing import Any

from tickloom.lake.records import ModelRecord


@dataclass(frozen=True)
class SpoofingRecord(ModelRecord):
    """``days`` holds, by ISO date, each test day's ``fingerprint``, ``has_predictions`` and ``folds``."""

    folder, named_by = "spoofing", ("venue",)

    venue: str
    label_source: str
    settings: dict[str, Any]
    days: dict[str, dict[str, Any]]
    evaluation: dict[str, Any]
    by_symbol: dict[str, dict[str, Any]]
    importances: dict[str, float]
    correlations: dict[str, list[float]]  # a row for each feature that varies, in the order of the keys
    unused: list[str]  # features that are null or constant in the registered model's training window
    threshold: float
    orders: dict[str, Any]  # the evaluation of the order model, or why it was ``skipped``

    @property
    def folds(self) -> list[dict[str, Any]]:
        return [fold for _, day in sorted(self.days.items()) for fold in day["folds"]]
