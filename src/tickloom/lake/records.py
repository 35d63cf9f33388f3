"""What the latest training, comparison or backtest found. Reports read these files, so they need no MLflow."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.partition import encode
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class StoredRecord:
    """A JSON file in ``folder`` of the workspace's state, named by the values of the fields ``named_by``."""

    folder: ClassVar[str]
    named_by: ClassVar[tuple[str, ...]]

    @classmethod
    def load(cls, workspace: Workspace, *names: str) -> Self | None:
        values = read_json(cls._path(workspace, *names))
        return cls(**values) if values else None

    @classmethod
    def load_all(cls, workspace: Workspace) -> list[Self]:
        paths = (workspace.state / cls.folder).glob("/".join(f"{field}=*" for field in cls.named_by) + ".json")
        return [cls(**values) for path in sorted(paths) if (values := read_json(path))]

    def save(self, workspace: Workspace) -> None:
        write_json(self._own_path(workspace), dataclasses.asdict(self))

    def remove(self, workspace: Workspace) -> None:
        self._own_path(workspace).unlink(missing_ok=True)

    def _own_path(self, workspace: Workspace) -> Path:
        return self._path(workspace, *(getattr(self, field) for field in self.named_by))

    @classmethod
    def _path(cls, workspace: Workspace, *names: str) -> Path:
        parts = (f"{field}={encode(name)}" for field, name in zip(cls.named_by, names, strict=True))
        return workspace.state / cls.folder / f"{'/'.join(parts)}.json"


@dataclass(frozen=True, kw_only=True)
class ModelRecord(StoredRecord):
    """The record of a registered model. ``fingerprint`` digests its inputs, settings and code."""

    fingerprint: str
    model_name: str
    trained_until: int
    model_version: int = 0
    run_id: str = ""

    @property
    def model_uri(self) -> str:
        return f"models:/{self.model_name}/{self.model_version}"
