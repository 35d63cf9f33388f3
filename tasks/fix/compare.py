"""The thesis's table of networks and inputs, its classifier, and tuning."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import mlflow
import numpy as np

from tickloom.errors import UsageError
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.models.fix.classes import THRESHOLDS, confusion
from tickloom.models.fix.forecast import NAIVE, Forecast, hold_back, needs_torch
from tickloom.models.fix.networks import PROFILES
from tickloom.models.fix.record import FixComparison, FixTuning, summaries
from tickloom.report import fix as presenting
from tickloom.settings import FIX_MODELS, FixSettings, check_model
from tickloom.tasks import tracking
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.faults import all_done
from tickloom.tasks.fix.cohort import NO_PAIRS, CurrencyPair, FixDay, find_pairs
from tickloom.tasks.fix.walk import figures_of, fit, predict, walk
from tickloom.tasks.outcome import Outcome, counted, table_lines
from tickloom.tasks.progress import progress
from tickloom.tasks.tuning import Budget, Goal, Search, search_in_turn
from tickloom.tasks.workers import Workers
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

_CLASSIFIER = "lstm:book_naive"
# Each parameter's default, lowest and highest value.
_SPACES: dict[str, dict[str, tuple[Any, Any, Any]]] = {
    "ridge": {"penalty": (1.0, 1e-3, 1e3)},
    "lightgbm": {"learning_rate": (0.05, 0.01, 0.3), "num_leaves": (7, 2, 31), "min_data_in_leaf": (600, 100, 5000)},
    "network": {
        key: (PROFILES["default"][key], *span)
        for key, span in (("steps", (10, 100)), ("hidden", (8, 64)), ("rate", (1e-4, 1e-2)))
    },
}


def _for_each(workspace: Workspace, stage: str, names: Sequence[str], work: Any) -> Outcome:
    try:
        chosen = [check_model(name, FIX_MODELS) for name in dict.fromkeys(names)]
    except ValueError as error:
        raise UsageError(f"--model: {error}") from None
    pairs, usable = find_pairs(workspace), [name for name in chosen if has_torch() or not needs_torch(name)]
    notes = [f"the networks are left out: {NEEDS_TORCH}"] * (usable != chosen)
    return work_through("fix", pairs, partial(work, usable), Outcome(stage, [] if pairs else [NO_PAIRS], notes=notes))


def compare(workspace: Workspace, workers: Workers, names: Sequence[str]) -> Outcome:
    return _for_each(workspace, "compare", names or FIX_MODELS, partial(_compare, workspace, workers))


def _compare(
    workspace: Workspace, workers: Workers, names: list[str], pair: CurrencyPair, outcome: Outcome
) -> dict[str, Any]:
    folds = pair.require_folds()
    scores = summaries([figures_of(own) for own in walk(pair, names, folds, workers)])
    days = (
        pair.between(folds[0].train_start, folds[0].test_start),
        pair.between(folds[0].test_start, folds[-1].test_end),
    )
    jobs = [(threshold, *days, pair.settings) for threshold in THRESHOLDS if _CLASSIFIER in names]
    classes = dict(zip(THRESHOLDS, all_done(workers.map("Classifying", _classify, jobs), "a classifier"), strict=False))
    tags = pair.about | {
        "kind": "comparison",
        "mlflow.note.content": presenting.caption(pair.instrument, len(pair.days), scores),
    }
    with tracking.run(workspace, "fix", f"{pair.instrument} compare", tags) as run_id:
        mlflow.log_params(tracking.flatten(pair.settings.model_dump(mode="json")))
        mlflow.log_figure(presenting.errors_figure(pair.instrument, scores), "plots/errors.png")
        mlflow.log_dict(classes, "confusion.json")
        for name, own in scores.items():
            metrics = {key: value for key, value in own.items() if isinstance(value, int | float)}
            tracking.log_child(run_id, name, tags | {"kind": "variant", "variant": name}, {}, metrics)
    comparison = FixComparison(pair.instrument, len(pair.days), scores, classes, run_id)
    comparison.save(workspace)
    for part in presenting.comparison_parts(comparison):
        outcome.summary += table_lines(f"{pair.instrument}. {part.title}. {part.caption}", part.table)
    return {"status": "compared", "run_id": run_id, "scores": scores, "classes": classes}


def _classify(
    threshold: str, days: list[FixDay], tested: list[FixDay], settings: FixSettings
) -> dict[str, list[list[int]]]:
    return confusion(_CLASSIFIER, threshold, [day.rows() for day in days], [day.rows() for day in tested], settings)


def tune(workspace: Workspace, workers: Workers, names: Sequence[str], budget: Budget) -> Outcome:
    return _for_each(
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
