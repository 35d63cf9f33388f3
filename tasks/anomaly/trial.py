"""A detector's trial. There are no labels, so frauds are injected into a copy of the last day."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from sklearn.metrics import average_precision_score

from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.models.anomaly.protocols import Scored, paper_events
from tickloom.models.anomaly.record import AnomalyRecord
from tickloom.models.promotion import BASELINE, PromotionScores
from tickloom.tasks.anomaly.cohort import Cohort, find_cohorts
from tickloom.tasks.anomaly.inject import injected_rows
from tickloom.tasks.outcome import counted
from tickloom.tasks.promotion import Contest
from tickloom.tasks.workers import Workers
from tickloom.venues import MINUTE
from tickloom.workspace import Workspace

_SYMBOLS, _FRAUDS, _MINUTES_A_FRAUD = 3, 20, 4
_USUAL_EVENTS = 500_000  # the symbols nearest to this are taken, since their days are held in memory


def contests(workspace: Workspace, workers: Workers) -> list[Contest]:
    names = {own.model_name for own in AnomalyRecord.load_all(workspace)}
    cohorts = [own for own in (find_cohorts(workspace)[0] if names else ()) if own.model_name in names]
    return [Contest(own.model_name, own.fingerprint, partial(_judge, own)) for own in cohorts]


def _judge(cohort: Cohort, load: Callable[[], dict[str, Any]], after: int) -> PromotionScores:
    if cohort.feature_set != LEVEL_1:
        raise NotEnoughDataError("frauds cannot be injected into trades alone")
    units = [own for day in [*cohort.days.values()][-1:] for own in day.units if own.period[1] > after + 10 * MINUTE]
    if not units:
        raise NotEnoughDataError("no day has come since its training")
    detectors, seed = load(), cohort.settings.seed
    units = [own for own in units if all(own.symbol in each.signals.norms for each in detectors.values())]
    units = sorted(units, key=lambda own: abs(own.target.info.rows - _USUAL_EVENTS))
    periods = [(unit, (max(after + 1, unit.period[0]), unit.period[1])) for unit in units[:_SYMBOLS]]
    events: dict[str, list[pl.DataFrame]] = {role: [] for role in (*detectors, BASELINE)}
    for unit, (start, end) in periods:
        own = injected_rows(
            unit.target, max(1, min(_FRAUDS, (end - start) // MINUTE // _MINUTES_A_FRAUD)), (start, end), seed
        )
        scores = {role: each.score(each.signals.norms[own.symbol], own.rows) for role, each in detectors.items()}
        for role, values in (scores | {BASELINE: np.random.default_rng(seed).random(len(own.ts))}).items():
            events[role].append(paper_events(Scored(own.ts, values, own.rows["fraud"].fill_null(-1).to_numpy())))
    if not periods:
        raise NotEnoughDataError("no symbol of the last day is known to both")
    found = {role: average_precision_score(*pl.concat(own)["label", "score"]) for role, own in events.items()}
    span = min(own[0] for _, own in periods), max(own[1] for _, own in periods)
    return PromotionScores("AUPRC", "random scores", found, counted(len(periods), "symbol-day"), "injected", *span)
