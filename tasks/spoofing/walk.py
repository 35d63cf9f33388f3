"""Run a test day's folds on the workers."""

import dataclasses
import datetime
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from tickloom.lake.files import read_frame
from tickloom.models.splits import Fold
from tickloom.models.spoofing.evaluation import score_forecasts
from tickloom.models.spoofing.walk import FoldResult, join_folds, plan_folds, run_fold, shuffle_labels
from tickloom.settings import SpoofingSettings
from tickloom.tasks.faults import all_done
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.tasks.spoofing.rows import load_ticks
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


class Walked(NamedTuple):
    """A day's predictions, if any fold could be fitted, and a description of each fold."""

    predictions: pl.DataFrame | None
    folds: list[dict[str, Any]]


def walk_day(
    workspace: Workspace, cohort: Cohort, day: datetime.date, workers: Workers, shuffled: bool = False
) -> Walked:
    settings, rows = cohort.settings, load_ticks(cohort, cohort.window(day))
    folds = plan_folds(rows, cohort.on(day)[0].hours, settings)
    with workspace.scratch_folder() as scratch:
        (shuffle_labels(rows, settings.seed) if shuffled else rows).write_parquet(scratch / "rows.parquet")
        jobs = [(scratch / "rows.parquet", fold, cohort.settings_at(fold.test_start)) for fold in folds]
        results = all_done(workers.map(f"Walking through {cohort.venue} {day}", _run_fold, jobs), f"a fold of {day}")
    predictions = join_folds(results)
    if predictions is not None:
        predictions = predictions.with_columns(date=day, method=pl.lit("walk_forward"))
    return Walked(predictions, [_describe(result, predictions) for result in results])


def _run_fold(rows_file: Path, fold: Fold, settings: SpoofingSettings) -> FoldResult:
    return run_fold(read_frame(rows_file), fold, settings)


def _describe(result: FoldResult, predictions: pl.DataFrame | None) -> dict[str, Any]:
    described = dataclasses.asdict(result.fold) | {"skipped": result.skipped}
    if predictions is None or result.training is None:
        return described
    tested = result.fold.test(predictions)
    return described | {
        "training": dataclasses.asdict(result.training),
        "rows": tested["label"].count(),
        "positives": int(tested["label"].sum()),
        "threshold": tested["threshold"][0],
        "features": result.features,
        "forecasts": score_forecasts(tested),
    }
