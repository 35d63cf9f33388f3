"""Walk the forecasts through a pair's days."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tickloom.compiled import Array
from tickloom.features.leadlag.clusters import at_each_move
from tickloom.lake.frames import NANOSECONDS
from tickloom.models.leadlag.adlmlr import THRESHOLDS, Adlmlr, call, hits_by_threshold
from tickloom.models.leadlag.record import SideSummary
from tickloom.models.leadlag.rivals import RIVALS
from tickloom.models.splits import Fold, by_days
from tickloom.settings import LeadLagSettings

SIDES = ("bid", "ask", "mid")


def plan_folds(periods: Sequence[tuple[int, int]], settings: LeadLagSettings) -> list[Fold]:
    """A lone day is cut in two."""
    if len(periods) == 1:
        return [Fold(periods[0][0], sum(periods[0]) // 2, periods[0][1])]
    return by_days(periods, settings.train_days, settings.retrain_days, "rolling")


def predictions_of(model: Adlmlr, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the model's signals beside the labels, with its threshold and the end of its training."""
    about = {"threshold": pl.lit(model.threshold), "trained_until": pl.lit(model.trained_until).cast(NANOSECONDS)}
    return rows.select("date", "ts", "label").hstack(model.predict(rows)).with_columns(**about)


def _hits(signals: Array, labels: Array) -> list[int]:
    is_signal = signals != 0
    return [int(is_signal.sum()), int((is_signal & (signals == labels)).sum())]


def run_fold(rows: pl.DataFrame, fold: Fold, settings: LeadLagSettings) -> tuple[Adlmlr, pl.DataFrame, SideSummary]:
    """Return the fold's model, its predictions, and each forecast's counts of signals and of right ones."""
    train = fold.train(rows)
    test = fold.test(rows)
    model = Adlmlr.fit(train, settings)
    labels = test["label"].to_numpy()
    predictions = predictions_of(model, test)
    by_forecast = {"adlmlr": predictions["signal"].to_numpy()}
    by_forecast |= {name: rival(train, test, settings) if test.height else labels for name, rival in RIVALS.items()}
    hits = {name: _hits(signals, labels) for name, signals in by_forecast.items()}
    moments = at_each_move(test)
    hits["adlmlr_acting"] = _hits(model.predict(moments)["signal"].to_numpy(), moments["label"].to_numpy())
    hits["sign_acting"] = _hits(moments["leader_1"].sign().to_numpy(), moments["label"].to_numpy())
    directions, strengths = call(model.chances(test))
    counts: SideSummary = {
        "clusters": test.height,
        "likeliest": int((directions == labels).sum()),
        "hits": hits,
        "by_threshold": np.array(hits_by_threshold(directions, strengths, labels, THRESHOLDS)).tolist(),
    }
    return model, predictions, counts
