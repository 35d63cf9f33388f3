"""What the latest choice of a home venue's stocks found."""

from dataclasses import dataclass

from tickloom.lake.records import ModelRecord
from tickloom.models.crosslisted.selection import SelectionFold


@dataclass(frozen=True)
class SelectionRecord(ModelRecord):
    """``folds`` are those of ``selection.walk``. ``profits_of`` says which run the profits came from."""

    folder = "crosslisted"
    named_by = ("venue",)

    venue: str
    profits_of: str
    folds: list[SelectionFold]
    inputs: str  # a digest of the data and settings behind those profits

    @property
    def about(self) -> dict[str, str]:
        return {"venue": self.venue}

    @property
    def accuracies(self) -> dict[str, float]:
        """The share of stocks that the tree and each baseline called rightly, over all folds."""
        stocks = sum(fold["stocks"] for fold in self.folds)
        if not stocks:
            return {}
        return {name: sum(fold["right"][name] for fold in self.folds) / stocks for name in self.folds[0]["right"]}
