"""What the latest backtest of a name was and found. This module imports nothing heavy."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.partition import encode
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class BacktestRecord:
    """``groups`` has the figures of each run for each origin of data and currency, which are never added together.

    ``jobs`` has the partitions of each fingerprint, and ``trials`` the distinct set-ups that have had this name.
    """

    name: str
    about: str
    parameters: dict[str, float]
    costs: dict[str, dict[str, Any]]
    jobs: dict[str, list[list[str]]]
    trials: list[str]
    groups: list[dict[str, Any]]
    made: str
    run_id: str = ""

    def save(self, workspace: Workspace) -> None:
        write_json(_path(workspace, self.name), dataclasses.asdict(self))

    @classmethod
    def load(cls, workspace: Workspace, name: str) -> "BacktestRecord | None":
        values = read_json(_path(workspace, name))
        return cls(**values) if values else None

    @classmethod
    def load_all(cls, workspace: Workspace) -> list["BacktestRecord"]:
        return [cls(**read_json(path)) for path in sorted((workspace.state / "backtests").glob("*.json"))]


def _path(workspace: Workspace, name: str) -> Path:
    return workspace.state / "backtests" / f"strategy={encode(name)}.json"
