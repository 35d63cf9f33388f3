"""What the latest training on a pair found."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tickloom.lake.records import ModelRecord


@dataclass(frozen=True)
class PairRecord(ModelRecord):
    """Each of ``folds`` has its times and ``fingerprint``, and by side a ``model`` with its counts, or ``skipped``."""

    folder, named_by = "leadlag", ("lagger",)

    leader: str
    lagger: str
    settings: dict[str, Any]
    folds: list[dict[str, Any]]

    @property
    def venue(self) -> str:
        return self.lagger.partition(":")[0]

    def tested(self, side: str) -> list[dict[str, Any]]:
        return [fold["sides"][side] for fold in self.folds if "model" in fold["sides"][side]]

    def scores(self, side: str) -> dict[str, dict[str, Any]]:
        """Sum each forecast's signals over the folds, and give the share of them that were right."""
        folds = self.tested(side)
        totals = {
            name: np.sum([own["hits"][name] for own in folds], axis=0).tolist()
            for name in (folds[0]["hits"] if folds else ())
        }
        return {
            name: {"signals": count, "accuracy": right / count if count else None}
            for name, (count, right) in totals.items()
        }
