"""Tune each model with Optuna, on time-ordered folds of what was known before the test period."""

import time
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import mlflow
import optuna
import polars as pl
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from tickloom.errors import NotEnoughDataError
from tickloom.lake.files import read_frame
from tickloom.lake.fingerprint import code_version, fingerprint
from tickloom.models.classifiers.base import Parameters
from tickloom.models.classifiers.field import FIELD, Range
from tickloom.models.spoofing.objective import tuning_folds, tuning_score
from tickloom.models.spoofing.tuned import Tuning
from tickloom.models.spoofing.walk import plan_folds
from tickloom.settings import SpoofingSettings
from tickloom.tasks import tracking
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.progress import progress
from tickloom.tasks.spoofing.cohort import Cohort
from tickloom.tasks.spoofing.each import checked_models, for_each_cohort
from tickloom.tasks.spoofing.rows import load_ticks, reads_sequences
from tickloom.tasks.spoofing.tracking import tags_of
from tickloom.tasks.workers import Failure, Workers
from tickloom.venues import from_ns
from tickloom.workspace import Workspace

# The settings that change a trial's score.
_RELEVANT = {"selection", "negatives_per_positive", "positive_weight", "sides", "seed"}


@dataclass(frozen=True)
class Budget:
    """``seconds`` is for each venue. ``trials`` caps each model's total, those of earlier calls included."""

    seconds: float
    trials: int | None = None


@dataclass(frozen=True)
class _Search:
    model: str
    study: optuna.Study
    run_id: str
    space: dict[str, Range]

    def done(self) -> list[optuna.trial.FrozenTrial]:
        return self.study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])


def tune(workspace: Workspace, workers: Workers, models: list[str], budget: Budget) -> Outcome:
    """Tune the named models, by default the ensemble's members. Another call on the same data goes on from there."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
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
    searches = [search for model in models if (search := _open(workspace, cohort, model, data, until))]
    if not searches:
        raise NotEnoughDataError(f"{' and '.join(models)} has no parameter left to tune")

    with workspace.scratch_folder() as scratch, progress(f"Tuning on {cohort.venue} for {budget.seconds:g} s"):
        rows.write_parquet(scratch / "rows.parquet")
        while time.time() < deadline and (due := _due(searches, budget, workers.count)):
            trials = [_ask(search) for search in due]
            jobs = [
                (scratch / "rows.parquet", folds, _settings(cohort, search.model, trial.params), deadline)
                for search, trial in zip(due, trials, strict=True)
            ]
            for search, trial, score in zip(due, trials, workers.map(None, _run_trial, jobs), strict=True):
                _tell(cohort, search, trial, score)
                if search.done():
                    Tuning(search.model, cohort.label_source, until, search.study.best_params).save(
                        workspace, cohort.venue
                    )
                if isinstance(score, Failure):
                    outcome.failures.append(f"{cohort.venue}: a trial of {search.model} failed: {score.message}")
                    deadline = 0

    outcome.summary.append(
        f"{cohort}: ROC AUC on {counted(len(folds), 'fold')} of data until {from_ns(until):%Y-%m-%d %H:%M} UTC"
    )
    found = {search.model: _close(search, outcome) for search in searches}
    if cohort.settings.profile != "tuned":
        outcome.notes.append('to use what tuning found, set profile = "tuned" under [spoofing] and train again')
    return {"status": "tuned", "until": from_ns(until).isoformat(), "searches": found}


def _open(workspace: Workspace, cohort: Cohort, model: str, data: str, until: int) -> _Search | None:
    fixed = cohort.settings.parameters.get(model, {})
    space = {key: span for key, span in FIELD[model].space.items() if key not in fixed}
    if not space:
        return None
    code = code_version("models/*.py", "models/classifiers/*.py", "models/spoofing/*.py")
    digest = fingerprint(data, fixed, cohort.settings.model_dump(include=_RELEVANT), code)
    name = f"{cohort.model_name}-{model}-{digest[:12]}"
    path = workspace.state / "spoofing" / "tuning" / "optuna.log"
    path.parent.mkdir(parents=True, exist_ok=True)
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(path)))
    study = optuna.create_study(storage=storage, study_name=name, direction="maximize", load_if_exists=True)
    for trial in study.get_trials(states=[TrialState.RUNNING]):  # what an interrupted call left
        study.tell(trial.number, state=TrialState.FAIL)
    # With the same seed, a resumed search would repeat its first draws.
    study.sampler = optuna.samplers.TPESampler(
        seed=(cohort.settings.seed + len(study.trials)) % 2**32, constant_liar=True
    )
    run_id = study.user_attrs.get("run_id", "")
    if not tracking.has_run(workspace, run_id):
        tags = tags_of(cohort) | {"kind": "tuning", "model": model, "tuned_until": from_ns(until).isoformat()}
        with tracking.run(workspace, "spoofing", f"{cohort.venue} tune {model}", tags) as run_id:
            mlflow.log_params(cohort.settings.model_dump(include=_RELEVANT) | {"optuna_study": name})
        study.set_user_attr("run_id", run_id)
    search = _Search(model, study, run_id, space)
    if not any(trial.user_attrs.get("default") for trial in search.done()):
        study.enqueue_trial({key: FIELD[model].defaults[key] for key in space}, {"default": True})
    return search


def _due(searches: list[_Search], budget: Budget, count: int) -> list[_Search]:
    """Choose the next trials, so that all models get as many."""
    turns = sorted(searches, key=lambda search: len(search.done()))
    queue = ((search, len(search.done()) + at // len(turns)) for at, search in enumerate(islice(cycle(turns), count)))
    return [search for search, number in queue if budget.trials is None or number < budget.trials]


def _ask(search: _Search) -> optuna.Trial:
    kinds = optuna.distributions
    return search.study.ask(
        {
            key: kinds.IntDistribution(low, high, high > 10 * low)
            if isinstance(low, int) and isinstance(high, int)
            else kinds.FloatDistribution(low, high, high > 10 * low)
            for key, (low, high) in search.space.items()
        }
    )


def _settings(cohort: Cohort, model: str, parameters: Parameters) -> SpoofingSettings:
    own = {model: parameters | cohort.settings.parameters.get(model, {})}
    return cohort.settings.model_copy(update={"members": (model,), "parameters": own, "profile": "default"})


def _run_trial(rows_file: Path, *arguments: Any) -> float | None:
    return tuning_score(read_frame(rows_file), *arguments)


def _tell(cohort: Cohort, search: _Search, trial: optuna.Trial, score: float | Failure | None) -> None:
    """A trial with no score ran out of time or failed."""
    if not isinstance(score, float):
        search.study.tell(trial, state=TrialState.FAIL)
        return
    search.study.tell(trial, score)
    name = f"{search.model} trial {trial.number}{' (defaults)' * ('default' in trial.user_attrs)}"
    tracking.log_child(search.run_id, name, tags_of(cohort) | {"kind": "trial"}, trial.params, {"roc_auc": score})


def _close(search: _Search, outcome: Outcome) -> dict[str, Any]:
    done = search.done()
    facts: dict[str, Any] = {"trials": len(done), "run_id": search.run_id}
    if not done:
        outcome.summary.append(f"  {search.model}: no trial ended within the budget")
        return facts
    best, default = search.study.best_trial, next((own.value for own in done if "default" in own.user_attrs), None)
    scores = {"best_roc_auc": best.value, "default_roc_auc": default}
    tracking.log_metrics(search.run_id, [*[dict[str, float | None]()] * (len(done) - 1), scores])
    mlflow.MlflowClient().log_dict(search.run_id, best.params, "best_parameters.json")
    spelled = ", ".join(f"{key} = {value:.4g}" for key, value in best.params.items())
    baseline = "" if default is None else f", defaults {default:.3f}"
    outcome.summary.append(
        f"  {search.model}: best of {counted(len(done), 'trial')} {best.value:.3f}{baseline}; {spelled}"
    )
    return facts | scores | {"parameters": best.params}
