"""Run a test day's folds on the workers."""

import dataclasses
import datetime
from pathlib import Path
from typing import Any

import polars as pl

from tickloom.errors import TickloomError
from tickloom.lake.files import read_frame
from tickloom.models.splits import Fold
from tickloom.models.spoofing.evaluation import FORECASTS, scores_of
from tickloom.models.spoofing.walk import FoldResult, join_folds, plan_folds, run_fold, shuffle_labels
from tickloom.settings import SpoofingSettings
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.tasks.workers import Failure, Workers
from tickloom.workspace import Workspace


def walk_day(
    workspace: Workspace, cohort: Cohort, day: datetime.date, workers: Workers, shuffled: bool = False
) -> tuple[pl.DataFrame | None, list[dict[str, Any]]]:
    """Return the day's predictions, if any fold could be fitted, and a description of each fold."""
    settings, rows = cohort.settings, cohort.rows(cohort.window(day))
    folds = plan_folds(rows, cohort.on(day)[0].hours, settings)
    with workspace.scratch_folder() as scratch:
        (shuffle_labels(rows, settings.seed) if shuffled else rows).write_parquet(scratch / "rows.parquet")
        jobs = [(scratch / "rows.parquet", fold, settings) for fold in folds]
        attempts = workers.map(f"Walking through {cohort.venue} {day}", _run_fold, jobs)
    results = []
    for result in attempts:
        if isinstance(result, Failure):
            raise TickloomError(f"a fold of {day} failed: {result.message}")
        results.append(result)
    predictions = join_folds(results)
    if predictions is not None:
        predictions = predictions.with_columns(date=day, method=pl.lit("walk_forward"))
    return predictions, [_describe(result, predictions, settings.threshold) for result in results]


def _run_fold(rows_file: Path, fold: Fold, settings: SpoofingSettings) -> FoldResult:
    return run_fold(read_frame(rows_file), fold, settings)


def _describe(result: FoldResult, predictions: pl.DataFrame | None, threshold: float) -> dict[str, Any]:
    described = dataclasses.asdict(result.fold) | {"skipped": result.skipped}
    if predictions is None or result.training is None:
        return described
    tested = result.fold.test(predictions)
    return described | {
        "training": dataclasses.asdict(result.training),
        "rows": tested["label"].count(),
        "positives": int(tested["label"].sum()),
        "forecasts": {name: scores_of(tested, name, threshold) for name in FORECASTS},
    }
