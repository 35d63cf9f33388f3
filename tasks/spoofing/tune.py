"""Tune each model with Optuna, on time-ordered folds of what was known before the test period."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.lake.files import read_frame
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.models.classifiers.base import Parameters
from tickloom.models.classifiers.catalog import CLASSIFIERS
from tickloom.models.splits import Fold
from tickloom.models.spoofing.objective import tuning_folds, tuning_score
from tickloom.models.spoofing.tuned import Tuning
from tickloom.models.spoofing.walk import plan_folds
from tickloom.settings import SpoofingSettings
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.progress import progress
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.tasks.spoofing.each import checked_models, for_each_cohort
from tickloom.tasks.spoofing.rows import load_ticks, reads_sequences
from tickloom.tasks.spoofing.tracking import tags_of
from tickloom.tasks.tuning import Budget, Goal, Search, search_in_turn
from tickloom.tasks.workers import Workers
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

# The settings that change a trial's score.
_RELEVANT = {"selection", "negatives_per_positive", "positive_weight", "sides", "seed"}


def tune(workspace: Workspace, workers: Workers, models: list[str], budget: Budget) -> Outcome:
    """Tune the named models, by default the ensemble's members. Another call on the same data goes on from there."""
    chosen = checked_models(workspace, models) or workspace.settings.spoofing.members
    return for_each_cohort(workspace, "tune", partial(_tune, workspace, workers, chosen, budget))


def _tune(
    workspace: Workspace, workers: Workers, models: tuple[str, ...], budget: Budget, cohort: Cohort, outcome: Outcome
) -> dict[str, Any]:
    deadline, day = time.time() + budget.seconds, cohort.test_days()[-1]
    rows = load_ticks(cohort, cohort.window(day), reads_sequences(models))
    tested = plan_folds(rows, cohort.on(day)[0].hours, cohort.settings)
    if not tested:
        raise NotEnoughDataError("the book is never two-sided in the study's hours")
    rows = tested[0].train(rows)
    folds = tuning_folds(rows, cohort.settings)
    until = int(rows["known_ts"].cast(pl.Int64).to_numpy().max())
    data = fingerprint([unit.fingerprint for unit in cohort.window(day)], until)
    code = code_version("models/*.py", "models/classifiers/*.py", "models/spoofing/*.py")
    tags, searches = tags_of(cohort) | {"tuned_until": from_ns(until).isoformat()}, []
    for model in models:
        fixed = cohort.settings.parameters.get(model, {})
        name = (
            f"{cohort.model_name}-{fingerprint(data, fixed, cohort.settings.model_dump(include=_RELEVANT), code)[:12]}"
        )
        goal = Goal("spoofing", cohort.venue, name, "roc_auc", "maximize", tags, cohort.settings.seed)
        if space := {key: span for key, span in CLASSIFIERS[model].space.items() if key not in fixed}:
            searches.append(Search.open(workspace, goal, model, space, CLASSIFIERS[model].defaults))
    if not searches:
        raise NotEnoughDataError(f"{' and '.join(models)} has no parameter left to tune")

    def keep(search: Search) -> None:
        Tuning(search.model, cohort.label_source, until, search.study.best_params).save(workspace, cohort.venue)

    with workspace.scratch_folder() as scratch, progress(f"Tuning on {cohort.venue} for {budget.seconds:g} s"):
        rows.write_parquet(scratch / "rows.parquet")
        score = partial(_score, scratch / "rows.parquet", folds, cohort.settings, deadline)
        outcome.failures += search_in_turn(searches, workers, budget.trials, deadline, score, keep)
    outcome.summary.append(
        f"{cohort}: ROC AUC on {counted(len(folds), 'fold')} of data until {from_ns(until):%Y-%m-%d %H:%M} UTC"
    )
    found = {search.model: search.close(outcome) for search in searches}
    if cohort.settings.profile != "tuned":
        outcome.notes.append('to use what tuning found, set profile = "tuned" under [spoofing] and train again')
    return {"status": "tuned", "until": from_ns(until).isoformat(), "searches": found}


def _score(
    rows_file: Path, folds: list[Fold], settings: SpoofingSettings, deadline: float, model: str, parameters: Parameters
) -> float | None:
    own = {model: parameters | settings.parameters.get(model, {})}
    tried = settings.model_copy(update={"members": (model,), "parameters": own, "profile": "default"})
    return tuning_score(read_frame(rows_file), folds, tried, deadline)
