"""Fit the model that is registered, and put its record together."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import FEATURES
from tickloom.models.splits import Fold
from tickloom.models.spoofing.evaluation import evaluate
from tickloom.models.spoofing.forecaster import Forecaster
from tickloom.models.spoofing.orders import OrderEvaluation, evaluate_orders, fit_orders
from tickloom.models.spoofing.record import DaySummary, SpoofingRecord
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.studies.group import Executor
from tickloom.studies.spoofing.days import VenueDays
from tickloom.studies.spoofing.rows import load_orders, load_ticks

_SYMBOL_FORECASTS = ("risk", "rtsp", "decayed_counts", "recent_rate")


@dataclass(frozen=True)
class _MarketFit:
    model: Forecaster
    importances: dict[str, float]
    correlations: dict[str, list[float]]
    unused: list[str]


@dataclass(frozen=True)
class _OrderFit:
    model: Forecaster | None
    evaluation: OrderEvaluation


def fit_final(
    venue: VenueDays, name: str, days: dict[str, DaySummary], predictions: pl.DataFrame, executor: Executor
) -> tuple[SpoofingModel, SpoofingRecord]:
    """Fit on the last of the ``days`` that has predictions, and its history."""
    last = max(date for date, day in days.items() if day["has_predictions"])
    date = datetime.date.fromisoformat(last)
    test_start = days[last]["folds"][0]["test_start"]
    jobs: list[Callable[[], _MarketFit | _OrderFit | str]] = [
        partial(_fit_market, venue, date),
        partial(_fit_orders, venue, date, test_start),
    ]
    market, orders = executor.run(f"Fitting {name}", jobs, "the final fit")
    if not isinstance(market, _MarketFit) or not isinstance(orders, _OrderFit):
        raise NotEnoughDataError(str(market))
    seed = venue.settings.seed
    symbols = predictions.sort("symbol").group_by("symbol", maintain_order=True)
    record = SpoofingRecord(
        venue=venue.venue,
        label_source=venue.label_source,
        settings=venue.settings.model_dump(mode="json"),
        days=days,
        evaluation=evaluate(predictions, seed),
        by_symbol={str(symbol): evaluate(rows, seed, _SYMBOL_FORECASTS) for (symbol,), rows in symbols},
        importances=market.importances,
        correlations=market.correlations,
        unused=market.unused,
        threshold=market.model.threshold,
        orders=orders.evaluation,
        trained_until=market.model.training.until,
    )
    settings = venue.settings
    return SpoofingModel(market.model, orders.model, settings.band_ticks, settings.rule, settings.flags), record


def _fit_market(venue: VenueDays, date: datetime.date) -> _MarketFit | str:
    """Return the fit, or why there is too little for one."""
    all_rows = load_ticks(venue, venue.window(date))
    rows = all_rows.drop_nulls("label")
    try:
        model = Forecaster.fit(rows, venue.settings_at(venue.hours_on(date)[1], date), all_rows)
    except NotEnoughDataError as error:
        return str(error)
    offered = (*FEATURES, *venue.added)
    varying = [name for name in offered if rows[name].drop_nulls().n_unique() > 1]
    filled = rows.filter(side="buy").select(pl.col(varying).fill_null(pl.col(varying).mean()))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.nan_to_num(np.atleast_2d(np.corrcoef(filled.to_numpy(), rowvar=False))).round(2)
    unused = [name for name in offered if name not in varying]
    return _MarketFit(model, model.importances(rows), dict(zip(varying, correlations.tolist(), strict=True)), unused)


def _fit_orders(venue: VenueDays, date: datetime.date, test_start: int) -> _OrderFit:
    """A model of orders is registered only if it could be tested."""
    window = venue.window(date)
    rows = load_orders(venue, window)
    fold = Fold(min(day.hours[0] for day in window), test_start, venue.hours_on(date)[1])
    try:
        evaluation = evaluate_orders(rows, fold, venue.settings)
        return _OrderFit(fit_orders(rows, venue.settings), evaluation)
    except NotEnoughDataError as error:
        return _OrderFit(None, {"skipped": str(error)})
