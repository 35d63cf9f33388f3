"""How every study retrains: what is due, the run that registers a model, and withdrawing what no longer holds."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, TypeVar

import mlflow
from mlflow.models import ModelSignature

from tickloom.lake.failures import open_failures, record_attempts
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.layout import Lake
from tickloom.lake.records import ModelRecord
from tickloom.models.splits import Fold
from tickloom.tasks import tracking
from tickloom.tasks.cohorts import Described, work_through
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.results import Results, remove_results
from tickloom.venues import from_ns
from tickloom.workspace import Workspace


class Trainable(Described, Protocol):
    @property
    def model_name(self) -> str:
        """What its model is registered as."""


AnyCohort = TypeVar("AnyCohort", bound=Trainable)
AnyRecord = TypeVar("AnyRecord", bound=ModelRecord)


def train_each(
    workspace: Workspace,
    cohorts: Sequence[AnyCohort],
    work: Callable[[AnyCohort, Outcome], dict[str, Any]],
    outcome: Outcome,
    record_type: type[ModelRecord],
    tables: Sequence[str] = (),
) -> Outcome:
    """Train each cohort, and withdraw the records and ``tables`` of the others. The registry keeps their models."""
    models = work_through(outcome.stage, cohorts, work, outcome).facts["models"]
    statuses = {cohort.model_name: facts["status"] for cohort, facts in zip(cohorts, models, strict=True)}
    # A cohort may be missing only because its tables could not be built.
    if_missing = "failed" if any(own["stage"] == "build" for own in open_failures(workspace)) else "skipped"
    records = record_type.load_all(workspace)
    withdrawn = [own for own in records if statuses.get(own.model_name, if_missing) == "skipped"]
    for table in tables:
        remove_results(Lake(workspace.lake), table, {own.model_name for own in withdrawn})
    for record in withdrawn:
        record.remove(workspace)
    failed = [(model["venue"], model["reason"]) for model in models if model["status"] == "failed"]
    subjects = [own["subject"] for own in open_failures(workspace)]
    record_attempts(workspace, f"train {outcome.stage}", subjects, failed)
    return outcome


def last_training(workspace: Workspace, record_type: type[AnyRecord], model_name: str) -> AnyRecord | None:
    """Return the record of a model's latest training, unless the registry has lost that version."""
    records = (own for own in record_type.load_all(workspace) if own.model_name == model_name)
    return next((own for own in records if tracking.is_registered(workspace, own)), None)


def due_folds(
    digests: Mapping[Fold, str], known: Mapping[str, object], results_of: Callable[[Fold], Sequence[Results]]
) -> list[Fold]:
    """List the folds whose figures are not known, or whose test days lack their predictions."""
    return [
        fold
        for fold, digest in digests.items()
        if digest not in known or any(own.made_from() != digest for own in results_of(fold))
    ]


@dataclass(frozen=True)
class TrainingRun:
    workspace: Workspace
    id: str
    tags: dict[str, str]

    def register(
        self,
        record: AnyRecord,
        save: Callable[[Path], None],
        loader: ModuleType,
        signature: ModelSignature,
        libraries: tuple[str, ...] = (),
    ) -> AnyRecord:
        """Register what ``save`` writes to a folder as the challenger, and return the record with its version."""
        about = {"trained_until": from_ns(record.trained_until).isoformat(), "fingerprint": record.fingerprint}
        mlflow.set_tags(about)
        with self.workspace.scratch_folder() as scratch:
            save(folder := scratch / "model")
            details = folder, loader.__name__, signature, libraries, self.tags | about
            version = tracking.register(self.id, record.model_name, *details)
        return dataclasses.replace(record, run_id=self.id, model_version=version)


@contextmanager
def training_run(
    workspace: Workspace,
    study: str,
    name: str,
    tags: dict[str, str],
    *,
    note: str,
    parameters: Mapping[str, Any],
    inputs: list[dict[str, Any]],
) -> Iterator[TrainingRun]:
    """Open a run with its settings and the lineage of the partitions that it read."""
    digest = fingerprint([{key: own[key] for key in own if key != "files"} for own in inputs])
    of_run = {"kind": "training", "input_fingerprint": digest, "mlflow.note.content": note}
    with tracking.run(workspace, study, name, tags | of_run) as run_id:
        mlflow.log_params(tracking.flatten(parameters))
        tracking.log_inputs(run_id, f"{tags['venue']} ({tags['data']})", digest, inputs)
        yield TrainingRun(workspace, run_id, tags)
