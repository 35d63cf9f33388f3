"""What the latest training, comparison or backtest found. Reports read these files, so they need no MLflow."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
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
        paths = (workspace.state / cls.folder).glob("/".join(f"{key}=*" for key in cls.named_by) + ".json")
        return [cls(**values) for path in sorted(paths) if (values := read_json(path))]

    def save(self, workspace: Workspace) -> None:
        # A year's folds are megabytes, and indenting them takes ten times as long.
        write_json(self._path(workspace, *self._names), dataclasses.asdict(self), indent=None)

    def remove(self, workspace: Workspace) -> None:
        self._path(workspace, *self._names).unlink(missing_ok=True)

    @property
    def _names(self) -> list[str]:
        return [getattr(self, key) for key in self.named_by]

    @classmethod
    def _path(cls, workspace: Workspace, *names: str) -> Path:
        parts = (f"{key}={encode(name)}" for key, name in zip(cls.named_by, names, strict=True))
        return workspace.state / cls.folder / f"{'/'.join(parts)}.json"


@dataclass(frozen=True, kw_only=True)
class ModelRecord(StoredRecord, ABC):
    """The record of a model's latest training. A study gives ``trained_until``, and the runner fills in the rest.

    ``fingerprint`` digests the inputs, settings and code. ``walked`` says, by each fold's fingerprint, whether
    the fold gave results.
    """

    trained_until: int
    fingerprint: str = ""
    model_name: str = ""
    model_version: int = 0
    run_id: str = ""
    walked: dict[str, bool] = field(default_factory=dict)

    @property
    def model_uri(self) -> str:
        return f"models:/{self.model_name}/{self.model_version}"

    @property
    @abstractmethod
    def about(self) -> dict[str, str]:
        """Its ``venue``, and its ``labels`` where a study has several kinds."""
