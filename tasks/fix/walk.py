"""Fit forecasts of the fix on whole days, and test them on later ones."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from tickloom.models.fix.evaluation import day_figures
from tickloom.models.fix.forecast import NAIVE, Forecast
from tickloom.models.splits import Fold
from tickloom.settings import FixSettings
from tickloom.tasks.faults import all_done
from tickloom.tasks.fix.cohort import CurrencyPair, FixDay
from tickloom.tasks.workers import Workers

Walked = dict[str, list[tuple[pl.DataFrame, dict[str, Any]]]]  # by model, each test day's predictions and figures


def fit(name: str, days: Sequence[FixDay], settings: FixSettings, parameters: dict[str, Any]) -> Forecast:
    return Forecast.fit(name, [] if name == NAIVE else [day.rows() for day in days], settings, parameters)


def predict(forecast: Forecast, day: FixDay) -> tuple[pl.DataFrame, dict[str, Any]]:
    rows, figures = day_figures(forecast, day.rows())
    until = pl.lit(forecast.trained_until or None, pl.Int64)
    return rows.with_columns(model=pl.lit(forecast.name), trained_until=until), figures


def _fit_and_predict(name: str, tested: Sequence[FixDay], *training: Any) -> list[tuple[pl.DataFrame, dict[str, Any]]]:
    forecast = fit(name, *training)
    return [predict(forecast, day) for day in tested]


def walk(pair: CurrencyPair, models: Sequence[str], folds: Sequence[Fold], workers: Workers) -> list[Walked]:
    names = [*reversed(models), NAIVE]  # networks first, as they take longest
    jobs = [
        (
            name,
            pair.between(fold.test_start, fold.test_end),
            pair.between(fold.train_start, fold.test_start),
            pair.settings,
            pair.parameters(name, fold.test_start),
        )
        for fold in folds
        for name in names
    ]
    results = iter(all_done(workers.map(f"Walking through {pair.instrument}", _fit_and_predict, jobs), "a fold"))
    return [dict(reversed([(name, next(results)) for name in names])) for _ in folds]


def figures_of(walked: Walked) -> dict[str, Any]:
    return {"days": {name: [figures for _, figures in days] for name, days in walked.items()}}
