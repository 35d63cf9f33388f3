"""Search the forecasts' parameters on the days before the first test."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from tickloom.models.fix.forecast import NAIVE, Forecast, hold_back
from tickloom.models.fix.networks import PROFILES
from tickloom.models.fix.record import FixTuning
from tickloom.settings import FixSettings
from tickloom.tasks.fix.cohort import CurrencyPair, FixDay
from tickloom.tasks.fix.each import for_each_pair
from tickloom.tasks.fix.walk import fit, predict
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.progress import progress
from tickloom.tasks.tuning import Budget, Goal, Search, search_in_turn
from tickloom.tasks.workers import Workers
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

# Each parameter's default, lowest and highest value.
_SPACES: dict[str, dict[str, tuple[Any, Any, Any]]] = {
    "ridge": {"penalty": (1.0, 1e-3, 1e3)},
    "lightgbm": {"learning_rate": (0.05, 0.01, 0.3), "num_leaves": (7, 2, 31), "min_data_in_leaf": (600, 100, 5000)},
    "network": {
        key: (PROFILES["default"][key], *span)
        for key, span in (("steps", (10, 100)), ("hidden", (8, 64)), ("rate", (1e-4, 1e-2)))
    },
}


def tune(workspace: Workspace, workers: Workers, names: Sequence[str], budget: Budget) -> Outcome:
    return for_each_pair(
        workspace, "tune", names or workspace.settings.fix.models, partial(_tune, workspace, workers, budget)
    )


def _tune(
    workspace: Workspace, workers: Workers, budget: Budget, names: list[str], pair: CurrencyPair, outcome: Outcome
) -> dict[str, Any]:
    """Score on the last of the days before the first test, after training on the others."""
    deadline, days = time.time() + budget.seconds, pair.between(0, pair.require_folds()[0].test_start)
    (earlier, later), until = hold_back(days), days[-1].period[1] - 1
    hold_back(earlier)
    plain = CurrencyPair(pair.instrument, pair.built, pair.settings.model_copy(update={"profile": "default"}), [])
    tags = pair.about | {"tuned_until": from_ns(until).isoformat()}
    goal = Goal(
        "fix",
        pair.instrument,
        f"{pair.model_name}-{plain.digest(days)[:12]}",
        "mse",
        "minimize",
        tags,
        pair.settings.seed,
    )
    searches = []
    for name in names:
        space = _SPACES.get(name, _SPACES["network"])
        defaults = {key: own[0] for key, own in space.items()}
        searches.append(Search.open(workspace, goal, name, {key: own[1:] for key, own in space.items()}, defaults))

    def keep(search: Search) -> None:
        FixTuning(pair.instrument, search.model, until, search.study.best_params).save(workspace)

    with progress(f"Tuning on {pair.instrument} for {budget.seconds:g} s"):
        score = partial(_mse, earlier, later, plain.settings)
        outcome.failures += search_in_turn(searches, workers, budget.trials, deadline, score, keep)
    naive = score(NAIVE, {})
    outcome.summary.append(
        f"{pair}: MSE on {counted(len(later), 'day')} until {from_ns(until):%Y-%m-%d}; naive {naive:.3f}"
    )
    if pair.settings.profile != "tuned":
        outcome.notes.append('to use what tuning found, set profile = "tuned" under [fix] and train again')
    found = {search.model: search.close(outcome) for search in searches}
    return {"status": "tuned", "until": from_ns(until).isoformat(), "naive_mse": naive, "searches": found}


def _mse(
    days: Sequence[FixDay], later: Sequence[FixDay], settings: FixSettings, name: str, parameters: dict[str, Any]
) -> float:
    forecast: Forecast = fit(name, days, settings, parameters)
    return float(np.mean([predict(forecast, day)[1]["estimate"] for day in later]))
