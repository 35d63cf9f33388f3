"""What a spoofing run leaves in MLflow."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mlflow
import polars as pl

from tickloom.features.spoofing.labels import LABEL_SOURCES
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.classifiers.field import FIELD
from tickloom.models.spoofing import loader
from tickloom.models.spoofing.evaluation import headline
from tickloom.models.spoofing.record import StudyRecord
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.report.spoofing import study_figures
from tickloom.tasks import tracking
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.venues import from_ns, origin
from tickloom.workspace import Workspace

_SCORES = ("roc_auc", "pr_auc", "balanced_accuracy", "brier")
_OUTPUTS = {"rtsp": "double", "probability": "double", "alert": "boolean", "side": "string"}


def log_training(
    workspace: Workspace,
    cohort: Cohort,
    days: list[datetime.date],
    record: StudyRecord,
    predictions: pl.DataFrame,
    model: SpoofingModel,
) -> tuple[str, int]:
    """Log a run and register its model. Return the run's id and the model's version."""
    with (
        _run(workspace, cohort, days, record.evaluation, record.folds) as run_id,
        workspace.scratch_folder() as scratch,
    ):
        for name, figure in study_figures(workspace, record, predictions):
            mlflow.log_figure(figure, f"plots/{name}.png")
        model.save(scratch / "rtsp")
        inputs = dict.fromkeys(model.market.columns, "double") | {"side": "string"}
        inputs |= {"ts": "datetime", "symbol": "string"} if model.market.steps > 1 else {}
        libraries = ("torch",) * any(FIELD[name].needs_torch for name in model.market.members)
        if "forecasts" in record.orders:
            scores = record.orders["forecasts"].items()
            tracking.log_metrics(
                run_id, [{f"orders/{name}_{auc}": own[auc] for name, own in scores for auc in _SCORES[:2]}]
            )
        mlflow.log_dict(record.importances, "importances.json")
        signature = tracking.signature(inputs, _OUTPUTS, optional=["side"])
        tags = tags_of(cohort) | {
            "trained_until": from_ns(record.trained_until).isoformat(),
            "fingerprint": record.fingerprint,
        }
        version = tracking.register(
            run_id, record.model_name, scratch / "rtsp", loader.__name__, signature, libraries, tags
        )
    return run_id, version


def log_control(
    workspace: Workspace, cohort: Cohort, day: datetime.date, evaluation: dict[str, Any], folds: list[dict[str, Any]]
) -> str:
    with _run(workspace, cohort, [day], evaluation, folds, shuffled=True) as run_id:
        return run_id


def tags_of(cohort: Cohort) -> dict[str, str]:
    return {"venue": cohort.venue, "data": origin(cohort.venue), "label_source": cohort.label_source}


@contextmanager
def _run(
    workspace: Workspace,
    cohort: Cohort,
    days: list[datetime.date],
    evaluation: dict[str, Any],
    folds: list[dict[str, Any]],
    shuffled: bool = False,
) -> Iterator[str]:
    units = {unit.target.partition: unit for day in days for unit in cohort.window(day)}
    inputs = [unit.target.lineage | {"rows": unit.fingerprint} for _, unit in sorted(units.items())]
    digest = fingerprint([each["rows"] for each in inputs])
    note = "\n\n".join([f"{cohort}. {LABEL_SOURCES[cohort.label_source].caveat}", *headline(evaluation)])
    tags = tags_of(cohort) | {
        "kind": "training",
        "input_fingerprint": digest,
        "shuffled_labels": str(shuffled).lower(),
        "mlflow.note.content": note,
    }
    name = f"{cohort.venue} {days[-1]} {cohort.label_source}{' shuffled' * shuffled}"
    with tracking.run(workspace, "spoofing", name, tags) as run_id:
        mlflow.log_params(tracking.flatten(cohort.settings.model_dump()) | {"labels": cohort.label_source})
        tracking.log_inputs(run_id, f"{cohort.venue} ({origin(cohort.venue)})", digest, inputs)
        low, high = evaluation["forecasts"]["rtsp"]["roc_auc_interval"] or (None, None)
        tracking.log_metrics(run_id, [_metrics(evaluation, "") | {"rtsp_roc_auc_low": low, "rtsp_roc_auc_high": high}])
        tracking.log_metrics(run_id, [{} if fold["skipped"] else _metrics(fold, "fold/") for fold in folds])
        mlflow.log_dict({"evaluation": evaluation, "folds": folds}, "evaluation.json")
        yield run_id


def _metrics(scored: dict[str, Any], prefix: str) -> dict[str, float | None]:
    scores = {f"{name}_{score}": values[score] for name, values in scored["forecasts"].items() for score in _SCORES}
    return {
        prefix + key: value
        for key, value in (scores | {"rows": scored["rows"], "positives": scored["positives"]}).items()
    }
