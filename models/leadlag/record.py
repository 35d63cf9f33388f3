"""What the latest training on a pair found. Reports and backtests read this, so they need no MLflow."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.partition import encode
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class PairRecord:
    """Each of ``folds`` has its times and ``fingerprint``, and by side a ``model`` with its counts, or ``skipped``."""

    leader: str
    lagger: str
    settings: dict[str, Any]
    fingerprint: str
    folds: list[dict[str, Any]]
    model_name: str
    trained_until: int
    model_version: int = 0
    run_id: str = ""

    @property
    def model_uri(self) -> str:
        return f"models:/{self.model_name}/{self.model_version}"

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

    def save(self, workspace: Workspace) -> None:
        write_json(self.path(workspace, self.lagger), dataclasses.asdict(self))

    @staticmethod
    def path(workspace: Workspace, lagger: str) -> Path:
        return workspace.state / "leadlag" / f"{encode(lagger)}.json"

    @classmethod
    def load_all(cls, workspace: Workspace) -> list["PairRecord"]:
        return [cls(**read_json(path)) for path in sorted((workspace.state / "leadlag").glob("*.json"))]
