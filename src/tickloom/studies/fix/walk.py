"""Fit forecasts of the fix on whole days, and test them on later ones."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import polars as pl

from tickloom.models.fix.evaluation import DayFigures, day_figures
from tickloom.models.fix.forecast import LEAST_DAYS, NAIVE, Forecast
from tickloom.models.search import Parameters
from tickloom.models.splits import Fold
from tickloom.settings import FixSettings
from tickloom.studies.fix.pairs import CurrencyPair, FixDay
from tickloom.studies.group import Executor


class DayForecast(NamedTuple):
    rows: pl.DataFrame
    figures: DayFigures


WalkedFold = dict[str, list[DayForecast]]  # by model, then test day


def fit(name: str, days: Sequence[FixDay], settings: FixSettings, parameters: Parameters) -> Forecast:
    return Forecast.fit(name, [day.rows() for day in days], settings, parameters)


def predict(forecast: Forecast, day: FixDay) -> DayForecast:
    rows, figures = day_figures(forecast, day.rows())
    until = pl.lit(forecast.trained_until or None, pl.Int64)
    return DayForecast(rows.with_columns(model=pl.lit(forecast.name), trained_until=until), figures)


def _fit_and_predict(pair: CurrencyPair, name: str, fold: Fold) -> list[DayForecast]:
    days = pair.between(fold.train_start, fold.test_start)
    forecast = fit(name, days, pair.settings, pair.parameters(name, fold.test_start))
    return [predict(forecast, day) for day in pair.between(fold.test_start, fold.test_end)]


def walk(pair: CurrencyPair, models: Sequence[str], folds: Sequence[Fold], executor: Executor) -> list[WalkedFold]:
    names = [*reversed(models), NAIVE]  # networks first, as they take longest
    jobs = [partial(_fit_and_predict, pair, name, fold) for fold in folds for name in names]
    results = iter(executor.run(f"Walking through {pair.instrument}", jobs, "a fold"))
    return [dict(reversed([(name, next(results)) for name in names])) for _ in folds]


def figures_of(walked: WalkedFold) -> dict[str, list[DayFigures]]:
    return {name: [day.figures for day in days] for name, days in walked.items()}


def _before_the_check(pair: CurrencyPair) -> list[FixDay]:
    return pair.days[: -min(pair.settings.trial_days, len(pair.days) // 2)] if pair.folds else []


def fit_baseline(pair: CurrencyPair) -> Forecast:
    """Size the naive estimate's band. It changes as often as the folds do, so that not every night has a version."""
    days = _before_the_check(pair)
    whole_periods = len(days) - len(days) % pair.settings.retrain_days
    return fit(NAIVE, days[:whole_periods] if whole_periods >= LEAST_DAYS else days, pair.settings, {})


def fit_challenger(pair: CurrencyPair, executor: Executor) -> Forecast:
    """Take the model that did best in validation, or of equals the first in the settings."""
    days = _before_the_check(pair)
    if pair.settings.window == "rolling":
        days = days[-pair.settings.train_days :]
    end = days[-1].period[1]
    jobs = [partial(fit, name, days, pair.settings, pair.parameters(name, end)) for name in reversed(pair.models)]
    return min(
        reversed(executor.run(f"Fitting {pair.model_name}", jobs, "a fit")), key=lambda forecast: forecast.held_mse
    )
