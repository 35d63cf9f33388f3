"""Fit the model that is registered, and describe it."""

import datetime
from typing import Any

import numpy as np
import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.spoofing.columns import FEATURES
from tickloom.models.splits import Fold
from tickloom.models.spoofing.orders import evaluate_orders, fit_orders
from tickloom.models.spoofing.rtsp import Rtsp
from tickloom.models.spoofing.storage import SpoofingModel
from tickloom.tasks.faults import all_done
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.tasks.spoofing.rows import load_orders, load_ticks
from tickloom.tasks.workers import Workers

_Part = tuple[Rtsp | None, dict[str, Any]]


def fit_final(
    cohort: Cohort, day: datetime.date, test_start: int, workers: Workers
) -> tuple[SpoofingModel, dict[str, Any]]:
    """Fit on a test day and its history. Return the model, and the fields of SpoofingRecord that describe it."""
    jobs = [(part, cohort, day, test_start) for part in ("market", "orders")]
    fitted = all_done(workers.map(f"Fitting {cohort.model_name}", _fit_part, jobs), "the final fit")
    (market, described), (orders, evaluation) = fitted
    if market is None:
        raise NotEnoughDataError(described["skipped"])
    return SpoofingModel(market, orders, cohort.settings.band_ticks), described | {"orders": evaluation}


def _fit_part(part: str, cohort: Cohort, day: datetime.date, test_start: int) -> _Part:
    try:
        return _fit_market(cohort, day) if part == "market" else _fit_orders(cohort, day, test_start)
    except NotEnoughDataError as error:
        return None, {"skipped": str(error)}


def _fit_market(cohort: Cohort, day: datetime.date) -> _Part:
    rows = load_ticks(cohort, cohort.window(day)).drop_nulls("label")
    model = Rtsp.fit(rows, cohort.settings_at(cohort.on(day)[0].hours[1]))
    varying = [name for name in FEATURES if rows[name].drop_nulls().n_unique() > 1]
    filled = rows.filter(side="buy").select(pl.col(varying).fill_null(pl.col(varying).mean()))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.nan_to_num(np.atleast_2d(np.corrcoef(filled.to_numpy(), rowvar=False))).round(2)
    return model, {
        "importances": model.importances(rows),
        "correlations": dict(zip(varying, correlations.tolist(), strict=True)),
        "unused": [name for name in FEATURES if name not in varying],
        "threshold": model.threshold,
        "trained_until": model.training.until,
    }


def _fit_orders(cohort: Cohort, day: datetime.date, test_start: int) -> _Part:
    """A model of orders is registered only if it could be tested."""
    rows = load_orders(cohort, cohort.window(day))
    fold = Fold(min(unit.hours[0] for unit in cohort.window(day)), test_start, cohort.on(day)[0].hours[1])
    evaluation = evaluate_orders(rows, fold, cohort.settings)
    return fit_orders(rows, cohort.settings), evaluation
