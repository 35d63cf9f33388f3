"""What the latest training and comparison on a venue found."""

from dataclasses import dataclass
from typing import Any

from tickloom.lake.records import ModelRecord, StoredRecord


@dataclass(frozen=True)
class AnomalyRecord(ModelRecord):
    """``days`` holds, by ISO date, each day's ``fingerprint`` and either its figures or why it was ``skipped``."""

    folder, named_by = "anomaly", ("venue", "feature_set")

    venue: str
    feature_set: str
    settings: dict[str, Any]
    days: dict[str, dict[str, Any]]

    def total(self, figure: str) -> float:
        return float(sum(day.get(figure, 0) for day in self.days.values()))


@dataclass(frozen=True)
class DetectorComparison(StoredRecord):
    """``basis`` is ``injected``, with a row for each detector, seed and symbol; or ``known``, with one a detector."""

    folder, named_by = "anomaly/comparisons", ("venue", "feature_set", "basis")

    venue: str
    feature_set: str
    basis: str
    about: dict[str, Any]
    rows: list[dict[str, Any]]
    pictures: dict[str, Any]
    skipped: list[str]
    made: str
    run_id: str = ""
