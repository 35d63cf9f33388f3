"""What a spoofing run leaves in MLflow."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mlflow
import polars as pl

from tickloom.features.spoofing.labels import LABEL_SOURCES
from tickloom.models.classifiers.catalog import CLASSIFIERS
from tickloom.models.spoofing import loader
from tickloom.models.spoofing.evaluation import headline
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.report.spoofing import study_figures
from tickloom.tasks import tracking
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.tasks.training import TrainingRun, training_run
from tickloom.venues import origin
from tickloom.workspace import Workspace

_SCORES = ("roc_auc", "pr_auc", "balanced_accuracy", "brier")
_OUTPUTS = {"rtsp": "double", "probability": "double", "alert": "boolean", "side": "string"}


def log_training(
    workspace: Workspace,
    cohort: Cohort,
    days: list[datetime.date],
    record: SpoofingRecord,
    predictions: pl.DataFrame,
    model: SpoofingModel,
) -> SpoofingRecord:
    """Log a run and register its model. Return the record with its version."""
    with _run(workspace, cohort, days, record.evaluation, record.folds) as run:
        for name, figure in study_figures(workspace, record, predictions):
            mlflow.log_figure(figure, f"plots/{name}.png")
        inputs = dict.fromkeys(model.market.columns, "double") | {"side": "string"}
        inputs |= {"ts": "datetime", "symbol": "string"} if model.market.steps > 1 else {}
        libraries = ("torch",) * any(CLASSIFIERS[name].needs_torch for name in model.market.members)
        if "forecasts" in record.orders:
            scores = record.orders["forecasts"].items()
            tracking.log_metrics(
                run.id, [{f"orders/{name}_{auc}": own[auc] for name, own in scores for auc in _SCORES[:2]}]
            )
        mlflow.log_dict(record.importances, "importances.json")
        signature = tracking.signature(inputs, _OUTPUTS, optional=["side"])
        return run.register(record, model.save, loader, signature, libraries)


def log_control(
    workspace: Workspace, cohort: Cohort, day: datetime.date, evaluation: dict[str, Any], folds: list[dict[str, Any]]
) -> str:
    with _run(workspace, cohort, [day], evaluation, folds, shuffled=True) as run:
        return run.id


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
) -> Iterator[TrainingRun]:
    units = {unit.target.partition: unit for day in days for unit in cohort.window(day)}
    with training_run(
        workspace,
        "spoofing",
        f"{cohort.venue} {days[-1]} {cohort.label_source}{' shuffled' * shuffled}",
        tags_of(cohort) | {"shuffled_labels": str(shuffled).lower()},
        note="\n\n".join([f"{cohort}. {LABEL_SOURCES[cohort.label_source].caveat}", *headline(evaluation)]),
        parameters=cohort.settings.model_dump() | {"labels": cohort.label_source},
        inputs=[unit.target.lineage | {"rows": unit.fingerprint} for _, unit in sorted(units.items())],
    ) as run:
        low, high = evaluation["forecasts"]["rtsp"]["roc_auc_interval"] or (None, None)
        tracking.log_metrics(run.id, [_metrics(evaluation, "") | {"rtsp_roc_auc_low": low, "rtsp_roc_auc_high": high}])
        tracking.log_metrics(run.id, [{} if fold["skipped"] else _metrics(fold, "fold/") for fold in folds])
        mlflow.log_dict({"evaluation": evaluation, "folds": folds}, "evaluation.json")
        yield run


def _metrics(scored: dict[str, Any], prefix: str) -> dict[str, float | None]:
    scores = {f"{name}_{score}": values[score] for name, values in scored["forecasts"].items() for score in _SCORES}
    return {
        prefix + key: value
        for key, value in (scores | {"rows": scored["rows"], "positives": scored["positives"]}).items()
    }
