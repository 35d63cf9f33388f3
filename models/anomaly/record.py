"""What the latest training and comparison on a venue found. Reports read this, so they need no MLflow."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.partition import encode
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class AnomalyRecord:
    """``days`` holds, by ISO date, each day's ``fingerprint`` and either its figures or why it was ``skipped``."""

    venue: str
    feature_set: str
    settings: dict[str, Any]
    fingerprint: str
    days: dict[str, dict[str, Any]]
    model_name: str
    trained_until: int
    model_version: int = 0
    run_id: str = ""

    @property
    def model_uri(self) -> str:
        return f"models:/{self.model_name}/{self.model_version}"

    def total(self, figure: str) -> float:
        return float(sum(day.get(figure, 0) for day in self.days.values()))

    def save(self, workspace: Workspace) -> None:
        write_json(self.path(workspace, self.venue, self.feature_set), dataclasses.asdict(self))

    @staticmethod
    def path(workspace: Workspace, venue: str, feature_set: str) -> Path:
        return workspace.state / "anomaly" / feature_set / f"venue={encode(venue)}.json"

    @classmethod
    def load(cls, workspace: Workspace, venue: str, feature_set: str) -> "AnomalyRecord | None":
        values = read_json(cls.path(workspace, venue, feature_set))
        return cls(**values) if values else None

    @classmethod
    def load_all(cls, workspace: Workspace) -> list["AnomalyRecord"]:
        return [cls(**read_json(path)) for path in sorted((workspace.state / "anomaly").glob("*/*.json"))]


@dataclass(frozen=True)
class DetectorComparison:
    """``basis`` is ``injected``, with a row for each detector, seed and symbol; or ``known``, with one a detector."""

    venue: str
    feature_set: str
    basis: str
    about: dict[str, Any]
    rows: list[dict[str, Any]]
    pictures: dict[str, Any]
    skipped: list[str]
    made: str
    run_id: str = ""

    def save(self, workspace: Workspace) -> None:
        path = _comparisons(workspace) / f"venue={encode(self.venue)}" / f"{self.feature_set}-{self.basis}.json"
        write_json(path, dataclasses.asdict(self))

    @classmethod
    def load_all(cls, workspace: Workspace) -> list["DetectorComparison"]:
        return [cls(**read_json(path)) for path in sorted(_comparisons(workspace).glob("*/*.json"))]


def _comparisons(workspace: Workspace) -> Path:
    return workspace.state / "anomaly" / "comparisons"
