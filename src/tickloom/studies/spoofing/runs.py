"""What a spoofing run shows in MLflow."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import polars as pl

from tickloom.features.spoofing.labels import LABEL_SOURCES
from tickloom.models.spoofing import loader
from tickloom.models.spoofing.additions import libraries_of
from tickloom.models.spoofing.evaluation import Evaluation, headline
from tickloom.models.spoofing.record import FoldSummary, SpoofingRecord
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.report.spoofing import study_figures
from tickloom.studies.group import Candidate, RunLog
from tickloom.studies.spoofing.days import VenueDays
from tickloom.workspace import Workspace

_AREAS: Final = ("roc_auc", "pr_auc")
_SCORES: Final = ("roc_auc", "pr_auc", "balanced_accuracy", "brier")
_OF_ALERTS: Final = ("episodes", "precision", "recall", "baseline_precision", "baseline_recall")
_OUTPUTS = {"rtsp": "double", "probability": "double", "alert": "boolean", "side": "string", "risk": "double"}


def candidate(
    workspace: Workspace, venue: VenueDays, record: SpoofingRecord, predictions: pl.DataFrame, model: SpoofingModel
) -> Candidate:
    dates = [datetime.date.fromisoformat(date) for date in record.evaluated_dates]
    log = run_log(venue, dates, record.evaluation, record.folds)
    of_orders = record.orders.get("forecasts", {})
    order_metrics = {f"orders/{name}_{area}": scores[area] for name, scores in of_orders.items() for area in _AREAS}
    log = replace(
        log,
        metrics=[*log.metrics, [order_metrics]],
        figures=lambda: dict(study_figures(workspace, record, predictions)),
        documents={**log.documents, "importances": record.importances},
    )
    inputs = dict.fromkeys(model.market.columns, "double") | {"side": "string"}
    if model.market.steps > 1:
        inputs |= {"ts": "datetime", "symbol": "string"}
    optional = ["side", *model.market.optional_columns]
    libraries = libraries_of(venue.settings)
    return Candidate(model.save, loader, inputs, _OUTPUTS, record.trained_until, log, optional, libraries)


def run_log(
    venue: VenueDays,
    dates: Sequence[datetime.date],
    evaluation: Evaluation,
    folds: Sequence[FoldSummary],
    shuffled: bool = False,
) -> RunLog:
    days = {day.stored.partition: day for date in dates for day in venue.window(date)}
    overall = _metrics(evaluation)
    for name in ("risk", "rtsp"):
        low, high = evaluation["forecasts"][name]["roc_auc_interval"] or (None, None)
        overall |= {f"{name}_roc_auc_low": low, f"{name}_roc_auc_high": high}
    overall |= {f"alert_{score}": evaluation["alerts"][score] for score in _OF_ALERTS}
    return RunLog(
        name=f"{venue.venue} {dates[-1]} {venue.label_source}{' shuffled' if shuffled else ''}",
        tags=venue.tags | {"shuffled_labels": str(shuffled).lower()},
        note="\n\n".join([f"{venue}. {LABEL_SOURCES[venue.label_source].caveat}", *headline(evaluation)]),
        parameters=venue.settings.model_dump() | {"labels": venue.label_source},
        inputs=[day.stored.lineage(day.fingerprint) for _, day in sorted(days.items())],
        metrics=[[overall]],
        folds=[(fold["test_start"], {} if fold["skipped"] else _metrics(fold)) for fold in folds],
        charted="roc_auc",
        documents={"evaluation": {"evaluation": evaluation, "folds": folds}},
    )


def _metrics(scored: Evaluation | FoldSummary) -> dict[str, float | None]:
    scores = {f"{name}_{score}": values[score] for name, values in scored["forecasts"].items() for score in _SCORES}
    counts = {"rows": scored["rows"], "positives": scored["positives"]}
    return {**scores, **counts}
