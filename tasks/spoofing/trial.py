"""A spoofing model's trial: ROC AUC on the labelled rows after its training, beside the recent rate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import polars as pl
from sklearn.metrics import roc_auc_score

from tickloom.errors import NotEnoughDataError
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.promotion import BASELINE, CHALLENGER, PromotionScores
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.models.spoofing.walk import predict, with_baselines
from tickloom.tasks.promotion import Contest
from tickloom.tasks.spoofing.cohort import Cohort, find_cohorts
from tickloom.tasks.spoofing.rows import load_ticks
from tickloom.tasks.workers import Workers
from tickloom.venues import origin
from tickloom.workspace import Workspace

_LEAST_OF_A_CLASS, _MOST_DAYS = 25, 5
_Trial = partial(PromotionScores, "ROC AUC", "the recent rate")


def contests(workspace: Workspace, workers: Workers) -> list[Contest]:
    records = {own.model_name: own for own in SpoofingRecord.load_all(workspace)}
    cohorts = [own for own in (find_cohorts(workspace)[0] if records else ()) if own.model_name in records]
    return [
        Contest(
            own.model_name,
            fingerprint([unit.fingerprint for unit in own.units]),
            partial(_judge, own),
            _walked(records[own.model_name]),
        )
        for own in cohorts
    ]


def _walked(record: SpoofingRecord) -> PromotionScores:
    forecasts, folds = record.evaluation["forecasts"], record.folds
    scores = {CHALLENGER: forecasts["rtsp"]["roc_auc"], BASELINE: forecasts["recent_rate"]["roc_auc"]}
    return _Trial(
        scores,
        f"{record.evaluation['rows']:,} rows",
        origin(record.venue),
        folds[0]["test_start"],
        folds[-1]["test_end"],
    )


def _judge(cohort: Cohort, load: Callable[[], dict[str, Any]], after: int) -> PromotionScores:
    later = [unit for unit in cohort.units if unit.is_labelled and unit.hours[0] > after]
    dates = sorted({unit.date for unit in later})[-_MOST_DAYS:]
    if not dates:
        raise NotEnoughDataError("no labelled day has come since its training")
    models = {role: own.market for role, own in load().items()}
    rows = load_ticks(
        cohort, [unit for unit in later if unit.date in dates], any(own.steps > 1 for own in models.values())
    )
    forecasts = {
        role: with_baselines(predict(own, rows, explain=False), own.training.rate).drop_nulls("label")
        for role, own in models.items()
    }
    rows, ts = forecasts[CHALLENGER], forecasts[CHALLENGER]["ts"].cast(pl.Int64).to_numpy()
    if min(rows["label"].sum(), rows.height - rows["label"].sum()) < _LEAST_OF_A_CLASS:
        raise NotEnoughDataError(f"a trial needs {_LEAST_OF_A_CLASS} later rows of each class")
    columns = {role: (own, "rtsp") for role, own in forecasts.items()} | {BASELINE: (rows, "recent_rate")}
    scores = {role: roc_auc_score(own["label"], own[name]) for role, (own, name) in columns.items()}
    return _Trial(scores, f"{rows.height:,} rows", origin(cohort.venue), int(ts.min()), int(ts.max()))
