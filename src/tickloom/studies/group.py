"""What the runner asks of the partitions that share one model, and the records that pass between them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Literal, Protocol, TypeVar

import polars as pl

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.faults import Failure
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.records import ModelRecord
from tickloom.models.promotion import PromotionScores
from tickloom.models.search import Parameters, SearchSpace
from tickloom.tables.results import Results
from tickloom.tables.stored import Lineage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tickloom.backtest.plan import StrategySpec

Result = TypeVar("Result")
Model = TypeVar("Model")
Record = TypeVar("Record", bound=ModelRecord)
Metrics = Mapping[str, float | None]


class Executor(Protocol):
    """What the runner lends a study to get work done."""

    def run(self, label: str, jobs: Sequence[Callable[[], Result]], what: str) -> list[Result]:
        """Run jobs in parallel. If one fails, raise that ``what`` failed."""

    def attempt(self, label: str, jobs: Sequence[Callable[[], Result]]) -> list[Result | Failure]:
        """Run jobs in parallel, each of which may fail alone."""

    def backtest(self, name: str, strategy: "StrategySpec") -> None:
        """Make a strategy's stored rows those of the settings."""

    def scratch_folder(self) -> AbstractContextManager[Path]:
        """Lend a folder that the jobs can read."""


class RegisteredModel(Protocol):
    """A version in the registry. It is loaded only when it is asked for."""

    @property
    def uri(self) -> str: ...

    @property
    def trained_until(self) -> int: ...

    def load(self, kind: type[Model]) -> Model:
        """Return the study's object inside it."""


@dataclass(frozen=True)
class PlannedFold:
    """One fit of the walk: a digest of its inputs, settings and code, and where its predictions go."""

    fingerprint: str
    results: Sequence[Results]


@dataclass(frozen=True)
class Output:
    """Rows for the runner to store."""

    results: Results
    rows: pl.DataFrame


@dataclass(frozen=True)
class PackedOutput:
    """An output that is compressed while it waits, as those of a whole market must be."""

    results: Results
    content: bytes

    @classmethod
    def of(cls, output: Output) -> "PackedOutput":
        return cls(output.results, output.rows.write_ipc(None, compression="lz4").getvalue())

    @property
    def rows(self) -> pl.DataFrame:
        return pl.read_ipc(self.content)


@dataclass(frozen=True)
class RunLog:
    """What an MLflow run shows. Each of ``metrics`` is a series of steps, and ``documents`` are JSON files.

    ``folds`` has the time at which each fold's test began, with its scores. Of those, the chart across nights
    shows the ones whose names end in ``charted``.
    """

    name: str
    tags: Mapping[str, str]
    note: str
    parameters: Mapping[str, object]
    inputs: Sequence[Lineage]
    metrics: Sequence[Sequence[Metrics]] = ()
    figures: Callable[[], Mapping[str, "Figure"]] = dict
    documents: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    folds: Sequence[tuple[int, Metrics]] = ()
    charted: str = ""


@dataclass(frozen=True)
class Candidate:
    """A model to register. ``loader`` reads what ``save`` writes, and columns are given with their MLflow types."""

    save: Callable[[Path], None]
    loader: ModuleType
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    trained_until: int
    log: RunLog
    optional_inputs: Collection[str] = ()
    libraries: Collection[str] = ()


@dataclass(frozen=True)
class Training:
    """What retraining gave. ``outputs`` are by the fingerprint of each fold that was walked.

    ``first_champion`` is a model that needs no training, and is promoted at once while there is no champion.
    """

    record: ModelRecord
    outputs: Mapping[str, Sequence[Output | PackedOutput]]
    challenger: Candidate | None
    first_champion: Candidate | None = None


@dataclass(frozen=True)
class Description:
    """Lines for the terminal, the same for JSON, and notes."""

    lines: list[str]
    facts: Mapping[str, object]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Scored:
    """What a registered model made of one partition."""

    outputs: Sequence[Output]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Scorable:
    """A partition that a model may score, and the way to do it."""

    results: Results
    score: Callable[[], Scored]


@dataclass(frozen=True)
class TuningProblem:
    """What Optuna searches, on data up to ``until``. Each space has a digest of all that changes a trial's score.

    ``score`` takes a model's name, its parameters and a deadline, and gives None if that passed. ``keep`` stores
    the best parameters.
    """

    spaces: Mapping[str, SearchSpace]
    fingerprints: Mapping[str, str]
    metric: str
    direction: Literal["minimize", "maximize"]
    seed: int
    until: int
    score: Callable[[str, Parameters, float], float | None]
    keep: Callable[[str, Parameters], None]
    description: Description


class ModelGroup(ABC):
    """The partitions that share one registered model. Any method may raise NotEnoughDataError to be skipped."""

    awaits_tables = False  # of partitions that it leaves out until they are built

    @abstractmethod
    def __str__(self) -> str:
        """Name its subject and say what its data is."""

    @property
    @abstractmethod
    def model_name(self) -> str:
        """What its model is registered as."""

    @property
    @abstractmethod
    def about(self) -> Mapping[str, str]:
        """The facts that name it, the chief one first. They include ``venue`` and ``data``."""

    @property
    def tags(self) -> Mapping[str, str]:
        """The tags of its runs."""
        return self.about

    @property
    def definitions(self) -> Mapping[str, str]:
        """Digests of the inputs that a user defines. A version that was fitted on other ones can score no more."""
        return {}

    @property
    @abstractmethod
    def recipe(self) -> object:
        """The settings that its challengers are made by. A change starts the evidence for a promotion afresh."""

    @abstractmethod
    def plan(self) -> list[PlannedFold]:
        """List the folds of its walk."""

    def results(self) -> Sequence[Results]:
        """List all places where it may have stored results."""
        return []

    @abstractmethod
    def fingerprint(self) -> str:
        """Digest the inputs, settings and code of its folds and its model."""

    def is_stale(self, record: ModelRecord) -> bool:
        return record.fingerprint != self.fingerprint()

    @abstractmethod
    def retrain(self, due: Collection[str], executor: Executor) -> Training:
        """Walk the folds whose fingerprints are due, take the others from its record, and fit the challenger."""

    @abstractmethod
    def describe(self) -> Description:
        """Say what its record holds."""

    def data_fingerprint(self) -> str:
        """Digest the data that ``judge`` draws on, so that nothing is decided twice."""
        return self.fingerprint()

    @abstractmethod
    def judge(self, rivals: Mapping[str, RegisteredModel], after: int, executor: Executor) -> PromotionScores:
        """Score the rivals, by role, the baselines and chance on the data after a time."""

    def can_use(self, model: RegisteredModel) -> bool:
        """Say whether a version suits the settings, where it may have been stored without ``definitions``."""
        return True

    def walk_forward_scores(self) -> PromotionScores | None:
        """Return what decides on a first champion while there is no later data."""
        return None

    def scorable(self, model: RegisteredModel) -> Iterator[Scorable]:
        """Yield the partitions that have rows later than a model's training."""
        return iter(())

    def advise(self, model: RegisteredModel, executor: Executor) -> Description | None:
        """Say what a model makes of the latest days, if it stores no predictions."""
        return None

    def tuning_problem(self, models: Sequence[str], scratch: Path) -> TuningProblem:
        """Prepare a search on data from before the test period."""
        raise UsageError(f"{self.model_name} has nothing to tune")


def required(record: Record | None) -> Record:
    """Return a group's record, which the runner only draws on once there is one."""
    if record is None:
        raise NotEnoughDataError("it has not been trained")
    return record


def model_name(study: str, *parts: str) -> str:
    """Spell a name that MLflow accepts, and that no other parts share."""
    return "-".join([study, *map(_spelled, parts)])


def _spelled(part: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", part)
    return part if plain == part else f"{plain}-{fingerprint(part)[:6]}"
