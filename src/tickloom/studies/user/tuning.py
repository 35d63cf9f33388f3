"""Tuning searches a user's ranges on the earlier data, so that the later data can say what it gained."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from tickloom.code.version import code_version
from tickloom.errors import NotEnoughDataError
from tickloom.models.estimators import parameters_of
from tickloom.models.search import Parameters, SearchSpace
from tickloom.models.splits import Fold, time_ordered_folds
from tickloom.models.user.evaluation import MODEL, metric_of
from tickloom.models.user.predictor import LEAST_ROWS, Recipe
from tickloom.models.user.record import StudyTuning
from tickloom.outcome import counted
from tickloom.report.user import METRICS
from tickloom.studies.group import Description, TuningProblem
from tickloom.studies.user.days import VenueDays, load_rows
from tickloom.studies.user.walk import fit_and_test
from tickloom.venues import from_ns

_FOLDS = 3


def tuning_problem(venue: VenueDays) -> TuningProblem:
    """Search on what the middle fold, or the first if that is later, was allowed to learn from."""
    study = venue.study
    middle = venue.periods[len(venue.periods) // 2][0]
    first_tuned = next((fold for fold in venue.folds if fold.test_start >= middle), venue.folds[-1])
    days = venue.between(first_tuned.train_start, first_tuned.test_start)
    rows = first_tuned.train(load_rows(days))
    if rows.height < 2 * _FOLDS * LEAST_ROWS:
        raise NotEnoughDataError(f"tuning needs {2 * _FOLDS * LEAST_ROWS} labelled rows, and has {rows.height}")
    folds = time_ordered_folds(rows["ts"].cast(pl.Int64).to_numpy(), _FOLDS)
    until = int(rows["known_ts"].cast(pl.Int64).to_numpy().max())

    def keep(model: str, parameters: Parameters) -> None:
        StudyTuning(study.name, venue.venue, venue.tuned_definition, until, parameters).save(venue.workspace)

    metric = metric_of(venue.task)
    heading = f"{METRICS[metric]} on {counted(len(folds), 'fold')} of data until {from_ns(until):%Y-%m-%d %H:%M} UTC"
    note = f"tickloom train {study.name} uses what tuning found in every fit after {from_ns(until):%Y-%m-%d %H:%M} UTC"
    return TuningProblem(
        spaces={study.name: SearchSpace(study.ranges, parameters_of(study.model))},
        fingerprints={study.name: venue.digest(days, until, study.ranges, code_version(_score, time_ordered_folds))},
        metric=metric,
        direction="maximize" if venue.task.is_binary else "minimize",
        seed=study.seed,
        until=until,
        score=partial(_score, rows, folds, venue.recipe({})),
        keep=keep,
        description=Description([heading], {}, [note]),
    )


def _score(
    rows: pl.DataFrame,
    folds: Sequence[Fold],
    recipe: Recipe,
    model: str,
    parameters: Parameters,
    deadline: float,
) -> float | None:
    scores = []
    for fold in folds:
        if time.time() > deadline:
            return None
        summary = fit_and_test(rows, fold, replace(recipe, parameters=parameters)).summary
        scores.append(summary.get("scores", {}).get(MODEL))
    found = [score for score in scores if score is not None]
    if not found:
        raise NotEnoughDataError(f"no fold could be scored: {summary.get('skipped', 'its rows have one class')}")
    return float(np.mean(found))
