"""A forecast's trial: its MSE on later days, tested across them against the naive estimate and the champion."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tickloom.errors import NotEnoughDataError
from tickloom.models.fix.evaluation import p_of_less
from tickloom.models.fix.forecast import LEAST_DAYS, Forecast
from tickloom.models.promotion import BASELINE, CHALLENGER, PromotionScores
from tickloom.tasks import promotion
from tickloom.tasks.fix.cohort import CurrencyPair, find_pairs
from tickloom.tasks.fix.walk import (
    predict,
)
from tickloom.tasks.outcome import counted
from tickloom.tasks.workers import Workers
from tickloom.venues import origin
from tickloom.workspace import Workspace


def judge(pair: CurrencyPair, load: Callable[[], dict[str, Any]], after: int) -> PromotionScores:
    days = pair.between(after, 2**63)[-pair.settings.trial_days :]
    if len(days) < LEAST_DAYS:
        raise NotEnoughDataError(f"a trial needs {LEAST_DAYS} later days with a fix")
    forecasts = load() | {BASELINE: Forecast()}
    losses = {role: [predict(own, day)[1]["estimate"] for day in days] for role, own in forecasts.items()}
    p = max(p_of_less(losses[CHALLENGER], own) or 1 for role, own in losses.items() if role != CHALLENGER)
    scores: dict[str, float | None] = {role: float(np.mean(own)) for role, own in losses.items()}
    about = counted(len(days), "day"), origin(pair.instrument), days[0].period[0], days[-1].period[1]
    return PromotionScores(
        "MSE", "the naive estimate", scores, *about, higher_is_better=False, p=p, level=pair.settings.significance
    )


def contests(workspace: Workspace, workers: Workers) -> list[promotion.Contest]:
    pairs = find_pairs(workspace)
    return [promotion.Contest(pair.model_name, pair.digest(pair.days), partial(judge, pair)) for pair in pairs]
