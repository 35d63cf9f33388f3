"""What tuning found. A result serves only models that are fitted after the data that it saw."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.partition import encode
from tickloom.settings import SpoofingSettings
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class Tuning:
    """``until`` is when the last label that it saw became known."""

    model: str
    label_source: str
    until: int
    parameters: dict[str, Any]

    def save(self, workspace: Workspace, venue: str) -> None:
        """Keep this beside the results of other models and other data."""
        others = (tuning for tuning in self.load_all(workspace, venue) if tuning._key != self._key)
        ordered = sorted([*others, self], key=lambda tuning: tuning._key)
        write_json(_path(workspace, venue), [dataclasses.asdict(tuning) for tuning in ordered])

    @classmethod
    def load_all(cls, workspace: Workspace, venue: str) -> list["Tuning"]:
        """List a venue's results, oldest data first."""
        return [cls(**values) for values in read_json(_path(workspace, venue)) or ()]

    @property
    def _key(self) -> tuple[int, str, str]:
        return self.until, self.model, self.label_source


def tuned_at(time: int, settings: SpoofingSettings, tunings: Iterable[Tuning]) -> SpoofingSettings:
    """Fill in the latest tuned parameters from before a time. The user's own parameters still win."""
    tuned = {tuning.model: tuning.parameters for tuning in tunings if tuning.until < time}
    merged = {name: tuned.get(name, {}) | settings.parameters.get(name, {}) for name in tuned | settings.parameters}
    return settings.model_copy(update={"parameters": merged})


def _path(workspace: Workspace, venue: str) -> Path:
    return workspace.state / "spoofing" / "tuning" / f"venue={encode(venue)}.json"
