"""A lead-lag model's trial: how often its likeliest direction is right, beside the sign of the leader's cluster."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tickloom.errors import NotEnoughDataError
from tickloom.models.leadlag.adlmlr import call
from tickloom.models.leadlag.record import PairRecord
from tickloom.models.promotion import BASELINE, CHALLENGER, PromotionScores
from tickloom.tasks.faults import attempt
from tickloom.tasks.instruments import Instruments
from tickloom.tasks.leadlag.cohort import Pair, load_clusters
from tickloom.tasks.promotion import Contest
from tickloom.tasks.workers import Workers
from tickloom.venues import origin
from tickloom.workspace import Workspace

_SIDES = ("bid", "ask")


def contests(workspace: Workspace, workers: Workers) -> list[Contest]:
    records = PairRecord.load_all(workspace)
    lake = Instruments(workspace) if records else None
    pairs = [(own, Pair(own.leader, own.lagger, workspace.settings.leadlag, lake)) for own in records if lake]
    return [
        Contest(own.model_name, str(attempt(pair.fingerprint)), partial(_judge, pair), _walked(own))
        for own, pair in pairs
    ]


def _walked(record: PairRecord) -> PromotionScores:
    folds = [fold for side in _SIDES for fold in record.tested(side)]
    clusters = sum(fold["clusters"] for fold in folds)
    right = {
        CHALLENGER: sum(fold["likeliest"] for fold in folds),
        BASELINE: sum(fold["hits"]["sign"][1] for fold in folds),
    }
    return _trial(record.lagger, right, clusters, record.folds[0]["test_start"], record.folds[-1]["test_end"])


def _trial(lagger: str, right: dict[str, int], clusters: int, start: int, end: int) -> PromotionScores:
    scores = {role: own / clusters if clusters else None for role, own in right.items()}
    return PromotionScores(
        "accuracy", "the sign of the leader", scores, f"{clusters:,} clusters", origin(lagger), start, end
    )


def _judge(pair: Pair, load: Callable[[], dict[str, Any]], after: int) -> PromotionScores:
    if not (days := [day for day in pair.days if day.span[0] > after][-pair.settings.retrain_days :]):
        raise NotEnoughDataError("no day has come since its training")
    models, clusters = load(), 0
    right, lags = dict.fromkeys((*models, BASELINE), 0), max(own["bid"].lags for own in models.values())
    for side in _SIDES:
        rows = load_clusters(days, side, lags)
        calls = {role: call(own[side].chances(rows))[0] for role, own in models.items()}
        for role, own in (calls | {BASELINE: np.sign(rows["leader_1"].to_numpy())}).items():
            right[role] += int((own == rows["label"].to_numpy()).sum())
        clusters += rows.height
    if clusters < pair.settings.min_signals:
        raise NotEnoughDataError(f"a trial needs {pair.settings.min_signals} later clusters")
    return _trial(pair.lagger, right, clusters, days[0].span[0], days[-1].span[1])
