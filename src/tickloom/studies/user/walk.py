"""Fit a user's model on one fold and test it. A night and a notebook both go through here."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import polars as pl

from tickloom.code.blame import blamed
from tickloom.errors import NotEnoughDataError
from tickloom.models.splits import Fold
from tickloom.models.user.evaluation import Evaluation, evaluate, forecasts_of, score_of
from tickloom.models.user.predictor import Predictor, Recipe
from tickloom.models.user.record import FoldSummary
from tickloom.research.lookahead import check_predictor
from tickloom.studies.user.days import SymbolDay, VenueDays, load_rows


class WalkedFold(NamedTuple):
    summary: FoldSummary
    predictions: pl.DataFrame | None


def walk_fold(days: Sequence[SymbolDay], fold: Fold, recipe: Recipe) -> WalkedFold:
    return fit_and_test(load_rows(days), fold, recipe)


def fit_and_test(rows: pl.DataFrame, fold: Fold, recipe: Recipe) -> WalkedFold:
    summary = FoldSummary(train_start=fold.train_start, test_start=fold.test_start, test_end=fold.test_end)
    tested = fold.test(rows)
    try:
        with blamed(recipe.estimator.place, "the model"):
            predictor = Predictor.fit(fold.train(rows), recipe)
            predictions = predictor.predictions(tested)
    except NotEnoughDataError as error:
        summary["skipped"] = str(error)
        return WalkedFold(summary, None)
    check_predictor(predictor, tested, recipe.estimator.place)
    labelled = predictions.drop_nulls("label")
    targets = recipe.task.targets(labelled)
    forecasts = forecasts_of(recipe.task, labelled)
    summary["trained_rows"] = predictor.rows
    summary["tested_rows"] = labelled.height
    summary["scores"] = {name: score_of(recipe.task, targets, values) for name, values in forecasts.items()}
    summary["parameters"] = recipe.parameters
    return WalkedFold(summary, predictions)


def fit_latest(days: Sequence[SymbolDay], recipe: Recipe) -> Predictor | str:
    """Fit on all labelled rows of some days, or say why they are too few."""
    rows = load_rows(days).drop_nulls("label")
    try:
        with blamed(recipe.estimator.place, "the model"):
            return Predictor.fit(rows, recipe)
    except NotEnoughDataError as error:
        return str(error)


def evaluate_walk(venue: VenueDays, frames: Sequence[pl.DataFrame], folds: Sequence[FoldSummary]) -> Evaluation:
    if not frames:
        raise NotEnoughDataError(f"no fold could be fitted: in the last, {folds[-1]['skipped']}")
    return evaluate(pl.concat(frames), venue.task, venue.study.label.horizon, venue.study.seed)


def fold_job(venue: VenueDays, fold: Fold) -> Callable[[], WalkedFold]:
    days = venue.between(fold.train_start, fold.test_end)
    return partial(walk_fold, days, fold, venue.recipe(venue.tuned_at(fold.test_start)))
