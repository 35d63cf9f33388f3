"""What the latest training, comparison and tuning on a currency pair found."""

from dataclasses import dataclass
from typing import Any

from tickloom.lake.records import ModelRecord, StoredRecord
from tickloom.models.fix.evaluation import summary
from tickloom.models.fix.forecast import NAIVE


def summaries(folds: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each fold has ``days``: for each model, its figures on each test day."""
    days = {name: [day for fold in folds for day in fold["days"][name]] for name in (folds[0]["days"] if folds else ())}
    return {name: summary(own, days[NAIVE]) for name, own in days.items()}


@dataclass(frozen=True)
class FixRecord(ModelRecord):
    """``model`` names the latest challenger, and ``days`` counts those with a fix."""

    folder, named_by = "fix", ("instrument",)

    instrument: str
    model: str
    days: int
    folds: list[dict[str, Any]]
    settings: dict[str, Any]

    @property
    def venue(self) -> str:
        return self.instrument.partition(":")[0]


@dataclass(frozen=True)
class FixComparison(StoredRecord):
    """``classes`` has a confusion matrix of the network and of the naive estimate for each threshold."""

    folder, named_by = "fix/comparisons", ("instrument",)

    instrument: str
    days: int
    models: dict[str, dict[str, Any]]
    classes: dict[str, dict[str, list[list[int]]]]
    run_id: str = ""


@dataclass(frozen=True)
class FixReplay(StoredRecord):
    """``slippage`` is by schedule, day and side. ``frontier`` has rows of risk aversion, mean and deviation."""

    folder, named_by = "fix/replays", ("instrument",)

    instrument: str
    fingerprint: str
    settings: dict[str, Any]
    model: str
    dates: list[str]
    slippage: dict[str, list[list[float]]]
    frontier: list[list[float]]
    twap: list[float]


@dataclass(frozen=True)
class FixTuning(StoredRecord):
    """``until`` is the last fix that it saw."""

    folder, named_by = "fix/tuning", ("instrument", "model")

    instrument: str
    model: str
    until: int
    parameters: dict[str, Any]
