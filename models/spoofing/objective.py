"""What tuning maximises."""

import math
import statistics
import time
from contextlib import suppress

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.models.splits import Fold, time_ordered_folds
from tickloom.models.spoofing.forecaster import Forecaster
from tickloom.settings import SpoofingSettings

_FOLDS = 3


def tuning_folds(rows: pl.DataFrame, settings: SpoofingSettings) -> list[Fold]:
    """Plan time-ordered folds of labelled rows, leaving out those that could not be fitted or scored."""
    folds = time_ordered_folds(rows["ts"].cast(pl.Int64).to_numpy(), _FOLDS) if rows.height else []
    quickest = settings.model_copy(update={"members": ("tree",), "selection": "all"})
    usable = []
    for fold in folds:
        if fold.test(rows)["label"].n_unique() != 2:
            continue
        with suppress(NotEnoughDataError):
            tuning_score(rows, [fold], quickest, math.inf)
            usable.append(fold)
    if not usable:
        raise NotEnoughDataError(
            f"before the test period {int(rows['label'].sum()):,} of {rows.height:,} rows are positive, "
            "too few for folds that can be fitted and have both classes"
        )
    return usable


def tuning_score(rows: pl.DataFrame, folds: list[Fold], settings: SpoofingSettings, deadline: float) -> float | None:
    """Return the mean ROC AUC over the folds, or None if the clock passes the deadline first."""
    from sklearn.metrics import roc_auc_score

    settings = settings.model_copy(update={"calibration": "rate"})
    aucs = []
    for fold in folds:
        if time.time() > deadline:
            return None
        tested = fold.test(rows)
        model = Forecaster.fit_rtsp(fold.train(rows), settings)
        aucs.append(roc_auc_score(tested["label"], model.score(tested)["rtsp"]))
    return float(statistics.mean(aucs))
