"""What the latest choice of a home venue's stocks found."""

from dataclasses import dataclass
from typing import Any

from tickloom.lake.records import ModelRecord


@dataclass(frozen=True)
class SelectionRecord(ModelRecord):
    """``folds`` are those of ``selection.walk``. ``profits_of`` says which run the profits came from."""

    folder, named_by = "crosslisted", ("venue",)

    venue: str
    profits_of: str
    folds: list[dict[str, Any]]
    inputs: str  # a digest of the data and settings behind those profits

    @property
    def accuracies(self) -> dict[str, float]:
        stocks = sum(fold["stocks"] for fold in self.folds)
        names = self.folds[0]["right"] if stocks else ()
        return {name: sum(fold["right"][name] for fold in self.folds) / stocks for name in names}
