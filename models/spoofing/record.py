"""What the latest training on a venue found. Reports read this, so they need no MLflow."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.partition import encode
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class StudyRecord:
    """``days`` holds, by ISO date, each test day's ``fingerprint``, ``has_predictions`` and ``folds``."""

    venue: str
    label_source: str
    settings: dict[str, Any]
    fingerprint: str
    days: dict[str, dict[str, Any]]
    evaluation: dict[str, Any]
    by_symbol: dict[str, dict[str, Any]]
    importances: dict[str, float]
    correlations: dict[str, list[float]]  # a row for each feature that varies, in the order of the keys
    unused: list[str]  # features that are null or constant in the registered model's training window
    threshold: float
    orders: dict[str, Any]  # the evaluation of the order model, or why it was ``skipped``
    trained_until: int
    model_name: str
    model_version: int = 0
    run_id: str = ""

    @property
    def model_uri(self) -> str:
        return f"models:/{self.model_name}/{self.model_version}"

    @property
    def folds(self) -> list[dict[str, Any]]:
        return [fold for _, day in sorted(self.days.items()) for fold in day["folds"]]

    def save(self, workspace: Workspace) -> None:
        write_json(_path(workspace, self.venue), dataclasses.asdict(self))

    @staticmethod
    def remove(workspace: Workspace, venue: str) -> None:
        _path(workspace, venue).unlink(missing_ok=True)

    @classmethod
    def load(cls, workspace: Workspace, venue: str) -> "StudyRecord | None":
        values = read_json(_path(workspace, venue))
        return cls(**values) if values else None

    @classmethod
    def load_all(cls, workspace: Workspace) -> list["StudyRecord"]:
        return [cls(**read_json(path)) for path in sorted((workspace.state / "spoofing").glob("*.json"))]


def _path(workspace: Workspace, venue: str) -> Path:
    return workspace.state / "spoofing" / f"venue={encode(venue)}.json"
